"""The IP bytes that a run has sent, and when."""

from array import array
from collections.abc import Sequence

import numpy as np

_SAME_INSTANT_MS = 1e-9
_FEW_ENTRIES = 100_000


class Spending:
    def __init__(self) -> None:
        self.ip_bytes = 0
        self._times_ms, self._sizes = array("d"), array("q")
        self._most_entries = _FEW_ENTRIES

    def add(self, time_ms: float, ip_bytes: int) -> None:
        """In any order, since stations report when they see fit."""
        self.ip_bytes += ip_bytes
        if self._times_ms and self._times_ms[-1] == time_ms:
            self._sizes[-1] += ip_bytes
        else:
            self._times_ms.append(time_ms)
            self._sizes.append(ip_bytes)

    def keep_short(self, times_ms: Sequence[float]) -> None:
        """Merge entries that none of these rising times tells apart. The last may yet be moved."""
        if len(self._sizes) > self._most_entries and len(times_ms) > 1:
            starts_ms, own_ms = np.array([-np.inf, *times_ms[:-1]]), np.array(self._times_ms)
            places = np.searchsorted(starts_ms, own_ms + _SAME_INSTANT_MS, "right")
            own_ms = np.where(places < len(starts_ms), starts_ms[places - 1], own_ms)
            own_ms, places = np.unique(own_ms, return_inverse=True)
            sizes = np.bincount(places, self._sizes).astype(int)
            self._times_ms, self._sizes = array("d", own_ms), array("q", sizes)
            self._most_entries = len(sizes) + _FEW_ENTRIES

    def before(self, times_ms: Sequence[float]) -> list[int]:
        """The total before each of these rising times."""
        places = np.searchsorted(times_ms, np.add(self._times_ms, _SAME_INSTANT_MS), "right")
        sums = np.bincount(places, self._sizes, len(times_ms) + 1)
        totals: list[int] = sums[:-1].cumsum().astype(int).tolist()
        return totals
