"""The `sim` runtime: the real state machines and backhaul encodings, all in this process.

Air and management messages are passed as they are, since no count depends on their bytes.
Stations whose algorithm takes stacks are called together.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from bs_agent.algorithms.base import Algorithm
from bs_agent.algorithms.failures import AlgorithmError
from bs_agent.algorithms.registry import plain, takes_stacks
from bs_agent.radio.moving import FadingRow, fading_of
from bs_agent.radio.station_data import StationData
from bs_agent.station import Station, failure_of
from coordinator.clock import Clock, Feedback, Member
from coordinator.core import Coordinator
from coordinator.members import Change
from coordinator.plan import Plan
from coordinator.records.ledger import TraceSink, Traffic
from protocol.wire import control
from protocol.wire.capture import CaptureSink
from protocol.wire.envelopes import RELAY, Envelope

if TYPE_CHECKING:
    from beamhaul.relay.core import Relay

_MOST_COEFFICIENTS = 1 << 22
"""In a stack, so that a step's arrays stay small however large the network is."""


def _stacks(station_data: Sequence[StationData], algorithm: type[Algorithm]) -> list[list[int]]:
    by_size = defaultdict(list)
    for data in station_data:
        by_size[len(data.own_users())].append(data.station)
    most = max(_MOST_COEFFICIENTS // station_data[0].h.size, 1) if takes_stacks(algorithm) else 1
    return [each[at : at + most] for each in by_size.values() for at in range(0, len(each), most)]


def _call(blamed: Station, method: Callable[..., None], *arguments: object) -> None:
    try:
        method(*arguments)
    except AlgorithmError as error:
        blamed.fail(error)


class Simulation(Clock):
    def __init__(
        self,
        plan: Plan,
        station_data: Sequence[StationData],
        algorithm: type[Algorithm],
        trace: TraceSink | None = None,
        capture: CaptureSink | None = None,
    ) -> None:
        super().__init__(Coordinator(plan, [data.join("") for data in station_data], trace))
        # Freeing a large block makes glibc keep freed memory (mallopt(3)). It would otherwise hand
        # a frame's arrays back to the system each time, which costs a fifth of the run.
        np.empty(30 << 20, np.uint8)
        self.stations: list[Station | None] = [None] * len(station_data)
        self.relay: Relay | None = None
        self._station_data = station_data
        self._capture = capture
        self._algorithms = {plan.settings.algorithm: plain(algorithm)}
        self._stack_of: dict[int, int] = {}
        self._fading_of: dict[int, FadingRow] = {}
        for stack in _stacks(station_data, algorithm):
            self._stack_of |= dict.fromkeys(stack, stack[0])
            self._fading_of |= fading_of([station_data[number] for number in stack], plan.settings)

    def traffic(self) -> Traffic:
        """Asking stations for their records would reorder the trace, so it only looks at them."""
        stations = enumerate(self.stations)
        unreported = {number: b"".join(each.port.records) for number, each in stations if each}
        ledger = self.coordinator.ledger.with_records(unreported)
        return ledger, self.relay.hops.counts if self.relay else ledger.hops_of_mesh()

    def _order(self, number: int, message: control.Down) -> None:
        if number == RELAY:
            self._to_relay(number, message)
        elif isinstance(message, control.Configure):
            self._configure(number, message)
        elif station := self.stations[number]:
            _call(station, station.on_control, self.now_ms, message)
            self._drain((station,))
            if control.is_kill(message):
                self.stations[number] = None
                self._tell(number, Change.JOINED)

    def _configure(self, number: int, order: control.Configure) -> None:
        data, fading = self._station_data[number], self._fading_of.get(number)
        try:
            station = self.stations[number] = Station(data, order, self._algorithms, fading)
            self._drain((station,))
        except AlgorithmError as error:
            self._tell(number, failure_of(error, None))

    def _hear(self, feedback: Feedback) -> None:
        called: list[Member] = []
        stacks: dict[int, list[tuple[Station, control.Measurement]]] = {}
        for number, measurement in feedback:
            if station := self.stations[number]:
                called.append(station)
                stack = stacks.setdefault(self._stack_of[number], [])
                if stack and number <= stack[-1][0].number:  # A station has one row at most.
                    _call(stack[0][0], Station.on_measurements, stack, self.now_ms)
                    stack.clear()
                stack.append((station, measurement))
        for stack in stacks.values():
            _call(stack[0][0], Station.on_measurements, stack, self.now_ms)
        self._drain(called)

    def _ring(self, numbers: list[int]) -> None:
        called: list[Member] = []
        stacks: dict[int, list[Station]] = {}
        for number in numbers:
            if number == RELAY and self.relay:
                called.append(self.relay)
                self.relay.on_timer(self.now_ms)
            elif station := self.stations[number]:
                called.append(station)
                if station.wake_at_ms <= self.now_ms:
                    stacks.setdefault(self._stack_of[number], []).append(station)
        for stack in stacks.values():
            _call(stack[0], Station.on_timer, stack, self.now_ms)
        self._drain(called)

    def _send(self, member: Member) -> None:
        carry = self._to_relay if self.relay and member.number != RELAY else self._to_station
        for envelope in member.outbox:
            self.immediate.append((carry, envelope.receiver, envelope))
        if self._capture and isinstance(member, Station):
            self._capture(member.port.captured)
            member.port.captured.clear()

    def _to_station(self, number: int, envelope: Envelope) -> None:
        if station := self.stations[number]:
            _call(station, station.on_backhaul, self.now_ms, envelope)
            self._drain((station,))
        elif envelope.data:
            self.coordinator.ledger.add(number, envelope.record_if_lost(self.now_ms))

    def _to_relay(self, _: int, message: control.Down | Envelope) -> None:
        if isinstance(message, control.Configure):
            from beamhaul.relay.core import Relay  # It loads networkx: slow.

            self.relay = Relay(message)
        assert self.relay is not None
        if isinstance(message, Envelope):
            self.relay.on_backhaul(self.now_ms, message)
        else:
            self.relay.on_control(self.now_ms, message)
        self._drain((self.relay,))
