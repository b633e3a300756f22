"""Choosing the factor of slow motion by rehearsing the start of the run."""

from collections.abc import Callable
from dataclasses import replace

from coordinator.plan import Budget, Plan
from coordinator.records.lateness import NOTABLE_LATE_SHARE

_FIRST_TRIED, _LAST_TRIED = 2.0, 1024.0
_MARGIN = 1.5
"""A rehearsal is short, and the host may be busier later."""
_REHEARSED_FRAMES, _LONGEST_REHEARSAL_MS = 8, 200.0


def find_slowdown(late_share_at: Callable[[float], float], first: float = _FIRST_TRIED) -> float:
    """Doubles the factor until the host keeps up with a rehearsal."""
    slowdown = max(first, _FIRST_TRIED)
    while slowdown < _LAST_TRIED and late_share_at(slowdown) > NOTABLE_LATE_SHARE:
        slowdown *= 2
    return slowdown * _MARGIN


def rehearsal_of(plan: Plan, slowdown: float) -> Plan:
    """The start of the run, through its first exchanges, with no faults and no capture."""
    plan = plan.at_slowdown(slowdown)
    settings = plan.settings
    length_ms = _REHEARSED_FRAMES * settings.frame_ms + 2 * settings.timeouts.slowest_link.latest_ms
    return replace(
        plan,
        settings=replace(settings, capture=False),
        faults=(),
        budget=Budget(),
        given_up_at_ms=min(length_ms, _LONGEST_REHEARSAL_MS),
    )
