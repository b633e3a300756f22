"""The algorithms of Hong, Garcia, Escudero Garzás and García-Armada, and their rival ICBF."""

from collections.abc import Sequence

import numpy as np

from bs_agent.algorithms.base import Algorithm, Schedule, Step
from bs_agent.algorithms.options import Option
from bs_agent.algorithms.view import View
from bs_agent.maths.cell import station_bound
from bs_agent.maths.update import BeamUpdate
from protocol.arrays import Complexes

# At a fixed point the bound moves by rounding alone, which is no reason to reject a step.
_ROUNDING = 1e-12


class _OfThePaper(Algorithm):
    """One key serves all three, so that none has an aid that its rival lacks."""

    options_table = "icbf"
    robust = Option(
        True, "allow for ageing and CSI errors, as lean-bf does; for S-BF and SSCA-BF too"
    )

    def allows_for_errors(self) -> bool:
        return self.robust


class SscaBf(_OfThePaper):
    """Stations with one user each take turns, and each update maximises its bound exactly."""

    name = "ssca-bf"
    colour = "#0072b2"
    batched = True

    @classmethod
    def objection(cls, users_per_cell: Sequence[int]) -> str | None:
        if max(users_per_cell) <= 1:
            return None
        return (
            f"ssca-bf serves one user a cell, but a cell here has {max(users_per_cell)}. "
            "Each layer counts as one. Use s-bf, or set network.users_per_cell=1 and layers=1."
        )

    def update(self, view: View) -> Complexes:
        return BeamUpdate(view.cell, view.prices).beams(view.interference, view.sent)


class SBf(_OfThePaper):
    """Stations take turns, and keep an update only if their bound does not fall."""

    name = "s-bf"
    colour = "#0072b2"
    batched = True

    def update(self, view: View) -> Step:
        cell, prices = view.cell, view.others_prices
        tried = cell.transmit(BeamUpdate(cell, view.prices).beams(view.interference, view.sent))
        before = station_bound(cell, view.sent, view.outside, prices)
        after = station_bound(cell, tried, view.outside, prices)
        is_worse = after < before - _ROUNDING * cell.utility.size(before)
        if not np.count_nonzero(is_worse):
            return Step(tried)
        tried.put(is_worse, view.sent.take(is_worse))
        return Step(tried, rejected=is_worse)


class Icbf(_OfThePaper):
    """All stations exchange prices, and wait for each other's before they update.

    It is Venturino, Prasad and Wang's, rebuilt from the description in Hong et al.
    """

    name = "icbf"
    schedule = Schedule.ALL_TO_ALL_INNER
    batched = True
    colour = "#d55e00"

    # Every algorithm on this schedule has these caps, or beams that never settle would never end.
    options_table = "icbf"
    max_inner = Option(
        20, "the most inner iterations on one exchange of prices", at_least=1, at_most=10**9
    )
    max_outer = Option(200, "the most outer iterations in a run", at_least=1, at_most=10**9)

    _update: BeamUpdate | None = None
    """The inner iterations on one exchange share it."""

    def update(self, view: View) -> Complexes:
        if not (self._update and self._update.takes_over(view.cell, view.prices)):
            self._update = BeamUpdate(view.cell, view.prices)
        return self._update.beams(view.interference, view.sent)
