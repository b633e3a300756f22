"""The traffic ledger: sums over stations' records of messages really sent and received."""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from coordinator.plan import Plan
from coordinator.records.activity import Activity
from coordinator.records.spending import Spending
from protocol.errors import MessageError
from protocol.links.topology import Hop, HopCounts
from protocol.wire import zmtp
from protocol.wire.backhaul import Kind
from protocol.wire.envelopes import RELAY
from protocol.wire.headers import ack_bytes, packets_of
from protocol.wire.records import (
    DROPS,
    NOBODY,
    PACKETS,
    RECORD,
    RECORDED_BY_SENDER,
    TURNED_AWAY,
    Event,
)

TraceSink = Callable[[dict[str, Any]], None]
_SENDS = frozenset({Event.SENT, Event.RESENT})
_EVENT_NAMES = [event.name.lower() for event in Event]
_KIND_NAMES = [kind.name.lower() for kind in Kind]


@dataclass
class Counts:
    """Of the messages on one link, or of one kind. Each field becomes one of a result's."""

    messages: int = 0
    prices: int = 0
    content_bytes: int = 0
    payload_bytes: int = 0
    wire_bytes: int = 0
    packets: int = 0
    ip_bytes: int = 0
    transport_acks: int = 0
    transport_repeats: int = 0
    retransmitted: int = 0
    duplicated: int = 0
    delivered: int = 0
    dropped: int = 0
    in_flight: int = 0

    @property
    def unsettled(self) -> int:
        """How many have no recorded fate yet."""
        return self.messages + self.duplicated - self.delivered - self.dropped - self.in_flight


class LinkTotals(NamedTuple):
    ip_bytes: int
    dropped: int
    delivered: int
    delay_s: float
    """Of the delivered messages together."""


class Ledger:
    def __init__(self, plan: Plan, stations: int, trace: TraceSink | None) -> None:
        self.activity = Activity()
        self.activity.split_at(*plan.links.times_ms)
        self.spending = Spending()
        self.after_warmup = Counts()
        """Only its bytes are counted."""
        self._plan, self._stations, self._trace = plan, stations, trace
        self._headers, self._warmup_ms = plan.links.headers, plan.settings.horizon.warmup_ms
        self._by_link: dict[Hop, Counts] = defaultdict(Counts)
        self._by_kind: dict[int, Counts] = defaultdict(Counts)
        self._of_strangers = Counts()
        self._total_delay_ms = self._longest_delay_ms = 0.0
        self._delays_ms: dict[Hop, float] = defaultdict(float)
        self._drops: Counter[int] = Counter()
        self._dropped_on_hop: Counter[Hop] = Counter()
        self._unsent_bytes: Counter[Hop] = Counter()
        self._connections = self._encryption_bytes = self._site_ip_bytes = 0

    def add(self, station: int, records: bytes) -> None:
        """Enter one station's records. Raises `MessageError` at one that makes no sense."""
        if len(records) % RECORD.size:
            raise MessageError("a traffic record is cut short")
        for record in RECORD.iter_unpack(records):
            time_ms, event, peer, kind, _, sequence, _, size, _, _, delay_ms = record
            if (
                event >= len(_EVENT_NAMES)
                or kind >= len(_KIND_NAMES)
                or (peer >= self._stations and peer != NOBODY)
                or not (0 <= time_ms < 1e300 and 0 <= delay_ms < 1e300)
            ):
                raise MessageError("a traffic record is out of range")
            link = (station, peer) if event in RECORDED_BY_SENDER else (peer, station)
            if self._plan.links.is_free(*link):
                if event in _SENDS:
                    packets = packets_of(self._headers, zmtp.wire_bytes(size), sequence)
                    self._site_ip_bytes += packets.ip_bytes + packets.ack_bytes
            elif event == Event.CONNECTED:
                self._connections += 1
            else:
                self.activity.note(time_ms, link, event)
                self._count(link, record)
                if self._trace and event not in (Event.SEGMENT, Event.TRANSPORT_ACK):
                    self._trace(_trace_entry(link, record))

    def _count(self, link: Hop, record: tuple[Any, ...]) -> None:
        time_ms, event, _, kind, _, sequence, _, size, prices, content_bytes, delay_ms = record
        rows = (
            [self._of_strangers]
            if link[0] == NOBODY
            else [self._by_link[link], self._by_kind[kind]]
        )
        if event in _SENDS:
            wire_bytes = zmtp.wire_bytes(size)
            for counts in rows:
                counts.messages += 1
                counts.prices += prices
                counts.content_bytes += content_bytes
                counts.payload_bytes += size
                counts.wire_bytes += wire_bytes
                counts.retransmitted += event == Event.RESENT
            if time_ms >= self._warmup_ms:
                self.after_warmup.wire_bytes += wire_bytes
            if self._plan.encrypted:
                self._encryption_bytes += zmtp.encryption_bytes(size)
            if not self._plan.links.reliable:  # Else the relay records each packet.
                # Its acknowledgements count at once, since a transport insists on them.
                segments, ip_bytes, acks, theirs = packets_of(self._headers, wire_bytes, sequence)
                self._count_packets(rows, time_ms, segments + acks, ip_bytes + theirs, acks)
        elif event in PACKETS:
            self._count_packets(rows, time_ms, 1, size, event == Event.TRANSPORT_ACK)
            for counts in rows:
                counts.transport_repeats += event == Event.SEGMENT_AGAIN
        elif event == Event.DELIVERED:
            for counts in rows:
                counts.delivered += 1
            self._total_delay_ms += delay_ms
            self._delays_ms[link] += delay_ms
            self._longest_delay_ms = max(self._longest_delay_ms, delay_ms)
        elif event in DROPS:
            for counts in rows:
                counts.dropped += 1
            self._drops[event] += 1
            self._dropped_on_hop[link] += event in TURNED_AWAY or event == Event.LOST
            if event in TURNED_AWAY:
                packets = packets_of(self._headers, zmtp.wire_bytes(size), sequence)
                self._unsent_bytes[link] += packets.ip_bytes
        else:
            for counts in rows:
                counts.duplicated += event == Event.DUPLICATED
                counts.in_flight += event == Event.IN_FLIGHT

    def _count_packets(
        self, rows: list[Counts], time_ms: float, packets: int, ip_bytes: int, acks: int
    ) -> None:
        self.spending.add(time_ms, ip_bytes)
        if time_ms >= self._warmup_ms:
            self.after_warmup.ip_bytes += ip_bytes
        for counts in rows:
            counts.packets += packets
            counts.ip_bytes += ip_bytes
            counts.transport_acks += acks

    def with_records(self, records: Mapping[int, bytes]) -> "Ledger":
        """A ledger of the same links' counts, in which these stations' records are entered too."""
        if not records:
            return self
        ledger = Ledger(self._plan, self._stations, None)
        ledger._by_link.update(
            {link: Counts(**vars(counts)) for link, counts in self._by_link.items()}
        )
        ledger._by_kind.update(
            {kind: Counts(**vars(counts)) for kind, counts in self._by_kind.items()}
        )
        ledger._of_strangers = Counts(**vars(self._of_strangers))
        ledger._delays_ms.update(self._delays_ms)
        for station, packed in records.items():
            ledger.add(station, packed)
        return ledger

    def total(self) -> Counts:
        rows = [self._of_strangers, *self._by_kind.values()]
        return Counts(*map(sum, zip(*(vars(row).values() for row in rows), strict=True)))

    def links(self) -> dict[Hop, LinkTotals]:
        return {
            link: LinkTotals(own.ip_bytes, own.dropped, own.delivered, self._delays_ms[link] / 1e3)
            for link, own in self._by_link.items()
        }

    def hops_of_mesh(self) -> dict[Hop, HopCounts]:
        """Each link is a hop, which also carries the acknowledgements of the opposite link."""
        hops: dict[Hop, HopCounts] = defaultdict(HopCounts)
        for link, counts in self._by_link.items():
            hop, acks = hops[link], counts.transport_acks
            hop.messages, hop.duplicated = counts.messages, counts.duplicated
            hop.dropped, hop.unsent_bytes = self._dropped_on_hop[link], self._unsent_bytes[link]
            hop.passed = counts.delivered + counts.dropped - hop.dropped
            hop.in_flight = counts.in_flight
            hop.packets += counts.packets - acks
            hop.ip_bytes += counts.ip_bytes - ack_bytes(self._headers, acks)
            if acks:
                hops[link[::-1]].packets += acks
                hops[link[::-1]].ip_bytes += ack_bytes(self._headers, acks)
        return hops

    def unsettled(self) -> Counter[Hop]:
        """For each link, how many messages have no recorded fate yet."""
        return Counter({link: counts.unsettled for link, counts in self._by_link.items()})

    def summary(self) -> dict[str, Any]:
        """The `backhaul` part of a result.

        On each link, messages + duplicated + unknown_origin = delivered + dropped + in_flight +
        unknown_fate. The unknowns are what a killed process never reported.
        """
        by_link = [
            {
                "from": sender,
                "to": receiver,
                **vars(counts),
                "unknown_fate": max(counts.unsettled, 0),
                "unknown_origin": max(-counts.unsettled, 0),
            }
            for (sender, receiver), counts in sorted(self._by_link.items())
        ]
        total = self.total()
        return {
            "headers": self._headers,
            **vars(total),
            "mean_delay_ms": self._total_delay_ms / max(total.delivered, 1),
            "max_delay_ms": self._longest_delay_ms,
            "unknown_fate": sum(row["unknown_fate"] for row in by_link),
            "unknown_origin": sum(row["unknown_origin"] for row in by_link),
            "connections": self._connections,
            "setup_bytes": self._connections * zmtp.setup_bytes(self._plan.encrypted),
            "encryption_bytes": self._encryption_bytes,
            "site_ip_bytes": self._site_ip_bytes,
            "dropped_by_reason": {_EVENT_NAMES[e]: n for e, n in sorted(self._drops.items())},
            "by_kind": {
                _KIND_NAMES[k]: vars(each).copy() for k, each in sorted(self._by_kind.items())
            },
            "by_link": by_link,
        }


def _trace_entry(link: tuple[int, int], record: tuple[Any, ...]) -> dict[str, Any]:
    time_ms, event, _, kind, epoch, sequence, round_, size, *_ = record
    entry: dict[str, Any] = {"t_ms": time_ms, "event": _EVENT_NAMES[event]}
    if event == Event.SEGMENT_AGAIN:
        return {
            **entry,
            "event": "transport_repeat",
            "from": link[0],
            "to": link[1],
            "ip_bytes": size,
        }
    if event in DROPS:
        entry.update(event="dropped", reason=_EVENT_NAMES[event])
    if link[0] == NOBODY:
        receiver = "relay" if link[1] == RELAY else link[1]
        return {**entry, "to": receiver, "wire_bytes": zmtp.wire_bytes(size)}
    return {
        **entry,
        "from": link[0],
        "to": link[1],
        "kind": _KIND_NAMES[kind],
        "round": round_,
        "id": [epoch, sequence],
        "wire_bytes": zmtp.wire_bytes(size),
    }
