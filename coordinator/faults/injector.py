"""Which of a scenario's faults are due, and telling those who suffer them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from coordinator.faults.kinds import Cut, Fault, Slow
from coordinator.members import Presence, RelayHandle, Stations
from coordinator.plan import Plan
from coordinator.records.history import History
from protocol.links.plan import ActiveFault
from protocol.wire.control import Down, Effect, Heal, Inject, Start
from protocol.wire.envelopes import RELAY


@dataclass
class BegunFault(ActiveFault):
    from_ms: float
    number: int
    """Its place in the scenario."""
    fault: Fault
    entry: dict[str, Any] = field(default_factory=dict)
    """In the history."""

    @property
    def extra_ms(self) -> float:
        """What it adds to its station's updates."""
        return self.fault.extra_ms if isinstance(self.fault, Slow) else 0.0

    def order_for(self, station: int) -> Inject | None:
        order = self.fault.order_for(station, self.until_ms)
        return order and order._replace(fault=self.number)


class Injector:
    def __init__(
        self, plan: Plan, stations: Stations, relay: RelayHandle | None, history: History
    ) -> None:
        self.pending = dict(enumerate(plan.faults))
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
            BegunFault(now_ms + fault.duration_ms, now_ms, number, fault)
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
        ends = {"between": list(fault.between)} if isinstance(fault, Cut) else {}
        begun.entry = self._history.note_fault(
            begun.from_ms, fault.kind, fault.stations, begun.until_ms, **ends
        )
        are_opening = self._stations.that_are(Presence.OPENING)  # They are told when they restart.
        for member, order in self._orders(begun):
            if member not in are_opening or fault.effect is Effect.KILL:
                self._tell(member, order)

    def restart(self, now_ms: float, member: int) -> None:
        """Start a new process of a station or the relay, under the faults that still hold."""
        before: list[Down] = []
        after: list[Down] = [Start(now_ms)]
        for begun in self.begun.values():
            if now_ms < begun.until_ms and begun.fault.effect is not Effect.KILL:
                needs_a_clock = member == RELAY or begun.fault.effect is Effect.FREEZE
                orders = after if needs_a_clock else before
                orders += [order for each, order in self._orders(begun) if each == member]
        for message in before + after:
            self._tell(member, message)

    def amend(self, faults: Sequence[Fault]) -> None:
        """Take the same faults with other durations, and more."""
        for number, fault in enumerate(faults):
            if number not in self.begun:
                self.pending[number] = fault
            elif fault != self.begun[number].fault:
                self._move_end(self.begun[number], fault)

    def _orders(self, begun: BegunFault) -> list[tuple[int, Inject]]:
        """(member, order) for those who carry the fault out."""
        fault, relay = begun.fault, self._relay
        if relay and isinstance(fault, Cut):
            ends = tuple(map(relay.settings.topology.labels.index, fault.between))
            return [(RELAY, Inject(Effect.CUT, begun.until_ms, peers=ends, fault=begun.number))]
        stations = range(len(self._stations))
        orders = [(each, order) for each in stations if (order := begun.order_for(each))]
        if relay and relay.settings.links.reliable and fault.effect is Effect.PARTITION:
            # It must stop the transport's packets, and not what the transport delivers.
            return [(RELAY, order._replace(peers=(each, *order.peers))) for each, order in orders]
        return orders

    def _tell(self, member: int, message: Down) -> None:
        if self._relay and member == RELAY:
            self._relay.order(message)
        elif self._stations.presence[member] is not Presence.DOWN:
            self._stations.order(member, message)

    def _move_end(self, begun: BegunFault, fault: Fault) -> None:
        begun.fault = fault
        begun.until_ms = begun.entry["until_ms"] = begun.from_ms + fault.duration_ms
        for member in dict(self._orders(begun)):
            self._tell(member, Heal(begun.number, begun.until_ms))
        if begun.fault.effect is Effect.KILL:
            crashes = [each for each in self.begun.values() if each.fault.effect is Effect.KILL]
            for station in self._stations.held_until_ms.keys() & begun.fault.stations:
                ends_ms = [each.until_ms for each in crashes if station in each.fault.stations]
                self._stations.held_until_ms[station] = max(ends_ms)
