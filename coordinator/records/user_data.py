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
    """Over the same time as the run's rates. It must be asked for only once."""
    forwarding, joint = run.air_plane.forwarding, run.plan.joint
    if not (forwarding and joint):
        return UserData(0.0, {})
    hertz = 1e6 * joint.bandwidth_mhz
    if is_averaged:
        scale = hertz * float(run.sampler.as_mean_rates(np.ones(())))
    else:
        service, scale = run.air.service(), hertz
        forwarding.count(service.forwarded * service.rates)
    by_hop = {hop: scale * amount for hop, amount in forwarding.by_hop.items() if amount}
    return UserData(scale * forwarding.total, by_hop, forwarding.was_limited)


def joint_beams(run: Coordinator, beams: Complexes) -> Complexes | None:
    """[M, U, K] as they reach the air, with the own stations' `beams[U, K]`."""
    if not (forwarding := run.air_plane.forwarding):
        return None
    joint = run.stations.guest_beams_by_user() * forwarding.has_data[..., None]
    for station, own in enumerate(run.stations.cells):
        joint[station, own] = beams[own]
    turned: Complexes = joint * run.air_plane.phases[:, None, None]
    return turned
