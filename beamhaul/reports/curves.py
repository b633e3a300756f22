"""The plots of a run's report: the rate against time and against bytes, and the users' rates."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from beamhaul.reports.figures import inline_svg
from beamhaul.reports.timeline import Timeline
from beamhaul.results.parts import Throughput
from beamhaul.results.result import Result
from beamhaul.results.tables import objective_of
from coordinator.records.throughput import files_mbps

_MOST_POINTS = 600
_MOST_MARKS = 12
_MOST_NODES_NAMED = 3
_FAULT_COLOUR = "#c1121f"


class _Line(NamedTuple):
    colour: str
    x: Sequence[float]
    y: Sequence[float]
    """One point alone is drawn as a level across the plot."""


class _Mark(NamedTuple):
    label: str
    start: float
    end: float


def draw_curves(
    results: Sequence[Result], timelines: Sequence[Timeline], colours: dict[str, str]
) -> dict[str, str]:
    """Each as SVG."""
    over_time, over_bytes, user_rates = [], [], []
    time_marks, byte_marks = [], []
    # A fault that all runs suffered at the same time is drawn once.
    shared = set.intersection(*(set(map(_when, _fault_marks(result))) for result in results))
    for result, timeline in zip(results, timelines, strict=True):
        if not result.rate_changes:
            continue
        colour, (times_ms, history) = (
            colours[result.algorithm],
            zip(*result.rate_changes, strict=True),
        )
        kilobytes = [count / 1e3 for count in timeline.bytes_so_far]
        if result.throughput:
            over_time.append(_throughput_over_time(result.throughput, colour, result.elapsed_s))
        elif result.elapsed_s:  # The last rate holds until the end, as through a stall.
            over_time.append(
                _Line(colour, [*times_ms, 1e3 * result.elapsed_s], [*history, history[-1]])
            )
        else:
            over_time.append(_Line(colour, times_ms, history))
        has_traced_messages = bool(timeline.diagram["messages"])
        if has_traced_messages:
            traced = bisect_right(times_ms, 1e3 * (result.trace_capped_at_s or math.inf))
            over_bytes.append(_Line(colour, kilobytes[:traced], history[:traced]))
        elif not result.backhaul.messages:
            over_bytes.append(_Line(colour, [0], [result.objective_rate]))
        rates = result.user_rates
        if result.files and result.motion:
            rates = files_mbps(
                result.files, 1e3 * result.motion.warmup_s, 1e3 * result.elapsed_s
            ).tolist()
        percentiles = np.linspace(0, 100, len(rates) + 1).tolist()
        user_rates.append(_Line(colour, [0.0, *sorted(rates)], percentiles))
        for mark in _fault_marks(result):
            label = f"{mark.label} ({result.algorithm})" if len(results) > 1 else mark.label
            if _when(mark) not in shared:
                time_marks.append(mark._replace(label=label))
            elif result is results[0]:
                time_marks.append(mark)
            if has_traced_messages:  # At one time, each has sent another number of bytes.
                sent = kilobytes[max(bisect_right(times_ms, mark.start + 1e-9) - 1, 0)]
                byte_marks.append(_Mark(label, sent, sent))
    if results[0].throughput:
        return {
            "over_time": _plot(
                over_time, "time, ms", "throughput of a user with data, Mb/s", time_marks
            ),
            "user_rates": _plot(user_rates, "throughput, Mb/s", "files with at most that, %", []),
        }
    rate = objective_of(results).axis_label
    sent_so_far = f"{results[0].backhaul.leading_bytes[1]} so far, kB"
    return {
        "over_time": _plot(over_time, "time, ms", rate, time_marks),
        "over_bytes": _plot(over_bytes, sent_so_far, rate, byte_marks),
        "user_rates": _plot(user_rates, "rate, bit/s/Hz", "users with at most that rate, %", []),
    }


def _throughput_over_time(files: Throughput, colour: str, elapsed_s: float) -> _Line:
    times_ms, mbps = zip(*files.over_time or [[0.0, files.mean_mbps or 0.0]], strict=True)
    return _Line(colour, [*times_ms, 1e3 * elapsed_s], [*mbps, mbps[-1]])


def _when(mark: _Mark) -> tuple[str, int]:
    return mark.label, round(mark.start)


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


def _plot(lines: list[_Line], x_label: str, y_label: str, marks: list[_Mark]) -> str:
    right = 1.03 * max((max(line.x) for line in lines), default=0.0) or 1.0
    top = 1.06 * max((max(line.y) for line in lines), default=0.0) or 1.0

    def draw(axes: Axes) -> None:
        axes.set(xlabel=x_label, ylabel=y_label, xlim=(0, right), ylim=(0, top))
        axes.locator_params(nbins=5)
        for number, line in enumerate(lines):
            _draw_line(axes, line, gid=f"series-{number}")
        for number, mark in enumerate(marks[:_MOST_MARKS]):
            start, end = min(mark.start, right), min(mark.end, right)
            axes.axvspan(start, end, color=_FAULT_COLOUR, alpha=0.12, lw=2, gid=f"fault-{number}")
            height = top * (0.03 + 0.06 * (number % 6))
            axes.text(start, height, f" {mark.label}", color=_FAULT_COLOUR, fontsize=8)

    return inline_svg(draw, f"{y_label} against {x_label}")


def _draw_line(axes: Axes, line: _Line, gid: str) -> None:
    if len(line.x) == 1:
        axes.axhline(line.y[0], color=line.colour, linestyle="--", linewidth=1.2, gid=gid)
        return
    # The last point of each slice of the axis, since that is the level until the next.
    slices = np.floor(np.multiply(line.x, _MOST_POINTS / (line.x[-1] or 1.0)))
    kept = np.union1d([0], np.flatnonzero(np.diff(slices, append=np.inf)))
    x, y = np.take(line.x, kept), np.take(line.y, kept)
    axes.step(x, y, where="post", color=line.colour, marker="o", markevery=[-1], gid=gid)
