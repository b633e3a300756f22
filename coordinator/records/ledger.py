"""The traffic ledger: sums over stations' records of messages really sent and received."""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from functools import lru_cache
from operator import attrgetter
from typing import Any, NamedTuple

from coordinator.plan import Plan
from coordinator.records.activity import Activity
from coordinator.records.spending import Spending
from protocol.errors import MessageError
from protocol.links.topology import Hop, HopCounts
from protocol.wire import zmtp
from protocol.wire.backhaul import Kind
from protocol.wire.envelopes import RELAY
from protocol.wire.headers import Headers, ack_bytes, packets_of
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


@dataclass(slots=True)
class Counts:
    """Of the messages of one kind on one link. Each field becomes one of a result's."""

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

    def add_sent(self, message: "Counts", prices: int, content_bytes: int, event: int) -> None:
        self.messages += 1
        self.prices += prices
        self.content_bytes += content_bytes
        self.payload_bytes += message.payload_bytes
        self.wire_bytes += message.wire_bytes
        self.packets += message.packets
        self.ip_bytes += message.ip_bytes
        self.transport_acks += message.transport_acks
        self.retransmitted += event == Event.RESENT


_COUNT_NAMES = [field.name for field in fields(Counts)]
_numbers_of = attrgetter(*_COUNT_NAMES)
_SENDS = frozenset({Event.SENT, Event.RESENT})
_FATES = DROPS | {Event.DUPLICATED, Event.DELIVERED, Event.IN_FLIGHT}
_DROPS_ON_A_HOP = TURNED_AWAY | {Event.LOST}
_EVENT_NAMES = [event.name.lower() for event in Event]
_KIND_NAMES = [kind.name.lower() for kind in Kind]


class LinkTotals(NamedTuple):
    ip_bytes: int
    dropped: int
    delivered: int
    delay_s: float
    """Of the delivered messages together."""


class Ledger:
    def __init__(self, plan: Plan, stations: int, trace: TraceSink | None) -> None:
        self.information_units = 0
        self.activity = Activity()
        self.activity.split_at(*plan.links.times_ms)
        self.spending = Spending()
        self._plan = plan
        self.after_warmup = Counts()
        self._headers = plan.links.headers
        self._is_reliable = plan.links.reliable
        """If so, the relay records each packet."""
        self._warmup_ms = plan.settings.horizon.warmup_ms
        self._total_delay_ms = self._longest_delay_ms = 0.0
        self._delays_ms: dict[Hop, float] = defaultdict(float)
        self._stations = stations
        self._encrypted = plan.encrypted
        self._trace = trace
        self._counts: dict[tuple[int, int, int], Counts] = defaultdict(Counts)
        """By sender, receiver and kind."""
        self._drops: Counter[int] = Counter()
        self._dropped_on_hops: dict[Hop, HopCounts] = defaultdict(HopCounts)
        self.connections = 0
        self._encryption_bytes = self._site_ip_bytes = 0

    def add(self, station: int, records: bytes) -> None:
        """Enter one station's records. Raises `MessageError` at one that makes no sense."""
        if len(records) % RECORD.size:
            raise MessageError("a traffic record is cut short")
        for record in RECORD.iter_unpack(records):
            time_ms, event, peer, kind, _, sequence, _, size, prices, content, delay_ms = record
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
                    sent = _one_message(self._headers, False, size, sequence % 2)
                    self._site_ip_bytes += sent.ip_bytes
                continue
            self.activity.note(time_ms, link, event)
            if event in _SENDS:
                sent = _one_message(self._headers, self._is_reliable, size, sequence % 2)
                self.spending.add(time_ms, sent.ip_bytes)
                self._counts[station, peer, kind].add_sent(sent, prices, content, event)
                if time_ms >= self._warmup_ms:
                    self.after_warmup.add_sent(sent, prices, content, event)
                if self._encrypted:
                    self._encryption_bytes += zmtp.encryption_bytes(size)
            elif event in _FATES:
                self._count_fate(link, kind, event, delay_ms)
                if event in _DROPS_ON_A_HOP:
                    self._count_on_hop(self._dropped_on_hops[link], event, size, sequence)
            elif event in PACKETS:
                self._count_packet(time_ms, link, kind, event, size)
                continue
            else:
                self.connections += 1
                continue
            if self._trace:
                self._trace(_trace_entry(link, record))

    def _count_packet(self, time_ms: float, link: Hop, kind: int, event: int, size: int) -> None:
        self.spending.add(time_ms, size)
        totals = [self._counts[*link, kind]]
        if time_ms >= self._warmup_ms:
            totals.append(self.after_warmup)
        for counts in totals:
            counts.packets += 1
            counts.ip_bytes += size
            counts.transport_acks += event == Event.TRANSPORT_ACK
            counts.transport_repeats += event == Event.SEGMENT_AGAIN
        if self._trace and event == Event.SEGMENT_AGAIN:
            ends = {"from": link[0], "to": link[1]}
            self._trace({"t_ms": time_ms, "event": "transport_repeat", **ends, "ip_bytes": size})

    def _count_fate(self, link: Hop, kind: int, event: int, delay_ms: float) -> None:
        counts = self._counts[link[0], link[1], kind]
        if event == Event.DELIVERED:
            counts.delivered += 1
            if delay_ms:
                self._total_delay_ms += delay_ms
                self._delays_ms[link] += delay_ms
                self._longest_delay_ms = max(self._longest_delay_ms, delay_ms)
        elif event in DROPS:
            counts.dropped += 1
            self._drops[event] += 1
        elif event == Event.DUPLICATED:
            counts.duplicated += 1
        else:
            counts.in_flight += 1

    def _count_on_hop(self, hop: HopCounts, event: int, size: int, sequence: int) -> None:
        hop.dropped += 1
        if event in TURNED_AWAY:
            packets = packets_of(self._headers, zmtp.wire_bytes(size), sequence)
            hop.unsent_bytes += packets.ip_bytes

    def with_records(self, records: Mapping[int, bytes]) -> "Ledger":
        """A ledger of the same links' counts, in which these stations' records are entered too."""
        if not records:
            return self
        ledger = Ledger(self._plan, self._stations, None)
        ledger._counts.update({key: replace(counts) for key, counts in self._counts.items()})
        ledger._delays_ms.update(self._delays_ms)
        for station, packed in records.items():
            ledger.add(station, packed)
        return ledger

    def total(self) -> Counts:
        return Counts(**_total(list(self._counts.values())))

    def links(self) -> dict[Hop, LinkTotals]:
        sums: dict[Hop, list[int]] = defaultdict(lambda: [0, 0, 0])
        for (sender, receiver, _), counts in self._counts.items():
            if sender != NOBODY:
                own = sums[sender, receiver]
                own[:] = (
                    own[0] + counts.ip_bytes,
                    own[1] + counts.dropped,
                    own[2] + counts.delivered,
                )
        return {
            link: LinkTotals(ip_bytes, dropped, delivered, self._delays_ms[link] / 1e3)
            for link, (ip_bytes, dropped, delivered) in sums.items()
        }

    def hops_of_mesh(self) -> dict[Hop, HopCounts]:
        """Each link is a hop, which also carries the acknowledgements of the opposite link."""
        hops: dict[Hop, HopCounts] = defaultdict(HopCounts)
        for (sender, receiver, _), counts in self._counts.items():
            if sender == NOBODY:
                continue
            hop, acks = hops[sender, receiver], counts.transport_acks
            hop.messages += counts.messages
            hop.duplicated += counts.duplicated
            hop.passed += counts.delivered + counts.dropped
            hop.in_flight += counts.in_flight
            hop.packets += counts.packets - acks
            hop.ip_bytes += counts.ip_bytes - ack_bytes(self._headers, acks)
            if acks:
                hops[receiver, sender].packets += acks
                hops[receiver, sender].ip_bytes += ack_bytes(self._headers, acks)
        for link, drops in self._dropped_on_hops.items():
            hops[link].passed -= drops.dropped
            hops[link].dropped, hops[link].unsent_bytes = drops.dropped, drops.unsent_bytes
        return hops

    def unsettled(self) -> Counter[tuple[int, int]]:
        """For each (sender, receiver), how many messages have no recorded fate yet."""
        unsettled: Counter[tuple[int, int]] = Counter()
        for (sender, receiver, _), counts in self._counts.items():
            if sender != NOBODY:
                unsettled[sender, receiver] += counts.unsettled
        return unsettled

    def summary(self) -> dict[str, Any]:
        """The `backhaul` part of a result.

        On each link, messages + duplicated + unknown_origin = delivered + dropped + in_flight +
        unknown_fate. The unknowns are what a killed process never reported.
        """
        links: dict[tuple[int, int], list[Counts]] = defaultdict(list)
        kinds: dict[int, list[Counts]] = defaultdict(list)
        for (sender, receiver, kind), counts in sorted(self._counts.items()):
            if sender != NOBODY:
                links[sender, receiver].append(counts)
                kinds[kind].append(counts)
        unsettled = self.unsettled()
        by_link = [
            {
                "from": link[0],
                "to": link[1],
                **_total(rows),
                "unknown_fate": max(unsettled[link], 0),
                "unknown_origin": max(-unsettled[link], 0),
            }
            for link, rows in links.items()
        ]
        total = _total(list(self._counts.values()))
        return {
            "headers": self._headers,
            "information_units": self.information_units,
            **total,
            "mean_delay_ms": self._total_delay_ms / max(total["delivered"], 1),
            "max_delay_ms": self._longest_delay_ms,
            "unknown_fate": sum(row["unknown_fate"] for row in by_link),
            "unknown_origin": sum(row["unknown_origin"] for row in by_link),
            "connections": self.connections,
            "setup_bytes": self.connections * zmtp.setup_bytes(self._encrypted),
            "encryption_bytes": self._encryption_bytes,
            "site_ip_bytes": self._site_ip_bytes,
            "dropped_by_reason": {_EVENT_NAMES[e]: n for e, n in sorted(self._drops.items())},
            "by_kind": {_KIND_NAMES[kind]: _total(rows) for kind, rows in sorted(kinds.items())},
            "by_link": by_link,
        }


@lru_cache(maxsize=1024)
def _one_message(headers: Headers, is_reliable: bool, size: int, sequence: int) -> Counts:
    """Its acknowledgements count at once, since a transport insists on them."""
    counts = Counts(payload_bytes=size, wire_bytes=zmtp.wire_bytes(size))
    if not is_reliable:
        segments, ip_bytes, acks, their_bytes = packets_of(headers, counts.wire_bytes, sequence)
        counts.packets, counts.ip_bytes = segments + acks, ip_bytes + their_bytes
        counts.transport_acks = acks
    return counts


def _total(rows: list[Counts]) -> dict[str, int]:
    by_count = zip(*map(_numbers_of, rows or [Counts()]), strict=True)
    return dict(zip(_COUNT_NAMES, map(sum, by_count), strict=True))


def _trace_entry(link: tuple[int, int], record: tuple[Any, ...]) -> dict[str, Any]:
    time_ms, event, _, kind, epoch, sequence, round_, size, *_ = record
    entry: dict[str, Any] = {"t_ms": time_ms, "event": _EVENT_NAMES[event]}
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
