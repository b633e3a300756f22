"""Routes of least delay. Routers learn of a cut, or of a new delay, `reroute_ms` late."""

import math
from bisect import bisect_right
from typing import NamedTuple

import networkx as nx

from protocol.links.plan import ActiveFault, Hop, LinkPlan, Topology
from protocol.links.timeline import LinkTimeline

# Costs are whole numbers, so that equal delays tie exactly. A hop costs 1 more, which breaks ties.
_COST_PER_NS = 10**6
_COST_IF_CUT = 10**30
"""Not infinite: with no way around, a message still runs into the cut, and is counted there."""

Tree = dict[int, int]
"""Each node's next node towards one destination, the nearest first."""


class _Cut(NamedTuple):
    hop: Hop
    known_from_ms: float
    fault: ActiveFault


class Routing:
    """Ask it at times that never go back."""

    def __init__(self, topology: Topology, links: LinkPlan) -> None:
        self.timelines = {hop: LinkTimeline(links, *hop) for hop in topology.hops}
        self._reroute_ms = topology.reroute_ms
        stations = range(topology.stations if topology.is_mesh else 0)
        self._mesh = [{node: to for node in stations if node != to} for to in stations]
        self._cuts: list[_Cut] = []
        self._backwards = nx.DiGraph()
        self._backwards.add_nodes_from(range(len(topology.labels)))
        self._trees: dict[int, Tree] = {}
        self.follow(links)

    def follow(self, links: LinkPlan) -> None:
        for timeline in self.timelines.values():
            timeline.follow(links)
        delaying = tuple(rule for rule in links.rules if "delay_ms" in rule.changes)
        self._delays_change_ms = LinkPlan(rules=delaying).times_ms
        self.reconsider()

    def reconsider(self) -> None:
        """Something that is still to come has changed, such as the end of a cut."""
        self._review_at_ms = -math.inf

    def note_cut(self, now_ms: float, hop: Hop, fault: ActiveFault) -> None:
        self._cuts.append(_Cut(hop, now_ms + self._reroute_ms, fault))
        self._review_at_ms = min(self._review_at_ms, now_ms + self._reroute_ms)

    def tree(self, now_ms: float, destination: int) -> Tree:
        if self._mesh:
            return self._mesh[destination]
        if now_ms >= self._review_at_ms:
            self._review(now_ms)
        if destination not in self._trees:
            nearer, costs = nx.dijkstra_predecessor_and_distance(self._backwards, destination)
            nodes = sorted(costs, key=costs.__getitem__)[1:]
            self._trees[destination] = {node: nearer[node][0] for node in nodes}
        return self._trees[destination]

    def _review(self, now_ms: float) -> None:
        late_ms = self._reroute_ms
        known = bisect_right(self._delays_change_ms, now_ms, key=lambda time_ms: time_ms + late_ms)
        known_ms = self._delays_change_ms[known - 1] if known else 0.0
        known_cuts = (cut for cut in self._cuts if cut.known_from_ms <= now_ms)
        avoided = {cut.hop for cut in known_cuts if now_ms < cut.fault.until_ms}
        for (source, destination), timeline in self.timelines.items():
            cost = round(timeline.known_at(known_ms).delay_ms * 1e6) * _COST_PER_NS + 1
            if (source, destination) in avoided:
                cost = _COST_IF_CUT
            self._backwards.add_edge(destination, source, weight=cost)
        self._trees.clear()
        news_ms = [time_ms + late_ms for time_ms in self._delays_change_ms[known : known + 1]]
        for cut in self._cuts:
            news_ms += [cut.known_from_ms, cut.fault.until_ms]
        self._review_at_ms = min((t for t in news_ms if t > now_ms), default=math.inf)
