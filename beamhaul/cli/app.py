"""The commands, and the turning of errors into messages and exit statuses."""

import io
import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from functools import wraps
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from beamhaul import __version__
from beamhaul.cli import chaos, deployment, experiments, files, inspection, live
from beamhaul.cli.display import plain_warnings, say
from beamhaul.experiments.runner import Interrupted
from protocol.errors import BeamhaulError, out_of_memory


def _without_types(parameters: list[Any]) -> list[Any]:
    """Some releases of Typer show `<bool>` after a flag, as if it took a value."""
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    return parameters


class _Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_types(super().get_params(ctx))


class _Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_types(super().get_params(ctx))


app = typer.Typer(
    cls=_Group, add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False
)


def _explained(command: Callable[..., None]) -> Callable[..., None]:
    """The command, with each expected error as a message and an exit status."""

    @wraps(command)
    def explained(**arguments: object) -> None:
        try:
            # With --json, whatever else is printed, by a user's algorithm too, goes aside.
            aside = sys.stderr if arguments.get("as_json") else sys.stdout
            with redirect_stdout(aside), plain_warnings():
                command(**arguments)
        except BeamhaulError as error:
            say(f"error: {error}", "red", errors=True)
            raise typer.Exit(error.exit_status) from None
        except MemoryError as error:
            say(f"error: {out_of_memory(error)}", "red", errors=True)
            raise typer.Exit(1) from None
        except KeyboardInterrupt as interruption:
            folder = interruption.folder if isinstance(interruption, Interrupted) else None
            kept = f"; what was done so far is in {folder}" if folder else ""
            say(f"{str(interruption) or 'interrupted'}{kept}", "red", errors=True)
            raise typer.Exit(1) from None

    return explained


def _add_panel(title: str, *commands: Callable[..., None]) -> None:
    for command in commands:
        app.command(cls=_Command, rich_help_panel=title)(_explained(command))


_add_panel(
    "Experiments",
    experiments.run,
    experiments.compare,
    experiments.sweep,
    experiments.ladder,
    chaos.chaos,
    experiments.paper,
)
_add_panel("Live runs", live.live, live.fault)
_add_panel("Files", inspection.inspect, files.examples, files.report, files.replay)
_add_panel(
    "Containers and hosts",
    deployment.compose,
    deployment.split,
    deployment.coordinator,
    deployment.agent,
    deployment.relay,
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"beamhaul {__version__}")
        raise typer.Exit


_VERSION = typer.Option(
    "--version", callback=_print_version, is_eager=True, help="Print the version."
)


@app.callback()
def beamhaul(version: Annotated[bool, _VERSION] = False) -> None:
    """Cooperating base stations as processes, and what their backhaul traffic costs."""


def run_app() -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    app(prog_name="beamhaul")
    return 0
