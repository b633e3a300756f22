"""Which of a scenario's faults are due, and which have begun. They go by their place in it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from coordinator.faults import Fault
from protocol.wire.control import Effect, Inject


class BegunFault(NamedTuple):
    number: int
    fault: Fault
    from_ms: float

    @property
    def until_ms(self) -> float:
        return self.from_ms + self.fault.duration_ms

    def order_for(self, station: int) -> Inject | None:
        order = self.fault.order_for(station, self.until_ms)
        return order and order._replace(fault=self.number)


class FaultSchedule:
    def __init__(self, faults: Sequence[Fault]) -> None:
        self.pending = dict(enumerate(faults))
        self.begun: dict[int, BegunFault] = {}

    @property
    def wake_at_ms(self) -> float:
        times_ms = [fault.at_ms for fault in self.pending.values() if fault.at_ms is not None]
        return min(times_ms, default=math.inf)

    def begin_due(self, now_ms: float, turns: int) -> list[BegunFault]:
        due = [
            BegunFault(number, fault, now_ms)
            for number, fault in self.pending.items()
            if (fault.at_ms is not None and fault.at_ms <= now_ms)
            or (fault.at_turn is not None and fault.at_turn <= turns)
        ]
        for begun in due:
            del self.pending[begun.number]
            self.begun[begun.number] = begun
        return due

    def amend(self, faults: Sequence[Fault]) -> list[BegunFault]:
        """Take the same faults with other durations, and more. Returns those whose end moved."""
        moved = []
        for number, fault in enumerate(faults):
            if number not in self.begun:
                self.pending[number] = fault
            elif fault != self.begun[number].fault:
                self.begun[number] = self.begun[number]._replace(fault=fault)
                moved.append(self.begun[number])
        return moved

    def down_until_ms(self, station: int) -> float:
        """For a station that has been crashed."""
        crashes = (each for each in self.begun.values() if each.fault.effect is Effect.KILL)
        return max(each.until_ms for each in crashes if station in each.fault.stations)

    def lasting_orders(self, now_ms: float, station: int) -> list[Inject]:
        """What still holds for a station that restarts."""
        orders = (
            begun.order_for(station)
            for begun in self.begun.values()
            if now_ms < begun.until_ms and begun.fault.outlasts_restart
        )
        return [order for order in orders if order]
