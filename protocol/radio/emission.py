"""What a station puts on the air. The coordinator's `Air` adds these up."""

from typing import NamedTuple

from protocol.arrays import NO_COMPLEXES, NO_INDICES, Complexes, Indices, Reals


class Emission(NamedTuple):
    """What a station's beams deliver at one instant, through its true channels.

    Powers are in units of each user's noise. Arrays may lead with an axis of draws.
    """

    wanted: Reals
    """[N] What each own user receives of its own beam."""
    leakage: Reals
    """[U] What each user of the network receives of the station's beams for others."""
    guests: Indices = NO_INDICES
    """[G] Under joint transmission: the other cells' users for whom it has beams too."""
    amplitudes: Complexes = NO_COMPLEXES
    """[N + G, U] Under joint transmission: what each user receives of each beam."""
