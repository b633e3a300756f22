"""Which of a scenario's faults are due, and telling those who suffer them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from coordinator.faults.kinds import Cut, Fault
from coordinator.records.history import History
from coordinator.relay import RelayHandle
from coordinator.stations import Presence, Stations
from protocol.wire.control import Down, Effect, Heal, Inject, Start


@dataclass
class BegunFault:
    number: int
    """Its place in the scenario."""
    fault: Fault
    from_ms: float
    entry: dict[str, Any] | None = None
    """In the history."""

    @property
    def until_ms(self) -> float:
        return self.from_ms + self.fault.duration_ms

    @property
    def extra_ms(self) -> float:
        """What it adds to its stations' updates, together."""
        return sum(order.extra_ms for order in map(self.order_for, self.fault.stations) if order)

    def order_for(self, station: int) -> Inject | None:
        order = self.fault.order_for(station, self.until_ms)
        return order and order._replace(fault=self.number)


class Injector:
    def __init__(
        self,
        faults: Sequence[Fault],
        stations: Stations,
        relay: RelayHandle | None,
        history: History,
    ) -> None:
        self.pending = dict(enumerate(faults))
        self.begun: dict[int, BegunFault] = {}
        self._stations = stations
        self._relay = relay
        self._history = history

    @property
    def wake_at_ms(self) -> float:
        times_ms = [fault.at_ms for fault in self.pending.values() if fault.at_ms is not None]
        return min(times_ms, default=math.inf)

    def take_due(self, now_ms: float) -> list[BegunFault]:
        due = [
            BegunFault(number, fault, now_ms)
            for number, fault in self.pending.items()
            if (fault.at_ms is not None and fault.at_ms <= now_ms)
            or (fault.at_turn is not None and fault.at_turn <= self._history.turns)
        ]
        for begun in due:
            del self.pending[begun.number]
            self.begun[begun.number] = begun
        return due

    def inject(self, begun: BegunFault) -> None:
        fault = begun.fault
        begun.entry = self._history.note_fault(begun.from_ms, fault, begun.until_ms)
        self._tell_relay(begun)
        if self._is_the_relays(fault):
            return
        for station in self._stations.alive():
            if self._stations.presence[station] is Presence.OPENING and fault.outlasts_restart:
                continue  # It is told when it restarts.
            if order := begun.order_for(station):
                self._stations.order(station, order)

    def restart(self, now_ms: float, station: int) -> None:
        """Start a station's new process, under the faults that still hold for it."""
        lasting = [
            order
            for begun in self.begun.values()
            if now_ms < begun.until_ms and begun.fault.outlasts_restart
            if not self._is_the_relays(begun.fault)
            if (order := begun.order_for(station))
        ]
        pauses = [order for order in lasting if order.effect is Effect.FREEZE]
        others = [order for order in lasting if order not in pauses]
        in_turn: list[Down] = [*others, Start(now_ms), *pauses]
        for message in in_turn:
            self._stations.order(station, message)

    def restart_relay(self, now_ms: float) -> None:
        for begun in self.begun.values():
            if now_ms < begun.until_ms:
                self._tell_relay(begun)

    def amend(self, faults: Sequence[Fault]) -> None:
        """Take the same faults with other durations, and more."""
        for number, fault in enumerate(faults):
            if number not in self.begun:
                self.pending[number] = fault
            elif fault != self.begun[number].fault:
                self.begun[number].fault = fault
                self._move_end(self.begun[number])

    def _tell_relay(self, begun: BegunFault) -> None:
        if self._relay and isinstance(begun.fault, Cut):
            self._relay.cut(begun.fault.between, begun.until_ms, begun.number)
        elif self._relay and self._is_the_relays(begun.fault):
            for station in range(len(self._stations)):
                if order := begun.order_for(station):
                    self._relay.order(order._replace(peers=(station, *order.peers)))

    def _is_the_relays(self, fault: Fault) -> bool:
        """A partition must stop a reliable transport's packets, and not what that delivers."""
        return fault.effect is Effect.PARTITION and bool(self._relay and self._relay.is_reliable)

    def _move_end(self, begun: BegunFault) -> None:
        fault, heal = begun.fault, Heal(begun.number, begun.until_ms)
        if begun.entry:
            begun.entry["until_ms"] = begun.until_ms
        if self._relay and (isinstance(fault, Cut) or self._is_the_relays(fault)):
            self._relay.order(heal)
        for station in self._stations.alive():
            if begun.order_for(station):
                self._stations.order(station, heal)
        if fault.effect is Effect.KILL:
            crashes = [each for each in self.begun.values() if each.fault.effect is Effect.KILL]
            for station in fault.stations:
                ends_ms = [each.until_ms for each in crashes if station in each.fault.stations]
                self._stations.move_hold(station, max(ends_ms))
