"""Users' data on its way from their own stations to their helpers. It is a flow, not packets."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from coordinator.air.air import serving_of
from coordinator.air.queues import Queues
from coordinator.faults.injector import Injector
from coordinator.faults.kinds import Cut, Partition
from coordinator.plan import Plan
from protocol.arrays import Flags, Indices, Reals
from protocol.links.plan import Hop, LinkPlan
from protocol.links.timeline import LinkTimeline
from protocol.radio.shape import helpers
from protocol.seeds import Stream, generator

_SURVEY_MS = 1.0
"""Links that can change are looked at so often, and whenever a fault begins or ends."""
_LEAST_KEPT_SHARE = 0.5
"""Of its packets. A route that loses more carries no users' data."""


class _Route(NamedTuple):
    """From a user's own station to a helper."""

    source: int
    helper: int
    users: Indices
    hops: list[Hop]


class Forwarding:
    """Arrays are [M, U]: for each helper and each user."""

    def __init__(
        self, plan: Plan, cells: Sequence[Indices], faults: Injector, queues: Queues | None
    ) -> None:
        serving = serving_of(cells)
        offsets = generator(plan.settings.seed, Stream.PHASE).standard_normal(len(cells))
        self.phases = np.exp(1j * math.radians(plan.phase_error_deg) * offsets)
        """[M] They turn each station's signal, and it does not know."""
        self.has_data: Flags = np.zeros((len(cells), len(serving)), bool)
        self.changes = 0
        """Rises whenever the data at hand, or the room for it, may have changed."""
        self._changed_at_ms = -math.inf
        self.was_limited = False
        self.total = 0.0
        """What has been counted, once for each helper and each repeat."""
        self.copies = np.ones(self.has_data.shape)
        """How often each bit crosses the backhaul: what is lost goes again. 0 within a site."""
        self.by_hop: dict[Hop, float] = defaultdict(float)
        self._plan, self._links, self._topology = plan, plan.links, plan.topology
        self._data_mhz = plan.bandwidth_mhz * (1.0 - (plan.modem.overhead if plan.modem else 0.0))
        self._serving, self._faults, self._queues = serving, faults, queues
        self._routes: list[_Route] = []
        self._timelines: dict[Hop, LinkTimeline] = {}
        self._capacities_mbps: dict[Hop, float] = {}
        """Of the hops that have a limit."""
        self._delays_ms = np.zeros(self.has_data.shape)
        self._open_since_ms = np.full(self.has_data.shape, math.inf)
        self._works = np.zeros_like(self.has_data)
        self._peak_rates = np.zeros(len(serving))
        """[U] The highest that each user could have taken so far."""
        self._cuts_routed_around: set[int] = set()
        self._surveyed: tuple[float, list[bool], list[int]] | None = None
        """When, under which faults, and with which stations up."""
        self._routing = None
        if plan.topology and not plan.topology.is_mesh:
            from protocol.links.routing import Routing  # It loads networkx: slow.

            self._routing = Routing(plan.topology, plan.links)

    def choose_helpers(self, references: Reals) -> None:
        others = references.copy()
        others[self._serving, np.arange(len(self._serving))] = 0.0
        self._routes = [
            _Route(source, helper, np.flatnonzero(helped & (self._serving == source)), [])
            for helper, helped in enumerate(helpers(others, self._plan.settings.joint_stations))
            for source in np.unique(self._serving[helped]).tolist()
        ]
        self._surveyed = None

    def follow(self, links: LinkPlan) -> None:
        self._links, self._timelines, self._surveyed = links, {}, None
        if self._routing:
            self._routing.follow(links)

    def advance(self, now_ms: float, running: list[int], rates: Callable[[], Reals]) -> list[int]:
        """Returns the stations at which data has begun or ceased to arrive."""
        links, begun = self._links, self._faults.begun.values()
        may_change = begun or links.rules or links.delay_traces or links.capacity_traces
        tick_ms = now_ms // _SURVEY_MS * _SURVEY_MS
        state = tick_ms if may_change else 0.0, [now_ms < each.until_ms for each in begun], running
        if state != self._surveyed:
            self._surveyed = state
            self._survey(now_ms, tick_ms, running)
        is_open = self._works
        if self._plan.forwards_only_what_fits and self._capacities_mbps:
            is_open = self._admit(rates())
        leaves_ms = np.where(is_open, np.minimum(self._open_since_ms, now_ms), math.inf)
        self._open_since_ms = leaves_ms
        if self._queues:
            leaves_ms = np.maximum(leaves_ms, self._queues.current_file_arrived_ms)
        before, self.has_data = self.has_data, leaves_ms + self._delays_ms <= now_ms
        changed: list[int] = np.flatnonzero((before != self.has_data).any(axis=1)).tolist()
        if changed:
            self.changes, self._changed_at_ms = self.changes + 1, now_ms
        return changed

    @property
    def links(self) -> set[Hop]:
        """The pairs of a user's own station and a helper."""
        pairs = {(route.source, route.helper) for route in self._routes}
        return {pair for pair in pairs if not self._links.is_free(*pair)}

    def is_steady_since(self, time_ms: float) -> bool:
        """Whether helpers have had the same users' data since then, and no other is on its way."""
        is_under_way = (np.isfinite(self._open_since_ms) & ~self.has_data).any()
        return self._changed_at_ms < time_ms and not is_under_way

    def carried_shares(self, rates: Reals) -> Reals:
        """[U] How much of each rate fits. A full hop slows all its flows by one factor."""
        shares = np.ones_like(rates)
        if self._capacities_mbps:
            loads_mbps = self.on_hops(self.has_data * self._flows_mbps(rates))
            for _, helper, users, hops in self._routes:
                limited = [hop for hop in hops if hop in self._capacities_mbps]
                room = [self._capacities_mbps[hop] / (loads_mbps[hop] + 1e-300) for hop in limited]
                fed = users[self.has_data[helper, users]]
                shares[fed] = np.minimum(shares[fed], min(room, default=1.0))
            self.was_limited |= bool((shares < 1.0).any())
        return shares

    def count(self, amounts: Reals) -> None:
        amounts = amounts * self.copies
        self.total += float(amounts.sum())
        for hop, amount in self.on_hops(amounts).items():
            self.by_hop[hop] += amount

    def on_hops(self, amounts: Reals) -> dict[Hop, float]:
        totals: dict[Hop, float] = defaultdict(float)
        for _, helper, users, hops in self._routes:
            amount = sum(amounts[helper, users].tolist())
            for hop in hops:
                totals[hop] += amount
        return totals

    def _flows_mbps(self, rates: Reals) -> Reals:
        return self.copies * (rates * self._data_mhz)

    def _admit(self, rates: Reals) -> Flags:
        """The flows for which the hops have room, the least first.

        Each reserves room for its user's highest rate so far. A user is faster with help, so by its
        present rate a flow would come and go for ever.
        """
        self._peak_rates = np.maximum(self._peak_rates, rates)
        is_busy = self._queues.backlog_bytes > 0 if self._queues else True
        needs_mbps = self._flows_mbps(self._peak_rates * is_busy)
        flows = [
            (needs_mbps[helper, user], helper, user, hops)
            for _, helper, users, hops in self._routes
            for user in users.tolist()
            if self._works[helper, user]
        ]
        room_mbps, is_admitted = dict(self._capacities_mbps), self._works.copy()
        for need_mbps, helper, user, hops in sorted(flows):
            limited = [hop for hop in hops if hop in room_mbps]
            if all(need_mbps <= room_mbps[hop] for hop in limited):
                room_mbps |= {hop: room_mbps[hop] - need_mbps for hop in limited}
            else:
                is_admitted[helper, user], self.was_limited = False, True
        return is_admitted

    def _survey(self, now_ms: float, tick_ms: float, running: list[int]) -> None:
        """Links are taken as at the tick, so that a live run and its replay see the same."""
        cut_hops, parted = self._broken(now_ms)
        self._works[:] = False
        limits, self._capacities_mbps = self._capacities_mbps, {}
        for source, helper, users, hops in self._routes:
            is_free = self._links.is_free(source, helper)
            hops[:] = [] if is_free else self._way(tick_ms, source, helper)
            works = source in running and helper in running
            works = works and (is_free or (source, helper) not in parted)
            delay_ms, kept = 0.0, 1.0
            for hop in hops:
                if hop not in self._timelines:
                    self._timelines[hop] = LinkTimeline(self._links, *hop)
                delay_ms += self._timelines[hop].known_at(tick_ms).delay_ms
                kept *= self._timelines[hop].kept_share(tick_ms)
                if (mbps := self._timelines[hop].free_mbps(tick_ms)) < math.inf:
                    self._capacities_mbps[hop] = mbps
                works = works and mbps > 0 and hop not in cut_hops
            if works and kept >= _LEAST_KEPT_SHARE:
                self._works[helper, users], self.copies[helper, users] = True, (not is_free) / kept
                # Each repeat takes a round trip.
                self._delays_ms[helper, users] = delay_ms * (2 / kept - 1)
        self.changes += bool(limits or self._capacities_mbps)

    def _way(self, now_ms: float, source: int, helper: int) -> list[Hop]:
        if not self._routing:
            return [(source, helper)]
        following, node, hops = self._routing.tree(now_ms, helper), source, []
        while node != helper:
            hops.append((node, following[node]))
            node = following[node]
        return hops

    def _broken(self, now_ms: float) -> tuple[set[Hop], set[Hop]]:
        """The hops that are cut, and the pairs of stations that a partition parts."""
        cut_hops: set[Hop] = set()
        parted: set[Hop] = set()
        for number, begun in self._faults.begun.items():
            fault, holds = begun.fault, now_ms < begun.until_ms
            if isinstance(fault, Partition) and holds:
                for station in fault.stations + fault.others:
                    if order := begun.order_for(station):
                        parted.update((peer, station) for peer in order.peers)
            elif isinstance(fault, Cut):
                labels = self._topology.labels if self._topology else range(len(self.has_data))
                one, other = (list(labels).index(end) for end in fault.between)
                both_ways = [(one, other), (other, one)]
                cut_hops.update(both_ways if holds else ())
                if self._routing and number not in self._cuts_routed_around:
                    self._cuts_routed_around.add(number)
                    for hop in both_ways:
                        self._routing.note_cut(begun.from_ms, hop, begun)
        return cut_hops, parted
