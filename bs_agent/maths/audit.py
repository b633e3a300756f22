"""How far a station's final beams are from a stationary point, and what that costs."""

import numpy as np

from bs_agent.maths.cell import Cell, station_bound, total_power
from bs_agent.maths.update import BeamUpdate, wmmse_step
from protocol.arrays import Complexes, Reals

_SMALL_RESIDUAL = 0.2
_STEPS = 2


def audit(
    cell: Cell, beams: Complexes, outside: Reals, prices: Reals
) -> tuple[Reals, Reals, Reals]:
    """The KKT violation, its scale, and what the station could add to the objective by itself.

    `prices[..., U]` are the true ones of all users.
    The KKT residual alone cannot judge a run: at high SINR it stays large when next to nothing
    is left to gain. So where it is large, the station tries to climb.
    """
    violation, scale = _kkt_terms(cell, beams, outside, prices)
    doubtful = violation > _SMALL_RESIDUAL**2 * scale
    gain = np.zeros_like(violation)
    if doubtful.ndim == 0:
        gain = _climb(cell, beams, outside, prices) if doubtful else gain
    elif doubtful.any():
        part = cell.take(doubtful)
        gain[doubtful] = _climb(part, beams[doubtful], outside[doubtful], prices[doubtful])
    return violation, scale, gain


def _kkt_terms(cell: Cell, beams: Complexes, outside: Reals, prices: Reals) -> tuple[Reals, Reals]:
    """The squared violation of the KKT conditions, and the squared scale to judge it by.

    The gradient in w[u] is gain − cost, with gain = α h hᴴw / (ln2 (S + I)) and
    cost = Σ_{v≠u} T[v] h[v] h[v]ᴴ w. At a KKT point it equals μw for one μ ≥ 0, and μ = 0 unless
    the power is full. The network's residual is sqrt(Σ violation / Σ scale) over its stations.
    """
    sent = cell.transmit(beams)
    amplitudes = beams @ cell.conjugates.mT
    weights = cell.utility.gains(sent.wanted, outside + sent.inside)
    gain = (amplitudes * cell.is_own * weights[..., None]) @ cell.channels
    cost = (amplitudes * (1.0 - cell.is_own) * prices[..., None, :]) @ cell.channels
    gradient, power = gain - cost, total_power(beams)
    along_beams = np.vecdot(beams, gradient).real.sum(axis=-1)
    multiplier = np.maximum(along_beams, 0.0) / np.where(power > 0, power, 1.0)
    stationarity = total_power(gradient - multiplier[..., None, None] * beams)
    slackness = (multiplier * (1.0 - power)) ** 2 * power
    return stationarity + slackness, total_power(gain) + total_power(cost)


def _climb(cell: Cell, beams: Complexes, outside: Reals, prices: Reals) -> Reals:
    """The rise of the station's bound, which the objective is sure to match."""
    others, sent = cell.with_own(prices, 0.0), cell.transmit(beams)
    first = best = station_bound(cell, sent, outside, others)
    for _ in range(_STEPS):
        interference = outside + sent.inside
        prices = cell.with_own(others, cell.utility.prices(sent.wanted, interference))
        closed_form = BeamUpdate(cell, prices).beams(interference, sent)
        for tried in (closed_form, wmmse_step(cell, prices, interference, sent)):
            reached = station_bound(cell, cell.transmit(tried), outside, others)
            beams = np.where((reached > best)[..., None, None], tried, beams)
            best = np.maximum(best, reached)
        sent = cell.transmit(beams)
    return best - first
