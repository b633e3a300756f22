"""The traffic ledger: sums over stations' records of messages really sent and received."""

import math
from array import array
from bisect import bisect_left, bisect_right, insort
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from coordinator.plan import Plan
from protocol.errors import MessageError
from protocol.links.plan import Hop, HopCounts
from protocol.wire import headers as wire
from protocol.wire import records
from protocol.wire.backhaul import Kind
from protocol.wire.envelopes import RELAY
from protocol.wire.records import NOBODY, RECORD, Event

TraceSink = Callable[[dict[str, Any]], None]
Traffic = tuple["Ledger", dict[Hop, HopCounts]]
Counts = defaultdict[str, int]
"""By the names that `_counts_of` gives them."""
_Case = tuple[int, int, int, int, int]
"""A record's event, size, prices and content bytes, and the parity of its number on its link."""
_MOST_UNSUMMED = 50_000
_FEW_ENTRIES = 100_000
_SAME_INSTANT_MS = 1e-9
_SENDS = frozenset({Event.SENT, Event.RESENT})
_SPENDS = _SENDS | records.PACKETS
_USES = _SENDS | {Event.SEGMENT_AGAIN, Event.CUT, Event.PARTITION}
_ARRIVALS = frozenset({Event.DELIVERED, Event.REPEATED, Event.OUT_OF_DATE})
_OF_MESSAGES = "messages", "prices", "content_bytes", "payload_bytes", "wire_bytes", "retransmitted"
_OF_PACKETS = "packets", "ip_bytes", "transport_acks", "transport_repeats"
_OF_FATES = "duplicated", "delivered", "dropped", "in_flight"
_UNTRACED = frozenset({Event.CONNECTED, Event.SEGMENT, Event.TRANSPORT_ACK})
_EVENT_NAMES = [event.name.lower() for event in Event]
_KIND_NAMES = [kind.name.lower() for kind in Kind]


class Ledger:
    def __init__(self, plan: Plan, stations: int, trace: TraceSink | None) -> None:
        self.activity = Activity()
        self.activity.split_at(*plan.links.times_ms)
        self.spending = Spending()
        self.wire_bytes_after_warmup = self.ip_bytes_after_warmup = 0
        self.delays_ms: dict[Hop, float] = defaultdict(float)
        """Of each link's delivered messages together."""
        self._plan, self._stations, self._trace = plan, stations, trace
        self._by_link: dict[Hop, Counts] = defaultdict(lambda: defaultdict(int))
        self._by_kind: dict[str, Counts] = defaultdict(lambda: defaultdict(int))
        """Connections, and strangers' messages, are of a kind without a name."""
        self._unsummed: dict[tuple[Hop, int, _Case], int] = defaultdict(int)
        """How often each case has come on each link and of each kind. Most records are alike."""
        self._total_delay_ms = self._longest_delay_ms = 0.0
        self._site_ip_bytes = 0

    def add(self, station: int, packed: bytes) -> None:
        """Enter one station's records. Raises `MessageError` at one that makes no sense."""
        if len(packed) % RECORD.size:
            raise MessageError("a traffic record is cut short")
        links, warmup_ms = self._plan.links, self._plan.settings.horizon.warmup_ms
        for record in RECORD.iter_unpack(packed):
            time_ms, event, peer, kind, _, sequence, _, size, prices, content, delay_ms = record
            has_names = event < len(_EVENT_NAMES) and kind < len(_KIND_NAMES)
            has_peer = peer < self._stations or peer == NOBODY
            if not (has_names and has_peer and 0 <= time_ms < 1e300 and 0 <= delay_ms < 1e300):
                raise MessageError("a traffic record is out of range")
            link = (station, peer) if event in records.RECORDED_BY_SENDER else (peer, station)
            case = event, size, prices, content, sequence % 2
            if links.is_free(*link):
                self._site_ip_bytes += _counts_of(case, links.headers, False)["ip_bytes"]
                continue
            self._unsummed[link, kind, case] += 1
            self.activity.note(time_ms, link, event)
            if event in _SPENDS:
                counts = _counts_of(case, links.headers, links.reliable)
                self.spending.add(time_ms, counts["ip_bytes"])
                if time_ms >= warmup_ms:
                    self.wire_bytes_after_warmup += counts["wire_bytes"]
                    self.ip_bytes_after_warmup += counts["ip_bytes"]
            elif delay_ms and event == Event.DELIVERED:
                self._total_delay_ms += delay_ms
                self.delays_ms[link] += delay_ms
                self._longest_delay_ms = max(self._longest_delay_ms, delay_ms)
            if self._trace and event not in _UNTRACED:
                self._trace(_trace_entry(link, record))
        if len(self._unsummed) > _MOST_UNSUMMED:
            self.by_link()

    def by_link(self) -> dict[Hop, Counts]:
        """It first brings all sums up to date."""
        links = self._plan.links
        for (link, kind, case), times in self._unsummed.items():
            if link[0] == NOBODY or case[0] == Event.CONNECTED:
                rows = [self._by_kind[""]]
            else:
                rows = [self._by_link[link], self._by_kind[_KIND_NAMES[kind]]]
            for name, count in _counts_of(case, links.headers, links.reliable).items():
                for row in rows:
                    row[name] += times * count
        self._unsummed.clear()
        return self._by_link

    def with_records(self, by_station: Mapping[int, bytes]) -> "Ledger":
        """A ledger of the same links' counts, in which these stations' records are entered too."""
        ledger = Ledger(self._plan, self._stations, None)
        ledger._by_link.update({link: own.copy() for link, own in self.by_link().items()})
        ledger._by_kind.update({kind: own.copy() for kind, own in self._by_kind.items()})
        ledger.delays_ms.update(self.delays_ms)
        for station, packed in by_station.items():
            ledger.add(station, packed)
        return ledger

    def total(self) -> Counter[str]:
        self.by_link()
        return sum(map(Counter, self._by_kind.values()), Counter())

    def hops_of_mesh(self) -> dict[Hop, HopCounts]:
        """Each link is a hop, which also carries the acknowledgements of the opposite link."""
        hops: dict[Hop, HopCounts] = defaultdict(HopCounts)
        for link, own in self.by_link().items():
            hop, acks = hops[link], own["transport_acks"]
            their_bytes = wire.ack_bytes(self._plan.links.headers, acks)
            hop.messages, hop.duplicated = own["messages"], own["duplicated"]
            hop.dropped, hop.unsent_bytes = own["dropped_on_hop"], own["unsent_bytes"]
            hop.passed = own["delivered"] + own["dropped"] - hop.dropped
            hop.in_flight = own["in_flight"]
            hop.packets += own["packets"] - acks
            hop.ip_bytes += own["ip_bytes"] - their_bytes
            if acks:
                hops[link[::-1]].packets += acks
                hops[link[::-1]].ip_bytes += their_bytes
        return hops

    def unsettled(self) -> Counter[Hop]:
        """For each link, how many messages have no recorded fate yet."""
        unsettled: Counter[Hop] = Counter()
        for link, own in self.by_link().items():
            settled = own["delivered"] + own["dropped"] + own["in_flight"]
            unsettled[link] = own["messages"] + own["duplicated"] - settled
        return unsettled

    def summary(self) -> dict[str, Any]:
        """The `backhaul` part of a result.

        On each link, messages + duplicated + unknown_origin = delivered + dropped + in_flight +
        unknown_fate. The unknowns are what a killed process never reported.
        """
        by_link = []
        for (sender, receiver), unsettled in sorted(self.unsettled().items()):
            row = {"from": sender, "to": receiver, **_traffic_of(self._by_link[sender, receiver])}
            row["unknown_fate"], row["unknown_origin"] = max(unsettled, 0), max(-unsettled, 0)
            by_link.append(row)
        total, is_encrypted = self.total(), self._plan.encrypted
        reasons = [_EVENT_NAMES[event] for event in sorted(records.DROPS)]
        kinds = [kind for kind in _KIND_NAMES if kind in self._by_kind]
        return {
            "headers": self._plan.links.headers,
            **_traffic_of(total),
            "mean_delay_ms": self._total_delay_ms / max(total["delivered"], 1),
            "max_delay_ms": self._longest_delay_ms,
            "unknown_fate": sum(row["unknown_fate"] for row in by_link),
            "unknown_origin": sum(row["unknown_origin"] for row in by_link),
            "connections": total["connected"],
            "setup_bytes": total["connected"] * wire.setup_bytes(is_encrypted),
            "encryption_bytes": total["encryption_bytes"] if is_encrypted else 0,
            "site_ip_bytes": self._site_ip_bytes,
            "dropped_by_reason": {reason: total[reason] for reason in reasons if total[reason]},
            "by_kind": {kind: _traffic_of(self._by_kind[kind]) for kind in kinds},
            "by_link": by_link,
        }


class Activity:
    """When each link was in use: enough to tell which faults struck a run, and which link is dead.

    A link is from one station to another, over however many hops.
    """

    def __init__(self) -> None:
        self._periods_ms = [0.0]
        """When each period begins. Faults and links' rules begin and end only at these times."""
        self._used: dict[float, set[Hop]] = defaultdict(set)
        self._last_use_ms: dict[Hop, float] = {}
        self._last_arrival_ms: dict[Hop, float] = {}

    def split_at(self, *times_ms: float) -> None:
        for time_ms in times_ms:
            if self._period_at(time_ms) < time_ms < math.inf:
                insort(self._periods_ms, time_ms)

    def note(self, time_ms: float, link: Hop, event: int) -> None:
        if event in _USES:
            self._used[self._period_at(time_ms)].add(link)
            if time_ms >= self._last_use_ms.get(link, 0.0):
                self._last_use_ms[link] = time_ms
        elif event in _ARRIVALS:
            self._last_arrival_ms[link] = time_ms

    def links_used(self, from_ms: float, until_ms: float) -> set[Hop]:
        periods_ms = self._periods_ms
        within = slice(bisect_right(periods_ms, from_ms) - 1, bisect_left(periods_ms, until_ms))
        return {link for period_ms in periods_ms[within] for link in self._used[period_ms]}

    def dead_links(self, since_ms: float) -> list[Hop]:
        """Those that have been sent on since then, and have delivered nothing."""
        used = {link for link, at_ms in self._last_use_ms.items() if at_ms >= since_ms}
        delivering = {link for link, at_ms in self._last_arrival_ms.items() if at_ms >= since_ms}
        return sorted(used - delivering)

    def _period_at(self, time_ms: float) -> float:
        return self._periods_ms[bisect_right(self._periods_ms, time_ms) - 1]


class Spending:
    """The IP bytes that a run has sent, and when."""

    def __init__(self) -> None:
        self.ip_bytes = 0
        self._times_ms, self._sizes = array("d"), array("q")
        self._most_entries = _FEW_ENTRIES

    def add(self, time_ms: float, ip_bytes: int) -> None:
        """In any order, since stations report when they see fit."""
        self.ip_bytes += ip_bytes
        if self._times_ms and self._times_ms[-1] == time_ms:
            self._sizes[-1] += ip_bytes
        else:
            self._times_ms.append(time_ms)
            self._sizes.append(ip_bytes)

    def keep_short(self, times_ms: Sequence[float]) -> None:
        """Merge entries that none of these rising times tells apart. The last may yet be moved."""
        if len(self._sizes) > self._most_entries and len(times_ms) > 1:
            starts_ms, own_ms = np.array([-np.inf, *times_ms[:-1]]), np.array(self._times_ms)
            places = np.searchsorted(starts_ms, own_ms + _SAME_INSTANT_MS, "right")
            own_ms = np.where(places < len(starts_ms), starts_ms[places - 1], own_ms)
            own_ms, places = np.unique(own_ms, return_inverse=True)
            sizes = np.bincount(places, self._sizes).astype(int)
            self._times_ms, self._sizes = array("d", own_ms), array("q", sizes)
            self._most_entries = len(sizes) + _FEW_ENTRIES

    def before(self, times_ms: Sequence[float]) -> list[int]:
        """The total before each of these rising times."""
        places = np.searchsorted(times_ms, np.add(self._times_ms, _SAME_INSTANT_MS), "right")
        sums = np.bincount(places, self._sizes, len(times_ms) + 1)
        totals: list[int] = sums[:-1].cumsum().astype(int).tolist()
        return totals


def _traffic_of(counts: Mapping[str, int]) -> dict[str, int]:
    """Those that a result has for each link, for each kind and in all."""
    return {name: counts[name] for name in _OF_MESSAGES + _OF_PACKETS + _OF_FATES}


@lru_cache(maxsize=4096)
def _counts_of(case: _Case, headers: wire.Headers, reliable: bool) -> Counter[str]:
    """What one record adds."""
    event, size, prices, content_bytes, parity = case
    wire_bytes = wire.wire_bytes(size)
    segments, ip_bytes, acks, their_bytes = wire.packets_of(headers, wire_bytes, parity)
    counts: Counter[str] = Counter()
    if event in _SENDS:
        counts.update(messages=1, prices=prices, retransmitted=int(event == Event.RESENT))
        counts.update(content_bytes=content_bytes, payload_bytes=size, wire_bytes=wire_bytes)
        counts.update(encryption_bytes=wire.encryption_bytes(size))
        if not reliable:  # Else the relay records each packet.
            # Its acknowledgements count at once, since a transport insists on them.
            counts.update(packets=segments + acks, ip_bytes=ip_bytes + their_bytes)
            counts.update(transport_acks=acks)
    elif event in records.PACKETS:
        counts.update(packets=1, ip_bytes=size, transport_acks=int(event == Event.TRANSPORT_ACK))
        counts.update(transport_repeats=int(event == Event.SEGMENT_AGAIN))
    else:
        counts.update({_EVENT_NAMES[event]: 1}, dropped=int(event in records.DROPS))
        if event in records.TURNED_AWAY or event == Event.LOST:
            counts.update(dropped_on_hop=1, unsent_bytes=ip_bytes * (event != Event.LOST))
    return +counts


def _trace_entry(link: Hop, record: tuple[Any, ...]) -> dict[str, Any]:
    time_ms, event, _, kind, epoch, sequence, round_, size, *_ = record
    entry: dict[str, Any] = {"t_ms": time_ms, "event": _EVENT_NAMES[event]}
    ends = {"from": link[0], "to": link[1]}
    if event == Event.SEGMENT_AGAIN:
        return entry | {"event": "transport_repeat", **ends, "ip_bytes": size}
    if event in records.DROPS:
        entry.update(event="dropped", reason=_EVENT_NAMES[event])
    if link[0] == NOBODY:
        entry["to"] = "relay" if link[1] == RELAY else link[1]
    else:
        entry.update(ends, kind=_KIND_NAMES[kind], round=round_, id=[epoch, sequence])
    entry["wire_bytes"] = wire.wire_bytes(size)
    return entry
