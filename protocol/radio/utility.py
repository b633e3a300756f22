"""A user's rate, and the objectives that a network can maximise.

S is the power that a user receives of its own beam, and I is its interference plus noise.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Literal, Self

import numpy as np

from protocol.arrays import Flags, Reals

UtilityName = Literal["sum-rate", "proportional-fair"]

LN2 = math.log(2)
LEAST_RATE = 1e-100
"""Stands in for 0 under a logarithm, so that a starved user makes the objective low, not −∞."""


def rates(wanted: Reals, interference: Reals | float) -> Reals:
    """log2(1 + S/I) of each user, in bit/s/Hz."""
    return np.log1p(wanted / interference) / LN2


def mean_weight(weights: Reals) -> Reals:
    """Stations and thresholds take it as their unit of weight."""
    total = np.add.reduce(weights, -1)
    return np.where(total > 0, total / weights.shape[-1], 1.0)


@dataclass
class Utility:
    """The weighted sum rate Σ α·rate, and its slopes. Users lie along the last axis."""

    name: ClassVar[UtilityName] = "sum-rate"
    is_fair: ClassVar[bool] = False

    weights: Reals
    covered: Flags
    """The users who have a path to their station."""

    @property
    def scale(self) -> Reals:
        return mean_weight(self.weights)

    @cached_property
    def total_weight(self) -> Reals:
        """Of the covered users."""
        total: Reals = np.vecdot(self.weights, self.covered)
        return total

    @cached_property
    def _counted(self) -> Reals:
        return self.weights

    @cached_property
    def _worth(self) -> Reals:
        return self._counted / LN2

    def take(self, draws: Flags) -> Self:
        return type(self)(self.weights[draws], self.covered[draws])

    def value(self, user_rates: Reals) -> Reals:
        value: Reals = np.vecdot(self.weights, user_rates)
        return value

    def as_rate(self, user_rates: Reals) -> Reals:
        """The objective in bit/s/Hz, so that two can be compared by their ratio."""
        return self.value(user_rates)

    def size(self, value: Reals) -> Reals:
        """If all rates rise by a small share, `value` rises by that share of this."""
        return abs(value)

    def rate_weights(self, wanted: Reals, interference: Reals) -> Reals:
        """∂value/∂rate: the weights of the sum rate that has the same slopes here."""
        return self.weights

    def gains(self, wanted: Reals, interference: Reals) -> Reals:
        """∂value/∂S = α / (ln2 (I + S)): what a user gains for each unit of wanted power."""
        return self.rate_weights(wanted, interference) / (LN2 * (interference + wanted))

    def prices(self, wanted: Reals, interference: Reals) -> Reals:
        """The T-price −∂value/∂I = α S / (ln2 · I (I + S)): what a unit of interference costs."""
        return self._worth * wanted / (interference * (interference + wanted))


class ProportionalFair(Utility):
    """Σ α·log2(rate) over the covered users. In the slopes, α becomes α / ln(1 + S/I)."""

    name = "proportional-fair"
    is_fair = True

    @cached_property
    def _counted(self) -> Reals:
        return self.weights * self.covered

    def value(self, user_rates: Reals) -> Reals:
        logarithms = np.log2(np.maximum(user_rates, LEAST_RATE))
        value: Reals = np.vecdot(self._counted, logarithms)
        return value

    def as_rate(self, user_rates: Reals) -> Reals:
        """The weighted geometric mean."""
        total = self.total_weight
        are_all_served = (np.vecdot(self._counted, user_rates == 0) == 0) & (total > 0)
        mean: Reals = are_all_served * 2.0 ** (self.value(user_rates) / (total + (total == 0)))
        return mean

    def size(self, value: Reals) -> Reals:
        return self.total_weight / LN2

    def rate_weights(self, wanted: Reals, interference: Reals) -> Reals:
        return self._counted / np.maximum(np.log1p(wanted / interference), LEAST_RATE)

    def prices(self, wanted: Reals, interference: Reals) -> Reals:
        # As S goes to 0 the price does not: it tends to α / (ln2 · I).
        sinrs = np.maximum(wanted / interference, LEAST_RATE)
        return self._worth * sinrs / (np.log1p(sinrs) * (interference + wanted))


UTILITIES: dict[UtilityName, type[Utility]] = {
    utility.name: utility for utility in (Utility, ProportionalFair)
}
