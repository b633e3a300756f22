"""How long a run waits for its faults to have their effect, and for a station to update."""

import math
from dataclasses import replace

from coordinator.faults.injector import Injector
from coordinator.members import Stations
from coordinator.plan import Plan
from coordinator.progress.stop_rule import NO_ITERATION, Ending
from protocol.links.conditions import Conditions
from protocol.links.transit import Transit

_SHORTEST_STALL_MS = 30_000.0
_MOST_ATTEMPTS_OVER_HOPS = 100.0
"""Losses multiply along a route, and a hopeless run must still end."""


class Watchdog:
    def __init__(self, plan: Plan, stations: Stations, faults: Injector) -> None:
        self.are_all_fixed = True
        """Whether no station will ever change its beams."""
        self.timeout_ms = plan.settings.timeouts.longest_at_start_ms
        """The longest that any station has had."""
        self.updated_at_ms = 0.0
        self.stall_ms = plan.stall_ms or _SHORTEST_STALL_MS
        self._stalls_at_ms = math.inf if plan.settings.horizon.is_set else self.stall_ms
        """A run with a set duration cannot stall: a blocked algorithm's rate is its result."""
        self._plan, self._stations, self._faults = plan, stations, faults
        changes_ms = [each for each in plan.links.times_ms if 0 < each < math.inf]
        self._last_link_change_ms = changes_ms[-1:]
        rules = plan.links.rules if plan.uses_backhaul else ()
        self._ending_rules = [rule for rule in rules if rule.until_ms < math.inf]

    @property
    def wake_at_ms(self) -> float:
        if not self.are_all_fixed:
            return self._stalls_at_ms
        # Beams that need no iteration wait only for the faults, and for stations to come back.
        if self._stations.running < len(self._stations.expected()):
            return math.inf
        return self._held_until_ms(takes_turns=False)

    def holds(self, now_ms: float) -> bool:
        """Whether a trouble keeps the run from converging in a turn that ends now."""
        return now_ms < max(self._healed_at_ms(now_ms), self._held_until_ms(takes_turns=True))

    def standstill(self, now_ms: float) -> Ending | None:
        """The ending of a run in which no update is to come."""
        if now_ms < self.wake_at_ms:
            return None
        if self.are_all_fixed:
            return NO_ITERATION
        # It goes by the troubles that have begun. One still to come keeps no run alive.
        self.stall_ms = self._plan.stall_ms or self._longest_wait_ms(now_ms)
        self._stalls_at_ms = max(self.updated_at_ms, self._healed_at_ms(now_ms)) + self.stall_ms
        reason = f"no station could update for {self.stall_ms / 1e3:g} s (stop.stall_s)"
        return Ending("limit", reason, limit="stall") if self._stalls_at_ms <= now_ms else None

    def _held_until_ms(self, takes_turns: bool) -> float:
        """The run cannot converge sooner. It is infinite while a fault waits for a turn to come."""
        if (after_ms := self._plan.after_faults_ms) is None:
            return self._plan.held_until_ms
        changes_ms = self._last_link_change_ms + [
            # An update that a fault has slowed may outlast it.
            (begun.until_ms if begun.until_ms < math.inf else begun.from_ms) + begun.extra_ms
            for begun in self._faults.begun.values()
        ]
        for fault in self._faults.pending.values():
            if fault.at_ms is not None:
                changes_ms.append(fault.at_ms)
            elif takes_turns or fault.at_turn == 0:
                changes_ms.append(math.inf)
        return max([self._plan.held_until_ms, *(each + after_ms for each in changes_ms)])

    def _healed_at_ms(self, now_ms: float) -> float:
        """When the last trouble ends that has begun, and is known to end."""
        ends_ms = [rule.until_ms for rule in self._ending_rules if rule.from_ms <= now_ms]
        for begun in self._faults.begun.values():
            can_strike = self._plan.uses_backhaul or begun.fault.strikes_stations
            if can_strike and begun.until_ms < math.inf:
                ends_ms.append(begun.until_ms)
        return max(ends_ms, default=0.0)

    def _longest_wait_ms(self, now_ms: float) -> float:
        """Long enough that retries over the worst link that still works fail only once in e^30."""
        timeouts = self._plan.settings.timeouts
        attempts, timeout_ms = 1.0, self.timeout_ms
        for link in self._conditions_so_far(now_ms):
            transit = Transit.over(link, self._plan.links.headers)
            one_way_ms = transit.longest_ms(timeouts.message_bytes)
            timeout_ms = max(timeout_ms, timeouts.retry_ms(one_way_ms))
            if link.loss < 1.0:
                burst_length = link.burst_loss / link.burst_exit if link.burst_enter else 0.0
                attempts = max(attempts, (1.0 + burst_length) ** 2 / (1.0 - link.loss) ** 2)
        on_one_hop = attempts
        for _ in range(self._plan.most_hops - 1):
            attempts = max(attempts, min(attempts * on_one_hop, _MOST_ATTEMPTS_OVER_HOPS))
        # An endless wait backs off to 4 timeouts for each attempt.
        waits = 30 * 4 * attempts if attempts > 1.0 else 10 + 2 * (timeouts.retries or 0)
        slowed_ms = sum(begun.extra_ms for begun in self._faults.begun.values())
        stall_ms = max(_SHORTEST_STALL_MS, waits * timeout_ms) + slowed_ms
        if (links := self._plan.links).reliable:  # Its timer may have backed off all the way.
            stall_ms += max(links.transport.max_rto_ms, links.transport.min_rto_ms)
        return stall_ms

    def _conditions_so_far(self, now_ms: float) -> list[Conditions]:
        """Each rule that has begun, alone and piled on those before it."""
        base = piled = self._plan.links.base
        links = [base]
        for rule in self._plan.links.rules:
            if rule.from_ms <= now_ms:
                piled = replace(piled, **rule.changes)
                links += [replace(base, **rule.changes), piled]
        return links
