"""Means, savings and gains over runs. A comparison is a sweep of one point and one draw."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from itertools import combinations
from typing import Self

import numpy as np

from beamhaul.results import columns
from beamhaul.results.columns import AVERAGED, COSTS, GAINS, metric_columns
from beamhaul.results.grid import Grid, Place
from beamhaul.results.remarks import REMARKS
from beamhaul.results.result import SUCCESSES, Result, Row
from beamhaul.results.statistics import Estimate, Moments
from bs_agent.algorithms import registry
from protocol.errors import InputError
from protocol.radio.utility import UTILITIES, UtilityName

RowReader = Callable[[], Iterable[tuple[Place, Row]]]

LEAST_SHARE_OF_DRAWS = 0.9
"""What is left when more are missing is no fair sample."""
_ROUNDING = 1e-6
"""A smaller gain is an error of single precision, and must not win a verdict."""
_SAME_SHARE_OF_SPAN = 0.01
"""Real processes do not begin a fault, or end a run, at quite the same instant."""
_UNLIKE_FAULTS = "the runs did not suffer the same faults"


def _objection(ours: Row, theirs: Row) -> str | None:
    """The one rule for whether two runs on the same draw may be compared: if not, why.

    Rows of an earlier release lack some of the columns, and are taken to agree in those.
    """

    def differ(column: str, by: float = 0.0) -> bool:
        return bool(abs((ours.get(column) or 0) - (theirs.get(column) or 0)) > by)

    if ours.get("unasked_deaths") or theirs.get("unasked_deaths"):
        return "a station died unexpectedly in one run, and not alike in the other"
    if ours.get("unasked_cuts") or theirs.get("unasked_cuts"):
        return "the real backhaul failed in one run, and not alike in the other"
    if columns.never_moved(ours) or columns.never_moved(theirs):
        return "a run finished no turn"
    if columns.is_timed(ours):
        slack_s = _SAME_SHARE_OF_SPAN * ours["elapsed_s"]
        if differ("elapsed_s", slack_s):
            return "the runs lasted different times; set a budget.time_ms that both reach"
        if differ("faulty_ms", 1e3 * slack_s):
            return _UNLIKE_FAULTS
    elif columns.uses_backhaul(ours) and columns.uses_backhaul(theirs) and differ("faults_missed"):
        return _UNLIKE_FAULTS  # One had converged before the fault came.
    if differ("station_faults"):
        return _UNLIKE_FAULTS
    # Variants of one algorithm are compared to measure just such a difference.
    are_variants = len({registry.plain_name(row["algorithm"]) for row in (ours, theirs)}) == 1
    if not are_variants and any(map(differ, columns.AIDS)):
        return "only one has the aid of lean.predict, icbf.robust or wmmse.robust"
    return None


class Point:
    """The runs at one combination of the varied keys. Only those that finished count in a mean."""

    def __init__(self, values: Row, algorithms: Sequence[str], averaged: Sequence[str]) -> None:
        self.values, self.algorithms, self.averaged = values, algorithms, averaged
        self.counts: Counter[tuple[str, str]] = Counter()
        """By algorithm and remark: the runs to which it applies."""
        self.samples: dict[str, Row] = {}
        """A row of each algorithm, for what is the same in all its rows."""
        self.senders: set[str] = set()
        for name in algorithms:
            known = registry.built_in_named(name)
            if known and known.schedule.uses_backhaul and not known.stays_within_site:
                self.senders.add(name)
        self._unlike: dict[frozenset[str], Counter[str]] = defaultdict(Counter)
        self._alone = Moments((len(algorithms), len(averaged)))
        self._paired = Moments((len(algorithms), len(algorithms), len(averaged)))

    def add(self, draw: Iterable[Row]) -> None:
        numbers, finished = np.full(self._alone.count.shape, np.nan), {}
        for row in draw:
            name, place = row["algorithm"], self.algorithms.index(row["algorithm"])
            self.counts.update((name, each.name) for each in REMARKS if each.applies_to(row))
            if columns.uses_backhaul(row):
                self.senders.add(name)
            if row["status"] != "failed":
                self.samples[name] = row
            if row["status"] in SUCCESSES:
                numbers[place], finished[place] = _numbers(row, self.averaged), row
        others = np.repeat(numbers[None], len(numbers), axis=0)
        for (one, ours), (other, theirs) in combinations(finished.items(), 2):
            if unlike := _objection(ours, theirs):
                self._unlike[frozenset((ours["algorithm"], theirs["algorithm"]))][unlike] += 1
                others[one, other] = others[other, one] = np.nan
        self._alone.add(numbers)
        self._paired.add(numbers[:, None], others)

    def draws(self, name: str, other: str | None = None, column: str = "sum_rate") -> int:
        """How many it finished; or how many both did, and may be compared on."""
        return int(self._paired.count[self._at(name, other or name, column)])

    def mean(self, name: str, column: str) -> Estimate:
        return self._alone.ratio(*self._at(name, name, column)[1:])

    def objection(self, name: str, other: str) -> str | None:
        """A few draws whose runs are unlike are only left out."""
        unlike, alike = self._unlike[frozenset((name, other))], self.draws(name, other)
        if alike >= LEAST_SHARE_OF_DRAWS * (alike + unlike.total()):
            return None
        return unlike.most_common(1)[0][0]

    def ratio(self, name: str, other: str, column: str) -> Estimate:
        if self.objection(name, other):
            return Estimate()
        return self._paired.ratio(*self._at(name, other, column))

    def baseline(self, column: str) -> str | None:
        """The best at that, of the algorithms that send nothing."""
        rivals = [name for name in self.algorithms if not registry.is_yardstick(name)]
        silent = [name for name in rivals if name not in self.senders]
        return max(silent, key=lambda name: self.mean(name, column).value or 0.0, default=None)

    def gain(self, name: str, column: str) -> Estimate:
        """What the backhaul is credited with."""
        baseline = self.baseline(column)
        ratio, half_width = self.ratio(name, baseline, column) if baseline else Estimate()
        if ratio is None:
            return Estimate()
        if abs(ratio - 1) + (half_width or 0.0) < _ROUNDING:
            return Estimate(0.0, half_width and 0.0)
        return Estimate(ratio - 1, half_width)

    def _at(self, name: str, other: str, column: str) -> tuple[int, int, int]:
        places = self.algorithms.index(name), self.algorithms.index(other)
        return *places, self.averaged.index(column)


class Summary:
    """`read` gives the rows, in any order. It is called once they are needed."""

    def __init__(self, grid: Grid, utilities: Sequence[UtilityName], read: RowReader) -> None:
        self.grid, self.algorithms, self.draws = grid, list(grid.algorithms), grid.draws
        self.reference = registry.choose_reference(self.algorithms)
        has_baseline = registry.BASELINE in grid.algorithms
        self.yardstick = registry.BASELINE if has_baseline else self.reference
        """What ratios are over: the strongest that sends nothing if it is there."""
        self.is_fair = any(UTILITIES[name].is_fair for name in utilities)
        self._has_one_utility, self._read = len(set(utilities)) == 1, read

    @classmethod
    def of_runs(cls, results: Sequence[Result]) -> Self:
        rows = [result.row() for result in results]
        absent = dict.fromkeys(metric_columns(rows))
        placed = [(Place(0, 0, number), absent | row) for number, row in enumerate(rows)]
        grid = Grid({}, 1, [result.algorithm for result in results])
        return cls(grid, [result.utility for result in results], lambda: placed)

    @cached_property
    def points(self) -> list[Point]:
        points: dict[int, Point] = {}
        open_draws: dict[tuple[int, int], list[Row]] = defaultdict(list)
        for (number, draw, _), row in self._read():
            if number not in points:
                averaged = AVERAGED + metric_columns([row])
                points[number] = Point(self.grid.points[number], self.algorithms, averaged)
            open_draws[number, draw].append(row)
            if len(open_draws[number, draw]) == len(self.algorithms):
                points[number].add(open_draws.pop((number, draw)))
        for (number, _), rows in open_draws.items():
            points[number].add(rows)
        return [points[number] for number in sorted(points)]

    def summary(self) -> list[Row]:
        """Means with 95% intervals, one row for each point and algorithm."""
        return self._means

    def savings(self) -> list[Row]:
        """Each algorithm paired with ICBF, or else with the last that uses the backhaul."""
        rows, reference = [], self.reference
        for point, name in self.cases(apart_from=reference):
            row = point.values | {"algorithm": name, "reference": reference}
            row["draws"] = point.draws(name, reference)
            row |= point.ratio(name, reference, "objective_rate").columns("rate_ratio")
            for cost in COSTS:
                ratio, half_width = point.ratio(name, reference, cost)
                saving = Estimate(None if ratio is None else 1 - ratio, half_width)
                row |= saving.columns(f"{cost}_saving")
            rows.append(row)
        return rows

    def cases(self, apart_from: str | None = None) -> list[tuple[Point, str]]:
        return [(p, name) for p in self.points for name in self.algorithms if name != apart_from]

    @property
    def averaged(self) -> list[str]:
        return AVERAGED + metric_columns(self.summary())

    def has(self, column: str) -> bool:
        return any(point.draws(name, column=column) for point, name in self.cases())

    @property
    def rates(self) -> tuple[str, ...]:
        """The columns that verdicts compare. Earlier releases had no figures for each user."""
        if not self.has_demand:
            return ("objective_rate",)
        return columns.OF_USERS if self.has(columns.OF_USERS[0]) else columns.OF_FILES

    @property
    def main_rate(self) -> str:
        return self.rates[0]

    def noun(self, rate: str) -> str:
        if rate in GAINS:
            return GAINS[rate]
        if not self._has_one_utility:
            return "objective"
        plain = "geometric-mean rate" if self.is_fair else "sum rate"
        return f"weighted {plain}" if self.is_weighted else plain

    @property
    def succeeded(self) -> bool:
        """Whether every run has converged, or lasted its duration."""
        return sum(point.draws(name) for point, name in self.cases()) == len(self.grid)

    @cached_property
    def is_weighted(self) -> bool:
        """Whether `objective_rate` is a number that no other column shows."""
        for row in self.samples:
            rate, plain = row["objective_rate"], ("sum_rate", "geometric_mean_rate")
            if rate and not any(math.isclose(rate, row.get(each) or 0) for each in plain):
                return True
        return False

    @cached_property
    def is_timed(self) -> bool:
        return any(map(columns.is_timed, self.samples))

    @cached_property
    def has_demand(self) -> bool:
        return any(row.get("throughput.files") is not None for row in self.samples)

    @property
    def samples(self) -> list[Row]:
        return [row for point in self.points for row in point.samples.values()]

    @cached_property
    def _means(self) -> list[Row]:
        return [self._row(point, name) for point, name in self.cases()]

    def _row(self, point: Point, name: str) -> Row:
        counts = {remark.name: point.counts[name, remark.name] for remark in REMARKS}
        row = point.values | {"algorithm": name, "draws": point.draws(name)}
        row |= {key: counts[key] for key in ("at_limit", "failed", "before_a_fault")}
        for column in AVERAGED:
            row |= point.mean(name, column).columns(column)
        row |= counts | {"encoding": point.samples.get(name, {}).get("encoding")}
        sends = name in point.senders
        baselines = dict.fromkeys(filter(None, map(point.baseline, self.rates))) if sends else ()
        row["baseline"] = " or ".join(baselines) or None
        for rate in ("objective_rate", *GAINS):
            applies = sends and self.has_demand == (rate in GAINS)
            row |= (point.gain(name, rate) if applies else Estimate()).columns(f"{rate}_gain")
        for column in point.averaged[len(AVERAGED) :]:
            row |= point.mean(name, column).columns(column)
        return row


def _numbers(row: Row, averaged: Sequence[str]) -> list[float]:
    values = [row.get(column) for column in averaged]
    for column, value in zip(averaged, values, strict=True):
        if value is not None and not isinstance(value, int | float):
            entry = f"the {column} of {row['algorithm']} in draw {row['draw']}"
            raise InputError(f"results.csv has {value!r:.40} as {entry}; that is not a number")
    return [np.nan if value is None else value for value in values]
