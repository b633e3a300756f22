"""What a station puts on the air. The coordinator's `Air` adds these up."""

from typing import NamedTuple

from protocol.arrays import NO_COMPLEXES, NO_INDICES, Complexes, Indices, Reals


class Emission(NamedTuple):
    """What a station's beams deliver at one instant, through its true channels.

    Powers are in units of each user's noise. Arrays may lead with an axis of draws. Under joint
    transmission or on a wideband radio it has amplitudes, no `wanted`, and the mean `leakage`.
    """

    wanted: Reals
    """[N] What each own user receives of its own beam."""
    leakage: Reals
    """[U] What each user of the network receives of the station's beams for others."""
    guests: Indices = NO_INDICES
    """[G] Under joint transmission: the other cells' streams for which it has beams too."""
    amplitudes: Complexes = NO_COMPLEXES
    """[B, S + G, V, R] What each antenna of each listener receives of each beam."""
    streams: Indices = NO_INDICES
    """[S] Those of its own that are on the air."""
    listeners: Indices = NO_INDICES
    """[V] The users who have data, in order. No work is done for the others."""
