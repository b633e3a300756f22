"""`chaos`."""

import json
import shlex
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from beamhaul.cli import options as o
from beamhaul.cli.display import progress_bar, say
from beamhaul.disk import write_whole, writing
from beamhaul.experiments.chaos.search import Failure, failures, shrunk
from beamhaul.experiments.sweeps.workers import open_workers
from beamhaul.inputs import limits
from beamhaul.inputs.arguments import resolve_algorithm, resolve_scenario
from beamhaul.inputs.scenario.files import scenario_text
from beamhaul.inputs.scenario.unused import without_unused_settings
from beamhaul.inputs.variants import scenario_for
from beamhaul.results.storage import dated_folder
from beamhaul.wording import counted
from protocol.errors import InputError

_FAILING = "failing.toml"


def chaos(
    scenario: Annotated[
        Path | None, Argument(metavar="[SCENARIO.toml]", help="Without one, small random networks.")
    ] = None,
    algorithm: o.AlgorithmName = None,
    schedules: Annotated[int, Option(metavar="N", help="How many to try.")] = 500,
    seed: Annotated[int, Option(metavar="N", help="Another gives other schedules.")] = 1,
    channels: o.ChannelFile = None,
    assignments: o.Assignments = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    out: o.Out = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Search random schedules of faults for one that breaks an algorithm."""
    if not 1 <= schedules <= limits.SWEEP_DRAWS:
        raise InputError(f"schedules must be from 1 to {limits.SWEEP_DRAWS:,}, not {schedules}")
    resolved, _ = resolve_scenario(scenario, channels, None, o.settings_from(assignments))
    chosen = resolve_algorithm(algorithm, resolved)
    given = resolved if scenario or channels or assignments else None
    if out:
        _prepare(out, overwrite)
    with open_workers(workers, scheduler) as pool, progress_bar("schedules") as progress:
        failure = next(failures(given, chosen, schedules, seed, pool, progress), None)
    if not failure:
        say(f"{chosen.name} held under {counted(schedules, 'schedule')} of faults.", "bold")
        return
    say(f"Schedule {failure.number + 1:,} breaks {chosen.name}. Shrinking it.", "dim")
    failure = shrunk(failure, chosen)
    path = (out or dated_folder(Path("runs"), "chaos")) / _FAILING
    needed = without_unused_settings(failure.scenario, [chosen], "sim")
    write_whole(path, scenario_text(scenario_for(chosen, needed)))
    _show(failure)
    named = ["--algorithm", algorithm] if algorithm else []
    flags = ["--healthy"] if failure.scenario.fault else []
    command = ["beamhaul", "run", str(path), *named, "--runtime", "sim", *flags]
    say(f"Repeat it with: {shlex.join(command)}")
    if failure.finding.kind == "no recovery" and failure.scenario.link:
        say("Its healthy run needs the [[link]] tables above taken out of that file.")
    raise typer.Exit(1)


def _prepare(out: Path, overwrite: bool) -> None:
    if (out / _FAILING).exists() and not overwrite:
        raise InputError(f"{out} holds a {_FAILING}. Choose another folder, or add --overwrite.")
    with writing(out):
        out.mkdir(parents=True, exist_ok=True)


def _show(failure: Failure) -> None:
    kind, reason, traceback, _ = failure.finding
    if traceback:
        say(traceback, errors=True)
    say(f"{kind.capitalize()}: {reason}.", "bold red")
    if not failure.troubles:
        say("That takes no fault at all.")
    for key, table in failure.troubles:
        say("\n".join([f"[[{key}]]", *(f"{name} = {json.dumps(table[name])}" for name in table)]))
