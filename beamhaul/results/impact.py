"""What its faults cost a run, against the same run without them."""

import math

import numpy as np

from beamhaul.results.columns import RECOVERED_SHARE
from beamhaul.results.parts import Impact
from beamhaul.results.result import Result
from beamhaul.results.statistics import levels
from coordinator.records.throughput import WINDOW_MS


def impact_of(result: Result, healthy: Result) -> Impact | None:
    """None if the healthy run has no rate to lose."""
    faults, end_ms = result.injected, 1e3 * result.elapsed_s
    first_ms = min(fault.from_ms for fault in faults)
    healed_ms = max(fault.end_ms for fault in faults)
    if not (result.rate_history and healthy.rate_history):
        return None
    ours, theirs = np.transpose(result.rate_history), np.transpose(healthy.rate_history)
    if result.throughput:  # What comes after the last whole window has not been measured.
        end_ms = min(end_ms, ours[0, -1] + WINDOW_MS, theirs[0, -1] + WINDOW_MS)
    times_ms = np.unique([first_ms, healed_ms, *ours[0], *theirs[0]])
    times_ms = times_ms[(first_ms <= times_ms) & (times_ms <= end_ms)]
    rates, expected = levels(ours[0], ours[1], times_ms), levels(theirs[0], theirs[1], times_ms)
    lasts_ms = np.diff(times_ms, append=end_ms)
    if not expected @ lasts_ms:
        return None
    shortfalls = RECOVERED_SHARE * expected - rates
    if result.motion:  # Two runs on fading channels never agree at every instant again.
        from_then_on = np.cumsum((shortfalls * lasts_ms)[::-1])[::-1]
    else:
        from_then_on = np.maximum.accumulate(shortfalls[::-1])[::-1]
    recovered_ms = times_ms[(times_ms >= healed_ms) & (shortfalls <= 0) & (from_then_on <= 0)]
    return Impact(
        lost_share=1 - float(rates @ lasts_ms) / float(expected @ lasts_ms),
        lowest_share=(rates[expected > 0] / expected[expected > 0]).min(),
        recovery_ms=recovered_ms[0] - healed_ms if len(recovered_ms) else None,
        is_cut_short=bool(result.throughput)
        and 0 < healed_ms + 3 * WINDOW_MS - 1e3 * result.elapsed_s < math.inf,
        healthy_course=healthy.rate_history,
    )
