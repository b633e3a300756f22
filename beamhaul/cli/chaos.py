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
from beamhaul.experiments.chaos.schedules import with_troubles
from beamhaul.experiments.chaos.search import failures, shrunk
from beamhaul.experiments.sweeps.workers import open_workers
from beamhaul.inputs import limits
from beamhaul.inputs.arguments import resolve_algorithm, resolve_scenario, scenario_for
from beamhaul.inputs.scenario.files import scenario_text
from beamhaul.inputs.scenario.unused import without_unused_settings
from beamhaul.results.storage import DatedFolder, folder_for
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
    settings: o.Settings = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    out: o.Out = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Search random schedules of faults for one that breaks an algorithm."""
    if not 1 <= schedules <= limits.SWEEP_DRAWS:
        raise InputError(f"schedules must be from 1 to {limits.SWEEP_DRAWS:,}, not {schedules}")
    resolved, _ = resolve_scenario(scenario, channels, None, o.settings_from(settings))
    chosen = resolve_algorithm(algorithm, resolved)
    given = resolved if scenario or channels or settings else None
    if out:
        if (out / _FAILING).exists() and not overwrite:
            raise InputError(f"{out / _FAILING} exists. Choose another folder, or add --overwrite.")
        with writing(out):
            out.mkdir(parents=True, exist_ok=True)
    with open_workers(workers, scheduler) as pool, progress_bar("schedules") as progress:
        failure = next(failures(given, chosen, schedules, seed, pool, progress), None)
    if not failure:
        say(f"{chosen.name} held under {counted(schedules, 'schedule')} of faults.", "bold")
        return
    say(f"Schedule {failure.number + 1:,} breaks {chosen.name}. Shrinking it.", "dim")
    _, finding, healthy, troubles = shrunk(failure, chosen)
    failing = without_unused_settings(with_troubles(healthy, troubles), [chosen], "sim")
    path = (out or folder_for(DatedFolder(o.RUNS), "chaos")) / _FAILING
    write_whole(path, scenario_text(scenario_for(chosen, failing)))
    if finding.traceback:
        say(finding.traceback, errors=True)
    say(f"{finding.kind.capitalize()}: {finding.reason}.", "bold red")
    if not troubles:
        say("That takes no fault at all.")
    for key, table in troubles:
        say("\n".join([f"[[{key}]]", *(f"{name} = {json.dumps(table[name])}" for name in table)]))
    named = ["--algorithm", algorithm] if algorithm else []
    flags = ["--healthy"] if failing.fault else []
    command = ["beamhaul", "run", str(path), *named, "--runtime", "sim", *flags]
    say(f"Repeat it with: {shlex.join(command)}")
    if finding.kind == "no recovery" and failing.link:
        say("Its healthy run needs the [[link]] tables above taken out of that file.")
    raise typer.Exit(1)
