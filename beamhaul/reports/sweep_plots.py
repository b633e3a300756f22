"""A sweep's means, paired ratios and curves, with a panel for each setting of the other keys."""

import textwrap
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from os.path import commonprefix
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from beamhaul.inputs.scenario.errors import suggestion
from beamhaul.reports.figures import add_legend, plot_means
from beamhaul.reports.labels import label_of
from beamhaul.reports.palette import styles
from beamhaul.results.columns import AVERAGED, METRICS, RATES, metric_columns
from beamhaul.results.histories import AXES
from beamhaul.results.result import Row
from beamhaul.results.sweep import Sweep
from protocol.errors import InputError

MOST_PANELS = 6
_WIDE_RANGE = 50
_LONGEST_LINE = 16
_MARKERS_ON_A_CURVE = 0.14
"""Their spacing, as a share of the panel's diagonal."""


class SweepPlot(NamedTuple):
    panels: dict[str, list[Row]]
    """By title."""
    draw_panel: Callable[[Axes, list[Row]], None]
    x_label: str
    y_label: str
    starts_at_zero: bool = False

    @property
    def panel_width(self) -> float:
        return 5.2 if len(self.panels) < 3 else 3.4

    def draw(self, row_of_axes: Sequence[Axes]) -> None:
        for axes, (title, rows) in zip(row_of_axes, self.panels.items(), strict=True):
            self.draw_panel(axes, rows)
            axes.set(title=textwrap.fill(title, 3 * _LONGEST_LINE), xlabel=self.x_label)
        bottoms, tops = zip(*(axes.get_ylim() for axes in row_of_axes), strict=True)
        for axes in row_of_axes:
            axes.set_ylim(0 if self.starts_at_zero else min(bottoms), max(tops))
        row_of_axes[0].set_ylabel(self.y_label)
        add_legend(row_of_axes[0], 3 * min(len(row_of_axes), 2))


def sweep_plot(sweep: Sweep, x: str | None, y: str, over: str | None = None) -> SweepPlot:
    """`x` is a varied key, by default the first; or for a curve, "time_ms" or "ip_bytes"."""
    across = [*sweep.vary, "algorithm"]
    _check("x", x := x or across[0], [*across, *AXES])
    _check("y", y, [*AVERAGED, *metric_columns(sweep.summary())])
    y_label = sweep.objective.axis_label if y == "objective_rate" else label_of(y)
    if x in AXES:
        if y != "objective_rate" or over:
            raise InputError(
                f"against {x}, a sweep has only its mean objective_rate, with no other y and "
                f"no over; for a ratio, vary budget.{x}"
            )
        rows = [row for row in sweep.curves() if row["against"] == x]
        panels = _panels(sweep, rows, x)
        return SweepPlot(panels, partial(_draw_curves, sweep=sweep, x=x), label_of(x), y_label)
    if not any(row[y] is not None for row in sweep.summary()) and sweep.succeeded:
        raise InputError(f"this sweep, in the {sweep.runtime} runtime, has no {y}")
    rows = sweep.ratios(y, over) if over else sweep.summary()

    def draw_panel(axes: Axes, rows: list[Row]) -> None:
        _draw_means(axes, rows, sweep, x, "ratio" if over else y)
        if over:
            axes.axhline(1.0, color="#555555", linewidth=0.8, zorder=1.5)

    if over:
        y_label = f"{y_label.rsplit(', ', 1)[0]}\nover {over}'s, on the same draws"
    is_a_cost = not (over or y in RATES or y.startswith(METRICS))
    return SweepPlot(_panels(sweep, rows, x), draw_panel, label_of(x), y_label, is_a_cost)


def _check(argument: str, value: str, allowed: Sequence[str]) -> None:
    if value not in allowed:
        raise InputError(
            f"a plot of this sweep has no {argument} = {value!r}.{suggestion(str(value), allowed)} "
            f"It can be {', '.join(allowed)}."
        )


def _panels(sweep: Sweep, rows: list[Row], x: str) -> dict[str, list[Row]]:
    panels: dict[str, list[Row]] = defaultdict(list)
    for row in rows:
        title = "; ".join(f"{label_of(key)}: {row[key]}" for key in sweep.vary if key != x)
        panels[title].append(row)
    return dict(list(panels.items())[:MOST_PANELS]) or {"": []}


def _draw_means(axes: Axes, rows: list[Row], sweep: Sweep, x: str, y: str) -> None:
    values = [row[x] for row in rows]
    is_numeric = bool(values) and all(type(value) in (int, float) for value in values)
    names = list(dict.fromkeys(map(str, values)))
    for place, (name, style) in enumerate(styles(sweep.algorithms).items()):
        own = [row for row in rows if row["algorithm"] == name]
        if all(row[y] is None and row["draws"] == sweep.draws for row in own):
            continue
        if is_numeric:
            own.sort(key=lambda row: row[x])
            places = [row[x] for row in own]
        else:  # Side by side, so that no interval hides another.
            aside = 0 if x == "algorithm" else (place + 0.5) / len(sweep.algorithms) - 0.5
            places, style["linestyle"] = [names.index(str(row[x])) + aside / 2 for row in own], ""
        label = None if x == "algorithm" else name
        plot_means(axes, places, own, y, sweep.draws, label=label, **style)
    if not is_numeric:
        axes.set_xticks(range(len(names)), short_labels(names))
        axes.set_xlim(-0.5, max(len(names), 1) - 0.5)
    elif 0 < min(values) * _WIDE_RANGE <= max(values):
        axes.set_xscale("log")
        axes.set_xticks(sorted(set(values)), [f"{value:g}" for value in sorted(set(values))])
        axes.xaxis.set_minor_locator(NullLocator())
    elif all(type(value) is int for value in values):
        axes.locator_params("x", integer=True)


def _draw_curves(axes: Axes, rows: list[Row], sweep: Sweep, x: str) -> None:
    """What algorithms need to converge differs too much for a linear axis."""
    is_logarithmic = any(row[x] for row in rows) and not (x == "time_ms" and sweep.is_timed)
    for place, (name, style) in enumerate(styles(sweep.algorithms).items()):
        own = [row for row in rows if row["algorithm"] == name]
        if shown := [row for row in own if row[x] or not is_logarithmic]:
            steps, means = (np.array([row[key] for row in shown]) for key in (x, "objective_rate"))
            half_widths = np.array([row["objective_rate_ci95"] or 0.0 for row in shown])
            spacing = (_MARKERS_ON_A_CURVE * place / len(sweep.algorithms), _MARKERS_ON_A_CURVE)
            draws = own[0]["draws"]
            label = name if draws == sweep.draws else f"{name} ({draws} of {sweep.draws} draws)"
            axes.plot(steps, means, label=label, markevery=spacing, **style)
            low, high = np.maximum(means - half_widths, 0.0), means + half_widths
            axes.fill_between(steps, low, high, color=style["color"], alpha=0.15, linewidth=0)
    if is_logarithmic:
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:,.10g}")
        axes.xaxis.set_minor_formatter("")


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
