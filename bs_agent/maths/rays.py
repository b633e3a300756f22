"""Channels as sums of rays, on any subband and at any instant."""

import math
from typing import NamedTuple

import numpy as np

from bs_agent.maths.fading import turned
from protocol.arrays import NO_INDICES, Complexes, Indices, Reals
from protocol.radio.shape import RadioShape

_MOST_COLUMNS = 8
_RADIANS_BETWEEN_KNOTS = 0.25
"""A straight line between two is then right to 45 dB under the mean gain."""


class Panel(NamedTuple):
    """Each place has two antennas, slanted by ±45°. They are numbered by slant, row and column."""

    rows: int
    columns: int

    @classmethod
    def of(cls, antennas: int) -> "Panel":
        """It holds fewer, if so many do not fill its rows."""
        columns = min(max(antennas // 2, 1), _MOST_COLUMNS)
        return cls(antennas // (2 * columns), columns)


class Rays(NamedTuple):
    """P of them from one station to each user. Phases are in turns."""

    amplitudes: Complexes
    """[U, user antenna, slant, P] At time 0, in the middle of the band, at the panel's corner."""
    by_row: Reals
    """[U, P] How far each ray's phase turns from one row of the panel to the next."""
    by_column: Reals
    by_subband: Reals
    dopplers: Reals
    """[U, P] As shares of the largest Doppler shift."""


class RaySum:
    """One station's channels `[B, V, R, K]` to some of the users. It does no work for the others.

    The rays are added up at evenly spaced *knots*, at least one a frame, and interpolated between.
    """

    def __init__(
        self, rays: Rays, shape: RadioShape, antennas: int, doppler_hz: float, frame_ms: float
    ) -> None:
        users, _, _, count = rays.amplitudes.shape
        panel, subbands = Panel.of(antennas), np.arange(shape.subbands) - (shape.subbands - 1) / 2
        rows = turned(rays.by_row[..., None] * np.arange(panel.rows))
        columns = turned(rays.by_column[..., None] * np.arange(panel.columns))
        self._departures = (rows[..., None] * columns[..., None, :]).reshape(users, count, -1)
        self._delays = turned(subbands[:, None, None] * rays.by_subband)
        self._arrivals = rays.amplitudes.astype(np.complex64).reshape(users, -1, count)
        self._turns_per_ms = 1e-3 * doppler_hz * rays.dopplers.astype(float)
        self._link = shape.user_antennas, antennas
        radians = 2e-3 * math.pi * doppler_hz * frame_ms
        self._step_ms = frame_ms / max(math.ceil(radians / _RADIANS_BETWEEN_KNOTS), 1)
        self._knot, self._users = -2, NO_INDICES
        self._before = self._after = self.exactly_at(0.0, NO_INDICES)

    def exactly_at(self, time_ms: float, users: Indices) -> Complexes:
        phases = self._delays.take(users, axis=1) * turned(time_ms * self._turns_per_ms[users])
        weights = phases.swapaxes(0, 1)[:, :, None] * self._arrivals[users, None]
        count, subbands, ends, rays = weights.shape
        sums = weights.reshape(count, subbands * ends, rays) @ self._departures[users]
        return np.ascontiguousarray(sums.reshape(count, subbands, *self._link).swapaxes(0, 1))

    def at(self, time_ms: float, users: Indices) -> Complexes:
        """It is quickest if time moves on, and `users` are sorted and mostly stay the same."""
        knot = math.floor(time_ms / self._step_ms + 1e-9)
        if knot != self._knot or users is not self._users:
            self._before = self._at_knot(knot, users)
            self._after = self.exactly_at((knot + 1) * self._step_ms, users)
            self._knot, self._users = knot, users
        if (way := time_ms / self._step_ms - knot) < 1e-9:
            return self._before
        between: Complexes = self._after - self._before
        between *= np.float32(way)
        between += self._before
        return between

    def _at_knot(self, knot: int, users: Indices) -> Complexes:
        if knot != self._knot + 1 or not len(self._users):
            return self.exactly_at(knot * self._step_ms, users)
        places = self._users.searchsorted(users)
        channels = self._after.take(places, axis=1, mode="clip")
        if (are_new := self._users.take(places, mode="clip") != users).any():
            channels[:, are_new] = self.exactly_at(knot * self._step_ms, users[are_new])
        return channels
