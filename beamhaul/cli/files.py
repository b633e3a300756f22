"""`examples`, `report` and `replay`."""

import shutil
from functools import partial
from pathlib import Path
from typing import Annotated

import numpy as np
import typer
from typer import Argument, Option

from beamhaul import __version__, api
from beamhaul.cli import options as o
from beamhaul.cli.display import say
from beamhaul.deploy.compose import PROJECT
from beamhaul.disk import write_together, writing
from beamhaul.experiments import replay as replaying
from beamhaul.inputs.arguments import split_at_commas
from beamhaul.results.result import Comparison, Result
from protocol.errors import InputError

_OWN = "Each algorithm of your own that it ran, or exec:PROGRAM."


def examples(folder: Annotated[Path, Argument(metavar="[DIR]")] = Path("examples")) -> None:
    """Copy the example scenarios, the Munich channels and the example scripts to a folder."""
    paths = sorted(path for path in (PROJECT / "examples").iterdir() if path.is_file())
    with writing(folder):
        for path in paths:
            if (copy := folder / path.name).exists() and copy.read_bytes() != path.read_bytes():
                raise InputError(f"{copy} exists and differs; choose another folder")
    missing = [path for path in paths if not (folder / path.name).exists()]
    write_together(folder, {path.name: partial(shutil.copy, path) for path in missing})
    say(f"In {folder}: {', '.join(path.name for path in paths)}")
    say(f"Try: beamhaul compare {folder / 'munich.toml'}", "dim")


def report(folder: o.Folder) -> None:
    """Write report.html anew for a run, a comparison or a sweep."""
    say(f"Report: {api.report(folder)}")


def replay(
    folder: o.Folder,
    algorithm: Annotated[
        list[str] | None, Option("--algorithm", "--algorithms", metavar="FILE.py", help=_OWN)
    ] = None,
) -> None:
    """Repeat a simulated run or comparison, and check that the trace is identical."""
    loaded = api.load(folder)
    if not isinstance(loaded, Result | Comparison):
        raise InputError(
            "a sweep keeps no traces; `beamhaul run --runtime sim --seed N` repeats one of its rows"
        )
    own = []
    for text in algorithm or ():
        own += [text] if Path(text).exists() else split_at_commas(text)
    identical = True
    for result in [loaded] if isinstance(loaded, Result) else loaded:
        matched, difference = replaying.replay(result.folder or folder, own)
        if difference is None:
            say(f"{result.folder}: identical, all {matched:,} events.")
            continue
        identical = False
        say(f"{result.folder}: first differs at line {matched + 1} of trace.jsonl.", "bold red")
        say(f"  recorded: {difference[0]}\n  replayed: {difference[1]}")
        then = f"Beamhaul {result.beamhaul_version} with NumPy {result.numpy_version}"
        if then != (here := f"Beamhaul {__version__} with NumPy {np.__version__}"):
            say(f"It was recorded by another release, {then}, and this is {here}.", "yellow")
            say("Only the releases that made a run are sure to repeat it.", "yellow")
    raise typer.Exit(0 if identical else 1)
