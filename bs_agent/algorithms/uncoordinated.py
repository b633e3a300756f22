"""Baselines that use no backhaul."""

from bs_agent.algorithms.base import Algorithm, Schedule
from bs_agent.algorithms.view import View
from bs_agent.maths.linear import least_leakage, matched_filter, zero_forcing
from protocol.arrays import Complexes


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
