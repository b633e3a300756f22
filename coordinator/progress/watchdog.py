"""When a run in which no station updates is given up.

It goes by the faults and link rules that have begun. One still to come keeps no run alive.
"""

import math
from dataclasses import replace

from coordinator.faults.injector import BegunFault
from coordinator.plan import Plan
from protocol.links.conditions import Conditions
from protocol.links.transit import Transit

_SHORTEST_STALL_MS = 30_000.0
_MOST_ATTEMPTS_OVER_HOPS = 100.0
"""Losses multiply along a route, and a hopeless run must still end."""


class Watchdog:
    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._timeout_ms = plan.settings.timeouts.longest_at_start_ms
        self._progress_ms = 0.0
        self._faults_end_ms = 0.0
        rules = plan.links.rules if plan.uses_backhaul else ()
        ending = (rule for rule in rules if rule.until_ms < math.inf)
        self._ending_rules = sorted(ending, key=lambda rule: rule.from_ms, reverse=True)
        """Those that have not begun."""
        self._slowdown_ms = 0.0
        self.stall_ms = plan.stall_ms or _SHORTEST_STALL_MS
        self.wake_at_ms = math.inf if plan.settings.horizon.is_set else self.stall_ms
        """A run with a set duration cannot stall: a blocked algorithm's rate is its result."""

    def note_progress(self, now_ms: float) -> None:
        self._progress_ms = now_ms

    def note_timeout(self, timeout_ms: float) -> None:
        self._timeout_ms = max(self._timeout_ms, timeout_ms)

    def note_fault(self, begun: BegunFault) -> None:
        can_strike = self._plan.uses_backhaul or begun.fault.strikes_stations
        if can_strike and begun.until_ms < math.inf:
            self._faults_end_ms = max(self._faults_end_ms, begun.until_ms)
        self._slowdown_ms += begun.extra_ms

    def healed_at_ms(self, now_ms: float) -> float:
        """When the last trouble ends that has begun, and is known to end."""
        while self._ending_rules and self._ending_rules[-1].from_ms <= now_ms:
            self._faults_end_ms = max(self._faults_end_ms, self._ending_rules.pop().until_ms)
        return self._faults_end_ms

    def has_stalled(self, now_ms: float) -> bool:
        if now_ms < self.wake_at_ms:
            return False
        self.stall_ms = self._plan.stall_ms or self._longest_wait_ms(now_ms)
        self.wake_at_ms = max(self._progress_ms, self.healed_at_ms(now_ms)) + self.stall_ms
        return self.wake_at_ms <= now_ms

    def _longest_wait_ms(self, now_ms: float) -> float:
        """Long enough that retries over the worst link that still works fail only once in e^30."""
        timeouts = self._plan.settings.timeouts
        attempts, timeout_ms = 1.0, self._timeout_ms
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
        stall_ms = max(_SHORTEST_STALL_MS, waits * timeout_ms) + self._slowdown_ms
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
