"""Independent random streams from one seed, so that no use of chance disturbs another."""

from enum import IntEnum

import numpy as np


class Stream(IntEnum):
    NETWORK = 0
    START = 1
    FADING = 2
    ESTIMATION = 3
    DEMAND = 4
    PHASE = 5
    RAYS = 6
    SOUNDING = 7
    BLOCKS = 8


def generator(seed: int, stream: Stream, station: int = 0, *part: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(stream, station, *part)))
