"""Packets on their way from hop to hop. Every hop is a `Link`, as in a mesh."""

import heapq
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from itertools import count
from typing import Protocol

from protocol.links.active_fault import ActiveFault
from protocol.links.link import Link
from protocol.links.routing import Routing
from protocol.links.topology import Hop, HopCounts
from protocol.settings import RelaySettings
from protocol.wire.backhaul import Kind, Message
from protocol.wire.envelopes import Envelope
from protocol.wire.headers import Packets, packets_of
from protocol.wire.records import TURNED_AWAY, Event
from protocol.wire.zmtp import wire_bytes


class Recorder(Protocol):
    def __call__(
        self, now_ms: float, event: Event, envelope: Envelope, message: Message, size: int = ...
    ) -> None:
        """`size` is a packet's. Without it, the record is of the message."""


@dataclass(slots=True)
class _Parcel:
    """A message's packets; or its acknowledgements, once they have turned back."""

    envelope: Envelope
    message: Message
    packets: Packets
    sent_ms: float
    is_ack: bool = False
    hop: Hop = (0, 0)
    spread_ms: float = 0.0
    """How far its last packet lags its first, which goes on without waiting for the rest."""
    tail: tuple[tuple[Hop, float], ...] = ()
    """The hops that those later packets cross, each with when they will have."""

    def is_on(self, hop: Hop, now_ms: float) -> bool:
        """Whether any of its packets is crossing that hop, or has still to."""
        return self.hop == hop or now_ms < dict(self.tail).get(hop, 0.0)


class HopModel(ABC):
    """The hops and their routes, under either kind of transport."""

    def __init__(self, settings: RelaySettings, record: Recorder) -> None:
        self.arrived: list[Envelope] = []
        """For the host to deliver."""
        self.counts = {hop: HopCounts() for hop in settings.topology.hops}
        self.routing = Routing(settings.topology, settings.links)
        self._record = record
        self._links = {hop: Link(timeline) for hop, timeline in self.routing.timelines.items()}
        self._order = count()

    def cut(self, now_ms: float, hop: Hop, fault: ActiveFault) -> None:
        self._links[hop].cut(fault)
        self.routing.note_cut(now_ms, hop, fault)
        self._drop_what_is_on(now_ms, hop)

    @abstractmethod
    def _drop_what_is_on(self, now_ms: float, hop: Hop) -> None: ...

    def _enter(
        self, now_ms: float, node: int, towards: int, packets: int, ip_bytes: int
    ) -> tuple[Hop, HopCounts]:
        hop = node, self.routing.tree(now_ms, towards)[node]
        counts = self.counts[hop]
        counts.packets += packets
        counts.ip_bytes += ip_bytes
        return hop, counts


class Hops(HopModel):
    """A message that a hop drops is lost."""

    def __init__(self, settings: RelaySettings, record: Recorder) -> None:
        super().__init__(settings, record)
        self._headers = settings.links.headers
        self._parcels: list[tuple[float, int, _Parcel]] = []
        """A heap, by when each reaches the end of its hop and then by `_order`."""

    @property
    def wake_at_ms(self) -> float:
        return self._parcels[0][0] if self._parcels else math.inf

    @property
    def under_way(self) -> list[Envelope]:
        return [parcel.envelope for _, _, parcel in self._parcels if not parcel.is_ack]

    def send(self, now_ms: float, envelope: Envelope, message: Message) -> None:
        packets = packets_of(self._headers, wire_bytes(len(envelope.data)), message.sequence)
        self._forward(now_ms, _Parcel(envelope, message, packets, now_ms), envelope.sender)

    def advance(self, now_ms: float) -> None:
        """Each step takes its own time, not `now_ms`, so a late host delays nothing further."""
        while self._parcels and self._parcels[0][0] <= now_ms:
            time_ms, _, parcel = heapq.heappop(self._parcels)
            node = parcel.hop[1]
            if parcel.is_ack:
                self._forward_acks(time_ms, parcel, node)
            elif node == parcel.envelope.receiver:
                self._arrive(time_ms, parcel)
            else:
                self.counts[parcel.hop].passed += 1
                self._forward(time_ms, parcel, node)

    def _drop_what_is_on(self, now_ms: float, hop: Hop) -> None:
        entries, self._parcels = sorted(self._parcels), []
        for time_ms, order, parcel in entries:
            if not parcel.is_on(hop, now_ms):
                self._parcels.append((time_ms, order, parcel))
            elif not parcel.is_ack:
                self._drop(now_ms, parcel, Event.CUT)

    def close(self, now_ms: float) -> None:
        """Account for what is under way. Acknowledgements go on, since the ledger has them."""
        entries, self._parcels = sorted(self._parcels), []
        for time_ms, order, parcel in entries:
            if parcel.is_ack:
                self._parcels.append((time_ms, order, parcel))
            else:
                self.counts[parcel.hop].in_flight += 1
                self._record(now_ms, Event.IN_FLIGHT, parcel.envelope, parcel.message)
        self.advance(math.inf)

    def _forward(self, now_ms: float, parcel: _Parcel, node: int) -> None:
        segments, ip_bytes = parcel.packets.segments, parcel.packets.ip_bytes
        parcel.hop, counts = self._enter(now_ms, node, parcel.envelope.receiver, segments, ip_bytes)
        counts.messages += 1
        crossing = self._links[parcel.hop].carry(now_ms, ip_bytes)
        if isinstance(crossing, Event):
            if crossing in TURNED_AWAY:
                counts.unsent_bytes += ip_bytes
            self._drop(now_ms, parcel, crossing)
            return
        first_ms = crossing.arrival_ms
        if segments > 1:
            spread_ms = crossing.lasts_ms * (1 - 1 / segments)
            first_ms -= spread_ms
            parcel.spread_ms = max(parcel.spread_ms, spread_ms)
            parcel.tail += ((parcel.hop, first_ms + parcel.spread_ms),)
        self._schedule(first_ms, parcel)
        if crossing.is_duplicated:
            counts.duplicated += 1
            self._record(now_ms, Event.DUPLICATED, parcel.envelope, parcel.message)
            self._schedule(first_ms, replace(parcel, packets=parcel.packets._replace(acks=0)))

    def _forward_acks(self, now_ms: float, parcel: _Parcel, node: int) -> None:
        if node == parcel.envelope.sender:
            return
        acks, ack_bytes = parcel.packets.acks, parcel.packets.ack_bytes
        parcel.hop, counts = self._enter(now_ms, node, parcel.envelope.sender, acks, ack_bytes)
        arrival_ms = self._links[parcel.hop].carry_acks(now_ms, ack_bytes)
        if isinstance(arrival_ms, Event):
            counts.unsent_bytes += ack_bytes
        else:
            self._schedule(arrival_ms, parcel)

    def _arrive(self, now_ms: float, parcel: _Parcel) -> None:
        envelope = parcel.envelope
        if parcel.spread_ms:
            if parcel.message.kind is Kind.MESSAGE:
                self.arrived.append(envelope._replace(delay_ms=parcel.spread_ms, data=b""))
            self._schedule(now_ms + parcel.spread_ms, parcel)
            parcel.spread_ms = 0.0
            return
        self.counts[parcel.hop].passed += 1
        self.arrived.append(envelope._replace(delay_ms=now_ms - parcel.sent_ms))
        if parcel.packets.acks:
            parcel.is_ack, parcel.tail = True, ()
            self._forward_acks(now_ms, parcel, envelope.receiver)

    def _drop(self, now_ms: float, parcel: _Parcel, reason: Event) -> None:
        self.counts[parcel.hop].dropped += 1
        self._record(now_ms, reason, parcel.envelope, parcel.message)

    def _schedule(self, time_ms: float, parcel: _Parcel) -> None:
        heapq.heappush(self._parcels, (time_ms, next(self._order), parcel))
