"""A fresh choice of whom to serve, for a cell with too few antennas for all its users.

Small steps cannot exchange one user for another: whoever is served first keeps the rest out.
"""

import numpy as np

from bs_agent.maths.cell import Cell
from bs_agent.maths.quick_step import QuickStep, cost_matrices, quick_step
from protocol.arrays import Flags, Reals

_LEAST_MULTIPLIER = 1e-3


def fresh_start(cell: Cell, others: Reals, outside: Reals, multipliers: Reals) -> QuickStep:
    """For a stack of stations: two steps towards serving a greedy choice of users."""
    multipliers = np.maximum(multipliers, _LEAST_MULTIPLIER)
    chosen = _choose_users(cell, others, outside, multipliers)
    prices = cell.with_own(others, chosen * cell.weights_per_nat / outside)  # As at a high SINR.
    first = quick_step(cell, prices, np.where(chosen, outside, np.inf), multipliers)
    interference = outside + first.sent.inside
    prices = cell.with_own(others, cell.utility.prices(first.sent.wanted, interference))
    second = quick_step(cell, prices, interference, first.multipliers)
    first.sent.put(second.is_sound, second.sent.take(second.is_sound))
    return first


def _choose_users(cell: Cell, others: Reals, outside: Reals, multipliers: Reals) -> Flags:
    """[S, N] Greedily: each time the user who gains most beside nulls at all chosen before.

    Channels are first whitened by what power costs in each direction, at the `others[S, U]` prices.
    """
    values, vectors = np.linalg.eigh(cost_matrices(cell.channels, others))
    costs = np.maximum(values, 0.0) + multipliers[:, None]
    whitened = cell.own_channels @ vectors.conj() / np.sqrt(costs)[:, None]
    rest = whitened * np.sqrt(cell.weights_per_nat / outside)[..., None]
    chosen, is_choosing = np.zeros(outside.shape, bool), np.ones(len(outside), bool)
    for count in range(values.shape[-1]):
        offers = np.vecdot(rest, rest).real * ~chosen
        best = np.arange(len(rest)), np.argmax(cell.weights_per_nat * np.log1p(offers), axis=-1)
        is_choosing &= offers[best] > min(count, 1)  # Under 1, water-filling gives no power.
        if not is_choosing.any():
            break
        chosen[best] |= is_choosing
        taken = rest[best][:, None] / np.where(is_choosing, offers[best], np.inf)[:, None, None]
        rest = rest - np.vecdot(rest[best][:, None], rest)[..., None] * taken
    return chosen
