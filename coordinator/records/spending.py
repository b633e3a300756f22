"""The IP bytes that a run has sent, and when."""

from array import array
from collections.abc import Sequence

import numpy as np

_SAME_INSTANT_MS = 1e-9


class Spending:
    def __init__(self) -> None:
        self.ip_bytes = 0
        self._times_ms, self._sizes = array("d"), array("q")

    def add(self, time_ms: float, ip_bytes: int) -> None:
        """In any order, since stations report when they see fit."""
        self.ip_bytes += ip_bytes
        if self._times_ms and self._times_ms[-1] == time_ms:
            self._sizes[-1] += ip_bytes
        else:
            self._times_ms.append(time_ms)
            self._sizes.append(ip_bytes)

    def before(self, times_ms: Sequence[float]) -> list[int]:
        """The total before each of these rising times."""
        places = np.searchsorted(times_ms, np.add(self._times_ms, _SAME_INSTANT_MS), "right")
        sums = np.bincount(places, self._sizes, len(times_ms) + 1)
        totals: list[int] = sums[:-1].cumsum().astype(int).tolist()
        return totals
