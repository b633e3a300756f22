"""How each run of a sweep went, in `courses.jsonl`, and the mean curves that they make."""

import json
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from beamhaul.disk import reading, writing
from beamhaul.results.grid import Grid, Place, RowSet
from beamhaul.results.result import Result, Row
from beamhaul.results.statistics import Moments
from protocol.arrays import Reals

HISTORIES = "courses.jsonl"
AXES = ("time_ms", "ip_bytes")

_EVEN_STEPS = 100
_ROUND_NUMBERS = (*range(10, 20), *range(20, 50, 2), *range(50, 100, 5))
_SAME_INSTANT_MS = 1e-9


class _History(NamedTuple):
    """Of one run along one axis. A rate holds until the next, and the last for good."""

    x: Reals
    rates: Reals


def history_of(result: Result) -> dict[str, Any] | None:
    if result.status == "failed" or not result.rate_changes:
        return None
    times_ms, rates = zip(*result.rate_changes, strict=True)
    return {"time_ms": times_ms, "ip_bytes": result.ip_bytes_history, "objective_rate": rates}


def append_histories(folder: Path, histories: Iterable[tuple[Place, dict[str, Any]]]) -> None:
    lines = [json.dumps(place._asdict() | each, separators=(",", ":")) for place, each in histories]
    if lines:
        with writing(folder / HISTORIES), (folder / HISTORIES).open("a+b") as file:
            file.seek(max(file.tell() - 1, 0))
            is_cut_short = file.read(1) not in (b"", b"\n")
            file.write("\n".join([""] * is_cut_short + [*lines, ""]).encode())


def mean_curves(folder: Path, grid: Grid) -> list[Row]:
    """The rows of `curves.csv`."""
    runs = RowSet()
    for place, _ in grid.read(folder / "results.csv"):
        runs.add(grid.index(place))
    spans: dict[tuple[int, str], _Span] = defaultdict(_Span)
    for place, axis, history in _read(folder, grid, runs):
        spans[place.point, axis].cover(history.x)
    means: dict[tuple[int, int, int], _Mean] = {}
    for place, axis, history in _read(folder, grid, runs):
        key = place.point, place.algorithm, AXES.index(axis)
        if key not in means:
            means[key] = _Mean(spans[place.point, axis].steps())
        means[key].add(history)
    return [
        grid.points[point] | {"algorithm": grid.algorithms[algorithm]} | row
        for (point, algorithm, axis), mean in sorted(means.items())
        for row in mean.rows(AXES[axis])
    ]


class _Span:
    """Of all the runs of one point, so that its algorithms' curves share their steps."""

    def __init__(self) -> None:
        self._least, self._most = math.inf, 0.0

    def cover(self, x: Reals) -> None:
        self._least, self._most = x.min(where=x > 0, initial=self._least), x.max(initial=self._most)

    def steps(self) -> Reals:
        """Round numbers, which are close enough for a linear axis and for a logarithmic one."""
        steps = {0.0, self._most}
        if self._most:
            decades = range(math.floor(math.log10(self._least)), math.ceil(math.log10(self._most)))
            steps |= {float(f"{n}e{decade - 1}") for decade in decades for n in _ROUND_NUMBERS}
            steps |= {float(f"{x:.3g}") for x in np.linspace(0, self._most, _EVEN_STEPS + 1)}
        return np.array(sorted(step for step in steps if step <= self._most))


class _Mean:
    def __init__(self, steps: Reals) -> None:
        self._steps, self._moments = steps, Moments(steps.shape)

    def add(self, history: _History) -> None:
        last = np.searchsorted(history.x, self._steps + _SAME_INSTANT_MS, "right") - 1
        self._moments.add(history.rates[np.maximum(last, 0)])

    def rows(self, axis: str) -> Iterator[Row]:
        for place, step in enumerate(self._steps.tolist()):
            row = {"against": axis, **dict.fromkeys(AXES), axis: step}
            row["draws"] = int(self._moments.count[place])
            yield row | self._moments.ratio(place).columns("objective_rate")


def _read(folder: Path, grid: Grid, runs: RowSet) -> Iterator[tuple[Place, str, _History]]:
    """A kill may have cut a line short, or made the sweep repeat a run."""
    seen = RowSet()
    with reading(folder / HISTORIES), (folder / HISTORIES).open("rb") as file:
        for line in file:
            try:
                stored = json.loads(line)
            except ValueError:
                continue
            place = Place(*(stored[field] for field in Place._fields))
            if grid.index(place) in runs and grid.index(place) not in seen:
                seen.add(grid.index(place))
                rates = np.array(stored["objective_rate"], float)
                for axis in AXES:
                    yield place, axis, _History(np.array(stored[axis], float), rates)
