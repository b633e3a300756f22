"""Packets on their way from hop to hop. Every hop is a `Link`, as in a mesh."""

import heapq
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import count
from typing import Generic, TypeVar

from protocol.links.link import Crossing, Link
from protocol.links.plan import ActiveFault, Hop, HopCounts
from protocol.links.routing import Routing
from protocol.settings import RelaySettings
from protocol.wire import control
from protocol.wire.backhaul import Kind, Message
from protocol.wire.envelopes import Envelope
from protocol.wire.headers import Packets, packets_of, wire_bytes
from protocol.wire.records import TURNED_AWAY, Event, record

_Item = TypeVar("_Item")


@dataclass(slots=True)
class Sent:
    """A message that the relay has taken on."""

    envelope: Envelope
    message: Message
    at_ms: float


class HopModel(ABC, Generic[_Item]):
    """The hops and their routes, under either kind of transport."""

    def __init__(self, settings: RelaySettings) -> None:
        self.arrived: list[Envelope] = []
        """For the host to deliver."""
        self.to_coordinator: list[control.Up] = []
        self.counts = {hop: HopCounts() for hop in settings.topology.hops}
        self.routing = Routing(settings.topology, settings.links)
        self._transport, self._headers = settings.links.transport, settings.links.headers
        self._links = {hop: Link(timeline) for hop, timeline in self.routing.timelines.items()}
        self._agenda: list[tuple[float, int, _Item]] = []
        """A heap, by when each item is due and then by `_order`."""
        self._order = count()

    @abstractmethod
    def _on_due(self, now_ms: float, item: _Item) -> None: ...

    @abstractmethod
    def _drop_what_is_on(self, now_ms: float, hop: Hop) -> None: ...

    @property
    def wake_at_ms(self) -> float:
        return self._agenda[0][0] if self._agenda else math.inf

    def advance(self, now_ms: float) -> None:
        """Each step takes its own time, not `now_ms`, so a late host delays nothing further."""
        while self._agenda and self._agenda[0][0] <= now_ms:
            time_ms, _, item = heapq.heappop(self._agenda)
            self._on_due(time_ms, item)

    def cut(self, now_ms: float, hop: Hop, fault: ActiveFault) -> None:
        self._links[hop].cut(fault)
        self.routing.note_cut(now_ms, hop, fault)
        self._drop_what_is_on(now_ms, hop)

    def record(self, now_ms: float, event: Event, sent: Sent, size: int = 0) -> None:
        """`size` is a packet's. Without it, the record is of the message."""
        envelope = sent.envelope
        entry = record(now_ms, event, envelope.sender, sent.message, size or len(envelope.data))
        self.to_coordinator.append(control.RelayReport(envelope.receiver, entry))

    def _schedule(self, time_ms: float, item: _Item) -> None:
        heapq.heappush(self._agenda, (time_ms, next(self._order), item))

    def _remove(self, matches: Callable[[_Item], bool]) -> list[tuple[float, _Item]]:
        """Those of the agenda, in order, each with when it was due."""
        entries = sorted(self._agenda)
        self._agenda = [entry for entry in entries if not matches(entry[2])]
        return [(time_ms, item) for time_ms, _, item in entries if matches(item)]

    def _count(
        self, hop: Hop, crossing: Crossing | Event, packets: int, ip_bytes: int, is_data: bool
    ) -> None:
        counts = self.counts[hop]
        counts.packets += packets
        counts.ip_bytes += ip_bytes
        counts.messages += is_data
        if isinstance(crossing, Event):
            counts.dropped += is_data
            counts.unsent_bytes += ip_bytes if crossing in TURNED_AWAY else 0
        else:
            counts.duplicated += is_data and crossing.is_duplicated


@dataclass(slots=True)
class _Parcel(Sent):
    """A message's packets; or its acknowledgements, once they have turned back."""

    packets: Packets
    is_ack: bool = False
    hop: Hop = (0, 0)
    spread_ms: float = 0.0
    """How far its last packet lags its first, which goes on without waiting for the rest."""
    tail: tuple[tuple[Hop, float], ...] = ()
    """The hops that those later packets cross, each with when they will have."""

    def is_on(self, hop: Hop, now_ms: float) -> bool:
        """Whether any of its packets is crossing that hop, or has still to."""
        return self.hop == hop or now_ms < dict(self.tail).get(hop, 0.0)


class Hops(HopModel[_Parcel]):
    """A message that a hop drops is lost."""

    def send(self, now_ms: float, envelope: Envelope, message: Message) -> None:
        packets = packets_of(self._headers, wire_bytes(len(envelope.data)), message.sequence)
        self._forward(now_ms, _Parcel(envelope, message, now_ms, packets), envelope.sender)

    def close(self, now_ms: float) -> None:
        """Account for what is under way. Acknowledgements go on, since the ledger has them."""
        for _, parcel in self._remove(lambda parcel: not parcel.is_ack):
            self.counts[parcel.hop].in_flight += 1
            self.record(now_ms, Event.IN_FLIGHT, parcel)
        self.advance(math.inf)

    def _on_due(self, now_ms: float, parcel: _Parcel) -> None:
        node = parcel.hop[1]
        if parcel.is_ack:
            self._forward_acks(now_ms, parcel, node)
        elif node == parcel.envelope.receiver:
            self._arrive(now_ms, parcel)
        else:
            self.counts[parcel.hop].passed += 1
            self._forward(now_ms, parcel, node)

    def _drop_what_is_on(self, now_ms: float, hop: Hop) -> None:
        for _, parcel in self._remove(lambda parcel: parcel.is_on(hop, now_ms)):
            if not parcel.is_ack:
                self.counts[parcel.hop].dropped += 1
                self.record(now_ms, Event.CUT, parcel)

    def _forward(self, now_ms: float, parcel: _Parcel, node: int) -> None:
        segments, ip_bytes = parcel.packets.segments, parcel.packets.ip_bytes
        parcel.hop = node, self.routing.tree(now_ms, parcel.envelope.receiver)[node]
        crossing = self._links[parcel.hop].carry(now_ms, ip_bytes)
        self._count(parcel.hop, crossing, segments, ip_bytes, is_data=True)
        if isinstance(crossing, Event):
            self.record(now_ms, crossing, parcel)
            return
        first_ms = crossing.arrival_ms
        if segments > 1:
            spread_ms = crossing.lasts_ms * (1 - 1 / segments)
            first_ms -= spread_ms
            parcel.spread_ms = max(parcel.spread_ms, spread_ms)
            parcel.tail += ((parcel.hop, first_ms + parcel.spread_ms),)
        self._schedule(first_ms, parcel)
        if crossing.is_duplicated:
            self.record(now_ms, Event.DUPLICATED, parcel)
            self._schedule(first_ms, replace(parcel, packets=parcel.packets._replace(acks=0)))

    def _forward_acks(self, now_ms: float, parcel: _Parcel, node: int) -> None:
        if node == parcel.envelope.sender:
            return
        acks, ack_bytes = parcel.packets.acks, parcel.packets.ack_bytes
        parcel.hop = node, self.routing.tree(now_ms, parcel.envelope.sender)[node]
        crossing = self._links[parcel.hop].carry_acks(now_ms, ack_bytes)
        self._count(parcel.hop, crossing, acks, ack_bytes, is_data=False)
        if not isinstance(crossing, Event):
            self._schedule(crossing.arrival_ms, parcel)

    def _arrive(self, now_ms: float, parcel: _Parcel) -> None:
        envelope = parcel.envelope
        if parcel.spread_ms:
            if parcel.message.kind is Kind.MESSAGE:
                self.arrived.append(envelope._replace(delay_ms=parcel.spread_ms, data=b""))
            self._schedule(now_ms + parcel.spread_ms, parcel)
            parcel.spread_ms = 0.0
            return
        self.counts[parcel.hop].passed += 1
        self.arrived.append(envelope._replace(delay_ms=now_ms - parcel.at_ms))
        if parcel.packets.acks:
            parcel.is_ack, parcel.tail = True, ()
            self._forward_acks(now_ms, parcel, envelope.receiver)
