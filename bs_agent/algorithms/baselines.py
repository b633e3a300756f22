"""The baselines: all the algorithms that use no backhaul, and WMMSE."""

import numpy as np

from bs_agent.algorithms.base import Algorithm, Schedule
from bs_agent.algorithms.local_step import LocalSteps
from bs_agent.algorithms.options import Option
from bs_agent.algorithms.view import View, channel_errors, typical_cost
from bs_agent.maths.cell import Cell, station_bound
from bs_agent.maths.linear import least_leakage, matched_filter, zero_forcing
from bs_agent.maths.update import BeamUpdate, wmmse_step
from protocol.arrays import Complexes, Reals

_CRAWL = 3.0
"""A step crawls if another would gain this many times as much."""
_SMALL_SHARE = 0.01
"""It also crawls if it gains less than this share of the station's bound."""
_ROUNDING = 1e-9
_BUSY_USERS = 0.6
"""With demand, so many of a cell's users are taken to have data and to want less interference."""
_NEW_FRAMES, _AGE_EXPONENT = 5.0, 2.5
_NOISY_COST, _NOISY_OWN, _NOISY_NEIGHBOURS = 2.0, 0.3, 6.0
"""With noisy sounding, a user mostly suffers that noise, through so many neighbours' nulls."""
_NOISY_HARM = 0.5
"""Of what a station suffers. Steering harder would cost its weakest users more than it gains."""


class ZeroForcing(Algorithm):
    """Sends nothing, and keeps each beam off the cell's other users."""

    name = "zf"
    colour = "#808080"
    schedule = Schedule.LOCAL
    batched = True

    def update(self, view: View) -> Complexes:
        return zero_forcing(view.cell)


class MatchedFilter(Algorithm):
    """Sends nothing, and points each beam straight at its user."""

    name = "mf"
    colour = "#b0a160"
    schedule = Schedule.LOCAL
    batched = True

    def update(self, view: View) -> Complexes:
        return matched_filter(view.cell)


class Slnr(Algorithm):
    """Sadek, Tarighat and Sayed's beams of the best signal-to-leakage-and-noise ratio."""

    name = "slnr"
    colour = "#8c564b"
    schedule = Schedule.LOCAL
    batched = True

    def update(self, view: View) -> Complexes:
        return least_leakage(view.cell)


class Selfish(LocalSteps):
    """Sends nothing, and does the best that it can for its own cell."""

    name = "selfish"
    colour = "#333333"


class NoInterference(LocalSteps):
    """A yardstick and no algorithm: what `selfish` would get if cells did not hear each other."""

    name = "no-interference"
    colour = "#bbbbbb"
    interferes = False


class SilentBf(LocalSteps):
    """Sends nothing, but steers away from the other cells' users whom it hears."""

    name = "silent-bf"
    colour = "#7b52ab"

    @staticmethod
    def price_source(view: View, needs: Reals) -> Reals:
        """A station takes other cells to be like its own. docs/algorithms.md has the reasoning."""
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


class Wmmse(Algorithm):
    """All stations exchange prices, and then take a step of weighted MMSE.

    A WMMSE step moves a beam by about 1/SINR, so at high SINR the rate seems to have settled.

    Where the step crawls, the station takes the better of two others: the closed-form solution of
    the same KKT conditions, or zero forcing, which is WMMSE's usual start.
    """

    name = "wmmse"
    colour = "#cc79a7"
    schedule = Schedule.ALL_TO_ALL
    batched = True

    options_table = "wmmse"
    textbook = Option(False, "take plain WMMSE steps only, even where they crawl")
    robust = Option(True, "allow for ageing and CSI errors, as lean-bf does")

    _cell: Cell | None = None
    """The one that `_zero_forcing` is for."""

    def allows_for_errors(self) -> bool:
        return self.robust

    def update(self, view: View) -> Complexes:
        cell, others = view.cell, view.others_prices
        beams = wmmse_step(cell, view.prices, view.interference, view.sent)
        if self.textbook:
            return beams
        before = station_bound(cell, view.sent, view.outside, others)
        size = cell.utility.size(before)

        def gain(tried: Complexes) -> Reals:
            return station_bound(cell, cell.transmit(tried), view.outside, others) - before

        plain_gain = np.maximum(gain(beams), _ROUNDING * size)
        to_beat = np.where(plain_gain < _SMALL_SHARE * size, plain_gain, _CRAWL * plain_gain)
        closed_form = BeamUpdate(cell, view.prices).beams(view.interference, view.sent)
        if cell is not self._cell:
            self._cell, self._zero_forcing = cell, zero_forcing(cell)
        for tried in (closed_form, self._zero_forcing):
            gained = gain(tried)
            beams = np.where((gained > to_beat)[..., None, None], tried, beams)
            to_beat = np.maximum(to_beat, gained)
        return beams
