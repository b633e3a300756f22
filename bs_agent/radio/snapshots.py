"""A station's channels over time, from the user's file: read in blocks, and interpolated."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bs_agent.maths.estimation import turn_between
from protocol.arrays import Complexes, Reals

_BLOCK_COEFFICIENTS, _SHORTEST_BLOCK = 1 << 17, 8
_SNAPSHOTS_BEHIND = 2
"""A cubic goes through the snapshots on either side of an instant, and so many before them. So
a snapshot has no effect until the one before it has passed."""


class Snapshots(NamedTuple):
    """They are evenly spaced in time, and stay on disk until they are needed."""

    length: int
    coefficients: int
    """In each."""
    read: Callable[[slice], NDArray[Any]]
    """[time, U, K]"""

    def block_from(self, start: int) -> NDArray[Any]:
        return self.read(slice(start, min(start + self._block_length, self.length)))

    def blocks(self) -> Iterator[NDArray[Any]]:
        return map(self.block_from, range(0, self.length, self._block_length))

    def mean_powers(self) -> Reals:
        """[U] ‖h‖² over all of them."""
        sums = [(abs(block) ** 2).sum(axis=(0, 2), dtype=float) for block in self.blocks()]
        means: Reals = np.sum(sums, axis=0) / self.length
        return means

    def changed(self, change: Callable[[NDArray[Any]], NDArray[Any]]) -> "Snapshots":
        return self._replace(read=lambda times: change(self.read(times)))

    @property
    def _block_length(self) -> int:
        return max(_BLOCK_COEFFICIENTS // self.coefficients, _SHORTEST_BLOCK)


class Playback:
    """The channels at any instant. It holds one block of snapshots at a time."""

    def __init__(self, snapshots: Snapshots, interval_ms: float) -> None:
        self._snapshots = snapshots
        self._interval_ms = interval_ms
        self._start, self._block = 0, np.empty(0)

    def at(self, time_ms: float) -> Complexes:
        """[U, K] A link's common phase is interpolated apart, since it may jump or spin."""
        place = min(time_ms / self._interval_ms, self._snapshots.length - 1)
        last = math.ceil(place)
        first = max(last - 1 - _SNAPSHOTS_BEHIND, 0)
        if not self._start <= first <= last < self._start + len(self._block):
            self._start, self._block = first, self._snapshots.block_from(first)
        nodes = range(first, last + 1)
        lagrange = [math.prod((place - m) / (n - m) for m in nodes if m != n) for n in nodes]
        near = self._block[first - self._start : last + 1 - self._start].astype(complex)
        phases = np.zeros(near.shape[:2])
        phases[1:] = turn_between(near[:-1], near[1:]).cumsum(axis=0)
        turns = np.exp(1j * (np.dot(lagrange, phases) - phases))
        return np.tensordot(lagrange, near * turns[..., None], 1)
