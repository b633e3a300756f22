"""Means and paired ratios with 95% intervals, in one pass over the draws."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from protocol.arrays import Reals

FEWEST_RELIABLE_DRAWS = 30
"""Two algorithms mostly reach the same rate, and rarely quite different ones. A few draws miss
those cases, so the interval of a share of rate covers the truth only 85% of the time at 10."""


class Estimate(NamedTuple):
    value: float | None = None
    half_width: float | None = None
    """Of its 95% interval; None with one draw."""

    def columns(self, name: str) -> dict[str, Any]:
        return {name: self.value, f"{name}_ci95": self.half_width}


class Moments:
    """Welford's running means, variances and covariance of pairs (x, y), for an array of them."""

    def __init__(self, shape: tuple[int, ...] = ()) -> None:
        self.count = np.zeros(shape, int)
        self._x, self._y, self._xx, self._yy, self._xy = np.zeros((5, *shape))

    def add(self, x: Reals | float, y: Reals | float = 1.0) -> None:
        """A pair with a NaN in it is left out."""
        is_known = ~np.isnan(x + y)
        self.count += is_known
        dx, dy = np.where(is_known, x - self._x, 0.0), np.where(is_known, y - self._y, 0.0)
        step = 1 / np.maximum(self.count, 1)
        self._x += step * dx
        self._y += step * dy
        self._xx += (1 - step) * dx * dx
        self._yy += (1 - step) * dy * dy
        self._xy += (1 - step) * dx * dy

    def ratio(self, *at: int) -> Estimate:
        """mean x / mean y, with its interval by the delta method and Student's t.

        With y = 1 throughout, that is the plain mean and its usual interval.
        """
        count, mean_y = int(self.count[at]), float(self._y[at])
        if not mean_y:
            return Estimate()
        ratio = float(self._x[at]) / mean_y
        if count < 2:
            return Estimate(ratio)
        from scipy.special import stdtrit  # Slow to load.

        squares = max(self._xx[at] - 2 * ratio * self._xy[at] + ratio**2 * self._yy[at], 0.0)
        error = math.sqrt(squares / (count - 1) / count) / abs(mean_y)
        return Estimate(ratio, float(stdtrit(count - 1, 0.975)) * error)


def levels(changes: ArrayLike, values: ArrayLike, at: Reals) -> Reals:
    """Each value holds from its change until the next, and the first from the start."""
    return np.take(values, (np.searchsorted(changes, at, side="right") - 1).clip(0))
