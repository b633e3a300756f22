"""What happened in a run, gathered for its result and its trace."""

from collections import defaultdict, deque
from collections.abc import Sequence
from math import inf
from statistics import fmean
from typing import Any

import numpy as np

from coordinator.records.ledger import TraceSink
from protocol.arrays import Reals
from protocol.radio.utility import Utility
from protocol.wire.control import Measurement, Progress

# A smaller change of the objective, relative to its size, is rounding.
_ROUNDING = 1e-9
UNASKED_CUTS = "disconnected", "outage"
"""A station's frames stop reaching another; the relay is gone."""
UNASKED_KINDS = "lost", *UNASKED_CUTS
Metrics = defaultdict[str, dict[int, float]]
"""The last of each number that an algorithm logs of itself, by name and station."""


class Series:
    """A value over time, in bounded memory.

    Past `most_points`, an even number, it keeps every second point, then every fourth, and so on.
    The first and the latest are always kept.
    """

    def __init__(self, most_points: int | None) -> None:
        self.times_ms: list[float] = []
        self.values: list[float] = []
        self.count = 0
        self._most_points = most_points
        self._stride = 1

    @property
    def times_s(self) -> list[float]:
        return [time_ms / 1e3 for time_ms in self.times_ms]

    @property
    def points(self) -> list[list[float]]:
        return list(map(list, zip(self.times_ms, self.values, strict=True)))

    def add(self, time_ms: float, value: float) -> None:
        if self.count and (self.count - 1) % self._stride:
            del self.times_ms[-1], self.values[-1]
        self.times_ms.append(time_ms)
        self.values.append(value)
        self.count += 1
        if self._most_points and len(self.values) > self._most_points:
            del self.times_ms[1::2], self.values[1::2]
            self._stride *= 2


def means_of(metrics: Metrics) -> dict[str, float]:
    return {name: fmean(values.values()) for name, values in sorted(metrics.items())}


class History:
    def __init__(self, utility: Utility, trace: TraceSink | None, most_points: int | None) -> None:
        self.faults: list[dict[str, Any]] = []
        self.unasked: list[dict[str, Any]] = []
        """Those of them that the scenario did not ask for."""
        uses = "feedback_rounds", "measurements", "reported_values", "invalid_messages"
        self.air_use = dict.fromkeys(uses, 0)
        self.rate_changes = Series(most_points)
        """Of `objective_rate`. In a run of a set duration, at each sampled instant."""
        self._utility, self._trace = utility, trace
        self._objectives = Series(most_points)
        """At the start, then after each turn."""
        self._metrics = Metrics(dict)
        self._metric_histories: dict[str, Series] = defaultdict(lambda: Series(most_points))
        self._falls: deque[dict[str, float]] = deque(maxlen=most_points)
        self.information_units = self._updates = self._rejected = 0
        self._stale_updates = self._stale_sets = 0
        self._total_age_ms = self._oldest_age_ms = 0.0

    @property
    def turns(self) -> int:
        return max(self._objectives.count - 1, 0)

    @property
    def reached_ms(self) -> float:
        """The time of the last turn or sample."""
        return max([0.0, *self._objectives.times_ms[-1:], *self.rate_changes.times_ms[-1:]])

    def note_measurement(self, report: Measurement) -> None:
        values = report.outside.size
        if report.references.size:
            subbands = report.interference.size // report.references.size
            values += (1 + subbands) * int(np.count_nonzero(report.references))
        if report.amplitudes.size:
            values += 2 * int(np.count_nonzero(report.amplitudes))
        self.air_use["measurements"] += 1
        self.air_use["reported_values"] += values

    def note_update(self, update: Progress) -> None:
        self._updates += 1
        self.information_units += update.units
        self._rejected += update.rejected
        if update.stale_peers:
            self._stale_updates += 1
            self._stale_sets += len(update.stale_ages_ms)
            self._total_age_ms += float(update.stale_ages_ms.sum())
            self._oldest_age_ms = max(self._oldest_age_ms, float(update.stale_ages_ms.max()))

    def note_metrics(self, now_ms: float, station: int, update: Progress) -> None:
        values = dict(zip(update.metric_names, update.metric_values.tolist(), strict=True))
        for name, value in values.items():
            self._metrics[name][station] = value
        self.note(now_ms, "metrics", station=station, metrics=values)

    def note_turn(
        self, now_ms: float, objective: float, user_rates: Reals, station: int | None
    ) -> None:
        """The first call notes the start. `station` is None when all updated at once."""
        turn = self._objectives.count
        fall = self._objectives.values[-1] - objective if turn else 0.0
        if fall > 0 and fall > _ROUNDING * self._utility.size(np.asarray(objective)):
            self._falls.append({"turn": turn, "time_s": now_ms / 1e3, "by": fall})
        self._objectives.add(now_ms, objective)
        for name, mean in means_of(self._metrics).items():
            self._metric_histories[name].add(now_ms, mean)
        if self._trace:
            figures = {"objective": objective, "sum_rate": float(user_rates.sum())}
            self.note(now_ms, "turn", turn=turn, station=station, **figures)

    def note_fault(
        self, now_ms: float, kind: str, stations: Sequence[int], until_ms: float = inf, **more: Any
    ) -> dict[str, Any]:
        """Returns its entry, whose end may yet be moved."""
        times = {"from_ms": now_ms, "until_ms": None if until_ms == inf else until_ms}
        entry = {"kind": kind, "stations": list(stations), "turn": self.turns, **times, **more}
        self.faults.append(entry)
        if kind in UNASKED_KINDS:
            self.unasked.append(entry)
        self.note(now_ms, "fault", **entry)
        return entry

    def note_restart(self, now_ms: float, station: int) -> None:
        self.note_fault(now_ms, "restart", [station], now_ms)
        for each in self.unasked:
            if (each["kind"], each["stations"], each["until_ms"]) == ("lost", [station], None):
                each["until_ms"] = now_ms

    def note(self, now_ms: float, event: str, **details: Any) -> None:
        if self._trace:
            self._trace({"t_ms": now_ms, "event": event, **details})

    def summary(self) -> dict[str, Any]:
        return {
            "turns": self.turns,
            "objective_history": self._objectives.values,
            "time_history_s": self._objectives.times_s,
            "rate_changes": self.rate_changes.points,
            "metrics": means_of(self._metrics),
            "metric_history": {name: each.points for name, each in self._metric_histories.items()},
            "updates": self._updates,
            "rejected_steps": self._rejected,
            "falls": list(self._falls),
            "stale": {
                "updates": self._stale_updates,
                "price_sets": self._stale_sets,
                "mean_age_ms": self._total_age_ms / max(self._stale_sets, 1),
                "max_age_ms": self._oldest_age_ms,
            },
            "faults": self.faults,
            "air": self.air_use,
        }
