"""A phase that is common to a link's antennas changes no SINR, unless stations send jointly."""

import math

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


def turned(turns: Reals) -> Complexes:
    """exp(2πj·turns), in single precision, which is several times quicker."""
    radians = (math.tau * (turns - np.rint(turns))).astype(np.float32)
    phases = np.empty(radians.shape, np.complex64)
    phases.real, phases.imag = np.cos(radians), np.sin(radians)
    return phases  # type: ignore[return-value]
