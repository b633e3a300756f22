"""What befalls a message between a station's socket and its port: partitions, and a mesh's links.

A mesh is modelled where messages arrive. So each byte that is counted really crosses the socket,
and a message under way outlives its sender. Behind a relay the links here are ideal.
"""

import math
from bisect import insort
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from operator import attrgetter

from protocol.links.link import Link
from protocol.links.plan import ActiveFault, LinkPlan, any_holds
from protocol.links.timeline import LinkTimeline
from protocol.wire.backhaul import Kind, Message
from protocol.wire.headers import packets_of, wire_bytes
from protocol.wire.payloads import Payload
from protocol.wire.records import Event, record


@dataclass(slots=True)
class Parcel:
    """A message that has passed the port's checks."""

    message: Message
    payload: Payload
    size: int
    delay_ms: float
    """What the links have given it so far."""
    first_bit_ms: float = 0.0
    arrival_ms: float = 0.0


class Carriage:
    def __init__(self, plan: LinkPlan, station: int, restarts: int, records: list[bytes]) -> None:
        """`records` gets one for each message that is duplicated, or will not arrive."""
        self.wake_at_ms = math.inf
        self._plan = plan
        self._is_ideal = plan.is_ideal
        self._station = station
        self._restarts = restarts
        self._records = records
        self._links: dict[int, Link] = {}
        self._outbound: dict[int, LinkTimeline] = {}
        self._partitions: dict[int, list[ActiveFault]] = defaultdict(list)
        self._arriving_until_ms: dict[int, float] = {}
        self.under_way: list[Parcel] = []
        """In the order of arrival."""

    def carry(self, now_ms: float, parcel: Parcel) -> list[Parcel]:
        """The copies that arrive at once. Any others come from `arrivals`."""
        message = parcel.message
        if self._plan.is_free(message.sender, self._station):
            return [parcel]
        if self._partitions and any_holds(self._partitions[message.sender], now_ms):
            self._note(now_ms, Event.PARTITION, parcel)
            return []
        if self._is_ideal:
            return [parcel]
        packets = packets_of(self._plan.headers, wire_bytes(parcel.size), message.sequence)
        crossing = self._from(message.sender).carry(now_ms, packets.ip_bytes)
        if isinstance(crossing, Event):
            self._note(now_ms, crossing, parcel)
            return []
        parcel.arrival_ms = parcel.first_bit_ms = crossing.arrival_ms
        parcel.delay_ms = crossing.arrival_ms - now_ms
        if message.kind is Kind.MESSAGE:  # Prices take a packet or a few, so none is seen arriving.
            parcel.first_bit_ms -= crossing.lasts_ms
        copies = [parcel]
        if crossing.is_duplicated:
            self._note(now_ms, Event.DUPLICATED, parcel)
            copies *= 2
        if parcel.arrival_ms <= now_ms < self.wake_at_ms:
            # As on an ideal link, so that a rule that is not yet in force changes no order.
            return copies
        for copy in copies:
            insort(self.under_way, copy, key=attrgetter("arrival_ms"))
        self.wake_at_ms = self.under_way[0].arrival_ms
        return []

    def arrivals(self, now_ms: float) -> Iterator[Parcel]:
        while self.under_way and self.under_way[0].arrival_ms <= now_ms:
            yield self.under_way.pop(0)
        self.wake_at_ms = self.under_way[0].arrival_ms if self.under_way else math.inf

    def note_sent(self, now_ms: float, receiver: int, size: int, sequence: int) -> None:
        """The transport's acknowledgements will come back, and take room on an inbound link."""
        if not self._plan.has_queues:
            return
        if not (packets := packets_of(self._plan.headers, wire_bytes(size), sequence)).acks:
            return
        if receiver not in self._outbound:
            self._outbound[receiver] = LinkTimeline(self._plan, self._station, receiver)
        way_out = self._outbound[receiver].known_at(now_ms)
        due_ms = now_ms + way_out.delay_ms + way_out.sending_ms(packets.ip_bytes)
        self._from(receiver).expect_acks(now_ms, due_ms, packets.ack_bytes)

    def note_arriving(self, sender: int, until_ms: float) -> None:
        """The relay says that a large message has begun to arrive."""
        self._arriving_until_ms[sender] = until_ms

    def receiving(self, now_ms: float) -> set[int]:
        """The peers from which a message has begun to arrive, and has not yet ended."""
        begun = {each.message.sender for each in self.under_way if each.first_bit_ms < now_ms}
        return begun | {peer for peer, end_ms in self._arriving_until_ms.items() if now_ms < end_ms}

    def partition(self, senders: Sequence[int], fault: ActiveFault) -> None:
        for sender in senders:
            self._partitions[sender].append(fault)

    def cut(self, now_ms: float, senders: Sequence[int], fault: ActiveFault) -> None:
        self._is_ideal = False
        for sender in senders:
            self._from(sender).cut(fault)
        self.drop(now_ms, Event.CUT, senders)

    def follow(self, plan: LinkPlan) -> None:
        self._plan = plan
        self._outbound.clear()
        for link in self._links.values():
            link.timeline.follow(plan)

    def drop(self, now_ms: float, fate: Event, senders: Sequence[int]) -> None:
        """Account for their messages that are still under way."""
        for parcel in self.under_way:
            if parcel.message.sender in senders:
                self._note(now_ms, fate, parcel)
        self.under_way = [each for each in self.under_way if each.message.sender not in senders]

    def _note(self, now_ms: float, event: Event, parcel: Parcel) -> None:
        message = parcel.message
        self._records.append(record(now_ms, event, message.sender, message, parcel.size))

    def _from(self, sender: int) -> Link:
        if sender not in self._links:
            timeline = LinkTimeline(self._plan, sender, self._station)
            self._links[sender] = Link(timeline, self._restarts)
        return self._links[sender]
