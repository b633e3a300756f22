"""The commands, and the turning of errors into messages and exit statuses."""

import io
import sys
import warnings
from collections.abc import Callable
from contextlib import redirect_stdout
from functools import wraps
from typing import Annotated, Any

import typer

from beamhaul import __version__
from beamhaul.cli import chaos, deployment, experiments, files, inspection, live
from beamhaul.cli.display import say, show_warning
from protocol.errors import BeamhaulError, out_of_memory

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


def _explained(command: Callable[..., None]) -> Callable[..., None]:
    """The command, with each expected error as a message and an exit status."""

    @wraps(command)
    def explained(**arguments: object) -> None:
        try:
            # With --json, whatever else is printed, by a user's algorithm too, goes aside.
            aside = sys.stderr if arguments.get("as_json") else sys.stdout
            with redirect_stdout(aside), warnings.catch_warnings():
                warnings.showwarning = show_warning  # type: ignore[assignment]
                command(**arguments)
        except BeamhaulError as error:
            say(f"error: {error}", "red", errors=True)
            raise typer.Exit(error.exit_status) from None
        except MemoryError as error:
            say(f"error: {out_of_memory(error)}", "red", errors=True)
            raise typer.Exit(1) from None
        except KeyboardInterrupt as interruption:
            say(str(interruption) or "interrupted", "red", errors=True)
            raise typer.Exit(1) from None

    return explained


def _add(panel: str, *commands: Callable[..., None], **about: Any) -> None:
    for command in commands:
        app.command(rich_help_panel=panel, **about)(_explained(command))


_add("Experiments", experiments.run, experiments.compare)
_add("Experiments", experiments.sweep, help=experiments.SWEEP_HELP)
_add("Experiments", experiments.sweep, name="ladder", help=experiments.LADDER_HELP)
_add("Experiments", chaos.chaos, experiments.paper)
_add("Live runs", live.live, live.fault)
_add("Files", inspection.inspect, files.examples, files.report, files.replay)
_add("Containers and hosts", deployment.compose, deployment.split)
_add("Containers and hosts", deployment.coordinator, deployment.agent, deployment.relay)


@app.callback(invoke_without_command=True)
def beamhaul(
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Cooperating base stations as processes, and what their backhaul traffic costs."""
    if version:
        print(f"beamhaul {__version__}")
        raise typer.Exit


def run_app() -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    group: Any = typer.main.get_command(app)
    # Some releases of Typer show `<bool>` after a flag, as if it took a value.
    for command in (group, *group.commands.values()):
        for parameter in command.get_params(typer.Context(command)):
            if getattr(parameter, "is_flag", False):
                parameter.metavar = ""
    group(prog_name="beamhaul")
    return 0
