"""What happened in a run, gathered for its result and its trace."""

import math
from collections import deque
from typing import Any

import numpy as np

from coordinator.faults import Ends
from coordinator.ledger import TraceSink
from coordinator.series import Series
from protocol.arrays import Reals
from protocol.radio.utility import Utility
from protocol.wire.control import Measurement, Transmit

# A smaller change of the objective, relative to its size, is rounding.
_ROUNDING = 1e-9


class Logbook:
    def __init__(self, utility: Utility, trace: TraceSink | None, most_points: int | None) -> None:
        self.faults: list[dict[str, Any]] = []
        self.feedback_rounds = 0
        self.measurements = 0
        self.reported_values = 0
        self.invalid_messages = 0
        self._utility = utility
        self._trace = trace
        self._objectives = Series(most_points)
        """At the start, then after each turn."""
        self._falls: deque[dict[str, float]] = deque(maxlen=most_points)
        self._updates = 0
        self._rejected = 0
        self._stale_updates = 0
        self._stale_sets = 0
        self._total_age_ms = 0.0
        self._oldest_age_ms = 0.0

    @property
    def turns(self) -> int:
        return max(self._objectives.count - 1, 0)

    def note_measurement(self, report: Measurement) -> None:
        self.measurements += 1
        self.reported_values += report.outside.size + 2 * int(np.count_nonzero(report.references))

    def note_update(self, update: Transmit) -> None:
        self._updates += 1
        self._rejected += update.rejected
        if update.stale_peers:
            self._stale_updates += 1
            self._stale_sets += len(update.stale_ages_ms)
            self._total_age_ms += float(update.stale_ages_ms.sum())
            self._oldest_age_ms = max(self._oldest_age_ms, float(update.stale_ages_ms.max()))

    def note_turn(
        self, now_ms: float, objective: float, user_rates: Reals, station: int | None
    ) -> None:
        """The first call notes the start. `station` is None when all updated at once."""
        turn = self._objectives.count
        fall = self._objectives.values[-1] - objective if turn else 0.0
        if fall > 0 and fall > _ROUNDING * self._utility.size(np.asarray(objective)):
            self._falls.append({"turn": turn, "time_s": now_ms / 1e3, "by": fall})
        self._objectives.add(now_ms, objective)
        if self._trace:
            sum_rate = float(user_rates.sum())
            self.note(
                now_ms, "turn", turn=turn, station=station, objective=objective, sum_rate=sum_rate
            )

    def note_fault(
        self,
        now_ms: float,
        kind: str,
        stations: tuple[int, ...],
        until_ms: float = math.inf,
        between: Ends | None = None,
    ) -> None:
        fault: dict[str, Any] = {
            "kind": kind,
            "stations": list(stations),
            "turn": self.turns,
            "from_ms": now_ms,
            "until_ms": None if until_ms == math.inf else until_ms,
        }
        if between:
            fault["between"] = list(between)
        self.faults.append(fault)
        self.note(now_ms, "fault", **fault)

    def note(self, now_ms: float, event: str, **details: Any) -> None:
        if self._trace:
            self._trace({"t_ms": now_ms, "event": event, **details})

    def summary(self) -> dict[str, Any]:
        return {
            "turns": self.turns,
            "objective_history": self._objectives.values,
            "time_history_s": self._objectives.times_s,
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
            "air": {
                "feedback_rounds": self.feedback_rounds,
                "measurements": self.measurements,
                "reported_values": self.reported_values,
                "invalid_messages": self.invalid_messages,
            },
        }
