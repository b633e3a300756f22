"""`run`, `compare`, `sweep`, `ladder` and `paper`."""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from beamhaul import api
from beamhaul.cli import options as o
from beamhaul.cli.display import (
    finish,
    print_json,
    progress_bar,
    say,
    show,
    show_folder,
    show_table,
    show_verdict,
)
from beamhaul.experiments.demo import mean_over_draws
from beamhaul.experiments.ladder import DRAWS, SCHEMES
from beamhaul.experiments.paper.studies import QUICK_DRAWS
from beamhaul.experiments.sweeps.folder import resumable
from beamhaul.experiments.sweeps.workers import open_workers
from beamhaul.inputs.arguments import COMPARED_BY_DEFAULT, resolve_algorithms, resolve_scenario
from beamhaul.inputs.scenario.files import parse_value, split_assignment
from beamhaul.reports.run_report import write_run_reports
from beamhaul.results.ladder import ladder_rows, ladder_table
from beamhaul.results.storage import dated_folder
from beamhaul.results.sweep import Sweep
from beamhaul.results.tables import caption, means_table
from beamhaul.results.verdict import verdict_on
from protocol.errors import InputError

_COMPARED = ",".join(COMPARED_BY_DEFAULT)
_MOST_ROWS_SHOWN = 40


def run(
    scenario: o.ScenarioFile = None,
    algorithm: o.AlgorithmName = None,
    runtime: o.Runtime = "processes",
    channels: o.ChannelFile = None,
    seed: o.Seed = None,
    assignments: o.Assignments = None,
    out: o.Out = None,
    overwrite: o.Overwrite = False,
    as_json: o.AsJson = False,
    pcap: o.Pcap = False,
    healthy: o.Healthy = False,
) -> None:
    """Run one algorithm."""
    result = api.run(
        scenario,
        algorithm=algorithm,
        runtime=runtime,
        channels=channels,
        seed=seed,
        settings=o.settings_from(assignments),
        out=o.output(out),
        overwrite=overwrite,
        pcap=pcap,
        healthy=healthy,
    )
    finish(result, as_json)


def compare(
    scenario: o.ScenarioFile = None,
    algorithms: o.AlgorithmNames = _COMPARED,
    runtime: o.Runtime = "processes",
    channels: o.ChannelFile = None,
    seed: o.Seed = None,
    assignments: o.Assignments = None,
    out: o.Out = None,
    overwrite: o.Overwrite = False,
    as_json: o.AsJson = False,
    pcap: o.Pcap = False,
    healthy: o.Healthy = False,
) -> None:
    """Run several algorithms on the same channels, from the same start."""
    first_try = not (scenario or channels or assignments or as_json) and algorithms == _COMPARED
    resolved, arrays = resolve_scenario(scenario, channels, seed, o.settings_from(assignments))
    chosen, output = resolve_algorithms(algorithms, resolved), o.output(out)
    with ExitStack() as background:
        with api.executed(
            resolved, arrays, chosen, runtime, output, overwrite, pcap, healthy, compared=True
        ) as comparison:
            # The other draws begin only now, so that they do not slow the runs that are timed.
            note = background.enter_context(mean_over_draws(resolved)) if first_try else None
            write_run_reports(comparison)
        show(comparison, as_json, note)
    if first_try:
        next_command = "beamhaul compare --set backhaul.delay_ms=10 --set backhaul.loss=0.1"
        say(f"Next, break the backhaul: {next_command}", "dim")
    raise typer.Exit(0 if comparison.succeeded else 1)


def _sweep_command(
    start: Callable[..., Sweep], default_algorithms: str, about: str
) -> Callable[..., None]:
    def command(
        scenario: o.ScenarioFile = None,
        algorithms: o.AlgorithmNames = default_algorithms,
        vary: o.Varied = None,
        draws: Annotated[int | None, Option(metavar="N", help="How many networks to draw.")] = None,
        workers: o.Workers = None,
        scheduler: o.Scheduler = None,
        runtime: Annotated[
            str | None, Option(metavar="NAME", help="batch (fast, no bytes), sim or processes.")
        ] = None,
        channels: o.ChannelFile = None,
        seed: o.Seed = None,
        assignments: o.Assignments = None,
        out: o.Out = None,
        overwrite: o.Overwrite = False,
        as_json: o.AsJson = False,
        healthy: o.Healthy = False,
    ) -> None:
        with progress_bar() as progress:
            done = start(
                scenario,
                algorithms=algorithms,
                vary=_varied(vary or []),
                draws=draws,
                runtime=runtime,
                channels=channels,
                seed=seed,
                settings=o.settings_from(assignments),
                workers=workers,
                scheduler=scheduler,
                out=o.output(out),
                overwrite=overwrite,
                progress=progress,
                healthy=healthy,
            )
        _finish_sweep(done, as_json)

    command.__name__, command.__doc__ = start.__name__, about
    return command


sweep = _sweep_command(
    api.sweep,
    "s-bf,icbf",
    "Run many draws of each algorithm over scenario keys. The same --out resumes or extends it."
    "\n\nBy default: 100 draws, or all that a file holds, in batch if it can serve.",
)
ladder = _sweep_command(
    api.ladder,
    ",".join(SCHEMES),
    "Find which kind of cooperation a backhaul can carry: prices, channels or users' data."
    f"\n\nBy default: {DRAWS} draws in sim, and without a scenario, 21 urban sectors.",
)


def _finish_sweep(done: Sweep, as_json: bool) -> None:
    for traceback in done.tracebacks():
        say(traceback, errors=True)
    if as_json:
        tables = {"summary": done.summary(), "savings": done.savings()}
        if done.is_ladder:
            tables["ladder"] = ladder_rows(done)
        print_json(
            {
                "folder": str(done.folder),
                "reused_rows": done.reused_rows,
                **tables,
                **verdict_on(done)._asdict(),
            }
        )
    else:
        say(caption(done), "dim")
        say(f"{done.reused_rows:,} of {len(done.grid):,} rows were reused from the folder.", "dim")
        table = ladder_table(done) if done.is_ladder else means_table(done)
        if len(table.rows) <= _MOST_ROWS_SHOWN:
            show_table(table)
        show_verdict(verdict_on(done), done.succeeded)
        show_folder(done.folder)
        if done.is_ladder and (figure := done.folder / "plots" / "ladder.png").exists():
            say(f"Figure: {figure}")
    raise typer.Exit(0 if done.succeeded else 1)


def paper(
    quick: Annotated[
        bool, Option("--quick", help=f"{QUICK_DRAWS} draws a point: a first look.")
    ] = False,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    out: o.Out = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Reproduce the paper's figures, and set its claims beside what is measured."""
    from beamhaul.experiments.paper.reproduce import reproduce  # It loads matplotlib: slow.

    with open_workers(workers, scheduler) as pool, progress_bar() as progress:
        folder = out or dated_folder(Path("runs"), "paper")
        with resumable(folder):
            done = reproduce(folder, quick, pool, overwrite, progress)
    show_table(done.claims)
    for remark in done.remarks:
        say(remark, "yellow")
    say(f"Means with 95% intervals. Figures, as PNG, PDF and CSV: {folder / 'figures'}")
    raise typer.Exit(0 if done.succeeded else 1)


def _varied(assignments: list[str]) -> dict[str, list[Any]]:
    varied: dict[str, list[Any]] = {}
    for key, text in (split_assignment(each, "--vary") for each in assignments):
        if key in varied:
            raise InputError(f"--vary names {key} twice; list all its values in one")
        # As a TOML array if it is one, which keeps the commas of [1,2],[3,4] in place.
        values = parse_value(f"[{text}]")
        varied[key] = (
            values if isinstance(values, list) else [parse_value(part) for part in text.split(",")]
        )
    return varied
