"""The stations' audits of the final beams, added up for the network."""

import math
from collections.abc import Collection
from typing import NamedTuple

from protocol.wire.control import Final

_NOTABLE_SHARE = 0.02


class Stationarity(NamedTuple):
    """Each field is one of a result's. They are unknown unless every station has audited."""

    kkt_residual: float | None = None
    gain_left: float | None = None
    stopped_short: bool = False


def stationarity(
    finals: Collection[Final], objective_size: float, mean_weight: float, sought: bool
) -> Stationarity:
    """A run cannot stop short unless it `sought` a stationary point: in turns, on true channels."""
    violation = math.fsum(final.kkt_violation for final in finals)
    scale = math.fsum(final.kkt_scale for final in finals)
    gain_left = mean_weight * math.fsum(final.gain_left for final in finals)
    return Stationarity(
        kkt_residual=math.sqrt(violation / scale) if scale else 0.0,
        gain_left=gain_left,
        stopped_short=sought and gain_left > _NOTABLE_SHARE * objective_size,
    )
