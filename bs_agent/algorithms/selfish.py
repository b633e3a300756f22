"""Local steps up a station's bound: alone, they are the best that it can do for its own cell."""

import math
from statistics import median_low

import numpy as np

from bs_agent.algorithms.base import Algorithm, Schedule, Step
from bs_agent.algorithms.expectations import expected_outside, most_sinr
from bs_agent.algorithms.options import Option
from bs_agent.algorithms.view import View
from bs_agent.maths.bounds import station_bound
from bs_agent.maths.cell import Cell, Transmission
from bs_agent.maths.quick_step import quick_step
from bs_agent.maths.selection import fresh_start
from bs_agent.maths.update import BeamUpdate
from bs_agent.maths.wmmse import cautious_step
from protocol.arrays import Reals

_WORTHWHILE_GAIN = 1e-4
"""As a share of the bound. A step that gains less ends the frame's work."""
_ROUNDING = 1e-12
# Directions that lag behind the prices make μ seem smaller than it is.
_FASTEST_FALL = 0.125
_FRAMES_PER_CHOICE = 4
_CLEAR_GAIN = 0.01
"""As a share of the bound. Other users void the prices that peers hold, so less is not enough."""
_MOST_POWER_CHANGE = 3.0
"""The factor, within the time that prices take to answer."""
_FAINT_POWER = 1e-3


class Selfish(Algorithm):
    name = "selfish"
    schedule = Schedule.LOCAL_FRAMES
    colour = "#333333"
    updates_at_frame_start = True

    options_table = "lean"
    steps = Option(
        2,
        "the most local steps in a frame, for every built-in algorithm on frames",
        at_least=1,
        at_most=1000,
    )

    _updates = 0
    needs: Reals | float = 1.0
    """[N] The share of its price that is left to a user who is held at the cap."""
    _multiplier = 0.0
    _planned: Transmission | None = None
    """While channels move: what the last beams delivered on the channels of their time."""

    def foreign_prices(self, view: View) -> Reals:
        """[U] The prices that it acts on, with 0 at its own users."""
        return view.others_prices

    def update(self, view: View) -> Step:
        cell, sent, others = view.cell, view.sent, self.foreign_prices(view)
        if not np.count_nonzero(cell.reachable):
            return Step(sent)
        outside, prices, cap = expected_outside(view), others.copy(), most_sinr(view)

        def bound_of(beams: Transmission) -> Reals:
            return station_bound(cell, beams, outside, others, cap)

        bound = bound_of(sent)
        size = float(cell.utility.size(bound))
        basis, effort = self.basis(view), 0
        while effort < self.steps:
            interference = outside + basis.inside
            prices[cell.own] = cell.utility.prices(basis.wanted, interference) * self.needs
            tried = self._beam_update(cell, prices, interference, basis, cap)
            reached = bound_of(tried)
            effort += 1
            # A WMMSE step knows no cap, and would undo the power that the cap has saved.
            if reached < bound - _ROUNDING * size and cap == math.inf:
                tried = cautious_step(cell, sent, outside, others)
                reached = bound_of(tried)
                effort += 1
            has_kept_up = basis is self._planned and _serve_the_same(basis, tried)
            gain, bound = reached - bound, reached
            sent = basis = tried
            if has_kept_up or gain <= _WORTHWHILE_GAIN * size:
                break
        if self._should_reconsider(view):
            fresh = fresh_start(cell, others, outside, self._multiplier)
            effort += 2
            if fresh and bound_of(fresh) > bound + _CLEAR_GAIN * size:
                sent = fresh
        if view.surroundings.moving:
            self._planned = sent
        # With demand, power must follow files that last only a few frames.
        if view.surroundings.demand:
            return Step(sent, effort=effort)
        return _with_eased_power(view, sent, effort)

    def basis(self, view: View) -> Transmission:
        """Old beams on new channels leak, which would make every user's price seem too low."""
        if self._planned and _serve_the_same(self._planned, view.sent):
            return self._planned
        return view.sent

    def _should_reconsider(self, view: View) -> bool:
        """Whether to choose its users anew. Under fairness, all of them are served."""
        self._updates += 1
        antennas = int(view.sent.beams.shape[1])
        if antennas == 1 or view.cell.utility.is_fair or self._updates % _FRAMES_PER_CHOICE != 2:
            return False
        users = int(np.count_nonzero(view.backlog_bytes))
        # On moving channels the time that it takes costs rate, so it must be worth more.
        return users > antennas if view.surroundings.moving else users >= antennas

    def _beam_update(
        self, cell: Cell, prices: Reals, interference: Reals, sent: Transmission, cap: float
    ) -> Transmission:
        if not self._multiplier:  # This is μ at a stationary point with no prices from others.
            self._multiplier = float(np.vecdot(prices[cell.own], interference - sent.inside))
        if step := quick_step(cell, prices, interference, self._multiplier, cap):
            self.needs = step.needs
            self._multiplier = max(step.multiplier, _FASTEST_FALL * self._multiplier)
            return step.sent
        self._multiplier = 0.0
        return cell.transmit(BeamUpdate(cell, prices).beams(interference, sent))


class NoInterference(Selfish):
    """A yardstick and no algorithm: what `selfish` would get if cells did not hear each other."""

    name = "no-interference"
    colour = "#bbbbbb"
    interferes = False


def _serve_the_same(one: Transmission, other: Transmission) -> bool:
    return one.wanted.astype(bool).tobytes() == other.wanted.astype(bool).tobytes()


def _with_eased_power(view: View, sent: Transmission, effort: int) -> Step:
    """A station turns its total power down or up no faster than the others' prices can answer.

    Otherwise, where all hear each other, they would all switch off at once, and then all on again.
    """
    old, new = view.sent.beams, sent.beams
    before, target = float(np.vdot(old, old).real), float(np.vdot(new, new).real)
    is_at_limit = min(before, target) > 1.0 - _FAINT_POWER
    is_off = max(before, target) <= _FAINT_POWER
    if is_at_limit or is_off or not (view.peers and view.others_prices.any()):
        return Step(sent, effort=effort)
    links, frame_ms = view.surroundings.links, view.surroundings.frame_ms
    pace = frame_ms / (median_low(map(links.delay_ms, view.peers)) + 1.5 * frame_ms)
    start = max(before, _FAINT_POWER)
    power = start * min(max(target / start, 1 / _MOST_POWER_CHANGE), _MOST_POWER_CHANGE) ** pace
    # Beams that have all but vanished have no direction worth keeping.
    beams = new * (power / target) ** 0.5 if target > start / 30 else old * (power / before) ** 0.5
    return Step(view.cell.transmit(beams), effort=effort, unfinished=target > 2 * power)
