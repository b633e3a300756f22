"""The `sim` runtime: the real state machines and backhaul encodings, on a virtual clock.

Air and management messages are passed as they are, since no count depends on their bytes.
An event is a call `handler(station's number, payload)`. Each state machine is *drained* after an
event: what it wants sent, and its next wake-up, become further events.

Stations whose algorithm takes stacks are woken together. A stack has its first's number.
"""

import heapq
import math
from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from itertools import count
from typing import TYPE_CHECKING, Any

import numpy as np

from bs_agent.algorithms.base import Algorithm
from bs_agent.algorithms.failures import AlgorithmError
from bs_agent.algorithms.registry import takes_stacks
from bs_agent.algorithms.variants import plain
from bs_agent.radio.channel import FadingRow, fading_of
from bs_agent.radio.radio import Radio
from bs_agent.radio.station_data import StationData
from bs_agent.station import Station
from coordinator.core import Coordinator
from coordinator.plan import Plan
from coordinator.process.server import Tick, carry_on
from coordinator.records.ledger import TraceSink
from coordinator.records.snapshot import Snapshot, snapshot_of
from protocol.wire import backhaul, control
from protocol.wire.capture import CaptureSink
from protocol.wire.envelopes import RELAY, Envelope
from protocol.wire.records import Event, record

if TYPE_CHECKING:
    from beamhaul.relay.core import Relay

_Handler = Callable[[int, Any], None]
# These lead an instant, however late they were scheduled. A live run then equals its replay.
_COORDINATOR_FIRST, _THAW_SECOND = -2, -1
_MOST_COEFFICIENTS = 1 << 20
"""In a stack, so that a step's arrays stay small however large the network is."""
_Feedback = list[tuple[Station, control.Measurement]]
"""Measurements on their way. One is lost if its station restarts meanwhile."""


def _stacks(station_data: Sequence[StationData], algorithm: type[Algorithm]) -> list[list[int]]:
    by_size = defaultdict(list)
    for data in station_data:
        by_size[len(data.own_users())].append(data.station)
    most = max(_MOST_COEFFICIENTS // station_data[0].h.size, 1) if takes_stacks(algorithm) else 1
    return [each[at : at + most] for each in by_size.values() for at in range(0, len(each), most)]


class Simulation:
    """Events of one instant run in the order in which they arose, so a run repeats exactly."""

    def __init__(
        self,
        plan: Plan,
        station_data: Sequence[StationData],
        algorithm: type[Algorithm],
        feedback_ms: float,
        trace: TraceSink | None = None,
        capture: CaptureSink | None = None,
    ) -> None:
        # Freeing a large block makes glibc keep freed memory (mallopt(3)). It would otherwise hand
        # a frame's arrays back to the system each time, which costs a fifth of the run.
        np.empty(30 << 20, np.uint8)
        self.now_ms = 0.0
        self.done = False
        self.stations: list[Station | None] = [None] * len(station_data)
        self.relay: Relay | None = None
        self.coordinator = Coordinator(plan, [data.join("") for data in station_data], trace)
        self.immediate: deque[tuple[_Handler, int, Any]] = deque()
        """The events of this instant."""
        self.frozen: dict[int, list[tuple[_Handler, int, Any]]] = {}
        """What waits in the sockets of each paused station."""
        self._station_data = station_data
        self._capture = capture
        self._algorithms = {plan.settings.algorithm: plain(algorithm)}
        self._feedback_ms = feedback_ms
        self._later: list[tuple[float, int, _Handler, int, Any]] = []
        """A heap of the others, each after its time and its order within that instant."""
        self._order = count()
        self._alarms_ms = [math.inf] * len(station_data)
        self._stack_of: dict[int, list[int]] = {}
        self._fading_of: dict[int, FadingRow | None] = {}
        for stack in _stacks(station_data, algorithm):
            fading = fading_of([station_data[number] for number in stack], plan.settings)
            for row, number in enumerate(stack):
                self._stack_of[number] = stack
                self._fading_of[number] = FadingRow(fading, row) if fading else None
        self._coordinator_alarm_ms = self._relay_alarm_ms = math.inf
        self._drain_coordinator()

    def run(self, should_stop: Tick = carry_on) -> Coordinator:
        """`should_stop` is asked now and then; a non-empty answer is the reason to give up."""
        steps = 0
        while not self.done:
            self.step()
            steps += 1
            if steps % 1024 == 0 and (reason := should_stop()):
                self.coordinator.abort(self.now_ms, reason)
                self._drain_coordinator()
        return self.coordinator

    def run_until(self, time_ms: float) -> None:
        """Take every step before `time_ms`, after the coordinator has been amended or not."""
        self._drain_coordinator()
        while not self.done and (self.immediate or self._later[0][0] < time_ms):
            self.step()

    def snapshot(self) -> Snapshot:
        """Asking stations for their records would reorder the trace, so it only looks at them."""
        stations = enumerate(self.stations)
        unreported = {number: b"".join(each.port.records) for number, each in stations if each}
        snapshot = snapshot_of(self.coordinator, unreported)
        if not self.relay:
            return snapshot
        counts = self.relay.hops.counts
        return snapshot._replace(hop_bytes={hop: each.ip_bytes for hop, each in counts.items()})

    def step(self) -> None:
        if self.immediate:
            handler, station, payload = self.immediate.popleft()
        else:
            self.now_ms, _, handler, station, payload = heapq.heappop(self._later)
        try:
            handler(station, payload)
        except AlgorithmError as error:
            if failed := self.stations[station]:
                failed.report()
                self._drain([failed])
            self.stations[station] = None
            failure = control.Failure(str(error), error.traceback)
            self.immediate.append((self._to_coordinator, station, [(station, failure)]))

    def on_backhaul(self, number: int, data: bytes, delay_ms: float = 0.0) -> None:
        station = self.stations[number]
        if number in self.frozen:
            self.frozen[number].append((self.on_backhaul, number, data))
        elif station:
            station.on_backhaul(self.now_ms, data, None, delay_ms)
            self._drain([station])
        else:
            message = backhaul.decode(data)
            entry = record(self.now_ms, Event.RECEIVER_DOWN, message.sender, message, len(data))
            self.coordinator.ledger.add(number, entry)

    def unread(self, number: int) -> list[bytes]:
        """The backhaul messages that wait for a paused station."""
        return [
            payload.data if isinstance(payload, Envelope) else payload
            for _, _, payload in self.frozen.get(number, ())
            if not isinstance(payload, list)
        ]

    def _from_relay(self, number: int, envelope: Envelope) -> None:
        if envelope.data and number in self.frozen:
            self.frozen[number].append((self._from_relay, number, envelope))
        elif envelope.data:
            self.on_backhaul(number, envelope.data, envelope.delay_ms)
        elif station := self.stations[number]:
            station.port.carriage.note_arriving(envelope.sender, self.now_ms + envelope.delay_ms)

    def _to_relay(self, _: int, message: control.Down | Envelope) -> None:
        if isinstance(message, control.Configure):
            from beamhaul.relay.core import Relay  # It loads networkx: slow.

            self.relay = Relay(message)
            self.relay.to_coordinator.append(control.Ready())
        assert self.relay is not None
        if isinstance(message, Envelope):
            self.relay.on_backhaul(self.now_ms, message)
        else:
            self.relay.on_control(self.now_ms, message)
        self._drain_relay(self.relay)

    def _to_coordinator(self, _: int, messages: list[tuple[int, control.Up]]) -> None:
        for sender, message in messages:
            self.coordinator.on_message(self.now_ms, sender, message)
        self._drain_coordinator()

    def _to_station(self, number: int, message: control.Down) -> None:
        if isinstance(message, control.Configure):
            data, fading = self._station_data[number], self._fading_of[number]
            self.stations[number] = Station(data, message, self._algorithms, fading)
        station = self.stations[number]
        if not station:
            return
        killed = control.is_kill(message)
        if killed or isinstance(message, control.Stop):
            self._account_for_unread(number, station, killed)
        station.on_control(self.now_ms, message)
        self._drain([station])
        if killed:
            self.stations[number] = None
            self.immediate.append((self._stand_by, number, None))
        elif isinstance(message, control.Inject) and message.effect is control.Effect.FREEZE:
            self._at(message.until_ms, self._thaw, number, order=_THAW_SECOND)
            if number not in self.frozen:
                self.frozen[number] = []
                self._radiate(number, self.frozen[number])
        elif isinstance(message, control.Heal) and number in self.frozen:
            self._at(message.until_ms, self._thaw, number, order=_THAW_SECOND)

    def _radiate(self, number: int, pause: object) -> None:
        """Sample a paused station's beams, for as long as `pause` is its entry in `frozen`."""
        if (station := self.stations[number]) and self.frozen.get(number) is pause:
            Radio.radiate([station.radio], self.now_ms)
            self._drain([station])
            if station.radio.next_sample_ms < math.inf:
                self._at(station.radio.next_sample_ms, self._radiate, number, pause)

    def _hear_together(self, _: int, feedback: dict[int, _Feedback]) -> None:
        """Before any gets a message that another then sends, so that stacks change no result."""
        self.immediate.extend((self._hear, first, each) for first, each in feedback.items())

    def _hear(self, _: int, feedback: _Feedback) -> None:
        stack, measurements = [], []
        for station, measurement in feedback:
            if (number := station.number) in self.frozen:
                self.frozen[number].append((self._hear, number, [(station, measurement)]))
            elif station is self.stations[number]:
                stack.append(station)
                measurements.append(measurement)
        Station.on_measurements(stack, self.now_ms, measurements)
        self._drain(stack)

    def _ring(self, first: int, _: None) -> None:
        """A stack's alarm. The heap keeps those that have been moved, and they do nothing."""
        if self._alarms_ms[first] > self.now_ms:
            return
        self._alarms_ms[first] = math.inf
        awake = [
            station
            for number in self._stack_of[first]
            if (station := self.stations[number]) and number not in self.frozen
        ]
        if due := [station for station in awake if station.wake_at_ms <= self.now_ms]:
            Station.on_timer(due, self.now_ms)
        self._drain(awake)

    def _ring_relay(self, *_: object) -> None:
        if self.relay and self._relay_alarm_ms <= self.now_ms:
            self._relay_alarm_ms = math.inf
            self.relay.on_timer(self.now_ms)
            self._drain_relay(self.relay)

    def _ring_coordinator(self, *_: object) -> None:
        if self._coordinator_alarm_ms <= self.now_ms:
            self._coordinator_alarm_ms = math.inf
            self.coordinator.on_timer(self.now_ms)
            self._drain_coordinator()

    def _stand_by(self, number: int, _: None) -> None:
        self.coordinator.on_joined(self.now_ms, number)
        self._drain_coordinator()

    def _thaw(self, number: int, _: None) -> None:
        station = self.stations[number]
        if number in self.frozen and station and station.paused_until_ms <= self.now_ms:
            self.immediate.extend(self.frozen.pop(number))
            first = self._stack_of[number][0]
            self._alarms_ms[first] = self.now_ms
            self.immediate.append((self._ring, first, None))

    def _account_for_unread(self, number: int, station: Station, crashed: bool) -> None:
        unread = self.unread(number)
        self.frozen.pop(number, None)
        for data in unread:
            if crashed:
                self.immediate.appendleft((self.on_backhaul, number, data))
            else:
                station.take_unread(self.now_ms, data)

    def _drain(self, stack: Sequence[Station]) -> None:
        messages, wake_at_ms = [], math.inf
        for station in stack:
            if station.port.outbox:
                self._send(station)
            if station.to_coordinator:
                for message in station.to_coordinator:
                    messages.append((station.number, message))
                station.to_coordinator.clear()
            if (own_ms := station.wake_at_ms) < wake_at_ms:
                wake_at_ms = own_ms
        if messages:
            self.immediate.append((self._to_coordinator, 0, messages))
        if stack and wake_at_ms < self._alarms_ms[first := self._stack_of[stack[0].number][0]]:
            self._alarms_ms[first] = wake_at_ms
            self._at(wake_at_ms, self._ring, first)

    def _send(self, station: Station) -> None:
        for peer, data in station.port.outbox:
            if self.relay:
                envelope = Envelope(station.number, peer, 0.0, b"", data)
                self.immediate.append((self._to_relay, RELAY, envelope))
            else:
                self.immediate.append((self.on_backhaul, peer, data))
        station.port.outbox.clear()
        if self._capture:
            self._capture(station.port.captured)
            station.port.captured.clear()

    def _drain_relay(self, relay: "Relay") -> None:
        for envelope in relay.hops.arrived:
            self.immediate.append((self._from_relay, envelope.receiver, envelope))
        relay.hops.arrived.clear()
        for message in relay.to_coordinator:
            self.immediate.append((self._to_coordinator, RELAY, [(RELAY, message)]))
        relay.to_coordinator.clear()
        if (wake_at_ms := relay.wake_at_ms) < self._relay_alarm_ms:
            self._relay_alarm_ms = wake_at_ms
            self._at(wake_at_ms, self._ring_relay, RELAY)

    def _drain_coordinator(self) -> None:
        coordinator = self.coordinator
        feedback: dict[int, _Feedback] = {}
        for number, message in coordinator.outbox:
            if type(message) is control.Measurement:
                if station := self.stations[number]:
                    feedback.setdefault(self._stack_of[number][0], []).append((station, message))
            elif number == RELAY:
                self.immediate.append((self._to_relay, number, message))
            else:
                self.immediate.append((self._to_station, number, message))
        coordinator.outbox.clear()
        if len(feedback) == 1:
            self._at(self.now_ms + self._feedback_ms, self._hear, *feedback.popitem())
        elif feedback:
            self._at(self.now_ms + self._feedback_ms, self._hear_together, 0, feedback)
        wake_at_ms = coordinator.wake_at_ms
        if wake_at_ms == math.inf:
            self.done = coordinator.done
        elif wake_at_ms < self._coordinator_alarm_ms:
            self._coordinator_alarm_ms = wake_at_ms
            self._at(wake_at_ms, self._ring_coordinator, 0, order=_COORDINATOR_FIRST)

    def _at(
        self,
        time_ms: float,
        handler: _Handler,
        number: int,
        payload: Any = None,
        order: int | None = None,
    ) -> None:
        if time_ms < self.now_ms:
            time_ms = self.now_ms
        order = next(self._order) if order is None else order
        heapq.heappush(self._later, (time_ms, order, handler, number, payload))
