"""How far a station's beams are from a stationary point of the objective."""

import numpy as np

from bs_agent.maths.cell import Cell, total_power
from protocol.arrays import Complexes, Reals


def kkt_terms(cell: Cell, beams: Complexes, outside: Reals, prices: Reals) -> tuple[Reals, Reals]:
    """The squared violation of the KKT conditions, and the squared scale to judge it by.

    The gradient in w[u] is gain − cost, with gain = α h hᴴw / (ln2 (S + I)) and
    cost = Σ_{v≠u} T[v] h[v] h[v]ᴴ w. At a KKT point it equals μw for one μ ≥ 0, and μ = 0 unless
    the power is full. The network's residual is sqrt(Σ violation / Σ scale) over its stations.
    `prices[..., U]` are the true ones of all users.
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
