"""What joint transmission adds to a result: its beams, and the users' data on the backhaul."""

from typing import NamedTuple

import numpy as np

from coordinator.core import Coordinator
from protocol.arrays import Complexes
from protocol.links.topology import Hop


class UserData(NamedTuple):
    """In bit/s."""

    total: float
    by_hop: dict[Hop, float]
    was_limited: bool = False


def user_data(run: Coordinator, is_averaged: bool) -> UserData:
    """Over the same time as the run's rates."""
    forwarding, joint = run.air_plane.forwarding, run.plan.joint
    if not (forwarding and joint):
        return UserData(0.0, {})
    scale = 1e6 * joint.bandwidth_mhz
    if is_averaged:
        scale *= float(run.sampler.as_mean_rates(np.ones(())))
        total, on_hops = forwarding.total, dict(forwarding.by_hop)
    else:
        service = run.air.service()
        amounts = service.forwarded * service.rates * forwarding.copies
        total, on_hops = float(amounts.sum()), forwarding.on_hops(amounts)
    by_hop = {hop: scale * amount for hop, amount in on_hops.items() if amount}
    return UserData(scale * total, by_hop, forwarding.was_limited)


def joint_beams(run: Coordinator, beams: Complexes) -> Complexes | None:
    """[M, U, K] as they reach the air, with the own stations' `beams[U, K]`."""
    if not (forwarding := run.air_plane.forwarding):
        return None
    joint = run.stations.guest_beams_by_user() * forwarding.has_data[..., None]
    for station, own in enumerate(run.stations.cells):
        joint[station, own] = beams[own]
    turned: Complexes = joint * run.air_plane.phases[:, None, None]
    return turned
