"""A station's imperfect knowledge of its own channels."""

from typing import NamedTuple

import numpy as np

from bs_agent.maths.cell import Cell, real_antennas
from protocol.arrays import Complexes, Indices, Reals
from protocol.seeds import Stream, generator


class Estimator(NamedTuple):
    """It adds Gaussian errors of variance `error` · `mean_gains[U]`, alike for every algorithm."""

    error: float
    seed: int
    station: int
    mean_gains: Reals

    def estimate(self, cell: Cell, frame: int = -1) -> Cell:
        """Where channels move, each frame has new errors."""
        if not self.error:
            return cell
        return cell.with_channels(self.blurred(cell.channels, frame))

    def uncertainty(self, own: Indices) -> Reals | None:
        """[N] The variance of the errors at these users, if there are any."""
        return self.error * self.mean_gains[own] if self.error else None

    def blurred(self, channels: Complexes, frame: int = -1) -> Complexes:
        """[U, K]"""
        random = generator(self.seed, Stream.ESTIMATION, self.station, frame + 1)
        errors = random.standard_normal((*channels.shape, 2)).view(complex)[..., 0]
        errors *= np.sqrt(self.error * self.mean_gains / 2)[:, None] * real_antennas(channels)
        estimated: Complexes = channels + errors
        return estimated
