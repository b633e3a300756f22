"""Where the prices of other cells' users come from. docs/algorithms.md has the reasoning.

Each source takes a stack's view and its users' needs, and gives [S, U] with 0 at the own users.
"""

import numpy as np

from bs_agent.algorithms.expectations import channel_errors, typical_cost
from bs_agent.algorithms.view import View
from protocol.arrays import Reals
from protocol.radio.utility import LN2

_BUSY_USERS = 0.6
"""With demand, so many of a cell's users are taken to have data and to want less interference."""
_NEW_FRAMES, _AGE_EXPONENT = 5.0, 2.5
_NOISY_COST, _NOISY_OWN, _NOISY_NEIGHBOURS = 2.0, 0.3, 6.0
"""With noisy sounding, a user mostly suffers that noise, through so many neighbours' nulls."""
_NOISY_HARM = 0.5
"""Of what a station suffers. Steering harder would cost its weakest users more than it gains."""
_HIGHEST_PRICE = 1.2 / LN2
"""For a weight of 1. A true one is under 1/ln2, since I is at least 1; but log8 may round it up."""


def told(view: View, needs: Reals) -> Reals:
    return view.others_prices


def guessed(view: View, needs: Reals) -> Reals:
    """A station takes other cells to be like its own."""
    cell = view.cell
    leakage = cell.transmit(view.sent.beams).leakage + channel_errors(view)
    is_heard = cell.with_own(np.array(cell.channels.any(axis=-1), float), 0.0)
    cost, interference = typical_user(view)
    if view.busy_frames is not None:
        # A user who has been sounding for longer than the others is slow, and so probably weak.
        ages = np.log(view.busy_frames + _NEW_FRAMES)
        ages -= (np.vecdot(ages, is_heard) / np.maximum(is_heard.sum(axis=-1), 1.0))[:, None]
        interference = np.maximum(interference * np.exp(-_AGE_EXPONENT * ages), 1.0)
        return cost * is_heard / (interference + leakage)
    prices = cost * is_heard / (interference + leakage)
    # On average a station does as much harm as it suffers, so a larger sum is a wrong guess.
    harm = np.vecdot(prices, leakage)
    suffered = np.vecdot(view.own_prices * needs, view.outside - 1.0)
    if view.surroundings.sounding.noise and not view.surroundings.demand:
        suffered *= _NOISY_HARM
    shares = np.divide(suffered, harm, out=np.ones_like(harm), where=harm > suffered)
    scaled: Reals = prices * shares[:, None]
    return scaled


def typical_user(view: View) -> tuple[float, Reals]:
    """Of another cell: its T·I, and for each station [S, 1] the interference from all the rest."""
    around, users = view.surroundings, max(view.outside.shape[-1], 1)
    cost = typical_cost(view.cell.utility)
    if around.demand and not around.sounding.only_busy:
        cost *= _BUSY_USERS / users
    elif view.cell.utility.is_fair:
        cost /= around.shape.layers
    interference = np.exp(np.log(view.outside).sum(axis=-1, keepdims=True) / users)
    if noise := around.sounding.noise * around.shape.layers:
        return _NOISY_COST * cost, _NOISY_OWN * interference + _NOISY_NEIGHBOURS * noise
    return cost, interference


def told_or_guessed(view: View, needs: Reals) -> Reals:
    """The guess stands in until another site has been heard, and if a peer asks the impossible."""
    around, prices = view.surroundings, view.others_prices
    is_guessed = (view.price_ends_ms == 0) > np.reshape(around.links.has_heard, (-1, 1))
    is_impossible = prices > _HIGHEST_PRICE * around.shape.subbands * around.weights
    for row in np.flatnonzero(is_impossible.any(axis=-1)):
        is_doubted = np.isin(around.serving, around.serving[is_impossible[row]])
        prices[row, is_doubted], is_guessed[row, is_doubted] = 0.0, True
    if around.demand:  # A price is late by then, and a user who asks little is hit unprepared.
        return np.maximum(prices, guessed(view, needs))
    return prices + is_guessed * guessed(view, needs) if is_guessed.any() else prices
