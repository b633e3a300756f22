"""What the commands print. Users' text is always printed as text, never as markup."""

import json
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NoReturn

import typer
from rich import box
from rich.console import Console
from rich.table import Table

from beamhaul.results.result import Comparison, Result
from beamhaul.results.tables import TextTable, runs_table
from beamhaul.results.verdict import Verdict, verdict_on
from protocol.errors import BeamhaulWarning

_WIDTH_WHEN_PIPED = 200


def console(errors: bool = False) -> Console:
    is_terminal = (sys.stderr if errors else sys.stdout).isatty()
    width = None if is_terminal else _WIDTH_WHEN_PIPED
    return Console(stderr=errors, markup=False, highlight=False, emoji=False, width=width)


def say(text: str = "", style: str = "", errors: bool = False) -> None:
    """The terminal wraps long lines, so that paths and commands can be copied whole."""
    console(errors).print(_printable(text), style=style, soft_wrap=True)


def _printable(text: str) -> str:
    """Names from a file must not reach the terminal as escape sequences."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text)


def show_warning(message: Warning | str, category: type[Warning], *where: Any) -> None:
    """Ours are shown as sentences, without the line of code that raised them."""
    if issubclass(category, BeamhaulWarning):
        say(f"warning: {message}", "yellow", errors=True)
    else:
        sys.stderr.write(warnings.formatwarning(message, category, *where[:2]))


def print_json(content: object) -> None:
    print(json.dumps(content), file=sys.__stdout__)


def show_table(content: TextTable) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for place, heading in enumerate(content.headings):
        justify: Any = "left" if place < content.labels else "right"
        table.add_column(_printable(heading), justify=justify, overflow="fold")
    for row in content.rows:
        table.add_row(*map(_printable, row))
    console().print(table)


@contextmanager
def progress_bar(noun: str = "runs") -> Iterator[Callable[[int, int], None]]:
    """On standard error, and only from the first report on, so that bad input shows no bar."""
    from rich import progress

    count, time_left = progress.MofNCompleteColumn(), progress.TimeRemainingColumn()
    columns = progress.BarColumn(), count, noun, time_left
    bar = progress.Progress(*columns, console=console(errors=True), redirect_stdout=False)

    def advance(done: int, total: int) -> None:
        if not bar.task_ids:
            shown.enter_context(bar).add_task("", completed=done, total=total)
        bar.update(bar.task_ids[0], completed=done)

    with ExitStack() as shown:
        yield advance


def show(
    outcome: Result | Comparison, as_json: bool = False, note: Callable[[], str] | None = None
) -> None:
    """`note` is called once the table is on the screen, since it may take a moment."""
    results = [outcome] if isinstance(outcome, Result) else list(outcome)
    for traceback in dict.fromkeys(result.traceback for result in results if result.traceback):
        say(traceback, errors=True)
    if as_json:
        dumps = [result.model_dump(mode="json") for result in results]
        print_json(dumps[0] if isinstance(outcome, Result) else dumps)
        say(f"Saved in {outcome.folder}", errors=True)
        return
    first = results[0]
    if first.name:
        say(first.name, "bold")
    say(f"{first.network}")
    runtime = "real processes over ZeroMQ" if first.runtime == "processes" else "simulated"
    if first.runtime == "processes" and any(result.clock for result in results):
        runtime += ", on a virtual clock"
    say(f"Channels: {first.network.origin}. Seed {first.seed}, {runtime}.", "dim")
    if first.backhaul.headers:
        say(f"Backhaul: {first.backhaul.in_words}.", "dim")
    show_table(runs_table(results))
    show_verdict(verdict_on(results), outcome.succeeded)
    if note:
        say(note(), "bold")
    show_folder(outcome.folder)


def finish(outcome: Result | Comparison, as_json: bool = False) -> NoReturn:
    """Shows it, and exits with its status."""
    show(outcome, as_json)
    raise typer.Exit(0 if outcome.succeeded else 1)


def show_verdict(verdict: Verdict, succeeded: bool) -> None:
    for answer in verdict.answers:
        say(answer, "bold" if succeeded else "bold red")
    for remark in verdict.remarks:
        say(remark, "yellow")


def show_folder(folder: Path | None) -> None:
    if folder:
        report = folder / "report.html"
        say(f"\nReport: {report}" if report.exists() else f"\nSaved in {folder}")
