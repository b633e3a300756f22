"""Channels that follow a file's time axis: how much of it a run needs, and whether it is sound."""

import math
from dataclasses import replace

import numpy as np

from beamhaul.inputs import limits
from beamhaul.inputs.channels.network import Network
from beamhaul.inputs.channels.quantities import check_finite, received_power
from beamhaul.wording import warn
from bs_agent.maths.cell import squared
from bs_agent.maths.phases import change_but_for_phase

_LEAST_CORRELATION = 0.8
"""Of neighbouring snapshots. Under Jakes fading, interpolation is then right to about −37 dB."""


def checked_until(network: Network, duration_ms: float | None, interval_ms: float) -> Network:
    """With only the snapshots that such a run needs. Each is read once, to refuse a bad one now."""
    if duration_ms is not None:
        needed = min(math.ceil(duration_ms / interval_ms) + 1, network.length)
        snapshots = tuple(each._replace(length=needed) for each in network.snapshots)
        network = replace(network, snapshots=snapshots)
    limits.check_count("the run", network.length, limits.SNAPSHOTS, "snapshots")
    power, change = np.zeros((2, len(network.serving)))
    for station, snapshots_of_station in enumerate(network.snapshots):
        start = 0
        for block in snapshots_of_station.blocks():
            where = f"from snapshot {start:,} on, read as [time, user, antenna],"
            check_finite(block, f"the channel of station {station} {where}")
            block, start = block.astype(complex), start + len(block)
            received_power(block, network.power[[station]], network.noise)  # It checks the range.
            power += (squared(block[1:]) + squared(block[:-1])).sum(axis=(0, 2))
            change += change_but_for_phase(block[1:], block[:-1]).sum(axis=0)
    if restless := np.count_nonzero(change > (1 - _LEAST_CORRELATION) * power):
        caution = (
            f"The snapshots are too far apart to interpolate: for {restless:,} of "
            f"{len(power):,} users, neighbouring ones have a correlation under "
            f"{_LEAST_CORRELATION}. Sample the channels more often, or check channels.axes."
        )
        warn(caution)  # A run may take long, and a script prints no remarks.
        return replace(network, cautions=(*network.cautions, caution))
    return network
