"""How each run of a sweep went, in `courses.jsonl`, and the mean curves that they make."""

import json
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from beamhaul.disk import reading, writing
from beamhaul.results.grid import Grid, Place
from beamhaul.results.result import Result, Row
from beamhaul.results.statistics import Moments, levels
from protocol.arrays import Reals

HISTORIES = "courses.jsonl"
AXES = ("time_ms", "ip_bytes")

_EVEN_STEPS = 100
_ROUND_NUMBERS = (*range(10, 20), *range(20, 50, 2), *range(50, 100, 5))
_SAME_INSTANT_MS = 1e-9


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
    runs = {place for place, _ in grid.read(folder / "results.csv")}
    spans: dict[tuple[int, str], tuple[float, float]] = defaultdict(lambda: (math.inf, 0.0))
    for place, axis, x, _ in _read(folder, runs):
        least, most = spans[place.point, axis]
        spans[place.point, axis] = x.min(where=x > 0, initial=least), x.max(initial=most)
    steps = {key: _steps(*span) for key, span in spans.items()}  # A point's algorithms share them.
    means: dict[tuple[int, int, int], Moments] = {}
    for place, axis, x, rates in _read(folder, runs):
        key, at = (place.point, place.algorithm, AXES.index(axis)), steps[place.point, axis]
        means.setdefault(key, Moments(at.shape)).add(levels(x, rates, at + _SAME_INSTANT_MS))
    rows = []
    for (point, algorithm, number), mean in sorted(means.items()):
        axis = AXES[number]
        labels = grid.points[point] | {"algorithm": grid.algorithms[algorithm], "against": axis}
        for index, step in enumerate(steps[point, axis].tolist()):
            row = labels | dict.fromkeys(AXES) | {axis: step, "draws": int(mean.count[index])}
            rows.append(row | mean.ratio(index).columns("objective_rate"))
    return rows


def _steps(least: float, most: float) -> Reals:
    """Round numbers, which are close enough for a linear axis and for a logarithmic one."""
    steps = {0.0, most}
    if most:
        decades = range(math.floor(math.log10(least)), math.ceil(math.log10(most)))
        steps |= {float(f"{n}e{decade - 1}") for decade in decades for n in _ROUND_NUMBERS}
        steps |= {float(f"{x:.3g}") for x in np.linspace(0, most, _EVEN_STEPS + 1)}
    return np.array(sorted(step for step in steps if step <= most))


def _read(folder: Path, runs: set[Place]) -> Iterator[tuple[Place, str, Reals, Reals]]:
    """Each run's x and rates, by axis. A kill may have cut a line short, or repeated a run."""
    unread = set(runs)
    with reading(folder / HISTORIES), (folder / HISTORIES).open("rb") as file:
        for line in file:
            try:
                stored = json.loads(line)
            except ValueError:
                continue
            place = Place(*(stored[field] for field in Place._fields))
            if place in unread:
                unread.remove(place)
                rates = np.array(stored["objective_rate"], float)
                for axis in AXES:
                    yield place, axis, np.array(stored[axis], float), rates
