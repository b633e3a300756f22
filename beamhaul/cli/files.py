"""`inspect`, `examples`, `report` and `replay`."""

import math
import sys
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Annotated

import numpy as np
import typer
from typer import Argument

from beamhaul import __version__, api
from beamhaul.cli import options as o
from beamhaul.cli.display import say, show_table
from beamhaul.deploy.project_files import copy_examples
from beamhaul.experiments import replay as replaying
from beamhaul.inputs.formats.container import Container
from beamhaul.inputs.formats.opening import open_container
from beamhaul.inputs.variants import split_at_commas
from beamhaul.inspection.questions import Choice, Question
from beamhaul.inspection.suggest import suggest_scenario
from beamhaul.results.result import Comparison, Result
from beamhaul.results.tables import TextTable
from beamhaul.wording import release_name
from protocol.errors import InputError

_MOST_LISTED = 500


def inspect(
    file: Annotated[Path, Argument(metavar="FILE")],
    variable: Annotated[
        str | None, typer.Option(metavar="NAME", help="The variable that holds the channels.")
    ] = None,
    ask: Annotated[bool, typer.Option(help="In a terminal, ask what the file leaves open.")] = True,
) -> None:
    """List what a channel file holds, and write the scenario lines that read it."""
    container = open_container(file)
    say(", ".join([f"{file}: {container.format}", *container.notes]), "bold")
    rows = [_row(container, name) for name in islice(container.names, _MOST_LISTED)]
    show_table(TextTable(["variable", "shape", "holds"], rows, labels=3))
    if len(container.names) > len(rows):
        say(f"… and {len(container.names) - len(rows):,} more.\n")
    in_a_terminal = sys.stdin is not None and sys.stdin.isatty() and sys.stdout.isatty()
    lines = suggest_scenario(file, container, variable, _ask if ask and in_a_terminal else None)
    if not lines:
        say("Nothing in it looks like channels.")
        return
    say("For a scenario in this folder:\n", "bold")
    say("\n".join(lines))


def _row(container: Container, name: str) -> list[str]:
    variable = container.find(name)
    if variable.read is None:
        return [name, "", variable.kind]
    shape = " × ".join(map(str, variable.shape))
    if variable.size == 0:
        return [name, shape, "nothing"]
    if variable.size == 1:
        try:
            return [name, "one number", f"{container.load(name).item():.6g}"]
        except InputError as error:
            return [name, "one number", str(error)]
    holds = variable.kind
    if variable.outer:
        cells = " × ".join(map(str, variable.shape[: len(variable.outer)]))
        holds += f", in {cells} cells" + (" of unequal size" if variable.ragged else "")
    return [name, shape, holds]


def _ask(question: Question) -> Choice | None:
    say(question.text, "bold")
    if question.takes_a_number:
        return _ask_for_number(question.key)
    for number, choice in enumerate(question.choices, start=1):
        say(f"{number:3}. {choice.assignment}")
        say(f"     {choice.meaning}", "dim")
    numbered = {str(number): choice for number, choice in enumerate(question.choices, start=1)}
    while True:
        typed = typer.prompt("Its number, or Enter to leave it open", "", show_default=False)
        typed = typed.strip(" .")
        if not typed or typed in numbered:
            say()
            return numbered.get(typed)


def _ask_for_number(key: str) -> Choice | None:
    while typed := typer.prompt("A number, or Enter to leave it open", "", show_default=False):
        with suppress(ValueError):
            if 0 < (number := float(typed.replace(",", ".").removesuffix("ms"))) < math.inf:
                say()
                return Choice(key, number, "as you said")
    say()
    return None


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
            help="Each algorithm of your own that it ran.",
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
            f"It was recorded by another release, {release_name(result.beamhaul_version)}, and "
            f"this is {__version__}. Only the release that made a run is sure to repeat it."
        )
    if result.numpy_version != np.__version__:
        return (
            f"It was recorded with NumPy {result.numpy_version}, and this is {np.__version__}, "
            "which may round differently."
        )
    return ""
