"""What stations are told of their routes at time 0, from which their timeouts start."""

import math
from collections import Counter
from typing import NamedTuple

from protocol.links.plan import Hop, LinkPlan, Topology
from protocol.links.routing import Routing, Tree
from protocol.links.transit import ROUTE, RouteTable, Transit


class _Way(NamedTuple):
    """From a node to the destination."""

    hops: int = 0
    shortest_ms: float = 0.0
    latest_ms: float = 0.0
    sending: float = 0.0
    """A message's sending times on all hops, in seconds a megabit."""
    waiting: float = 0.0
    """The same for the messages ahead of it, in the longest queue."""

    @property
    def bandwidth_mbps(self) -> float:
        """Such that twice its sending time covers both."""
        return 1 / (self.sending + self.waiting / 2) if self.sending else math.inf


def survey(topology: Topology, links: LinkPlan, burst: int) -> tuple[RouteTable, int]:
    """The routes, and the most hops on any. `burst` is the most messages that are sent at once."""
    routing, stations = Routing(topology, links.standing), range(topology.stations)
    trees = [routing.tree(0.0, destination) for destination in stations]
    sharers = _routes_on_each_hop(trees)
    conditions = {hop: timeline.known_at(0.0) for hop, timeline in routing.timelines.items()}
    transits = {hop: Transit.over(each, links.headers) for hop, each in conditions.items()}
    packed, most_hops = bytearray(), 0
    for destination, tree in enumerate(trees):
        ways = {destination: _Way()}
        for node, following in tree.items():
            hop = node, following
            rest, own = ways[following], transits[hop]
            ways[node] = _Way(
                rest.hops + 1,
                rest.shortest_ms + own.shortest_ms,
                rest.latest_ms + own.latest_ms,
                rest.sending + 1 / own.bandwidth_mbps,
                max(rest.waiting, (min(sharers[hop], burst) - 1) / own.bandwidth_mbps),
            )
        for source in stations:
            way = _Way() if links.is_free(source, destination) else ways[source]
            packed += ROUTE.pack(way.shortest_ms, way.latest_ms, way.bandwidth_mbps)
            most_hops = max(most_hops, way.hops)
    return RouteTable(topology.stations, links.headers, bytes(packed)), most_hops


def _routes_on_each_hop(trees: list[Tree]) -> Counter[Hop]:
    routes: Counter[Hop] = Counter()
    for tree in trees:
        senders = Counter(range(len(trees)))
        for node, following in reversed(tree.items()):
            routes[node, following] += senders[node]
            senders[following] += senders[node]
    return routes
