"""A Wiener filter that predicts fading channels, taking their autocorrelation to be J₀(2π·f·τ)."""

import math
from collections import deque
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from protocol.arrays import Complexes, Flags, Reals

_SAMPLES = 12
_LEAST_NOISE = 1e-10
_ANGLES = np.cos(np.pi * (np.arange(64) + 0.5) / 128)
"""So many give J₀ exactly up to 200 radians, and always a valid correlation."""


class Prediction(NamedTuple):
    channels: Complexes
    """[U, K]"""
    errors: Reals
    """[U] The variance by which each coefficient is off, over its mean gain."""


class _Sample(NamedTuple):
    time_ms: float
    channels: Complexes
    is_known: Flags


class Predictor:
    """For one station's channels. Samples may come at any times."""

    def __init__(self, noise: float) -> None:
        """`noise` is the variance of a sample's error, over the mean gain."""
        self._noise = max(noise, _LEAST_NOISE)
        self._samples: deque[_Sample] = deque(maxlen=_SAMPLES)

    def add(self, time_ms: float, channels: Complexes, is_known: Flags) -> None:
        self._samples.appendleft(_Sample(time_ms, channels, is_known))
        self._stacked = np.array([sample.channels for sample in self._samples])
        known = np.array([sample.is_known for sample in self._samples])
        self._depths = np.logical_and.accumulate(known).sum(axis=0)
        """[U] How many of the latest samples have each user, without a gap."""

    def at(self, time_ms: float, doppler_hz: float) -> Prediction:
        ages_ms = tuple(round(time_ms - sample.time_ms, 3) for sample in self._samples)
        taps, errors = _filters(ages_ms, float(f"{doppler_hz:.3g}"), self._noise)
        by_user = taps[self._depths, None] @ self._stacked.view(float).swapaxes(0, 1)
        return Prediction(by_user[:, 0].view(complex), errors[self._depths])


@lru_cache(maxsize=256)
def _filters(ages_ms: tuple[float, ...], doppler_hz: float, noise: float) -> tuple[Reals, Reals]:
    """The taps, and the error, of the filter that uses the latest 0, 1, 2, ... samples."""
    radians = 2e-3 * math.pi * doppler_hz * np.array(ages_ms)
    lower = np.linalg.cholesky(_j0(radians[:, None] - radians) + noise * np.eye(len(radians)))
    whitening = np.linalg.inv(lower)
    gains = whitening @ _j0(radians)
    taps = np.vstack([np.zeros_like(gains), np.cumsum(gains[:, None] * whitening, axis=0)])
    return taps, np.append(1.0, 1.0 - np.cumsum(gains**2)).clip(0.0, 1.0)


def _j0(radians: Reals) -> Reals:
    """An agent does not load SciPy."""
    values: Reals = np.cos(radians[..., None] * _ANGLES).mean(axis=-1)
    return values
