"""The plots of runs: a rate or a metric against time or bytes, and distributions."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from operator import attrgetter, itemgetter
from typing import Any

import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes

from beamhaul.reports.figures import inline_svg, label_of
from beamhaul.reports.palette import styles
from beamhaul.results.columns import METRICS
from beamhaul.results.parts import FaultEvent
from beamhaul.results.result import Result
from beamhaul.results.statistics import levels
from beamhaul.results.summary import Summary
from beamhaul.wording import listed
from coordinator.records.throughput import files_mbps
from protocol.arrays import Reals

_MOST_POINTS = 600
_MOST_MARKS = 12
_MOST_NODES_NAMED = 3
_OF_BLOCKS = {"sinr_db": "SINR, dB", "mcs": "MCS", "layers": "layers"}
_FAULT_COLOUR = "#c1121f"


class RunPlots:
    """Each run keeps its style in every plot."""

    def __init__(self, results: Sequence[Result]) -> None:
        self.metrics = [METRICS + name for result in results for name in result.metric_history]
        self._results, self._first = results, results[0]
        self._styles = styles([result.algorithm for result in results])
        self._rate_label = f"{Summary.of_runs(results).noun('objective_rate')}, bit/s/Hz"

    def for_the_page(self) -> dict[str, Markup]:
        """As SVG. A metric's is under its column's name."""
        plots: dict[str, Any] = {"over_time": self.over_time, "user_rates": self._user_rates}
        if not self._first.throughput:
            plots["over_bytes"] = self.over_bytes
        plots |= {column: partial(self.over_time, y=column) for column in self.metrics}
        if any(result.modem for result in self._results):
            plots |= {name: partial(self._blocks, by=name) for name in _OF_BLOCKS}
        return {name: inline_svg(draw) for name, draw in plots.items()}

    def gaps(self) -> list[tuple[Result, Markup]]:
        """Each run with and without its faults, from the least loss to the most."""
        struck = [result for result in self._results if result.impact]
        struck.sort(key=attrgetter("impact.lost_share"))
        return [(result, inline_svg(partial(self.over_time, only=result))) for result in struck]

    def over_time(self, axes: Axes, y: str | None = None, only: Result | None = None) -> None:
        """`y` is a column; or None for the rate, which with demand is the throughput."""
        results = [only] if only else self._results
        lines = {result.algorithm: _history(result, y) for result in results}
        self._draw_lines(axes, lines, label_of("time_ms"), self._label(y))
        if len(results) == 1 and y is None and (impact := results[0].impact):
            ((name, line),) = lines.items()
            _draw_gap(axes, line, np.array(impact.healthy_course), self._styles[name]["color"])
        _mark_faults(axes, results)

    def over_bytes(self, axes: Axes, y: str | None = None) -> None:
        lines = {result.algorithm: _history_in_bytes(result, y) for result in self._results}
        x_label = f"{self._first.backhaul.leading_bytes[1]} so far, kB"
        self._draw_lines(axes, lines, x_label, self._label(y))

    def _label(self, y: str | None) -> str:
        if y is None and self._first.throughput:
            return "throughput of a user with data, Mbit/s"
        return label_of(y) if y in self.metrics else self._rate_label

    def _user_rates(self, axes: Axes) -> None:
        """With demand, the files' throughput."""
        lines = {}
        for result in (each for each in self._results if each.user_rates):
            rates = result.user_rates
            if result.files and result.motion:
                window_ms = 1e3 * result.motion.warmup_s, 1e3 * result.elapsed_s
                rates = files_mbps(result.files, *window_ms).tolist()
            if rates:
                percentiles = np.linspace(0, 100, len(rates) + 1)
                lines[result.algorithm] = np.column_stack([[0.0, *sorted(rates)], percentiles])
        if self._first.throughput:
            self._draw_lines(axes, lines, "throughput, Mbit/s", "files with at most that, %")
        else:
            self._draw_lines(axes, lines, "rate, bit/s/Hz", "users with at most that rate, %")

    def _blocks(self, axes: Axes, by: str) -> None:
        axes.set(xlabel=_OF_BLOCKS[by], ylabel="blocks, %")
        axes.locator_params(axis="x", integer=True, min_n_ticks=1)
        for result in self._results:
            if counts := getattr(result.modem, f"blocks_by_{by}", None):
                edges, total = np.arange(min(counts), max(counts) + 2), sum(counts.values())
                shares = [100 * counts.get(value, 0) / total for value in edges[:-1]]
                colour, dashes = itemgetter("color", "linestyle")(self._styles[result.algorithm])
                axes.stairs(shares, edges - 0.5, color=colour, linestyle=dashes, linewidth=1.5)

    def _draw_lines(self, axes: Axes, lines: dict[str, Reals], x_label: str, y_label: str) -> None:
        """A line is `[point, x and y]`. One point alone is drawn as a level across the plot."""
        drawn = {name: line.T for name, line in lines.items() if len(line)}
        right = 1.03 * max((x.max() for x, _ in drawn.values()), default=0.0) or 1.0
        axes.set(xlabel=x_label, ylabel=y_label, xlim=(0, right))
        axes.locator_params(nbins=5)
        for number, (name, (x, y)) in enumerate(drawn.items()):
            style: Any = self._styles[name] | {"label": name, "gid": f"series-{number}"}
            if len(x) == 1:
                axes.axhline(y[0], **style).set(marker="", linewidth=1.2)
                continue
            # The last point of each slice of the axis, since that is the level until the next.
            slices = np.floor(x * (_MOST_POINTS / (x[-1] or 1.0)))
            kept = np.union1d([0], np.flatnonzero(np.diff(slices, append=np.inf)))
            axes.step(x[kept], y[kept], where="post", markevery=[-1], **style)


def _history(result: Result, y: str | None) -> Reals:
    points = result.rate_changes
    if y and y.startswith(METRICS):
        points = result.metric_history.get(y.removeprefix(METRICS), [])
    elif y is None and (files := result.throughput):
        points = files.over_time or [[0.0, files.mean_mbps or 0.0]]
    if points and result.elapsed_s:  # The last value holds until the end, as through a stall.
        points = [*points, [1e3 * result.elapsed_s, points[-1][1]]]
    return np.reshape(points, (-1, 2))


def _history_in_bytes(result: Result, y: str | None) -> Reals:
    """It ends where the count of bytes does."""
    line, sent = _history(result, y), result.ip_bytes_history
    if len(line) and not result.backhaul.messages:
        level = line[-1, 1] if y and y.startswith(METRICS) else result.objective_rate
        return np.array([[0.0, level]])
    if not sent:
        return line[:0]
    changes_ms = [time_ms for time_ms, _ in result.rate_changes[: len(sent)]]
    times_ms, values = line[line[:, 0] <= changes_ms[-1]].T
    return np.column_stack([levels(changes_ms, sent, times_ms + 1e-9) / 1e3, values])


def fault_marks(results: Sequence[Result]) -> list[tuple[str, float, float]]:
    """Labels, starts and ends. A fault that not all the runs suffered at that time says whose."""
    struck: dict[tuple[str, int], dict[str, FaultEvent]] = defaultdict(dict)
    for result in results:
        for fault in (each for each in result.faults if each.kind != "restart"):
            nodes = listed(list(map(str, fault.between or fault.stations)), _MOST_NODES_NAMED)
            struck[f"{fault.kind} {nodes}", round(fault.from_ms)][result.algorithm] = fault
    marks = []
    for (label, _), by_algorithm in struck.items():
        whose = f": {listed(list(by_algorithm))}" if len(by_algorithm) < len(results) else ""
        first = next(iter(by_algorithm.values()))
        marks.append((label + whose, first.from_ms, first.end_ms))
    return marks


def _mark_faults(axes: Axes, results: Sequence[Result]) -> None:
    """Each label is written once, on a line of its own, and stays inside the plot."""
    right = axes.get_xlim()[1]
    starts: dict[str, float] = {}
    for number, (label, from_ms, end_ms) in enumerate(fault_marks(results)[:_MOST_MARKS]):
        start, end = min(from_ms, right), min(end_ms, right)
        axes.axvspan(start, end, color=_FAULT_COLOUR, alpha=0.08, lw=2, gid=f"fault-{number}")
        starts.setdefault(label, start)
    style: Any = {"color": _FAULT_COLOUR, "fontsize": 8, "transform": axes.get_xaxis_transform()}
    for row, (label, start) in enumerate(starts.items()):
        side = "left" if start < 0.7 * right else "right"
        axes.text(start, 0.03 + 0.06 * row, f" {label}", horizontalalignment=side, **style)


def _draw_gap(axes: Axes, line: Reals, healthy_line: Reals, colour: str) -> None:
    times_ms = np.linspace(0, line[-1, 0], _MOST_POINTS)
    rates, healthy = (levels(each[:, 0], each[:, 1], times_ms) for each in (line, healthy_line))
    axes.plot(times_ms, healthy, color="#8a8a8a", lw=1, label="without faults", gid="healthy-0")
    axes.fill_between(times_ms, rates, healthy, color=colour, alpha=0.3, lw=0, gid="gap-0")
    axes.set_ylim(bottom=0)
