"""One hop's conditions over time, as the scenario's rules and traces set them."""

import hashlib
import math
from bisect import bisect_right
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

from protocol.links.conditions import Conditions
from protocol.links.plan import LinkPlan
from protocol.links.traces import CapacityTrace, DelayTrace

_TRACE_WINDOW_MS = 50.0
"""A flow has a capacity trace's mean rate over so long a past."""


class LinkTimeline:
    """Of one direction. It knows the future, so a station's schedule is never given one."""

    def __init__(self, plan: LinkPlan, source: int, destination: int) -> None:
        self.name = f"{plan.seed}/{source}/{destination}"
        """Seeds whatever is random on the hop."""
        self._hop = source, destination
        self.follow(plan)

    def follow(self, plan: LinkPlan) -> None:
        """In a live run, a later plan differs from the last only in what is still to come."""
        self._plan = plan
        self._steps = plan.steps_of(*self._hop)

    @property
    def may_be_random(self) -> bool:
        return len(self._steps.times_ms) > 1 or self._plan.base.is_random or self._plan.is_open

    def at(self, now_ms: float) -> Conditions:
        return self._steps.conditions[bisect_right(self._steps.times_ms, now_ms) - 1]

    def delay_ms(self, link: Conditions, now_ms: float) -> float:
        """Without jitter, under the conditions of that time. NaN while a trace has a loss."""
        if link.delay_trace is None:
            return link.delay_ms
        trace = self._plan.delay_traces[link.delay_trace]
        return link.delay_ms + float(trace.delays_ms[self._sample(trace, link, now_ms)])

    def known_at(self, now_ms: float) -> Conditions:
        """What could have been measured by then: a trace's latest delay, and none of the rest."""
        link = self.at(now_ms)
        if link.delay_trace is None:
            return link
        trace = self._plan.delay_traces[link.delay_trace]
        traced_ms = trace.last_known_ms(self._sample(trace, link, now_ms))
        return replace(link, delay_ms=link.delay_ms + traced_ms, delay_trace=None)

    def capacity(self, link: Conditions) -> tuple[CapacityTrace, int]:
        """The trace, and the whole ms in it at which the run began."""
        assert link.capacity_trace is not None
        trace = self._plan.capacity_traces[link.capacity_trace]
        return trace, int(self._offset_ms(link, trace.period_ms))

    def kept_share(self, now_ms: float) -> float:
        """Of a flow's packets, those that are not lost."""
        link = self.at(now_ms)
        if math.isnan(self.delay_ms(link, now_ms)):
            return 0.0
        in_burst = link.burst_enter / (link.burst_enter + link.burst_exit)
        return (1 - link.loss) * (1 - in_burst * link.burst_loss)

    def free_mbps(self, now_ms: float) -> float:
        """What other traffic leaves to a flow."""
        link = self.at(now_ms)
        if link.capacity_trace is None:
            return link.free_mbps
        trace, offset_ms = self.capacity(link)
        loops = math.ceil(_TRACE_WINDOW_MS / trace.period_ms)
        end_ms = offset_ms + now_ms + trace.period_ms * loops
        passed = trace.bytes_before(end_ms) - trace.bytes_before(end_ms - _TRACE_WINDOW_MS)
        return 8e-3 * passed / _TRACE_WINDOW_MS * (1 - link.load)

    def utilisation(self, sent_bytes: float, elapsed_ms: float) -> float:
        """The share of its capacity that these bytes and its load took. 0 if it had no limit."""
        changes_ms = [time_ms for time_ms in self._steps.times_ms if 0 < time_ms < elapsed_ms]
        capacity_bytes, used_bytes = 0.0, sent_bytes
        for start_ms, end_ms in pairwise(sorted({0.0, *changes_ms, elapsed_ms})):
            link = self.at(start_ms)
            if not link.is_limited:
                return 0.0
            possible = (end_ms - start_ms) * link.bandwidth_mbps / 8e-3
            if link.capacity_trace is not None:
                trace, offset_ms = self.capacity(link)
                possible = trace.bytes_before(offset_ms + end_ms)
                possible -= trace.bytes_before(offset_ms + start_ms)
            capacity_bytes += possible
            used_bytes += link.load * possible
        # Bytes that are still queued at the end would take it past 1.
        return min(used_bytes / capacity_bytes, 1.0) if capacity_bytes else 0.0

    def _sample(self, trace: DelayTrace, link: Conditions, now_ms: float) -> int:
        offset_ms = self._offset_ms(link, trace.period_ms(link.trace_interval_ms))
        return trace.sample_at(offset_ms + now_ms, link.trace_interval_ms)

    def _offset_ms(self, link: Conditions, period_ms: float) -> float:
        if link.trace_offset_ms is None:
            return self._seeded_share * period_ms
        return link.trace_offset_ms

    @cached_property
    def _seeded_share(self) -> float:
        return int.from_bytes(hashlib.sha256(self.name.encode()).digest()[:6]) / (1 << 48)
