"""`run`, `compare`, `sweep`, `ladder` and `paper`."""

from typing import Annotated

import typer
from typer import Context, Option

from beamhaul import api
from beamhaul.cli import display
from beamhaul.cli import options as o
from beamhaul.cli.display import say
from beamhaul.experiments.demo import MeanOverDraws
from beamhaul.experiments.ladder import DRAWS, SCHEMES
from beamhaul.experiments.paper.claims import write_claims
from beamhaul.experiments.paper.studies import QUICK_DRAWS, run_studies
from beamhaul.experiments.sweeps.folder import resumable
from beamhaul.experiments.sweeps.workers import open_workers
from beamhaul.results.ladder import ladder_rows, ladder_table
from beamhaul.results.storage import DatedFolder, folder_for
from beamhaul.results.tables import caption, means_table
from beamhaul.results.verdict import verdict_on
from protocol.errors import InputError

SWEEP_HELP = """Run many draws of each algorithm over scenario keys. The same --out resumes it.

By default: s-bf and icbf, on 100 draws or all that a file holds, in batch if it can serve."""
LADDER_HELP = f"""Find which kind of cooperation a backhaul can carry: prices, channels or data.

By default: {SCHEMES}, on {DRAWS} draws in sim, and without a scenario, on 21 urban sectors."""
_MOST_ROWS_SHOWN = 40


def run(
    context: Context,
    scenario: o.ScenarioFile = None,
    algorithm: o.AlgorithmName = None,
    runtime: o.Runtime = "processes",
    channels: o.ChannelFile = None,
    seed: o.Seed = None,
    settings: o.Settings = None,
    out: o.Out = None,
    overwrite: o.Overwrite = False,
    as_json: o.AsJson = False,
    pcap: o.Pcap = False,
    healthy: o.Healthy = False,
) -> None:
    """Run one algorithm."""
    display.finish(api.run(**o.for_api(context)), as_json)


def compare(
    context: Context,
    scenario: o.ScenarioFile = None,
    algorithms: o.AlgorithmNamesOrDefault = None,
    runtime: o.Runtime = "processes",
    channels: o.ChannelFile = None,
    seed: o.Seed = None,
    settings: o.Settings = None,
    out: o.Out = None,
    overwrite: o.Overwrite = False,
    as_json: o.AsJson = False,
    pcap: o.Pcap = False,
    healthy: o.Healthy = False,
) -> None:
    """Run several algorithms on the same channels, from the same start.

    By default: the paper's algorithms, lean-bf, and the baselines that a gain is stated against.
    """
    if scenario or algorithms is not None or channels or settings or as_json:
        display.finish(api.compare(**o.for_api(context)), as_json)
    with MeanOverDraws() as mean:
        # The other draws begin after the runs, so that they do not slow what is timed.
        demo = api.compare(**o.for_api(context), _after_runs=mean.start)
        display.show(demo, note=mean.sentence)
    next_command = "beamhaul compare --set backhaul.delay_ms=10 --set backhaul.loss=0.1"
    say(f"Next, break the backhaul: {next_command}", "dim")
    raise typer.Exit(0 if demo.succeeded else 1)


def sweep(
    context: Context,
    scenario: o.ScenarioFile = None,
    algorithms: o.AlgorithmNamesOrDefault = None,
    vary: o.Varied = None,
    draws: Annotated[int | None, Option(metavar="N", help="How many networks to draw.")] = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    runtime: Annotated[
        str | None, Option(metavar="NAME", help="batch (fast, no bytes), sim or processes.")
    ] = None,
    channels: o.ChannelFile = None,
    seed: o.Seed = None,
    settings: o.Settings = None,
    out: o.Out = None,
    overwrite: o.Overwrite = False,
    as_json: o.AsJson = False,
    healthy: o.Healthy = False,
) -> None:
    """It is also the command `ladder`."""
    start = api.ladder if context.info_name == "ladder" else api.sweep
    with display.progress_bar() as progress:
        done = start(**o.for_api(context), progress=progress)
    for traceback in done.tracebacks():
        say(traceback, errors=True)
    if as_json:
        about = {"folder": str(done.folder), "reused_rows": done.reused_rows}
        tables = {"summary": done.summary(), "savings": done.savings()}
        if done.is_ladder:
            tables["ladder"] = ladder_rows(done)
        display.print_json(about | tables | verdict_on(done)._asdict())
    else:
        say(caption(done), "dim")
        say(f"{done.reused_rows:,} of {len(done.grid):,} rows were reused from the folder.", "dim")
        table = ladder_table(done) if done.is_ladder else means_table(done)
        if len(table.rows) <= _MOST_ROWS_SHOWN:
            display.show_table(table)
        display.show_verdict(verdict_on(done), done.succeeded)
        display.show_folder(done.folder)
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
    from beamhaul.experiments.paper.plots import draw_figures  # It loads matplotlib: slow.

    with open_workers(workers, scheduler) as pool, display.progress_bar() as progress:
        out = out or folder_for(DatedFolder(o.RUNS), "paper")
        for name in ("figures", "claims.md"):
            if (out / name).exists() and not any(out.glob("data/*/sweep.json")):
                raise InputError(f"{out / name} is not Beamhaul's; choose another folder")
        with resumable(out):
            sweeps = run_studies(out / "data", quick, pool, overwrite, progress)
            draw_figures(sweeps, out / "figures")
    display.show_table(write_claims(sweeps, out / "claims.md"))
    if quick:
        say("With --quick, draws are few and the intervals too narrow.", "yellow")
    if reused := sum(each.reused_rows for each in sweeps.values()):
        say(f"{reused:,} rows were reused from {out / 'data'}.", "yellow")
    for each in sweeps.values():
        if left_out := sum(row["at_limit"] + row["failed"] for row in each.summary()):
            lost = f"{left_out:,} of {len(each.grid):,} runs failed or hit a limit"
            say(f"{lost}, and are in no mean; {each.folder / 'results.csv'} says why.", "yellow")
    say(f"Means with 95% intervals. Figures, as PNG, PDF and CSV: {out / 'figures'}")
    raise typer.Exit(0 if all(each.succeeded for each in sweeps.values()) else 1)
