"""A sweep's report, and the plots that go into its folder."""

import base64
import math
from collections.abc import Iterator
from pathlib import Path

from beamhaul.disk import write_whole
from beamhaul.reports.figures import figure
from beamhaul.reports.ladder_plot import HEIGHT, draw_ladder, panel_width
from beamhaul.reports.pages import write_page
from beamhaul.reports.sweep_plots import MOST_PANELS, SweepPlot, sweep_plot
from beamhaul.results import tables
from beamhaul.results.columns import (
    COSTS,
    FAIRNESS,
    IMPACT,
    NOT_WITH_DEMAND,
    PLOTS,
    has_own_messages,
    metric_columns,
)
from beamhaul.results.csv_rows import csv_text
from beamhaul.results.ladder import ladder_rows, ladder_table, panels_of
from beamhaul.results.sweep import Sweep
from beamhaul.results.verdict import verdict_on

_MOST_LADDER_PANELS = 12


def write_sweep_report(sweep: Sweep) -> Path:
    images = list(_ladders(sweep)) if sweep.is_ladder else []
    for name, plot in _plots(sweep):
        with figure(
            path := sweep.folder / "plots" / name, len(plot.panels), plot.panel_width
        ) as row:
            plot.draw(row)
        images.append((plot.y_label, _encoded(path), len(plot.panels) > 1))
    points = math.prod(map(len, list(sweep.vary.values())[not sweep.has_histories :]))
    return write_page(
        sweep.folder,
        "sweep.html.j2",
        title=sweep.name
        or f"{'Ladder' if sweep.is_ladder else 'Sweep'} of {', '.join(sweep.algorithms)}",
        verdict=verdict_on(sweep),
        tracebacks=sweep.tracebacks(),
        sweep=sweep,
        about=tables.caption(sweep),
        plots=images,
        most_panels=MOST_PANELS if points > MOST_PANELS else None,
        gains=ladder_table(sweep) if sweep.is_ladder else None,
        means=tables.means_table(sweep),
        savings=tables.savings_table(sweep),
        scenario=sweep.scenario_text,
    )


def _ladders(sweep: Sweep) -> Iterator[tuple[str, str, bool]]:
    if rows := ladder_rows(sweep):
        write_whole(sweep.folder / "ladder.csv", csv_text(list(rows[0]), rows))
    for name, metric in zip(("ladder", "ladder_edge"), sweep.rates, strict=False):
        panels = list(panels_of(sweep, metric))[:_MOST_LADDER_PANELS]
        if any(scheme.backhaul_bps for panel in panels for scheme in panel.schemes):
            path = sweep.folder / "plots" / name
            with figure(path, len(panels), panel_width(panels), HEIGHT) as row:
                draw_ladder(row, sweep, metric, panels)
            yield "gain against backhaul traffic", _encoded(path), True


def _encoded(path: Path) -> str:
    return base64.b64encode(Path(f"{path}.png").read_bytes()).decode()


def _plots(sweep: Sweep) -> Iterator[tuple[str, SweepPlot]]:
    """Each with the name of its file."""
    summary = sweep.summary()
    # Totals only grow with a set duration, so bit rates take their place.
    hidden = [*(COSTS if sweep.is_timed else ()), *(() if sweep.objective.is_fair else FAIRNESS)]
    hidden += NOT_WITH_DEMAND if sweep.has_demand else ()
    hidden += () if has_own_messages(summary) else ["content_bytes"]
    shown = [name for name in PLOTS if name not in hidden and any(row[name] for row in summary)]
    for name in IMPACT:
        if name in shown:
            shown.remove(name)
            yield name, sweep_plot(sweep, None, name)
    if len(sweep.algorithms) > 1 and any(row[sweep.main_rate] for row in summary):
        yield "ratio", sweep_plot(sweep, None, sweep.main_rate, sweep.yardstick)
    if sweep.has_histories and not sweep.has_demand:
        yield "against_time", sweep_plot(sweep, "time_ms", "objective_rate")
        if not sweep.is_timed and any(row["ip_bytes"] for row in sweep.curves()):
            yield "against_bytes", sweep_plot(sweep, "ip_bytes", "objective_rate")
    for name in shown + metric_columns(summary):
        yield name, sweep_plot(sweep, None, name)
