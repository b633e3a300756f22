"""What joint transmission adds to a result: the users' data on the backhaul."""

from typing import NamedTuple

import numpy as np

from coordinator.core import Coordinator
from protocol.links.topology import Hop


class UserData(NamedTuple):
    """In bit/s."""

    total: float
    by_hop: dict[Hop, float]
    was_limited: bool = False


def user_data(run: Coordinator, is_averaged: bool) -> UserData:
    """Over the same time as the run's rates."""
    if not (forwarding := run.air_plane.forwarding):
        return UserData(0.0, {})
    scale = 1e6 * run.plan.bandwidth_mhz
    if is_averaged:
        scale *= float(run.sampler.as_mean_rates(np.ones(())))
        total, on_hops = forwarding.total, dict(forwarding.by_hop)
    else:
        service = run.air.service()
        amounts = service.forwarded * service.rates * forwarding.copies
        total, on_hops = float(amounts.sum()), forwarding.on_hops(amounts)
    by_hop = {hop: scale * amount for hop, amount in on_hops.items() if amount}
    return UserData(scale * total, by_hop, forwarding.was_limited)
