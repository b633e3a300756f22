"""The lower bounds on the objective that the T-prices give."""

import math

import numpy as np

from bs_agent.maths.cell import Cell, Transmission
from protocol.arrays import Reals
from protocol.radio.utility import rates


def station_bound(
    cell: Cell, sent: Transmission, outside: Reals, prices: Reals, most_sinr: float = math.inf
) -> Reals:
    """A station's lower bound on the objective, less a constant that its beams do not change.

    It is the own users' utility minus Σ T[v] · leakage[v] over other cells' users.
    `outside[..., N]` is noise plus other cells' interference. `prices[..., U]` must be zero at
    the station's own users. An SINR over `most_sinr` is of no more use.
    """
    user_rates = rates(sent.wanted, outside + sent.inside)
    if most_sinr < math.inf:
        user_rates = np.minimum(user_rates, math.log2(1.0 + most_sinr))
    own_value = cell.utility.value(user_rates)
    bound: Reals = own_value - np.vecdot(prices, sent.leakage)
    return bound
