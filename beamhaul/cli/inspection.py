"""`inspect`."""

import sys
from itertools import islice
from pathlib import Path
from typing import Annotated

import typer

from beamhaul.cli.display import say, show_table
from beamhaul.inputs.formats.container import Container
from beamhaul.inputs.formats.opening import open_container
from beamhaul.inspection.questions import Choice, Question
from beamhaul.inspection.suggest import suggest_scenario
from beamhaul.results.tables import TextTable
from protocol.errors import InputError

_MOST_LISTED = 500


def inspect(
    file: Annotated[Path, typer.Argument(metavar="FILE")],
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
