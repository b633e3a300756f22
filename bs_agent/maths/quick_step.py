"""The beam update for a station that repeats it, at a fraction of the cost.

`BeamUpdate` decomposes a matrix so that it can search for μ exactly. Here the directions come from
one linear solve at the last step's μ, and only the powers are fitted anew. Both have the same
fixed points.
"""

import math
from operator import mul
from typing import NamedTuple

import numpy as np

from bs_agent.maths.cell import Cell, Transmission
from bs_agent.maths.lambert import lambert_w
from bs_agent.maths.multiplier import FLOOR, find_one_multiplier
from protocol.arrays import Reals

_WORST_CONDITION = 1e11
_TINY = 1e-60
_LEAST_WORTH = 1e-3


class QuickStep(NamedTuple):
    sent: Transmission
    multiplier: float
    """The μ at which its powers meet the limit."""
    needs: Reals
    """[N] The share of its price that is left to a user who is held at the cap; else 1."""


def quick_step(
    cell: Cell, prices: Reals, interference: Reals, multiplier: float, most_sinr: float = math.inf
) -> QuickStep | None:
    """For one draw and at least one user. None if a plain solve would lose its digits."""
    priced = prices.nonzero()[0]  # In a large network, most users' prices are never sent.
    rows = cell.channels.take(priced, axis=0)
    matrix = (rows.T * prices[priced]).dot(rows.conj())
    diagonal = matrix.reshape(-1)[:: len(matrix) + 1]
    if not sum(diagonal.tolist()).real < _WORST_CONDITION * multiplier:
        return None
    diagonal += multiplier
    aims = np.linalg.solve(matrix, cell.channels.take(cell.own, axis=0).T * multiplier).T
    wanted, unwanted = cell.powers(aims.conj().dot(cell.channels.T))
    lengths = np.vecdot(aims, aims).real + _TINY**2
    sinrs, costs = wanted / (interference * lengths), unwanted.dot(prices) / lengths
    powers, multiplier, needs = _fill(
        cell.worth.tolist(),
        sinrs.tolist(),
        costs.tolist(),
        cell.utility.is_fair,
        multiplier,
        most_sinr,
    )
    scales = np.array(powers) / lengths
    leakage = scales.dot(unwanted)
    beams = aims * np.sqrt(scales)[:, None]
    sent = Transmission(beams, wanted * scales, leakage, leakage[cell.own])
    return QuickStep(sent, multiplier, np.array(needs))


def _fill(
    worths: list[float],
    sinrs: list[float],
    costs: list[float],
    is_fair: bool,
    guess: float,
    most_sinr: float,
) -> tuple[list[float], float, list[float]]:
    """Water-filling: the powers that maximise utility less cost, their μ, and the users' needs.

    A user's SINR, and the priced interference that it costs, are for each unit of its power.
    """
    powers, needs = [0.0] * len(worths), [1.0] * len(worths)
    served = [(n, worth, sinrs[n], costs[n]) for n, worth in enumerate(worths) if worth]
    enough = (1.0 + most_sinr) * (math.log1p(most_sinr) if is_fair else 1.0)

    def total_power(multiplier: float) -> tuple[float, float]:
        slope = 0.0
        for place, worth, sinr, cost in served:
            level, needs[place] = worth / (cost + multiplier), 1.0
            if level * sinr > enough:
                powers[place], needs[place] = most_sinr / sinr, enough / (level * sinr)
            elif is_fair and sinr:
                nats = lambert_w(level * sinr)
                powers[place] = math.expm1(nats) / sinr
                slope -= level / ((cost + multiplier) * (1.0 + nats))
            elif level * sinr > 1.0:
                powers[place] = level - 1.0 / sinr
                slope -= level / (cost + multiplier)
            else:
                powers[place] = 0.0
        return sum(powers), slope

    ceiling = sum(worths)
    if not is_fair:
        ceiling = min(ceiling, max(map(mul, worths, sinrs)))
    ceiling += _TINY
    # Where every user is at the cap, power has no worth, and the directions would have no scale.
    if most_sinr < math.inf and total_power(least := _LEAST_WORTH * ceiling)[0] <= 1.0:
        return powers, least, needs
    multiplier = find_one_multiplier(total_power, guess, ceiling)
    total, _ = total_power(multiplier)
    if total > 1.0 or (total > 0.0 and multiplier > ceiling * FLOOR):
        return [power / total for power in powers], multiplier, needs
    return powers, multiplier, needs
