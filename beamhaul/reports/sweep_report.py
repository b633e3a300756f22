"""A sweep's plots and its report."""

import base64
import math
import textwrap
from collections import defaultdict
from os.path import commonprefix
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from beamhaul.reports.figures import figure, plot_means
from beamhaul.reports.pages import write_page
from beamhaul.reports.palette import colours
from beamhaul.results import tables
from beamhaul.results.columns import COSTS, FAIRNESS, NOT_WITH_DEMAND, PLOTS
from beamhaul.results.result import Row
from beamhaul.results.sweep import Sweep
from beamhaul.results.verdict import verdict_on

_MOST_PANELS = 6
_WIDE_RANGE = 50
_LONGEST_LINE = 16


def write_sweep_report(sweep: Sweep) -> Path:
    plots = []
    # Totals only grow with a set duration, so bit rates take their place.
    hidden = [*(COSTS if sweep.is_timed else ()), *(() if sweep.objective.is_fair else FAIRNESS)]
    if sweep.has_demand:
        hidden += NOT_WITH_DEMAND
    for metric, label in PLOTS.items():
        if metric not in hidden and any(row[metric] for row in sweep.summary()):
            _plot(sweep, metric, path := sweep.folder / "plots" / metric)
            plots.append((label, base64.b64encode(Path(f"{path}.png").read_bytes()).decode()))
    panels = math.prod(map(len, list(sweep.vary.values())[1:]))
    return write_page(
        sweep.folder,
        "sweep.html.j2",
        title=sweep.name or f"Sweep of {', '.join(sweep.algorithms)}",
        verdict=verdict_on(sweep),
        sweep=sweep,
        about=tables.caption(sweep),
        plots=plots,
        wide=len(sweep.vary) > 1,
        most_panels=_MOST_PANELS if panels > _MOST_PANELS else None,
        means=tables.means_table(sweep),
        savings=tables.savings_table(sweep),
        scenario=sweep.scenario_text,
    )


def _plot(sweep: Sweep, metric: str, path: Path) -> None:
    """The first varied key runs along x; each combination of the others gets a panel."""
    across, *others = list(sweep.vary) or ["algorithm"]
    panels: dict[str, list[Row]] = defaultdict(list)
    for row in sweep.summary():
        panels[", ".join(f"{key} = {row[key]}" for key in others)].append(row)
    drawn = list(panels.items())[:_MOST_PANELS]
    with figure(path, len(drawn), width=5.2 if len(drawn) < 3 else 3.4) as row_of_axes:
        for axes, (title, rows) in zip(row_of_axes, drawn, strict=True):
            _plot_panel(axes, sweep, rows, across, metric)
            axes.set(title=textwrap.fill(title, 2 * _LONGEST_LINE), xlabel=across)
        top = max(axes.get_ylim()[1] for axes in row_of_axes)
        for axes in row_of_axes:
            axes.set_ylim(0, top)
        row_of_axes[0].set_ylabel(PLOTS[metric])
        if sweep.vary:
            row_of_axes[-1].legend(loc="upper left", bbox_to_anchor=(1, 1))


def _plot_panel(axes: Axes, sweep: Sweep, rows: list[Row], across: str, metric: str) -> None:
    values = [row[across] for row in rows]
    numeric = all(type(value) in (int, float) for value in values)
    names = list(dict.fromkeys(map(str, values)))
    for name, colour in colours(sweep.algorithms).items():
        own = [row for row in rows if row["algorithm"] == name]
        own = sorted(own, key=lambda row: row[across]) if numeric else own
        x = [row[across] if numeric else names.index(str(row[across])) for row in own]
        plot_means(
            axes,
            x,
            own,
            metric,
            sweep.draws,
            color=colour,
            label=name,
            linestyle="-" if numeric else "",
        )
    if not numeric:
        axes.set_xticks(range(len(names)), short_labels(names))
        axes.set_xlim(-0.5, len(names) - 0.5)
    elif 0 < min(values) * _WIDE_RANGE <= max(values):
        axes.set_xscale("log")
        axes.set_xticks(sorted(set(values)), [f"{value:g}" for value in sorted(set(values))])
        axes.xaxis.set_minor_locator(NullLocator())


def short_labels(names: list[str]) -> list[str]:
    """Long names lose only what all of them share, so that no two become the same."""
    backwards = [name[::-1] for name in names]
    start, end = len(commonprefix(names)), len(commonprefix(backwards))  # noqa: RUF071
    if len(names) > 1 and max(map(len, names)) > _LONGEST_LINE:
        context = _LONGEST_LINE // 4
        if end > 2 * context and start + end < min(map(len, names)):
            names = [f"{name[: context - end]}…" for name in names]
        if start > 2 * context:
            names = [f"…{name[start - context :]}" for name in names]
    return [textwrap.fill(name, _LONGEST_LINE) for name in names]
