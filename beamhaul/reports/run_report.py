"""The report of one run, or of several compared."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from beamhaul.reports.diagrams import hop_graph, link_matrix, network_map, sequence_diagram
from beamhaul.reports.pages import write_page
from beamhaul.reports.palette import colours
from beamhaul.results.result import Comparison, Result
from beamhaul.results.run_folder import SCENARIO, RunFolder
from beamhaul.results.tables import runs_table
from beamhaul.results.verdict import verdict_on
from beamhaul.wording import listed


def write_run_reports(outcome: Result | Comparison) -> Path:
    """A comparison's own report, and one in each of its runs' folders."""
    assert outcome.folder is not None
    results = [outcome] if isinstance(outcome, Result) else list(outcome)
    diagrams = list(map(sequence_diagram, results))
    if isinstance(outcome, Comparison):
        for result, diagram in zip(results, diagrams, strict=True):
            _write(result.folder or outcome.folder, [result], [diagram])
    return _write(outcome.folder, results, diagrams)


def _write(folder: Path, results: Sequence[Result], diagrams: Sequence[dict[str, Any]]) -> Path:
    from beamhaul.reports.curves import RunPlots  # It loads matplotlib: slow.

    first, plots = results[0], RunPlots(results)
    names = [result.algorithm for result in results]
    source = RunFolder(first.folder or folder)
    scenario = source.path / SCENARIO
    return write_page(
        folder,
        "run.html.j2",
        title=first.name or listed(names),
        verdict=verdict_on(results),
        tracebacks=dict.fromkeys(result.traceback for result in results if result.traceback),
        table=runs_table(results, whole=True),
        first=first,
        results=results,
        colour=colours(names),
        map=network_map(first, source.network()) if first.network.serving else None,
        matrices=[(result, link_matrix(result)) for result in results if result.backhaul.messages],
        graphs=[(result, graph) for result in results if (graph := hop_graph(result))],
        diagrams=[diagram for diagram in diagrams if diagram["messages"]],
        scenario=scenario.read_text("utf-8", "replace") if scenario.exists() else "",
        curves=plots.for_the_page(),
        gaps=plots.gaps(),
    )
