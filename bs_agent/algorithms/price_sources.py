"""Where the prices of other cells' users come from. docs/algorithms.md has the reasoning.

Each source takes a stack's view and its users' needs, and gives [S, U] with 0 at the own users.
"""

import numpy as np

from bs_agent.algorithms.expectations import typical_cost
from bs_agent.algorithms.regret_policy import HORIZON_MS
from bs_agent.algorithms.view import View
from protocol.arrays import Reals
from protocol.radio.utility import LN2

_BUSY_USERS = 0.6
"""With demand, so many of a cell's users are taken to have data and to want less interference."""
_LONGEST_SILENCE_MS = 100.0
_HIGHEST_PRICE = 1.2 / LN2
"""For a weight of 1. A true one is under 1/ln2, since I is at least 1; but log8 may round it up."""


def told(view: View, needs: Reals) -> Reals:
    return view.others_prices


def guessed(view: View, needs: Reals) -> Reals:
    """A station takes other cells to be like its own."""
    cell, outside = view.cell, view.outside
    users, antennas = max(outside.shape[-1], 1), cell.channels.shape[-1]
    gains = np.vecdot(cell.channels, cell.channels).real
    leakage = cell.transmit(view.sent.beams).leakage
    leakage += np.reshape(view.channel_error, (-1, 1)) / antennas * gains
    if view.noise_left is not None:
        leakage += view.noise_left
    cost, around = typical_cost(cell.utility), view.surroundings
    if around.demand and not around.sounding.only_busy:
        cost *= _BUSY_USERS / users
    elif cell.utility.is_fair:
        cost /= around.shape.layers
    interference = np.exp(np.log(outside).sum(axis=-1, keepdims=True) / users)
    prices = cell.with_own(cost * (gains > 0) / (interference + leakage), 0.0)
    # On average a station does as much harm as it suffers, so a larger sum is a wrong guess.
    harm, suffered = np.vecdot(prices, leakage), np.vecdot(view.own_prices * needs, outside - 1.0)
    shares = np.divide(suffered, harm, out=np.ones_like(harm), where=harm > suffered)
    scaled: Reals = prices * shares[:, None]
    return scaled


def told_or_guessed(view: View, needs: Reals) -> Reals:
    """The guess stands in where nothing that holds has been told, or a peer asks the impossible."""
    around, prices = view.surroundings, view.others_prices
    shares = np.zeros_like(prices)
    if around.demand:
        # A price that has just ended says that its user is idle. Later it says nothing.
        shares += np.clip((view.now_ms - view.price_ends_ms) / HORIZON_MS, 0.0, 1.0)
    elif around.timed and view.now_ms >= _LONGEST_SILENCE_MS:
        has_written = ~np.isnan(around.links.waited_ms).all(axis=-1)
        shares[has_written > around.links.has_heard] = 1.0
    is_impossible = prices > _HIGHEST_PRICE * around.shape.subbands * around.weights
    for row in np.flatnonzero(is_impossible.any(axis=-1)):
        is_doubted = np.isin(around.serving, around.serving[is_impossible[row]])
        prices[row, is_doubted], shares[row, is_doubted] = 0.0, 1.0
    return prices + shares * guessed(view, needs) if shares.any() else prices
