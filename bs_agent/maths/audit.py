"""How far a station's final beams are from a stationary point, and what that costs."""

from typing import NamedTuple

import numpy as np

from bs_agent.maths.bounds import station_bound
from bs_agent.maths.cell import Cell, Transmission
from bs_agent.maths.kkt import kkt_terms
from bs_agent.maths.update import BeamUpdate
from bs_agent.maths.wmmse import wmmse_step
from protocol.arrays import Complexes, Reals

_SMALL_RESIDUAL = 0.2
_STEPS = 2


class Audit(NamedTuple):
    kkt_violation: Reals
    kkt_scale: Reals
    gain_left: Reals
    """What the station could still add to the objective by moving alone."""


def audit(cell: Cell, beams: Complexes, outside: Reals, prices: Reals) -> Audit:
    """`prices[..., U]` are the true ones. There may be one leading axis of draws.

    The KKT residual alone cannot judge a run: at high SINR it stays large when next to nothing
    is left to gain. So where it is large, the station tries to climb.
    """
    violation, scale = kkt_terms(cell, beams, outside, prices)
    doubtful = violation > _SMALL_RESIDUAL**2 * scale
    gain = np.zeros_like(violation)
    if doubtful.ndim == 0:
        gain = _climb(cell, beams, outside, prices) if doubtful else gain
    elif doubtful.any():
        gain[doubtful] = _climb(
            cell.take(doubtful), beams[doubtful], outside[doubtful], prices[doubtful]
        )
    return Audit(violation, scale, gain)


def _climb(cell: Cell, beams: Complexes, outside: Reals, prices: Reals) -> Reals:
    """The rise of the station's bound, which the objective is sure to match."""
    others, sent = cell.with_own(prices, 0.0), cell.transmit(beams)
    first = best = station_bound(cell, sent, outside, others)
    for _ in range(_STEPS):
        for tried in _steps_from(cell, sent, outside, others):
            reached = station_bound(cell, cell.transmit(tried), outside, others)
            beams = np.where((reached > best)[..., None, None], tried, beams)
            best = np.maximum(best, reached)
        sent = cell.transmit(beams)
    gain: Reals = best - first
    return gain


def _steps_from(cell: Cell, sent: Transmission, outside: Reals, others: Reals) -> list[Complexes]:
    interference = outside + sent.inside
    prices = cell.with_own(others, cell.utility.prices(sent.wanted, interference))
    return [
        BeamUpdate(cell, prices).beams(interference, sent),
        wmmse_step(cell, prices, interference, sent),
    ]
