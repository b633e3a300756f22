"""A phase that is common to a link's antennas changes no SINR, unless stations send jointly."""

import numpy as np

from protocol.arrays import Complexes, Reals


def turn_between(before: Complexes, after: Complexes) -> Reals:
    """[...] The angle by which each link `before[..., K]` comes nearest to `after`."""
    angles: Reals = np.angle(np.vecdot(before, after))
    return angles


def change_but_for_phase(before: Complexes, after: Complexes) -> Reals:
    """[...] ‖after − before‖², once that angle is taken out."""
    change = after - before * np.exp(1j * turn_between(before, after))[..., None]
    squares: Reals = np.vecdot(change, change).real
    return squares
