"""A sweep's means, paired ratios and curves, and the ladder. Each is a row of panels."""

import textwrap
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, LogLocator, NullLocator, PercentFormatter

from beamhaul.inputs.scenario.errors import suggestion
from beamhaul.reports.figures import Given, add_legend, label_of, plot_means, styled_axes
from beamhaul.reports.palette import colours, styles
from beamhaul.results.columns import METRICS, RATES
from beamhaul.results.histories import AXES
from beamhaul.results.ladder import Panel, panels_of
from beamhaul.results.result import Row
from beamhaul.results.sweep import Sweep
from bs_agent.algorithms.registry import built_in_named
from protocol.errors import InputError

MOST_PANELS = 6
_MOST_LADDER_PANELS = 12
_WIDE_RANGE = 50
_LONGEST_LINE = 16
_LONGEST_TITLE = 40
_MARKERS_ON_A_CURVE = 0.14
"""Their spacing, as a share of the panel's diagonal."""
_LADDER_MARKERS = "osD^vP*X"


def sweep_figure(
    sweep: Sweep, x: str | None, y: str, over: str | None = None, given: Given = None
) -> Figure:
    """`x` is a varied key, by default the first; or for a curve, "time_ms" or "ip_bytes"."""
    across = [*sweep.vary, "algorithm"]
    x = x or across[0]
    _check("x", x, [*across, *AXES])
    _check("y", y, sweep.averaged)
    by_title: dict[str, list[Row]] = defaultdict(list)
    for each in _rows_to_draw(sweep, x, y, over):
        title = "; ".join(f"{label_of(key)}: {each[key]}" for key in sweep.vary if key != x)
        by_title[title].append(each)
    panels = list(by_title.items())[:MOST_PANELS] or [("", [])]
    y_label = f"{sweep.noun(y)}, bit/s/Hz" if y == "objective_rate" else label_of(y)
    if over:
        y_label = f"{y_label.rsplit(', ', 1)[0]}\nover {over}'s, on the same draws"
    with styled_axes(given, len(panels), 5.2 if len(panels) < 3 else 3.4) as (drawing, row):
        for axes, (title, rows) in zip(row, panels, strict=True):
            if x in AXES:
                _draw_curves(axes, rows, sweep, x)
            else:
                _draw_means(axes, rows, sweep, x, "ratio" if over else y)
            if over:
                axes.axhline(1.0, color="#555555", linewidth=0.8, zorder=1.5)
            axes.set(title=textwrap.fill(title, _LONGEST_TITLE), xlabel=label_of(x))
        is_a_cost = not (over or y in RATES or y.startswith(METRICS))
        bottoms, tops = zip(*(axes.get_ylim() for axes in row), strict=True)
        for axes in row:
            axes.set_ylim(0 if is_a_cost else min(bottoms), max(tops))
        row[0].set_ylabel(y_label)
        add_legend(row[0], 3 * min(len(row), 2))
    return drawing


def _rows_to_draw(sweep: Sweep, x: str, y: str, over: str | None) -> list[Row]:
    if x in AXES:
        if y != "objective_rate" or over:
            raise InputError(
                f"against {x}, a sweep has only its mean objective_rate, with no other y and "
                f"no over; for a ratio, vary budget.{x}"
            )
        return [row for row in sweep.curves() if row["against"] == x]
    if not sweep.has(y) and sweep.succeeded:
        raise InputError(f"this sweep, in the {sweep.runtime} runtime, has no {y}")
    return sweep.ratios(y, over) if over else sweep.summary()


def _check(argument: str, value: str, allowed: Sequence[str]) -> None:
    if value not in allowed:
        raise InputError(
            f"a plot of this sweep has no {argument} = {value!r}.{suggestion(str(value), allowed)} "
            f"It can be {', '.join(allowed)}."
        )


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
        axes.set_xticks(range(len(names)), [textwrap.fill(name, _LONGEST_LINE) for name in names])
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


def ladder_figure(sweep: Sweep, rate: str, given: Given = None) -> Figure:
    """Gain against backhaul bit rate, with a panel for each latency."""
    panels = list(panels_of(sweep, rate))[:_MOST_LADDER_PANELS]
    schemes = [scheme for panel in panels for scheme in panel.schemes]
    names = list(dict.fromkeys(scheme.algorithm for scheme in schemes))
    baselines = " or ".join(sorted({scheme.baseline for scheme in schemes}))
    about = f"means of {sweep.draws} draws with 95% intervals" if sweep.draws > 1 else "one draw"
    width = max(3.6, 10.8 / len(panels))  # The legend needs some, however few they are.
    with styled_axes(given, len(panels), width, height=4.0) as (drawing, row):
        for axes, panel in zip(row, panels, strict=True):
            if axes is not row[0]:
                axes.sharex(row[0])
                axes.sharey(row[0])
                axes.tick_params(labelleft=False)
            _draw_schemes(axes, panel, names, sweep.draws)
        low, high = row[0].get_xlim()
        row[0].set_xlim(low / 8, high * 8)  # So that even one scheme has two labelled ticks.
        row[0].set_ylabel(f"gain in {sweep.noun(rate)}\nover {baselines}, with no backhaul")
        row[0].figure.suptitle(f"{sweep.name or 'What each kind of cooperation gains'}: {about}")
        add_legend(row[0], 5)
    return drawing


def _draw_schemes(axes: Axes, panel: Panel, names: list[str], draws: int) -> None:
    axes.set(xscale="log", xlabel="backhaul traffic of the whole network, bit/s")
    axes.set_title(panel.title.replace(", ", "\n"))
    axes.axhline(0.0, color="#333333", linewidth=1)
    for yardstick in panel.yardsticks:
        label = f"{yardstick.algorithm}: cells do not hear each other"
        axes.axhline(yardstick.gain, color="#888888", linestyle="--", label=label)
    for scheme in (each for each in panel.schemes if each.backhaul_bps):
        name, built_in = scheme.algorithm, built_in_named(scheme.algorithm)
        label = f"{name}: shares {built_in.shares}" if built_in else name
        marker = _LADDER_MARKERS[names.index(name) % len(_LADDER_MARKERS)]
        style: Any = {"color": colours(names)[name], "marker": marker, "markersize": 7}
        x, rows = [scheme.backhaul_bps], [scheme._asdict()]
        plot_means(axes, x, rows, "gain", draws, linestyle="", label=label, **style)
    axes.xaxis.set_major_locator(LogLocator(numticks=5))
    axes.xaxis.set_major_formatter(EngFormatter())
    axes.xaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_major_formatter(PercentFormatter(1.0))
