"""What the gains say of an axis. A station's antennas share their path loss; its users do not."""

import math
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamhaul.inputs.channels.axes import Lengths

# The variance of ln|h|² under Rayleigh fading alone, and for a real Gaussian h.
_FADING_VARIANCE = {True: math.pi**2 / 6, False: math.pi**2 / 2}
_VARIANCE_OF_ESTIMATE = 6.0
"""Over n samples, that variance is found with a relative variance of at most this over n."""
_STANDARD_ERRORS = 3.5
_MOST_SAMPLED = 128
_MOST_UNEVEN_MEANS = math.log(4)


class Gains:
    def __init__(self, values: NDArray[Any]) -> None:
        """One value, broadcast, stands for an array too large to load. It rules nothing out."""
        self._are_known = any(values.strides)
        self._values = np.ascontiguousarray(values) if self._are_known else values
        self._fading_variance = _FADING_VARIANCE[np.iscomplexobj(values)]
        self._vary = cache(self._vary_more_than_fading)

    def vary_along(self, axis: str, lengths: Lengths) -> bool:
        """Whether they do so by clearly more than fading explains."""
        return lengths.get(axis, 1) > 1 and self._vary(*_around(axis, lengths))

    def are_level_along(self, axis: str, lengths: Lengths) -> bool:
        """Whether each index is about as strong as the others: subcarriers are, paths are not."""
        means = self._levels(*_around(axis, lengths)).mean(axis=(0, 2))
        return not np.ma.is_masked(means) and float(np.ptp(means)) < _MOST_UNEVEN_MEANS

    def drift_along(self, axis: str, lengths: Lengths) -> bool:
        """Whether the coefficients change little from one index to the next, as they do in time."""
        sample = self._sample(*_around(axis, lengths)).astype(complex)
        with np.errstate(all="ignore"):
            change = np.mean(abs(np.diff(sample, axis=1)) ** 2, axis=1) / np.var(sample, axis=1)
        drifts = np.sum(change < 1.0) > np.sum(change >= 1.0)
        return sample.shape[1] > 3 and bool(drifts or not self._are_known)

    def favour_own_cell(self, lengths: Lengths) -> bool:
        """Whether each cell hears the station of its own number best."""
        names = list(lengths)
        sample = tuple(slice(None if name in ("cell", "station") else 4) for name in names)
        levels = _levels(self._values.reshape(tuple(lengths.values()))[sample])
        pair = (names.index("cell"), names.index("station"))
        links = levels.transpose(*pair, *(a for a in range(len(names)) if a not in pair))
        means = links.reshape(*links.shape[:2], -1).mean(axis=2).filled(-np.inf)
        return bool((means.argmax(axis=1) == np.arange(len(means))).all())

    def _vary_more_than_fading(self, before: int, length: int) -> bool:
        levels = self._levels(before, length)
        freedom = int(np.maximum(levels.count(axis=1) - 1, 0).sum())
        if not freedom:
            return False
        variance = ((levels - levels.mean(axis=1, keepdims=True)) ** 2).sum() / freedom
        margin = _STANDARD_ERRORS * math.sqrt(_VARIANCE_OF_ESTIMATE / freedom)
        return bool(variance > self._fading_variance * (1 + max(margin, 0.25)))

    def _levels(self, before: int, length: int) -> Any:
        return _levels(self._sample(before, length))

    def _sample(self, before: int, length: int) -> NDArray[Any]:
        blocks = self._values.reshape(before, length, -1)
        return blocks[:_MOST_SAMPLED, :_MOST_SAMPLED, :_MOST_SAMPLED]


def _around(axis: str, lengths: Lengths) -> tuple[int, int]:
    """The product of the lengths before it, and its own."""
    place = list(lengths).index(axis)
    return math.prod(list(lengths.values())[:place]), lengths[axis]


def _levels(values: NDArray[Any]) -> Any:
    """ln|h|², without the zeros that stand for no path."""
    with np.errstate(all="ignore"):
        return np.ma.masked_invalid(2 * np.log(np.abs(values.astype(complex))))
