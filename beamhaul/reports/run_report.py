"""The report of one run, or of several compared."""

from collections.abc import Sequence
from pathlib import Path

from beamhaul.reports.diagrams import hop_graph, link_matrix, network_map
from beamhaul.reports.pages import write_page
from beamhaul.reports.palette import colours
from beamhaul.reports.timeline import Timeline, read_timeline
from beamhaul.results.result import Comparison, Result
from beamhaul.results.run_folder import RunFolder
from beamhaul.results.tables import fairness_table, runs_table
from beamhaul.results.verdict import verdict_on


def write_run_reports(outcome: Result | Comparison) -> Path:
    """A comparison's own report, and one in each of its runs' folders."""
    assert outcome.folder is not None
    results = [outcome] if isinstance(outcome, Result) else list(outcome)
    timelines = [read_timeline(result) for result in results]
    if isinstance(outcome, Comparison):
        for result, timeline in zip(results, timelines, strict=True):
            _write(result.folder or outcome.folder, [result], [timeline])
    return _write(outcome.folder, results, timelines)


def _write(folder: Path, results: Sequence[Result], timelines: Sequence[Timeline]) -> Path:
    from beamhaul.reports.curves import draw_curves  # It loads matplotlib: slow.

    first, colour = results[0], colours([result.algorithm for result in results])
    source = RunFolder(first.folder or folder)
    scenario = source.path / "scenario.toml"
    return write_page(
        folder,
        "run.html.j2",
        title=first.name or " against ".join(result.algorithm for result in results[:2]),
        verdict=verdict_on(results),
        table=runs_table(results),
        fairness=fairness_table(results),
        first=first,
        results=results,
        colour=colour,
        map=network_map(first, source.network()) if first.network.serving else None,
        matrices=[(result, link_matrix(result)) for result in results if result.backhaul.messages],
        graphs=[(result, graph) for result in results if (graph := hop_graph(result))],
        diagrams=[timeline.diagram for timeline in timelines if timeline.diagram["messages"]],
        scenario=scenario.read_text("utf-8", "replace") if scenario.exists() else "",
        curves=draw_curves(results, timelines, colour),
    )
