"""A station's imperfect knowledge of its own channels."""

from typing import NamedTuple

import numpy as np

from bs_agent.maths.cell import real_antennas
from protocol.arrays import Complexes, Flags, Indices, Reals
from protocol.seeds import Stream, generator

_REMEMBERED = 64


class RunningMean:
    """Of all samples at first, and later mostly of the last 64. Before any, it is `guess`."""

    def __init__(self, guess: Reals) -> None:
        self.mean = guess
        self.count: Indices | int = 0

    def add(self, sample: Reals, is_known: Flags | bool = True) -> None:
        self.count = self.count + is_known
        samples = np.clip(self.count, 1, _REMEMBERED)
        self.mean = self.mean + is_known * (sample - self.mean) / samples


class Estimator(NamedTuple):
    """It adds Gaussian errors of variance `error` · `mean_gains[U]`, alike for every algorithm."""

    error: float
    seed: int
    station: int
    mean_gains: Reals

    def uncertainty(self, own: Indices) -> Reals | None:
        """[N] The variance of the errors at these users, if there are any."""
        return self.error * self.mean_gains[own] if self.error else None

    def blurred(self, channels: Complexes, frame: int = -1) -> Complexes:
        """[U, K] Where channels move, each frame has new errors."""
        if not self.error:
            return channels
        random = generator(self.seed, Stream.ESTIMATION, self.station, frame + 1)
        errors = random.standard_normal((*channels.shape, 2)).view(complex)[..., 0]
        errors *= np.sqrt(self.error * self.mean_gains / 2)[:, None] * real_antennas(channels)
        estimated: Complexes = channels + errors
        estimated.flags.writeable = False
        return estimated
