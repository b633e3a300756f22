"""The hops under a reliable transport. Each packet can be lost, and no message is."""

import heapq
import math
from collections import defaultdict, deque
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from beamhaul.relay.connection import Ack, Receiver, Segment, Sender
from beamhaul.relay.hops import HopModel, Recorder
from protocol.links.active_fault import ActiveFault, any_holds
from protocol.links.topology import Hop
from protocol.settings import RelaySettings
from protocol.wire.backhaul import Kind, Message
from protocol.wire.envelopes import Envelope
from protocol.wire.records import TURNED_AWAY, Event
from protocol.wire.zmtp import wire_bytes

_UNTIL_FURTHER_NOTICE_MS = 1e12


class _Written(NamedTuple):
    end: int
    """In the stream."""
    envelope: Envelope
    message: Message
    sent_ms: float


@dataclass
class _Connection:
    """From one station to another. It is open before the run, and outlives their crashes."""

    ends: Hop
    sender: Sender
    receiver: Receiver
    latest: _Written
    undelivered: deque[_Written] = field(default_factory=deque)
    alarm_ms: float = math.inf
    is_arriving: bool = False
    """Whether the receiver has been told that a large message has begun to arrive."""


class _Packet(NamedTuple):
    connection: _Connection
    content: Segment | Ack
    ip_bytes: int
    hop: Hop = (0, 0)


class ReliableHops(HopModel):
    def __init__(self, settings: RelaySettings, record: Recorder) -> None:
        super().__init__(settings, record)
        self._transport = settings.links.transport
        self._connections: dict[Hop, _Connection] = {}
        self._partitions: dict[Hop, list[ActiveFault]] = defaultdict(list)
        self._events: list[tuple[float, int, _Packet | Callable[[float], None]]] = []
        """A heap of packets, by when each reaches the end of its hop, and of timers."""
        self._is_closing = False

    @property
    def wake_at_ms(self) -> float:
        return self._events[0][0] if self._events else math.inf

    @property
    def under_way(self) -> list[Envelope]:
        return [each.envelope for one in self._connections.values() for each in one.undelivered]

    def send(self, now_ms: float, envelope: Envelope, message: Message) -> None:
        ends, written = (envelope.sender, envelope.receiver), _Written(0, envelope, message, now_ms)
        if ends not in self._connections:
            sender = Sender(self._transport, self._round_trip_ms(now_ms, ends))
            self._connections[ends] = _Connection(ends, sender, Receiver(self._transport), written)
        connection, size = self._connections[ends], wire_bytes(len(envelope.data))
        end = connection.sender.write(size + -size % self._transport.alignment)
        connection.latest = written._replace(end=end)
        connection.undelivered.append(connection.latest)
        self._transmit(now_ms, connection)

    def advance(self, now_ms: float) -> None:
        while self._events and self._events[0][0] <= now_ms:
            time_ms, _, event = heapq.heappop(self._events)
            if not isinstance(event, _Packet):
                event(time_ms)
                continue
            if isinstance(event.content, Segment):
                self.counts[event.hop].passed += 1
            self._forward(time_ms, event, event.hop[1])

    def partition(self, link: Hop, fault: ActiveFault) -> None:
        self._partitions[link].append(fault)

    def close(self, now_ms: float) -> None:
        """What is under way is still acknowledged, as without this transport. No timer runs."""
        self._is_closing = True
        for connection in self._connections.values():
            for written in connection.undelivered:
                self._record(now_ms, Event.IN_FLIGHT, written.envelope, written.message)
            connection.undelivered.clear()
        events, self._events = sorted(self._events), []
        for time_ms, order, event in events:
            if isinstance(event, _Packet) and isinstance(event.content, Segment):
                self.counts[event.hop].in_flight += 1
                self._receive(time_ms, event.connection, event.content)
            elif isinstance(event, _Packet):
                heapq.heappush(self._events, (time_ms, order, event))
        self.advance(math.inf)

    def _drop_what_is_on(self, now_ms: float, hop: Hop) -> None:
        events, self._events = sorted(self._events), []
        for entry in events:
            if not (isinstance(packet := entry[2], _Packet) and packet.hop == hop):
                self._events.append(entry)
            elif isinstance(packet.content, Segment):
                self.counts[hop].dropped += 1

    def _round_trip_ms(self, now_ms: float, ends: Hop) -> float:
        """Of a bare packet, as the handshake found it at time 0."""
        total_ms = 0.0
        for node, destination in (ends, ends[::-1]):
            while node != destination:
                hop = node, self.routing.tree(now_ms, destination)[node]
                link, node = self.routing.timelines[hop].known_at(0.0), hop[1]
                total_ms += link.delay_ms + link.sending_ms(self._transport.header_bytes)
        return total_ms

    def _transmit(self, now_ms: float, connection: _Connection) -> None:
        for segment in connection.sender.segments(now_ms):
            held = [each for each in connection.undelivered if each.end > segment.start]
            bundled = sum(each.end < segment.end for each in held)
            size = segment.end - segment.start + bundled * self._transport.chunk_bytes
            event = Event.SEGMENT_AGAIN if segment.is_repeat else Event.SEGMENT
            self._launch(now_ms, connection, segment, size, event, (held or [connection.latest])[0])
        self._set_alarm(connection)

    def _acknowledge(self, now_ms: float, connection: _Connection, ack: Ack) -> None:
        size = self._transport.gap_bytes(len(ack.beyond))
        self._launch(now_ms, connection, ack, size, Event.TRANSPORT_ACK, connection.latest)

    def _launch(
        self,
        now_ms: float,
        connection: _Connection,
        content: Segment | Ack,
        size: int,
        event: Event,
        about: _Written,
    ) -> None:
        """The packet is counted with the message that it is `about`."""
        packet = _Packet(connection, content, self._transport.header_bytes + size)
        self._record(now_ms, event, about.envelope, about.message, packet.ip_bytes)
        self._forward(now_ms, packet, connection.ends[isinstance(content, Ack)])

    def _forward(self, now_ms: float, packet: _Packet, node: int) -> None:
        connection, content, is_data = (
            packet.connection,
            packet.content,
            isinstance(packet.content, Segment),
        )
        way = connection.ends if is_data else connection.ends[::-1]
        if node == way[1]:
            if isinstance(content, Segment):
                self._receive(now_ms, connection, content)
            elif not self._is_closing:
                connection.sender.on_ack(now_ms, content)
                self._transmit(now_ms, connection)
            return
        hop, counts = self._enter(now_ms, node, way[1], 1, packet.ip_bytes)
        is_partitioned = node == way[0] and any_holds(self._partitions.get(way, ()), now_ms)
        crossing = (
            Event.PARTITION if is_partitioned else self._links[hop].carry(now_ms, packet.ip_bytes)
        )
        counts.messages += is_data
        if isinstance(crossing, Event):
            counts.dropped += is_data
            counts.unsent_bytes += packet.ip_bytes if crossing in TURNED_AWAY else 0
            return
        counts.duplicated += is_data and crossing.is_duplicated
        for _ in range(2 if crossing.is_duplicated else 1):
            self._schedule(crossing.arrival_ms, packet._replace(hop=hop))

    def _receive(self, now_ms: float, connection: _Connection, segment: Segment) -> None:
        ack, undelivered = connection.receiver.on_segment(now_ms, segment), connection.undelivered
        while undelivered and undelivered[0].end <= connection.receiver.up_to:
            self._note_arriving(connection, False)
            written = undelivered.popleft()
            self.arrived.append(written.envelope._replace(delay_ms=now_ms - written.sent_ms))
        if (
            undelivered
            and undelivered[0].message.kind is Kind.MESSAGE
            and not segment.ends_a_message
        ):
            self._note_arriving(connection, True)
        if ack:
            self._acknowledge(now_ms, connection, ack)
        self._set_alarm(connection)

    def _note_arriving(self, connection: _Connection, is_arriving: bool) -> None:
        if is_arriving != connection.is_arriving:
            connection.is_arriving, for_ms = is_arriving, _UNTIL_FURTHER_NOTICE_MS * is_arriving
            self.arrived.append(connection.latest.envelope._replace(delay_ms=for_ms, data=b""))

    def _set_alarm(self, connection: _Connection) -> None:
        wake_at_ms = min(connection.sender.wake_at_ms, connection.receiver.wake_at_ms)
        if wake_at_ms < connection.alarm_ms and not self._is_closing:
            connection.alarm_ms = wake_at_ms
            self._schedule(wake_at_ms, partial(self._ring, connection))

    def _ring(self, connection: _Connection, now_ms: float) -> None:
        if connection.alarm_ms > now_ms:
            return
        connection.alarm_ms = math.inf
        if connection.receiver.wake_at_ms <= now_ms:
            self._acknowledge(now_ms, connection, connection.receiver.acknowledge())
        if connection.sender.wake_at_ms <= now_ms:
            connection.sender.on_timer(now_ms)
        self._transmit(now_ms, connection)

    def _schedule(self, time_ms: float, event: _Packet | Callable[[float], None]) -> None:
        heapq.heappush(self._events, (time_ms, next(self._order), event))
