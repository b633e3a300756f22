"""Figures of a final state, in every runtime: how fair it is, and how near a stationary point."""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from protocol.arrays import Flags, Reals
from protocol.wire.control import Final

UNSERVED_RATE = 0.001
_EDGE_PERCENTILE = 5
_NOTABLE_SHARE = 0.02


class Fairness(NamedTuple):
    """Over the users who have a path. Each field is one of a result's."""

    geometric_mean_rate: float
    edge_rate: float
    unserved_users: int


def fairness(user_rates: Reals, covered: Flags) -> list[Fairness]:
    """One for each draw of `user_rates[draw, U]`. Where nobody is covered, all are 0."""
    has_nobody = ~covered.any(axis=1, keepdims=True)
    counted = np.where(covered | has_nobody, user_rates, np.nan)
    with np.errstate(divide="ignore"):
        means = np.exp(np.nanmean(np.log(counted), axis=1))
    percentile = np.percentile if covered.all() else np.nanpercentile  # The second is far slower.
    edges = percentile(counted, _EDGE_PERCENTILE, axis=1)
    unserved = (covered & (user_rates < UNSERVED_RATE)).sum(axis=1)
    return list(map(Fairness, means.tolist(), edges.tolist(), unserved.tolist()))


def stationarity(
    finals: Collection[Final], objective_size: float, mean_weight: float, sought: bool
) -> dict[str, float | bool]:
    """A run cannot stop short unless it `sought` a stationary point: in turns, on true channels."""
    violation = math.fsum(final.kkt_violation for final in finals)
    scale = math.fsum(final.kkt_scale for final in finals)
    gain_left = mean_weight * math.fsum(final.gain_left for final in finals)
    return {
        "kkt_residual": math.sqrt(violation / scale) if scale else 0.0,
        "gain_left": gain_left,
        "stopped_short": sought and gain_left > _NOTABLE_SHARE * objective_size,
    }
