"""The textbook baselines: three that use no backhaul, and WMMSE."""

import numpy as np

from bs_agent.algorithms.base import Algorithm, Schedule
from bs_agent.algorithms.options import Option
from bs_agent.algorithms.view import View
from bs_agent.maths.cell import Cell, station_bound
from bs_agent.maths.linear import least_leakage, matched_filter, zero_forcing
from bs_agent.maths.update import BeamUpdate, wmmse_step
from protocol.arrays import Complexes, Reals

_CRAWL = 3.0
"""A step crawls if another would gain this many times as much."""
_SMALL_SHARE = 0.01
"""It also crawls if it gains less than this share of the station's bound."""
_ROUNDING = 1e-9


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
