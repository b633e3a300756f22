"""A station's imperfect knowledge of its own channels, and its prediction of them."""

import math
from collections import deque
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bs_agent.maths.cell import real_antennas
from protocol.arrays import Complexes, Flags, Indices, Reals
from protocol.seeds import Stream, generator

_REMEMBERED = 64
USE_FRAMES = 0.6
"""From the start of a frame to the middle of the time in which its beams are on the air."""
_LEAST_NOISE = 1e-10
_RATIOS = np.append(0.0, np.exp2(np.arange(-16, 10, 0.5)))
"""Users whose sounding has about the same noise over their gain share a filter."""
_BOUNDS = _RATIOS[1:] * 2**-0.25
_ANGLES = np.cos(np.pi * (np.arange(32) + 0.5) / 64)
"""So many give J₀ exactly up to 100 radians, and always a valid correlation."""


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


def turn_between(before: Complexes, after: Complexes) -> Reals:
    """[...] The angle by which each link `before[..., K]` comes nearest to `after`.

    A phase that is common to a link's antennas changes no SINR, unless stations send jointly.
    """
    angles: Reals = np.angle(np.vecdot(before, after))
    return angles


def change_but_for_phase(before: Complexes, after: Complexes) -> Reals:
    """[...] ‖after − before‖², once that angle is taken out."""
    change = after - before * np.exp(1j * turn_between(before, after))[..., None]
    squares: Reals = np.vecdot(change, change).real
    return squares


def strongest_directions(links: Complexes, before: Complexes) -> Complexes:
    """The strongest left singular vectors. Their phases are free, and stay near those `before`.

    A user sounds each layer along a *direction*: a weight for each of its antennas. A station then
    hears `directions[B, V, L, R] @ links[B, V, R, K]`.
    """
    links = links.astype(complex, copy=False)
    _, vectors = np.linalg.eigh(links.conj() @ links.mT)
    directions = vectors.mT[..., ::-1, :][..., : before.shape[-2], :]
    aligned: Complexes = directions * np.exp(1j * turn_between(directions, before))[..., None]
    return aligned


class Predictor:
    """A Wiener filter for channels of autocorrelation J₀(2π·f·τ), sampled at any times."""

    def __init__(
        self, shape: tuple[int, ...], samples: int, noise: float, aligns: bool = False
    ) -> None:
        """`noise` is the variance of the errors of the `samples` kept, over the mean gain.

        If it `aligns`, it takes out each link's common phase, and does not predict that.
        """
        self._aligns = aligns
        users, antennas = shape
        self.times_ms: deque[float] = deque(maxlen=samples)
        """The latest first."""
        self._noise = max(noise, _LEAST_NOISE)
        self._ring = np.zeros((users, samples, antennas), complex)
        self._latest = 0
        self._depths = np.zeros(users, int)
        """How many of the latest samples have each user, without a gap."""

    def add(self, time_ms: float, channels: Complexes) -> None:
        """A row of zeros is one that is not known."""
        self._depths = np.minimum(self._depths + 1, self._ring.shape[1]) * channels.any(axis=1)
        known = self._known()
        channels = channels[known]
        if self._aligns:
            turns = turn_between(channels, self._ring[known, self._latest])
            channels = channels * np.exp(1j * turns)[:, None]
        self.times_ms.appendleft(time_ms)
        self._latest = (self._latest - 1) % self._ring.shape[1]
        self._ring[known, self._latest] = channels

    def at(
        self, time_ms: float, doppler_hz: float, noise_ratios: Reals | None = None
    ) -> tuple[Complexes, Reals, Reals]:
        """The channels [U, K], and their errors' variances [U] over the mean gain.

        Samples that had further `noise_ratios[U]` have been shrunk by 1/(1 + ratio). The first
        variances are with that noise, and the second without.
        """
        ages_ms = tuple([round(time_ms - each, 7) for each in self.times_ms])
        is_noisy = noise_ratios is not None
        taps, errors = _filters(ages_ms, float(f"{doppler_hz:.3g}"), self._noise, is_noisy)
        levels = 0 * self._depths if noise_ratios is None else _BOUNDS.searchsorted(noise_ratios)
        known, channels = self._known(), np.zeros(self._ring.shape[::2], complex)
        own_taps = taps[levels[known], self._depths[known]]
        in_ring = np.zeros((len(own_taps), 1, self._ring.shape[1]))
        in_ring[:, 0, (self._latest + np.arange(len(ages_ms))) % self._ring.shape[1]] = own_taps
        channels[known] = (in_ring @ self._ring[known].view(float))[:, 0].view(complex)
        return channels, errors[levels, self._depths], errors[0, self._depths]

    def _known(self) -> Indices | slice:
        """No work is done for users who do not sound."""
        return slice(None) if self._depths.all() else self._depths.nonzero()[0]


@lru_cache(maxsize=256)
def _filters(
    ages_ms: tuple[float, ...], doppler_hz: float, noise: float, is_noisy: bool
) -> tuple[Reals, Reals]:
    """At each level of noise: the taps and the error with the latest 0, 1, 2, ... samples."""
    radians = 2e-3 * math.pi * doppler_hz * np.array(ages_ms)
    ratios = _RATIOS[: None if is_noisy else 1, None, None]
    covariances = _j0(radians[:, None] - radians) + (noise + ratios) * np.eye(len(radians))
    whitening = np.linalg.inv(np.linalg.cholesky(covariances))
    gains = whitening @ _j0(radians)
    taps = np.insert(np.cumsum(gains[..., None] * whitening, axis=1), 0, 0.0, axis=1)
    errors = np.insert(1.0 - np.cumsum(gains**2, axis=1), 0, 1.0, axis=1)
    return taps * (1.0 + ratios), errors.clip(0.0, 1.0)


def _j0(radians: Reals) -> Reals:
    """An agent does not load SciPy."""
    values: Reals = np.cos(radians[..., None] * _ANGLES).mean(axis=-1)
    return values
