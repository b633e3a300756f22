"""Channels that move: Jakes fading as a sum of sinusoids, at any instant asked for."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bs_agent.maths.cell import real_antennas
from protocol.arrays import Complexes, Reals

SINUSOIDS = 24
# To either side of a window's middle. So many terms are then right to five digits.
_WINDOW_RADIANS, _DEGREES = 2.0, np.arange(8, dtype=np.float32)
_MANY_ANTENNAS = 8
_ALL = slice(None)
_LEAST_AGEING = 1e-4
"""Within a frame. It is then 55 dB over the errors of the series."""
_SINGLE_PRECISION_GAINS = 1e-25, 1e30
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


def turned(turns: Reals) -> Complexes:
    """exp(2πj·turns), in single precision, which is several times quicker."""
    radians = (math.tau * (turns - np.rint(turns))).astype(np.float32)
    phases = np.empty(radians.shape, np.complex64)
    phases.real, phases.imag = np.cos(radians), np.sin(radians)
    return phases  # type: ignore[return-value]


@dataclass(eq=False)
class Fading:
    """A Gaussian process with autocorrelation J₀(2π·f·τ) that starts at `start[S, U, K]`.

    `mean_gains[S, U]` is the variance of each of a user's coefficients. Antennas fade
    independently. Each station of the stack has its own random numbers.
    """

    start: Complexes
    mean_gains: Reals
    doppler_hz: float
    randoms: Sequence[np.random.Generator]
    precision: ClassVar[type] = np.complex128

    def __post_init__(self) -> None:
        start, mean_gains, randoms = self.start, self.mean_gains, self.randoms
        if not self.doppler_hz:
            return
        # Evenly spread arrival angles, turned at random for each user, average to J₀ exactly.
        turns = np.array([random.uniform(size=(start.shape[1], 1)) for random in randoms])
        angles = np.pi * (np.arange(SINUSOIDS) + turns) / SINUSOIDS
        self._radians_per_ms = 2e-3 * np.pi * self.doppler_hz * np.cos(angles)
        self._rays: Complexes = np.empty((*angles.shape, start.shape[-1]), self.precision)
        """[S, U, sinusoid, K]"""
        drawn = np.empty((*start.shape[1:], SINUSOIDS), complex)
        for rays, first, gains, random in zip(self._rays, start, mean_gains, randoms, strict=True):
            random.standard_normal(out=drawn.view(float))
            sizes = np.sqrt(gains / (2 * SINUSOIDS))[:, None] * real_antennas(first)
            # Replacing their mean conditions the rays on adding up to `start` at time 0.
            means = (first - sizes * (drawn @ np.ones(SINUSOIDS, complex))) / SINUSOIDS
            rays[:] = drawn.mT
            rays *= sizes[:, None].astype(self.precision)
            rays += means[:, None].astype(self.precision)

    def at(self, time_ms: float, rows: slice = _ALL) -> Complexes:
        """[S, U, K]"""
        if not self.doppler_hz:
            return self.start[rows]
        phases = np.exp(1j * time_ms * self._radians_per_ms[rows])
        channels: Complexes = (phases[..., None, :] @ self._rays[rows])[..., 0, :]
        return channels


class SlowFading(Fading):
    """The same process. Over a short window it is a polynomial, which is quicker to evaluate.

    Reading it from memory is most of the cost, so it is short and in single precision. Its errors
    are about 95 dB under the mean gain.
    """

    precision = np.complex64

    def __post_init__(self) -> None:
        super().__post_init__()
        stations, users, antennas = self.start.shape
        self._window, self._window_ms = -1, _window_ms(self.doppler_hz)
        # Through Chebyshev's nodes. A cosine has only the even powers, and a sine the odd ones.
        nodes = np.polynomial.chebyshev.chebpts1(len(_DEGREES))[: len(_DEGREES) // 2, None]
        to_even, to_odd = (np.linalg.inv(nodes ** _DEGREES[odd::2]) for odd in (0, 1))
        self._waves = np.zeros((stations, users, len(_DEGREES), SINUSOIDS), np.complex64)
        """[S, U, degree, sinusoid] Each sinusoid over a window, as a power series."""
        for waves, radians_per_ms in zip(self._waves, self._radians_per_ms, strict=True):
            radians = 0.5 * self._window_ms * radians_per_ms[:, None] * nodes
            waves.real[:, ::2] = to_even @ np.cos(radians)
            waves.imag[:, 1::2] = to_odd @ np.sin(radians)
        self._series = np.empty((stations, len(_DEGREES), users, antennas), np.complex64)
        self._flat_series = self._series.reshape(stations, len(_DEGREES), -1).view(np.float32)

    def at(self, time_ms: float, rows: slice = _ALL) -> Complexes:
        window = round(time_ms / self._window_ms)
        if window != self._window:
            self._window = window
            phases = turned(window * self._window_ms / math.tau * self._radians_per_ms)
            for row, series in enumerate(self._series):  # One at a time stays in the cache.
                waves = self._waves[row] * phases[row, :, None]
                np.matmul(waves, self._rays[row], out=series.swapaxes(0, 1))
        terms = np.float32(2 * (time_ms / self._window_ms - window)) ** _DEGREES
        channels: Complexes = (terms @ self._flat_series[rows]).view(np.complex64)
        return channels.reshape(-1, *self.start.shape[1:])


def quickest_fading(
    antennas: int, mean_gains: Reals, doppler_hz: float, frame_ms: float
) -> type[Fading]:
    """A series pays for itself only if many antennas and several frames share it."""
    hides_errors = mean_ageing(doppler_hz, 0.0, frame_ms) > _LEAST_AGEING
    pays = hides_errors and antennas >= _MANY_ANTENNAS and _window_ms(doppler_hz) >= 1.5 * frame_ms
    gains = mean_gains[mean_gains > 0]
    fits = (gains == gains.clip(*_SINGLE_PRECISION_GAINS)).all()
    return SlowFading if pays and fits else Fading


def _window_ms(doppler_hz: float) -> float:
    return 2 * _WINDOW_RADIANS / (2e-3 * np.pi * doppler_hz)
