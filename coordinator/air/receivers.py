"""What users with several antennas make of the beams that reach them. They use MMSE-IRC.

Only the V listeners are here, and only their S = V·L streams, in the same order.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from protocol.arrays import Complexes, Flags, Reals

_ROUNDING = 1e-15
"""Of a covariance's trace. Noise that is fainter still would leave it singular."""


class Arrivals(NamedTuple):
    amplitudes: Complexes
    """[B, V, R, S] What each antenna of each user receives of each stream."""
    shares: Reals | float = 1.0
    """[S] For how much of the time."""


class Receivers:
    """Powers and SINRs are [B, S]."""

    def __init__(
        self, arrivals: list[Arrivals], noise: Reals, shares_cell: Flags, directions: Complexes
    ) -> None:
        """`noise[V]` is white. `shares_cell[V, S]` tells a user's own cell's streams."""
        self._arrivals, self._directions = arrivals, directions
        self._shares_cell = shares_cell
        self._subbands, users, self._layers, antennas = directions.shape
        self._users = np.arange(users)
        self._noise = noise[:, None, None] * np.eye(antennas)

    def sinrs(self, amplitudes: Complexes) -> Reals:
        """1/[(Id + Gᴴ C⁻¹ G)⁻¹]ₗₗ − 1, where a user's layers arrive on the columns of G, and C is
        the covariance of the noise and of all other streams."""
        blocks = amplitudes.reshape(*amplitudes.shape[:3], len(self._users), self._layers)
        columns = blocks[:, self._users, :, self._users].swapaxes(0, 1)  # [B, V, R, L]
        gains = columns.conj().mT @ np.linalg.solve(self._all_others, columns)
        errors = np.linalg.inv(gains + np.eye(self._layers))
        # This is 1 − errors, without the cancellation at a low SINR.
        kept = (errors * gains.mT).sum(axis=-1).real.clip(min=0.0)
        sinrs: Reals = kept / errors.diagonal(0, -2, -1).real
        return sinrs.reshape(self._subbands, -1)

    @cached_property
    def outside(self) -> Reals:
        """1/(uᴴ C⁻¹ u) for a stream along u, where C holds the noise and the other cells."""
        outside: Reals = 1.0 / np.vecdot(self._directions, self._whitened).real
        return outside.reshape(self._subbands, -1)

    def along_directions(self, amplitudes: Complexes) -> Complexes:
        """[B, S, S] What each stream's user receives of each stream, as stations reckon."""
        return _by_stream(self._directions.conj() @ amplitudes)

    def after_rejection(self, amplitudes: Complexes) -> Complexes:
        """[B, S, S] The same through the filter that leaves `outside`."""
        return _by_stream(self._whitened.conj() @ amplitudes) * self.outside[..., None]

    def inside(self, arrivals: list[Arrivals]) -> Reals:
        """The interference of its own cell's other streams along each stream's direction."""
        counts = self._shares_cell.repeat(self._layers, axis=0).astype(float)
        np.fill_diagonal(counts, 0.0)
        powers = (squared(self.along_directions(each)) * shares for each, shares in arrivals)
        inside: Reals = np.vecdot(sum(powers), counts)
        return inside

    @cached_property
    def _whitened(self) -> Complexes:
        """[B, V, L, R] C⁻¹u"""
        return np.linalg.solve(self._other_cells, self._directions.mT).mT.astype(complex)

    @cached_property
    def _other_cells(self) -> Complexes:
        return self._noise + self._covariance(~self._shares_cell)

    @cached_property
    def _all_others(self) -> Complexes:
        is_own = self._users[:, None] == self._users.repeat(self._layers)
        return self._other_cells + self._covariance(self._shares_cell & ~is_own)

    def _covariance(self, counts: Flags) -> Complexes:
        """[B, V, R, R] Of those streams that count for each user."""
        total = np.zeros((self._subbands, *self._noise.shape), complex)
        for amplitudes, shares in self._arrivals:
            weights = (counts * shares)[:, None]
            for subband, own in enumerate(amplitudes):  # One at a time stays in the cache.
                total[subband] += own @ (own.conj() * weights).mT
        traces = total.trace(0, -2, -1)[..., None, None]
        loaded: Complexes = total + _ROUNDING * traces * np.eye(total.shape[-1])
        return loaded


def squared(values: Complexes) -> Reals:
    return values.real**2 + values.imag**2


def _by_stream(values: Complexes) -> Complexes:
    subbands, users, layers, streams = values.shape
    return values.reshape(subbands, users * layers, streams)
