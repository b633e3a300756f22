"""The plots of runs: a rate or a metric against time or bytes, and the users' rates."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from beamhaul.reports.labels import label_of
from beamhaul.reports.palette import styles
from beamhaul.results.columns import METRICS
from beamhaul.results.impact import levels
from beamhaul.results.result import Result
from beamhaul.results.summary import Summary
from beamhaul.wording import listed
from coordinator.records.throughput import files_mbps
from protocol.errors import InputError

_MOST_POINTS = 600
_MOST_MARKS = 12
_MOST_NODES_NAMED = 3
_MOST_BARS = 8
_OF_BLOCKS = {"sinr_db": "SINR, dB", "mcs": "MCS", "layers": "layers"}
_FAULT_COLOUR = "#c1121f"


class _Line(NamedTuple):
    algorithm: str
    x: Sequence[float]
    y: Sequence[float]
    """One point alone is drawn as a level across the plot."""


class _Mark(NamedTuple):
    label: str
    start: float
    end: float


class RunPlot(NamedTuple):
    lines: list[_Line]
    styles: dict[str, dict[str, Any]]
    x_label: str
    y_label: str
    marks: Sequence[_Mark] = ()
    healthy_history: list[list[float]] | None = None
    """For a plot of one run: what its line would be without faults."""

    def draw(self, axes: Axes) -> None:
        right = 1.03 * max((max(line.x) for line in self.lines), default=0.0) or 1.0
        axes.set(xlabel=self.x_label, ylabel=self.y_label, xlim=(0, right))
        axes.locator_params(nbins=5)
        for number, line in enumerate(self.lines):
            style = self.styles[line.algorithm] | {"label": line.algorithm}
            _draw_line(axes, line, style | {"gid": f"series-{number}"})
        if self.healthy_history:
            (line,) = self.lines
            _draw_gap(axes, line, self.healthy_history, self.styles[line.algorithm]["color"])
        _draw_marks(axes, self.marks[:_MOST_MARKS], right)


class BlockPlot(NamedTuple):
    counts: dict[str, dict[int, int]]
    styles: dict[str, dict[str, Any]]
    x_label: str
    y_label: str = "blocks, %"

    def draw(self, axes: Axes) -> None:
        axes.set(xlabel=self.x_label, ylabel=self.y_label)
        axes.locator_params(axis="x", integer=True)
        seen = [value for counts in self.counts.values() for value in counts] or [0]
        values, width = np.arange(min(seen), max(seen) + 1), 0.8 / len(self.counts)
        for number, (algorithm, counts) in enumerate(self.counts.items()):
            total = sum(counts.values()) or 1
            shares = [100 * counts.get(value, 0) / total for value in values.tolist()]
            if len(values) > _MOST_BARS:
                style: dict[str, Any] = self.styles[algorithm] | {"marker": ""}
                axes.step(values, shares, where="mid", **style)
            else:
                places = values - 0.4 + width * (number + 0.5)
                axes.bar(places, shares, width, color=self.styles[algorithm]["color"])


def run_plot(results: Sequence[Result], x: str, y: str | None = None) -> RunPlot:
    """`y` is a metric's column; or None for the rate, which with demand is the throughput."""
    metrics = [METRICS + name for result in results for name in result.metric_history]
    if x not in ("time_ms", "ip_bytes") or y not in (None, "objective_rate", *metrics):
        raise InputError(
            "a plot of runs has x = time_ms or ip_bytes, and y = "
            f"{' or '.join(dict.fromkeys(['objective_rate', *metrics]))}; not {x!r} and {y!r}"
        )
    lines = [line for result in results if (line := _over_time(result, y))]
    y_label = label_of(y) if y in metrics else Summary.of_runs(results).objective.axis_label
    if y is None and results[0].throughput:
        y_label = "throughput of a user with data, Mbit/s"
    in_style = styles([result.algorithm for result in results])
    if x == "time_ms":
        impact = results[0].impact if len(results) == 1 and y is None else None
        healthy_history = impact.healthy_course if impact else None
        return RunPlot(
            lines, in_style, label_of(x), y_label, _marks_in_time(results), healthy_history
        )
    by_name = {result.algorithm: result for result in results}
    drawn = [_over_bytes(by_name[line.algorithm], line, y in metrics) for line in lines]
    marks = [mark for _, own in drawn for mark in own] if len(results) == 1 else []
    x_label = f"{results[0].backhaul.leading_bytes[1]} so far, kB"
    return RunPlot([line for line, _ in drawn if line.x], in_style, x_label, y_label, marks)


def distribution_plot(results: Sequence[Result]) -> RunPlot:
    """Of the users' rates; with demand, of the files' throughput."""
    lines = []
    for result in results:
        rates = result.user_rates
        if result.files and result.motion and rates:
            window_ms = 1e3 * result.motion.warmup_s, 1e3 * result.elapsed_s
            rates = files_mbps(result.files, *window_ms).tolist()
        if rates:
            percentiles = np.linspace(0, 100, len(rates) + 1).tolist()
            lines.append(_Line(result.algorithm, [0.0, *sorted(rates)], percentiles))
    in_style = styles([result.algorithm for result in results])
    if results[0].throughput:
        return RunPlot(lines, in_style, "throughput, Mbit/s", "files with at most that, %")
    return RunPlot(lines, in_style, "rate, bit/s/Hz", "users with at most that rate, %")


def modem_plots(results: Sequence[Result]) -> dict[str, BlockPlot]:
    """The distributions of the blocks' SINR, MCS and layers, if the runs had a modem."""
    modems = {result.algorithm: result.modem for result in results if result.modem}
    in_style = styles([result.algorithm for result in results])
    return {
        name: BlockPlot(
            {k: getattr(m, f"blocks_by_{name}") for k, m in modems.items()}, in_style, label
        )
        for name, label in (_OF_BLOCKS.items() if modems else ())
    }


def _over_time(result: Result, y: str | None) -> _Line | None:
    points = result.rate_changes
    if y and y.startswith(METRICS):
        points = result.metric_history.get(y.removeprefix(METRICS), [])
    elif y is None and (files := result.throughput):
        points = files.over_time or [[0.0, files.mean_mbps or 0.0]]
    if not points:
        return None
    if result.elapsed_s:  # The last value holds until the end, as through a stall.
        points = [*points, [1e3 * result.elapsed_s, points[-1][1]]]
    times_ms, values = zip(*points, strict=True)
    return _Line(result.algorithm, times_ms, values)


def _over_bytes(result: Result, line: _Line, is_a_metric: bool) -> tuple[_Line, list[_Mark]]:
    if not result.backhaul.messages:
        return _Line(
            line.algorithm, [0], [line.y[-1] if is_a_metric else result.objective_rate]
        ), []
    if not (sent := result.ip_bytes_history):
        return _Line(line.algorithm, [], []), []
    changes_ms = [time_ms for time_ms, _ in result.rate_changes[: len(sent)]]

    def kilobytes_at(time_ms: float) -> float:
        return sent[max(bisect_right(changes_ms, time_ms + 1e-9) - 1, 0)] / 1e3

    traced = bisect_right(line.x, changes_ms[-1])
    marks = [_Mark(label, *[kilobytes_at(start)] * 2) for label, start, _ in _fault_marks(result)]
    return _Line(line.algorithm, list(map(kilobytes_at, line.x[:traced])), line.y[:traced]), marks


def _marks_in_time(results: Sequence[Result]) -> list[_Mark]:
    """A fault that all the runs suffered at the same time is drawn once. Others say whose."""
    struck: dict[tuple[str, int], tuple[_Mark, list[str]]] = {}
    for result in results:
        for mark in _fault_marks(result):
            struck.setdefault((mark.label, round(mark.start)), (mark, []))[1].append(
                result.algorithm
            )
    return [
        mark
        if len(names) >= len(results)
        else mark._replace(label=f"{mark.label}: {listed(names)}")
        for mark, names in struck.values()
    ]


def _fault_marks(result: Result) -> list[_Mark]:
    marks = []
    for fault in result.faults:
        if fault.kind == "restart":
            continue
        nodes = [str(node) for node in fault.between or fault.stations]
        if len(nodes) > _MOST_NODES_NAMED:
            nodes = [*nodes[:_MOST_NODES_NAMED], "…"]
        label = f"{fault.kind} {','.join(nodes)}"
        until_ms = math.inf if fault.until_ms is None else fault.until_ms
        marks.append(_Mark(label, fault.from_ms, until_ms))
    return marks


def _draw_marks(axes: Axes, marks: Sequence[_Mark], right: float) -> None:
    """Each label is written once, on a line of its own, and stays inside the plot."""
    starts: dict[str, float] = {}
    for number, mark in enumerate(marks):
        start, end = min(mark.start, right), min(mark.end, right)
        axes.axvspan(start, end, color=_FAULT_COLOUR, alpha=0.08, lw=2, gid=f"fault-{number}")
        starts.setdefault(mark.label, start)
    for row, (label, start) in enumerate(starts.items()):
        axes.text(
            start,
            0.03 + 0.06 * row,
            f" {label}",
            color=_FAULT_COLOUR,
            fontsize=8,
            horizontalalignment="left" if start < 0.7 * right else "right",
            transform=axes.get_xaxis_transform(),
        )


def _draw_gap(axes: Axes, line: _Line, healthy_history: list[list[float]], colour: str) -> None:
    times_ms = np.linspace(0, line.x[-1], _MOST_POINTS)
    rates = levels(np.column_stack([line.x, line.y]).tolist(), times_ms)
    healthy = levels(healthy_history, times_ms)
    axes.plot(times_ms, healthy, color="#8a8a8a", lw=1, label="without faults", gid="healthy-0")
    axes.fill_between(times_ms, rates, healthy, color=colour, alpha=0.3, lw=0, gid="gap-0")
    axes.set_ylim(bottom=0)


def _draw_line(axes: Axes, line: _Line, style: dict[str, Any]) -> None:
    if len(line.x) == 1:
        axes.axhline(line.y[0], **style).set(marker="", linewidth=1.2)
        return
    # The last point of each slice of the axis, since that is the level until the next.
    slices = np.floor(np.multiply(line.x, _MOST_POINTS / (line.x[-1] or 1.0)))
    kept = np.union1d([0], np.flatnonzero(np.diff(slices, append=np.inf)))
    axes.step(np.take(line.x, kept), np.take(line.y, kept), where="post", markevery=[-1], **style)
