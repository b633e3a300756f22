"""A sweep's report, and the plots that go into its folder."""

import base64
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from matplotlib.figure import Figure

from beamhaul.reports.figures import save
from beamhaul.reports.pages import write_page
from beamhaul.reports.sweep_plots import MOST_PANELS, ladder_figure, sweep_figure
from beamhaul.results import tables
from beamhaul.results.columns import COSTS, PLOTS, metric_columns
from beamhaul.results.csv_rows import write_csv
from beamhaul.results.ladder import ladder_rows, ladder_table
from beamhaul.results.result import Row
from beamhaul.results.sweep import Sweep
from beamhaul.results.verdict import verdict_on
from beamhaul.wording import listed

_WIDEST_IN_A_COLUMN = 6.0
"""In inches."""


def write_sweep_report(sweep: Sweep) -> Path:
    ladder = ladder_rows(sweep) if sweep.is_ladder else []
    write_csv(sweep.folder / "ladder.csv", ladder)
    images = []
    for name, drawing in chain(_ladders(sweep, ladder), _plots(sweep)):
        save(drawing, sweep.folder / "plots" / name)
        image = base64.b64encode((sweep.folder / "plots" / f"{name}.png").read_bytes()).decode()
        is_wide = drawing.get_figwidth() > _WIDEST_IN_A_COLUMN
        images.append((drawing.axes[0].get_ylabel(), image, is_wide))
    return write_page(
        sweep.folder,
        "sweep.html.j2",
        title=sweep.name or listed(sweep.algorithms),
        verdict=verdict_on(sweep),
        tracebacks=sweep.tracebacks(),
        sweep=sweep,
        about=tables.caption(sweep),
        plots=images,
        most_panels=MOST_PANELS if len(sweep.points) > MOST_PANELS else None,
        gains=ladder_table(sweep) if sweep.is_ladder else None,
        means=tables.means_table(sweep, whole=True),
        savings=tables.savings_table(sweep),
        scenario=sweep.scenario_text,
    )


def _ladders(sweep: Sweep, rows: list[Row]) -> Iterator[tuple[str, Figure]]:
    for name, rate in zip(("ladder", "ladder_edge"), sweep.rates, strict=False):
        if any(row["backhaul_bps"] for row in rows if row["metric"] == rate):
            yield name, ladder_figure(sweep, rate)


def _plots(sweep: Sweep) -> Iterator[tuple[str, Figure]]:
    """Each with the name of its file."""
    summary = sweep.summary()
    # Totals only grow with a set duration, so bit rates take their place.
    hidden = {*tables.beside_the_point(sweep, summary), *(COSTS if sweep.is_timed else ())}
    shown = [name for name in PLOTS if name not in hidden and any(row[name] for row in summary)]
    if len(sweep.algorithms) > 1 and any(row[sweep.main_rate] for row in summary):
        yield "ratio", sweep_figure(sweep, None, sweep.main_rate, sweep.yardstick)
    if sweep.has_histories and not sweep.has_demand:
        yield "against_time", sweep_figure(sweep, "time_ms", "objective_rate")
        if not sweep.is_timed and any(row["ip_bytes"] for row in sweep.curves()):
            yield "against_bytes", sweep_figure(sweep, "ip_bytes", "objective_rate")
    for name in shown + metric_columns(summary):
        yield name, sweep_figure(sweep, None, name)
