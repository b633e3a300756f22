"""Channels that move: Jakes fading as a sum of sinusoids, at any instant asked for."""

import math

import numpy as np

from bs_agent.maths.cell import real_antennas
from protocol.arrays import Complexes, Reals

SINUSOIDS = 24
# To either side of a window's middle. So many terms are then exact to single precision.
_WINDOW_RADIANS, _DEGREES = 1.0, np.arange(8, dtype=np.float32)
_MANY_ANTENNAS = 8
_LEAST_AGEING = 1e-7
"""Within a frame. It is then 60 dB over the errors of single precision."""
_SPEED_OF_LIGHT = 299_792_458.0


def doppler_hz(speed_kmh: float, carrier_ghz: float) -> float:
    return speed_kmh / 3.6 * carrier_ghz * 1e9 / _SPEED_OF_LIGHT


def mean_ageing(doppler_hz: float, from_ms: float, until_ms: float) -> float:
    """The variance of a coefficient's drift over its mean gain, averaged over these ages.

    It is 2·(1 − J₀) to second order, and grows on where that would level off.
    """
    return (2e-3 * math.pi * doppler_hz) ** 2 * mean_square(from_ms, until_ms) / 2


def mean_square(low: float, high: float) -> float:
    """Of the numbers between these two."""
    return (low**2 + low * high + high**2) / 3


class Fading:
    """A Gaussian process with autocorrelation J₀(2π·f·τ) that starts at `start[U, K]`.

    `mean_gains[U]` is the variance of each of a user's coefficients. Antennas fade independently.
    """

    def __init__(
        self, start: Complexes, mean_gains: Reals, doppler_hz: float, random: np.random.Generator
    ) -> None:
        # Evenly spread arrival angles, turned at random for each user, average to J₀ exactly.
        turn = random.uniform(size=(len(start), 1))
        angles = np.pi * (np.arange(SINUSOIDS) + turn) / SINUSOIDS
        self._radians_per_ms = 2e-3 * np.pi * doppler_hz * np.cos(angles)
        rays = random.standard_normal((*start.shape, SINUSOIDS, 2)).view(complex)[..., 0]
        rays *= (np.sqrt(mean_gains / (2 * SINUSOIDS))[:, None] * real_antennas(start))[..., None]
        # Replacing their mean conditions the rays on adding up to `start` at time 0.
        rays += (start - rays @ np.ones(SINUSOIDS, complex))[..., None] / SINUSOIDS
        self._rays = rays

    def at(self, time_ms: float) -> Complexes:
        """[U, K]"""
        phases = np.exp(1j * time_ms * self._radians_per_ms)
        channels: Complexes = (self._rays @ phases[..., None])[..., 0]
        return channels


class SlowFading(Fading):
    """The same process. Over a short window it is a polynomial, which is quicker to evaluate.

    Reading it from memory is most of the cost, so it is in single precision. The errors are about
    130 dB under the mean gain.
    """

    def __init__(
        self, start: Complexes, mean_gains: Reals, doppler_hz: float, random: np.random.Generator
    ) -> None:
        super().__init__(start, mean_gains, doppler_hz, random)
        self._rays = np.ascontiguousarray(self._rays.mT, np.complex64)
        """[U, sinusoid, K]"""
        self._window = -1
        self._window_ms = _window_ms(doppler_hz)
        nodes = np.polynomial.chebyshev.chebpts1(len(_DEGREES))
        waves = np.exp(0.5j * self._window_ms * self._radians_per_ms[:, None] * nodes[:, None])
        to_series = np.linalg.inv(np.vander(nodes, increasing=True))
        self._waves = (to_series @ waves).astype(np.complex64)
        """[U, degree, sinusoid] Each sinusoid over a window, as a power series."""
        self._series = np.empty((len(_DEGREES), *start.shape), np.complex64)
        self._flat_series = self._series.reshape(len(_DEGREES), -1).view(np.float32)

    def at(self, time_ms: float) -> Complexes:
        window = round(time_ms / self._window_ms)
        if window != self._window:
            self._expand(window)
        terms = np.float32(2 * (time_ms / self._window_ms - window)) ** _DEGREES
        channels: Complexes = terms.dot(self._flat_series).view(np.complex64)
        return channels.reshape(len(self._rays), -1)

    def _expand(self, window: int) -> None:
        turns = window * self._window_ms / math.tau * self._radians_per_ms
        radians = (math.tau * (turns - np.rint(turns))).astype(np.float32)
        waves = self._waves * (np.cos(radians) + 1j * np.sin(radians))[:, None]
        np.matmul(waves, self._rays, out=self._series.swapaxes(0, 1))
        self._window = window


class NoFading(Fading):
    """At a speed of 0."""

    def __init__(
        self, start: Complexes, mean_gains: Reals, doppler_hz: float, random: np.random.Generator
    ) -> None:
        self._start = start

    def at(self, time_ms: float) -> Complexes:
        return self._start


def quickest_fading(antennas: int, doppler_hz: float, frame_ms: float) -> type[Fading]:
    """A series pays for itself only if many antennas and several frames share it."""
    if not doppler_hz:
        return NoFading
    pays = antennas >= _MANY_ANTENNAS and _window_ms(doppler_hz) >= 1.5 * frame_ms
    hides_rounding = mean_ageing(doppler_hz, 0.0, frame_ms) > _LEAST_AGEING
    return SlowFading if pays and hides_rounding else Fading


def _window_ms(doppler_hz: float) -> float:
    return 2 * _WINDOW_RADIANS / (2e-3 * np.pi * doppler_hz)
