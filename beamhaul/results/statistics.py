"""Means and paired savings with 95% intervals, in one pass over rows of any order."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import product

from beamhaul.results.columns import (
    AVERAGED,
    COSTS,
    GAINS,
    THROUGHPUT,
    metric_columns,
    never_recovered,
    uses_backhaul,
)
from beamhaul.results.grid import Grid, Place
from beamhaul.results.result import SUCCESSES, Row
from bs_agent.algorithms.base import Algorithm
from bs_agent.algorithms.registry import built_in_named, choose_reference
from protocol.errors import InputError

_ROUNDING = 1e-6
"""A smaller gain is an error of single precision, and must not win a verdict."""
_TALLIES: dict[str, Callable[[Row], object]] = {
    "stopped_short": lambda row: row["status"] in SUCCESSES and row.get("stopped_short"),
    "used_stale_prices": lambda row: row.get("stale_updates"),
    "lost_a_station": lambda row: row.get("lost_a_station"),
    "never_moved": lambda row: row.get("bits_per_s") is not None and not row.get("turns"),
    "missed_a_fault": lambda row: row.get("faults_missed"),
    "retried_needlessly": lambda row: row.get("needless_retries"),
    "overloaded": lambda row: row.get("throughput.growing_queues"),
    "never_recovered": never_recovered,
}
"""The summary counts the runs to which each applies, apart from those that failed."""

FEWEST_RELIABLE_DRAWS = 30
"""Two algorithms mostly reach the same rate, and rarely quite different ones. A few draws miss
those cases, so the interval of a share of rate covers the truth only 85% of the time at 10."""


class Moments:
    """Welford's running means, variances and covariance of pairs (x, y)."""

    def __init__(self) -> None:
        self.count = 0
        self.mean_x = self.mean_y = self._xx = self._yy = self._xy = 0.0

    def add(self, x: float, y: float = 1.0) -> None:
        self.count += 1
        dx, dy = x - self.mean_x, y - self.mean_y
        self.mean_x += dx / self.count
        self.mean_y += dy / self.count
        self._xx += dx * (x - self.mean_x)
        self._yy += dy * (y - self.mean_y)
        self._xy += dx * (y - self.mean_y)

    def ratio(self) -> tuple[float | None, float | None]:
        """mean x / mean y, and its interval's half-width by the delta method with Student's t.

        With y = 1 throughout, that is the plain mean and its usual interval.
        """
        if not self.mean_y:
            return None, None
        ratio = self.mean_x / self.mean_y
        if self.count < 2:
            return ratio, None
        spread = max(self._xx - 2 * ratio * self._xy + ratio**2 * self._yy, 0.0) / (self.count - 1)
        error = math.sqrt(spread / self.count) / abs(self.mean_y)
        return ratio, students_t(self.count) * error


def students_t(count: int) -> float:
    """The half-width of a 95% interval from so many samples, in standard errors."""
    from scipy.special import stdtrit  # Slow to load.

    return float(stdtrit(count - 1, 0.975))


def summarise(rows: Iterable[tuple[Place, Row]], grid: Grid) -> tuple[list[Row], list[Row]]:
    """The rows of `summary.csv` and of `savings.csv`. Only runs that finished count in a mean."""
    reference = choose_reference(grid.algorithms)
    points: dict[int, _PointStatistics] = defaultdict(
        lambda: _PointStatistics(grid.algorithms, reference)
    )
    for place, row in rows:
        points[place.point].add(place.draw, row)
    summary: list[Row] = []
    savings: list[Row] = []
    for number, point in sorted(points.items()):
        point.count_incomplete_draws()
        summary += [grid.points[number] | row for row in point.means()]
        savings += [grid.points[number] | row for row in point.savings()]
    no_metrics = {f"{name}{end}": None for name in metric_columns(summary) for end in ("", "_ci95")}
    return [row | no_metrics | row for row in summary], savings


def paired_ratios(
    rows: Iterable[tuple[Place, Row]], grid: Grid, metric: str, over: int
) -> list[Row]:
    """Each algorithm's mean over that of number `over`, on the draws that both have finished."""
    open_draws: dict[tuple[int, int], dict[int, float | None]] = defaultdict(dict)
    pairs: dict[tuple[int, int], Moments] = defaultdict(Moments)

    def count(point: int, values: dict[int, float | None]) -> None:
        other = values.pop(over, None)
        for algorithm, value in values.items():
            moments = pairs[point, algorithm]
            if value is not None and other is not None:
                moments.add(value, other)

    for (point, draw, algorithm), row in rows:
        values = open_draws[point, draw]
        values[algorithm] = _number(row, metric) if row["status"] in SUCCESSES else None
        if len(values) == len(grid.algorithms):
            count(point, open_draws.pop((point, draw)))
    for (point, _), values in open_draws.items():
        count(point, values)
    return [
        grid.points[point]
        | {"algorithm": grid.algorithms[algorithm], "over": grid.algorithms[over]}
        | dict(zip(("draws", "ratio", "ratio_ci95"), (each.count, *each.ratio()), strict=True))
        for (point, algorithm), each in sorted(pairs.items())
    ]


def summarise_one_draw(rows: Sequence[Row]) -> list[Row]:
    names = [row["algorithm"] for row in rows]
    point = _PointStatistics(names, choose_reference(names))
    for row in rows:
        point.add(0, row)
    return list(point.means())


class _PointStatistics:
    def __init__(self, algorithms: Sequence[str], reference: str) -> None:
        self._algorithms = algorithms
        self._reference = reference
        self._open_draws: dict[int, list[Row]] = defaultdict(list)
        """Those that still lack an algorithm's row. In a file in order there is at most one."""
        self._counts: Counter[tuple[str, str]] = Counter()
        self._own_numbers: dict[str, None] = {}
        self._encodings: dict[str, str] = {}
        self._alone: dict[tuple[str, str], Moments] = defaultdict(Moments)
        self._paired: dict[tuple[str, str], Moments] = defaultdict(Moments)
        self._senders = {
            name
            for name in algorithms
            if (algorithm := built_in_named(name)) and algorithm.schedule.uses_backhaul
        }
        self._over_silent: dict[tuple[str, str, str], Moments] = defaultdict(Moments)

    def add(self, draw: int, row: Row) -> None:
        self._open_draws[draw].append(row)
        if len(self._open_draws[draw]) == len(self._algorithms):
            self._count(self._open_draws.pop(draw))

    def count_incomplete_draws(self) -> None:
        while self._open_draws:
            self._count(self._open_draws.popitem()[1])

    def _count(self, draw: list[Row]) -> None:
        finished = {row["algorithm"]: row for row in draw if row["status"] in SUCCESSES}
        reference = finished.get(self._reference, {})
        for row in draw:
            name = row["algorithm"]
            self._counts[name, row["status"]] += 1
            self._counts[name, "early"] += bool(row.get("faults_not_reached"))
            if row.get("encoding"):
                self._encodings[name] = row["encoding"]
            for tally, applies in _TALLIES.items():
                self._counts[name, tally] += row["status"] != "failed" and bool(applies(row))
        own_numbers = metric_columns(finished.values())
        self._own_numbers |= dict.fromkeys(own_numbers)
        for name, row in finished.items():
            for metric in AVERAGED + own_numbers:
                if (value := _number(row, metric)) is not None:
                    self._alone[name, metric].add(value)
                    if (other := _number(reference, metric)) is not None:
                        self._paired[name, metric].add(value, other)
        self._senders |= {row["algorithm"] for row in draw if uses_backhaul(row)}
        for (name, row), silent in product(finished.items(), finished.keys() - self._senders):
            for metric in GAINS:
                value, other = _number(row, metric), _number(finished[silent], metric)
                if value is not None and other is not None:
                    self._over_silent[name, silent, metric].add(value, other)

    def means(self) -> Iterator[Row]:
        for name in self._algorithms:
            row: Row = {
                "algorithm": name,
                "draws": self._alone[name, "sum_rate"].count,
                "at_limit": self._counts[name, "limit"],
                "failed": self._counts[name, "failed"],
                "before_a_fault": self._counts[name, "early"],
            }
            for metric in AVERAGED:
                row[metric], row[f"{metric}_ci95"] = self._alone[name, metric].ratio()
            row |= {tally: self._counts[name, tally] for tally in _TALLIES}
            row["encoding"] = self._encodings.get(name)
            row |= self._gains(name, has_demand=row["throughput.files"] is not None)
            for metric in self._own_numbers:
                row[metric], row[f"{metric}_ci95"] = self._alone[name, metric].ratio()
            yield row

    def _gains(self, name: str, has_demand: bool) -> Row:
        """Each over the algorithm that is best at it, of those that send nothing."""
        row: Row = {}
        baselines: list[str] = []
        silent = [
            each
            for each in self._algorithms
            if each not in self._senders and (built_in_named(each) or Algorithm).interferes
        ]
        for metric in GAINS:
            ratio = half_width = None
            if silent and name in self._senders and has_demand == (metric in THROUGHPUT):
                best = max(silent, key=lambda each: self._alone[each, metric].mean_x)
                ratio, half_width = self._over_silent[name, best, metric].ratio()
                if ratio and abs(ratio - 1) + (half_width or 0.0) < _ROUNDING:
                    ratio, half_width = 1.0, half_width and 0.0
                if best not in baselines:
                    baselines.append(best)
            row[f"{metric}_gain"] = None if ratio is None else ratio - 1
            row[f"{metric}_gain_ci95"] = half_width
        return {"baseline": " or ".join(baselines) or None, **row}

    def savings(self) -> Iterator[Row]:
        for name in self._algorithms:
            if name == self._reference:
                continue
            rates = self._paired[name, "objective_rate"]
            row: Row = {"algorithm": name, "reference": self._reference, "draws": rates.count}
            row["rate_ratio"], row["rate_ratio_ci95"] = rates.ratio()
            for cost in COSTS:
                ratio, half_width = self._paired[name, cost].ratio()
                row[f"{cost}_saving"] = None if ratio is None else 1.0 - ratio
                row[f"{cost}_saving_ci95"] = half_width
            yield row


def _number(row: Row, metric: str) -> float | None:
    value = row.get(metric)
    if value is None and metric == "objective_rate":  # Release 0.1.0 knew only the sum rate.
        value = row.get("objective")
    if value is None or isinstance(value, int | float):
        return value
    raise InputError(
        f"results.csv has {value!r:.40} as the {metric} of {row['algorithm']} in draw "
        f"{row['draw']}; that is not a number"
    )
