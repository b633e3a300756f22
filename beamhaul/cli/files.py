"""`examples`, `report` and `replay`."""

from pathlib import Path
from typing import Annotated

import numpy as np
import typer
from typer import Argument

from beamhaul import __version__, api
from beamhaul.cli import options as o
from beamhaul.cli.display import say
from beamhaul.deploy.project_files import copy_examples
from beamhaul.experiments import replay as replaying
from beamhaul.inputs.variants import split_at_commas
from beamhaul.results.result import Comparison, Result
from protocol.errors import InputError


def examples(folder: Annotated[Path, Argument(metavar="[DIR]")] = Path("examples")) -> None:
    """Copy the example scenarios, the Munich channels and the example scripts to a folder."""
    say(f"In {folder}: {', '.join(copy_examples(folder))}")
    say(f"Try: beamhaul compare {folder / 'munich.toml'}", "dim")


def report(folder: o.Folder) -> None:
    """Write report.html anew for a run, a comparison or a sweep."""
    say(f"Report: {api.report(folder)}")


def replay(
    folder: o.Folder,
    algorithm: Annotated[
        list[str] | None,
        typer.Option(
            "--algorithm",
            "--algorithms",
            metavar="FILE.py",
            help="Each algorithm of your own that it ran, or exec:PROGRAM.",
        ),
    ] = None,
) -> None:
    """Repeat a simulated run or comparison, and check that the trace is identical."""
    loaded = api.load(folder)
    if not isinstance(loaded, Result | Comparison):
        raise InputError(
            "a sweep keeps no traces; `beamhaul run --runtime sim --seed N` repeats one of its rows"
        )
    own = [
        part
        for text in algorithm or ()
        for part in ([text] if Path(text).exists() else split_at_commas(text))
    ]
    identical = True
    for result in [loaded] if isinstance(loaded, Result) else loaded:
        matched, difference = replaying.replay(result.folder or folder, own)
        if difference is None:
            say(f"{result.folder}: identical, all {matched:,} events.")
            continue
        identical = False
        say(f"{result.folder}: first differs at line {difference.line} of trace.jsonl.", "bold red")
        say(f"  recorded: {difference.recorded}\n  replayed: {difference.replayed}")
        if cause := _other_software(result):
            say(cause, "yellow")
    raise typer.Exit(0 if identical else 1)


def _other_software(result: Result) -> str:
    """Why a run may not repeat exactly here, if its versions are the reason."""
    if result.beamhaul_version != __version__:
        return (
            f"It was recorded by another release, Beamhaul {result.beamhaul_version}, and "
            f"this is {__version__}. Only the release that made a run is sure to repeat it."
        )
    if result.numpy_version != np.__version__:
        return (
            f"It was recorded with NumPy {result.numpy_version}, and this is {np.__version__}, "
            "which may round differently."
        )
    return ""
