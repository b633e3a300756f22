"""What a station is told of the way to each peer: how long messages take there at time 0."""

import math
import struct
from dataclasses import dataclass
from itertools import permutations

from protocol.links.conditions import Conditions
from protocol.links.plan import LinkPlan
from protocol.links.timeline import LinkTimeline
from protocol.wire.headers import Headers, packets_of

_RARE = 0.005
"""The share of messages whose jitter may pass `shortest_ms` or `longest_ms`."""


@dataclass(frozen=True)
class Transit:
    shortest_ms: float
    latest_ms: float
    """The most that a message takes, apart from the time to send it."""
    bandwidth_mbps: float
    """What is left to it by other traffic."""
    headers: Headers

    @classmethod
    def over(cls, link: Conditions, headers: Headers) -> "Transit":
        overtaken_ms = link.reorder_ms if link.reorder else 0.0
        shortest_ms = max(link.delay_ms + link.jitter_at(_RARE), 0.0)
        latest_ms = link.delay_ms + link.jitter_at(1 - _RARE) + overtaken_ms
        return cls(shortest_ms, latest_ms, link.free_mbps, headers)

    def longest_ms(self, wire_bytes: int) -> float:
        """The most that a message takes behind one other of its size, the rare ones apart."""
        if self.bandwidth_mbps == math.inf:
            return self.latest_ms
        packets = packets_of(self.headers, wire_bytes)
        sending_ms = (packets.ip_bytes + packets.ack_bytes) * 8e-3 / self.bandwidth_mbps
        return self.latest_ms + 2 * sending_ms


class DirectLinks:
    """In a mesh."""

    def __init__(self, plan: LinkPlan) -> None:
        self._plan = plan = plan.standing
        are_alike = not plan.rules and not plan.delay_traces
        self._every = Transit.over(plan.base, plan.headers) if are_alike else None

    def between(self, source: int, destination: int) -> Transit:
        if self._plan.is_free(source, destination):
            return Transit.over(Conditions(), self._plan.headers)
        if self._every:
            return self._every
        link = LinkTimeline(self._plan, source, destination).known_at(0.0)
        return Transit.over(link, self._plan.headers)

    def slowest(self, stations: int, wire_bytes: int) -> Transit:
        ends = {end for rule in self._plan.rules for end in (rule.source, rule.destination)}
        named = [station for station in range(stations) if station in ends]
        unnamed = [station for station in range(stations) if station not in ends]
        if not (self._plan.delay_traces or self._plan.free_sites):
            unnamed = unnamed[:2]  # They are alike, so two can stand for all.
        transits = (self.between(*pair) for pair in permutations(named + unnamed, 2))
        alone = Transit.over(self._plan.base, self._plan.headers)
        return max(transits, key=lambda transit: transit.longest_ms(wire_bytes), default=alone)


ROUTE = struct.Struct("<ddd")
"""The numbers of a `Transit`."""


@dataclass(frozen=True)
class RouteTable:
    """Over several hops."""

    stations: int
    headers: Headers
    packed: bytes
    """A `ROUTE` for each destination and source."""

    def between(self, source: int, destination: int) -> Transit:
        place = ROUTE.size * (destination * self.stations + source)
        shortest_ms, latest_ms, bandwidth_mbps = ROUTE.unpack_from(self.packed, place)
        return Transit(shortest_ms, latest_ms, bandwidth_mbps, self.headers)

    def slowest(self, stations: int, wire_bytes: int) -> Transit:
        distinct = dict.fromkeys(ROUTE.iter_unpack(self.packed))
        transits = (Transit(low, high, mbps, self.headers) for low, high, mbps in distinct)
        return max(transits, key=lambda transit: transit.longest_ms(wire_bytes))


StartingLinks = DirectLinks | RouteTable
"""The ways between stations at time 0, with no word of how they will change."""
