"""The report of one run, or of several compared."""

from collections.abc import Sequence
from operator import itemgetter
from pathlib import Path
from typing import Any

from markupsafe import Markup

from beamhaul.reports.diagrams import hop_graph, link_matrix, network_map
from beamhaul.reports.pages import write_page
from beamhaul.reports.palette import colours, styles
from beamhaul.reports.timeline import sequence_diagram
from beamhaul.results.columns import METRICS
from beamhaul.results.result import Comparison, Result
from beamhaul.results.run_folder import RunFolder
from beamhaul.results.tables import fairness_table, modem_table, runs_table
from beamhaul.results.verdict import verdict_on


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
    first, colour = results[0], colours([result.algorithm for result in results])
    source = RunFolder(first.folder or folder)
    scenario = source.path / "scenario.toml"
    return write_page(
        folder,
        "run.html.j2",
        title=first.name or _title(results),
        verdict=verdict_on(results),
        tracebacks=dict.fromkeys(result.traceback for result in results if result.traceback),
        table=runs_table(results),
        fairness=fairness_table(results),
        modem=modem_table(results),
        first=first,
        results=results,
        colour=colour,
        map=network_map(first, source.network()) if first.network.serving else None,
        matrices=[(result, link_matrix(result)) for result in results if result.backhaul.messages],
        graphs=[(result, graph) for result in results if (graph := hop_graph(result))],
        diagrams=[diagram for diagram in diagrams if diagram["messages"]],
        scenario=scenario.read_text("utf-8", "replace") if scenario.exists() else "",
        curves=_curves(results),
        gaps=_gaps(results),
    )


def _title(results: Sequence[Result]) -> str:
    names = [result.algorithm for result in results]
    title = " against ".join(names) if len(names) <= 2 else f"{len(names)} algorithms"
    kinds = dict.fromkeys(fault.kind for result in results for fault in result.injected)
    return f"{title}, with faults: {', '.join(kinds)}" if kinds else title


def _gaps(results: Sequence[Result]) -> list[tuple[Result, Markup]]:
    """From the least loss to the most."""
    from beamhaul.reports.curves import run_plot  # They load matplotlib: slow.
    from beamhaul.reports.figures import inline_svg

    in_style = styles([result.algorithm for result in results])
    struck = [(result.impact.lost_share, result) for result in results if result.impact]
    gaps = []
    for _, result in sorted(struck, key=itemgetter(0)):
        plot = run_plot([result], "time_ms")._replace(styles=in_style)
        gaps.append((result, inline_svg(plot.draw, f"{result.algorithm} with and without faults")))
    return gaps


def _curves(results: Sequence[Result]) -> dict[str, Markup]:
    """As SVG. A metric's is under its column's name."""
    from beamhaul.reports.curves import distribution_plot, modem_plots, run_plot  # As above.
    from beamhaul.reports.figures import inline_svg

    plots = {"over_time": run_plot(results, "time_ms"), "user_rates": distribution_plot(results)}
    if not results[0].throughput:
        plots["over_bytes"] = run_plot(results, "ip_bytes")
    for column in (METRICS + name for result in results for name in result.metric_history):
        plots[column] = run_plot(results, "time_ms", column)
    return {
        name: inline_svg(plot.draw, f"{plot.y_label} against {plot.x_label}")
        for name, plot in (plots | modem_plots(results)).items()
    }
