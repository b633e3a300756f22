"""The hops under a reliable transport. Each packet can be lost, and no message is."""

import math
from collections import defaultdict, deque
from dataclasses import dataclass, field
from typing import NamedTuple

from beamhaul.relay.connection import Ack, Receiver, Segment, Sender
from beamhaul.relay.hops import HopModel, Sent
from protocol.links.plan import ActiveFault, Hop, any_holds
from protocol.settings import RelaySettings
from protocol.wire.backhaul import Kind, Message
from protocol.wire.envelopes import Envelope
from protocol.wire.headers import wire_bytes
from protocol.wire.records import Event

_UNTIL_FURTHER_NOTICE_MS = 1e12


@dataclass(slots=True)
class _Written(Sent):
    end: int
    """In the stream."""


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


class ReliableHops(HopModel[_Packet | _Connection]):
    """On its agenda, a packet is due at the end of its hop, and a connection at its alarm."""

    def __init__(self, settings: RelaySettings) -> None:
        super().__init__(settings)
        self._connections: dict[Hop, _Connection] = {}
        self._partitions: dict[Hop, list[ActiveFault]] = defaultdict(list)
        self._is_closing = False

    def send(self, now_ms: float, envelope: Envelope, message: Message) -> None:
        ends, written = (envelope.sender, envelope.receiver), _Written(envelope, message, now_ms, 0)
        if ends not in self._connections:
            sender = Sender(self._transport, self._round_trip_ms(now_ms, ends))
            self._connections[ends] = _Connection(ends, sender, Receiver(self._transport), written)
        connection, size = self._connections[ends], wire_bytes(len(envelope.data))
        written.end = connection.sender.write(size + -size % self._transport.alignment)
        connection.latest = written
        connection.undelivered.append(written)
        self._transmit(now_ms, connection)

    def partition(self, link: Hop, fault: ActiveFault) -> None:
        self._partitions[link].append(fault)

    def close(self, now_ms: float) -> None:
        """What is under way is still acknowledged, as without this transport. No timer runs."""
        self._is_closing = True
        for connection in self._connections.values():
            for written in connection.undelivered:
                self.record(now_ms, Event.IN_FLIGHT, written)
            connection.undelivered.clear()
        for time_ms, item in self._remove(lambda item: not _is_ack(item)):
            if isinstance(item, _Packet) and isinstance(item.content, Segment):
                self.counts[item.hop].in_flight += 1
                self._receive(time_ms, item.connection, item.content)
        self.advance(math.inf)

    def _on_due(self, now_ms: float, item: _Packet | _Connection) -> None:
        if isinstance(item, _Connection):
            self._ring(now_ms, item)
        else:
            self.counts[item.hop].passed += not _is_ack(item)
            self._forward(now_ms, item, item.hop[1])

    def _drop_what_is_on(self, now_ms: float, hop: Hop) -> None:
        packets = self._remove(lambda item: isinstance(item, _Packet) and item.hop == hop)
        self.counts[hop].dropped += sum(not _is_ack(packet) for _, packet in packets)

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
            packet = _Packet(connection, segment, self._transport.header_bytes + size)
            event = Event.SEGMENT_AGAIN if segment.is_repeat else Event.SEGMENT
            # A packet is counted with the first message that it holds, or else with the latest.
            self.record(now_ms, event, held[0] if held else connection.latest, packet.ip_bytes)
            self._forward(now_ms, packet, connection.ends[0])
        self._set_alarm(connection)

    def _acknowledge(self, now_ms: float, connection: _Connection, ack: Ack) -> None:
        ip_bytes = self._transport.header_bytes + self._transport.gap_bytes(len(ack.beyond))
        self.record(now_ms, Event.TRANSPORT_ACK, connection.latest, ip_bytes)
        self._forward(now_ms, _Packet(connection, ack, ip_bytes), connection.ends[1])

    def _forward(self, now_ms: float, packet: _Packet, node: int) -> None:
        connection, content, ip_bytes, _ = packet
        is_data = isinstance(content, Segment)
        source, destination = way = connection.ends if is_data else connection.ends[::-1]
        if node == destination:
            if isinstance(content, Segment):
                self._receive(now_ms, connection, content)
            elif not self._is_closing:
                connection.sender.on_ack(now_ms, content)
                self._transmit(now_ms, connection)
            return
        hop = node, self.routing.tree(now_ms, destination)[node]
        is_partitioned = node == source and any_holds(self._partitions.get(way, ()), now_ms)
        crossing = Event.PARTITION if is_partitioned else self._links[hop].carry(now_ms, ip_bytes)
        self._count(hop, crossing, 1, ip_bytes, is_data)
        if not isinstance(crossing, Event):
            for _ in range(2 if crossing.is_duplicated else 1):
                self._schedule(crossing.arrival_ms, packet._replace(hop=hop))

    def _receive(self, now_ms: float, connection: _Connection, segment: Segment) -> None:
        ack, undelivered = connection.receiver.on_segment(now_ms, segment), connection.undelivered
        while undelivered and undelivered[0].end <= connection.receiver.up_to:
            self._note_arriving(connection, False)
            written = undelivered.popleft()
            self.arrived.append(written.envelope._replace(delay_ms=now_ms - written.at_ms))
        is_own = undelivered and undelivered[0].message.kind is Kind.MESSAGE
        if is_own and not segment.ends_a_message:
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
            self._schedule(wake_at_ms, connection)

    def _ring(self, now_ms: float, connection: _Connection) -> None:
        if connection.alarm_ms > now_ms:
            return
        connection.alarm_ms = math.inf
        if connection.receiver.wake_at_ms <= now_ms:
            self._acknowledge(now_ms, connection, connection.receiver.acknowledge())
        if connection.sender.wake_at_ms <= now_ms:
            connection.sender.on_timer(now_ms)
        self._transmit(now_ms, connection)


def _is_ack(item: _Packet | _Connection) -> bool:
    return isinstance(item, _Packet) and isinstance(item.content, Ack)
