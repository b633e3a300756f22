"""The backhaul's hops, and their rules and faults. A hop is one direction between neighbours."""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

from protocol.links.conditions import Conditions
from protocol.links.traces import CapacityTrace, DelayTrace
from protocol.wire.headers import TRANSPORTS, Headers, Transport

Hop = tuple[int, int]
"""From one node to a neighbour. Nodes are numbered: first the stations, then the routers."""
_Ends = tuple[int | None, int | None]


@dataclass(frozen=True)
class Topology:
    """Of a backhaul whose stations share hops."""

    stations: int
    routers: tuple[str, ...]
    hops: tuple[Hop, ...]
    """Both directions, in order."""
    reroute_ms: float
    is_mesh: bool = False
    """Each message takes its own hop. A mesh has a relay only for a reliable transport."""

    @property
    def labels(self) -> list[int | str]:
        """Each node as users know it: a station's number, or a router's name."""
        return [*range(self.stations), *self.routers]


@dataclass(slots=True)
class HopCounts:
    """They balance: messages + duplicated = passed + dropped + in_flight."""

    messages: int = 0
    duplicated: int = 0
    passed: int = 0
    dropped: int = 0
    in_flight: int = 0
    packets: int = 0
    ip_bytes: int = 0
    """All that was offered to the hop, the transport's acknowledgements included."""
    unsent_bytes: int = 0
    """Those of them that a cut or a full queue turned away."""


@dataclass(frozen=True)
class LinkRule:
    """Changes to the conditions of some hops for some time. None matches every node."""

    source: int | None = None
    destination: int | None = None
    from_ms: float = 0.0
    until_ms: float = math.inf
    changes: Mapping[str, Any] = field(default_factory=dict)

    @property
    def is_timed(self) -> bool:
        """If so, it is a fault, and no part of the standing backhaul."""
        return self.from_ms > 0 or self.until_ms < math.inf


@dataclass(slots=True)
class ActiveFault:
    """In a live run a fault's end can move, so all who suffer it share one of these."""

    until_ms: float


def any_holds(faults: Iterable[ActiveFault], now_ms: float) -> bool:
    return any(now_ms < fault.until_ms for fault in faults)


class Steps(NamedTuple):
    """A hop's conditions from each of the times at which its rules begin or end."""

    times_ms: list[float]
    conditions: list[Conditions]


@dataclass(frozen=True)
class LinkPlan:
    base: Conditions = field(default_factory=Conditions)
    rules: tuple[LinkRule, ...] = ()
    headers: Headers = "tcp"
    seed: int = 0
    delay_traces: tuple[DelayTrace, ...] = ()
    capacity_traces: tuple[CapacityTrace, ...] = ()
    is_open: bool = False
    """More rules may come during the run, so every hop must be ready for any."""
    reliable: bool = False
    timers_ms: Mapping[str, Any] = field(default_factory=dict)
    """Those of the `Transport` that the scenario sets."""
    free_sites: tuple[int, ...] = ()
    """Each station's site, if the sectors of one talk for nothing."""

    def is_free(self, source: int, destination: int) -> bool:
        """If so, what they exchange is not on the backhaul, and nothing impairs it."""
        sites = self.free_sites
        return max(source, destination) < len(sites) and sites[source] == sites[destination]

    @property
    def transport(self) -> Transport:
        return TRANSPORTS[self.headers]._replace(**self.timers_ms)

    @cached_property
    def standing(self) -> "LinkPlan":
        """What stations are told. A rule with an end is a fault, which they must find out."""
        return replace(self, rules=tuple(rule for rule in self.rules if rule.until_ms == math.inf))

    @cached_property
    def is_ideal(self) -> bool:
        return not (self.rules or self.is_open) and self.base == Conditions()

    @cached_property
    def has_queues(self) -> bool:
        """Whether any hop's bandwidth is ever limited."""
        if self.base.is_limited or self.is_open:
            return True
        return any(Conditions(**rule.changes).is_limited for rule in self.rules)

    @cached_property
    def times_ms(self) -> list[float]:
        """When any rule begins or ends."""
        return sorted({time_ms for rule in self.rules for time_ms in (rule.from_ms, rule.until_ms)})

    def steps_of(self, source: int, destination: int) -> Steps:
        """Hops with the same rules share them."""
        ends = product((source, None), (destination, None))
        ruled = tuple(each for each in ends if each in self._places)
        if ruled not in self._steps:
            places = sorted(place for each in ruled for place in self._places[each])
            self._steps[ruled] = _steps(self.base, [self.rules[place] for place in places])
        return self._steps[ruled]

    @cached_property
    def _steps(self) -> dict[tuple[_Ends, ...], Steps]:
        return {}

    @cached_property
    def _places(self) -> dict[_Ends, list[int]]:
        places = defaultdict(list)
        for place, rule in enumerate(self.rules):
            places[rule.source, rule.destination].append(place)
        return places


def _steps(base: Conditions, rules: Sequence[LinkRule]) -> Steps:
    """In one pass over time. Of the rules that hold and set a field, the last one wins."""
    beginning = defaultdict(list)
    for place, rule in enumerate(rules):
        beginning[rule.from_ms].append(place)
    times_ms = sorted({-math.inf, *beginning, *(rule.until_ms for rule in rules)} - {math.inf})
    setters: dict[str, list[int]] = defaultdict(list)
    """For each field, a heap of the places of the rules that have begun, negated."""
    conditions = []
    for time_ms in times_ms:
        for place in beginning[time_ms]:
            for name in rules[place].changes:
                heapq.heappush(setters[name], -place)
        changes = {}
        for name, heap in setters.items():
            while heap and rules[-heap[0]].until_ms <= time_ms:
                heapq.heappop(heap)
            if heap:
                changes[name] = rules[-heap[0]].changes[name]
        conditions.append(replace(base, **changes))
    return Steps(times_ms, conditions)
