"""Local steps up each station's bound, at given prices of other cells' users.

Everything here is for a stack: each station has a row, and no row depends on another.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from bs_agent.algorithms.base import Algorithm, Schedule, Step
from bs_agent.algorithms.options import Option
from bs_agent.algorithms.view import View, expected_outside, most_sinr
from bs_agent.maths.cell import Cell, Transmission, station_bound, total_power
from bs_agent.maths.quick_step import QuickStep, fresh_start, quick_step
from bs_agent.maths.update import BeamUpdate, cautious_step
from protocol.arrays import Complexes, Flags, Indices, Reals

_WORTHWHILE_GAIN = 1e-4
"""As a share of the bound. A step that gains less ends the frame's work."""
_ROUNDING = 1e-12
_FRAMES_PER_CHOICE = 4
_MOST_POWER_CHANGE = 3.0
"""The factor, within the time that prices take to answer."""
_FAINT_POWER = 1e-3
_ALL = slice(None)


class _Problem(NamedTuple):
    cell: Cell
    outside: Reals
    others: Reals
    most_sinr: float

    @classmethod
    def of(cls, view: View, others: Reals) -> "_Problem":
        """Users without a price do not matter, and in a large network most have none."""
        cell, prices, is_free = view.cell, others, others == 0
        most_priced = others.shape[-1] - int(is_free.sum(axis=-1).min())
        if 2 * most_priced <= others.shape[-1]:
            priced = is_free.argsort(kind="stable")[:, :most_priced]
            parts = [np.zeros(view.outside.shape), others[np.arange(len(others))[:, None], priced]]
            cell, prices = cell.narrowed(priced), np.concatenate(parts, axis=-1)
        if view.surroundings.sounding.noise and view.noise_left is not None:
            # That noise leaks in every direction, as if one more user listened to each antenna.
            rows, _, antennas = cell.channels.shape
            units = np.eye(antennas, dtype=cell.channels.dtype)[None].repeat(rows, axis=0)
            cell = cell.among(np.concatenate([cell.channels, units], axis=1), cell.own)
            spill = np.vecdot(others, view.noise_left)[:, None]
            prices = np.concatenate([prices, spill.repeat(antennas, -1)], axis=-1)
        return cls(cell, expected_outside(view), prices, most_sinr(view))

    def bound(self, sent: Transmission) -> Reals:
        return station_bound(self.cell, sent, self.outside, self.others, self.most_sinr)

    def take(self, rows: Indices | slice) -> "_Problem":
        if isinstance(rows, slice):
            return self
        return _Problem(self.cell.take(rows), self.outside[rows], self.others[rows], self.most_sinr)


class LocalSteps(Algorithm):
    """An algorithm adds a source of prices and, if it uses the backhaul, a rule for sending."""

    schedule = Schedule.LOCAL_FRAMES
    updates_at_frame_start = True
    takes_stacks = True
    per_subband = True

    options_table = "lean"
    steps = Option(
        2,
        "the most local steps in a frame without demand, for every built-in algorithm on frames",
        at_least=1,
        at_most=1000,
    )

    # What a station carries from frame to frame.
    updates = 0
    multiplier = 0.0
    needs: Reals
    """[N] The share of its price that is left to a user who is held at the cap."""
    planned: Reals
    """[2, N] In a timed run: the last beams' `wanted` and `inside`, on the channels of then."""

    @staticmethod
    def price_source(view: View, needs: Reals) -> Reals:
        """[S, U] The prices to act on, with 0 at the own users. By default, those it was told."""
        return view.others_prices

    def update(self, view: View) -> Step:
        beams, efforts, unfinished = self.update_stack([self], view.as_stack())
        sent = view.cell.transmit(beams[0])
        return Step(sent, effort=efforts.item(), unfinished=unfinished.item())

    @classmethod
    def needs_of(cls, stack: Sequence[Self]) -> Reals:
        return np.array([each.needs for each in stack])

    @classmethod
    def update_stack(cls, stack: Sequence[Self], view: View) -> tuple[Complexes, Indices, Flags]:
        """Each row's beams, its effort, and whether it is unfinished."""
        users = view.outside.shape[-1]
        for each in stack:
            if not each.updates:
                each.needs, each.planned = np.ones(users), np.zeros((2, users))
        needs, most = cls.needs_of(stack), stack[0].steps
        problem = _Problem.of(view, cls.price_source(view, needs))
        has_demand = view.surroundings.demand is not None
        multipliers = np.array([each.multiplier for each in stack])
        basis, follows_plan = starting_powers(view.sent, np.array([e.planned for e in stack]))
        beams, efforts = view.sent.beams.copy(), np.zeros(len(stack), int)
        is_busy = view.cell.reachable.sum(axis=-1) > 0

        goes_on = is_busy.copy()
        while goes_on.any():
            rows = _ALL if goes_on.all() else goes_on.nonzero()[0]
            part, before = problem.take(rows), beams[rows]
            step = _step(part, before, basis[rows], needs[rows], multipliers[rows])
            tried, multipliers[rows], needs[rows], _ = step
            efforts[rows] += 1
            if has_demand:  # The next frame's users will be others anyway.
                goes_on[rows] = False
            else:
                has_gained, has_fallen = _mend_falls(part, part.cell.transmit(before), tried)
                serves_the_same = ((basis[rows, 0] > 0) == (tried.wanted > 0)).all(axis=-1)
                has_kept_up = follows_plan[rows] & serves_the_same
                efforts[rows] += has_fallen
                # One that turns its power down waits for the others, who may be doing the same.
                is_loud = total_power(tried.beams) > 1.0 - _FAINT_POWER
                goes_on[rows] = has_gained & is_loud & ~has_kept_up & (efforts[rows] < most)
                follows_plan[rows] = False
            beams[rows], basis[rows, 0], basis[rows, 1] = tried.beams, tried.wanted, tried.inside

        if (rows := np.flatnonzero(is_busy & _may_choose_anew(view, stack))).size:
            part = problem.take(rows)
            fresh = fresh_start(part.cell, part.others, part.outside, multipliers[rows])
            bounds = part.bound(part.cell.transmit(beams[rows]))
            enough = bounds + _WORTHWHILE_GAIN * part.cell.utility.size(bounds)
            efforts[rows] += 2
            is_better = fresh.is_sound & (part.bound(fresh.sent) > enough)
            rows, sent = rows[is_better], fresh.sent.take(is_better)
            beams[rows], basis[rows, 0], basis[rows, 1] = sent.beams, sent.wanted, sent.inside

        plans = basis * view.surroundings.timed
        for each, *kept in zip(stack, multipliers.tolist(), needs, plans, strict=True):
            each.multiplier, each.needs, each.planned = kept
            each.updates += 1
        # With demand, power must follow files that last only a few frames.
        unfinished = np.zeros_like(is_busy) if has_demand else _ease_power(view, beams)
        return beams, np.maximum(efforts, 1), unfinished


def _mend_falls(
    problem: _Problem, before: Transmission, tried: Transmission
) -> tuple[Flags, Flags]:
    """Where the bound fell, `tried` gets a WMMSE step instead. Who has gained, and who fell."""
    bounds, reached = problem.bound(before), problem.bound(tried)
    sizes = problem.cell.utility.size(bounds)
    has_fallen = reached < bounds - _ROUNDING * sizes
    for row in has_fallen.nonzero()[0].tolist():
        alone = problem.cell.take(row), before.take(row), problem.outside[row], problem.others[row]
        tried.put(row, cautious_step(*alone))
        reached = problem.bound(tried)
    return reached > bounds + _WORTHWHILE_GAIN * sizes, has_fallen


def starting_powers(sent: Transmission, planned: Reals) -> tuple[Reals, Flags]:
    """[..., 2, N] The `wanted` and `inside` to step from, and whether they follow a plan.

    Old beams on new channels leak, which would make every user's price seem too low. So users have
    what was planned for them, and a newcomer expects the other beams to spare it.
    """
    planned_wanted, is_served = planned[..., 0, :], sent.wanted > 0
    follows_plan = planned_wanted.sum(axis=-1) > 0
    was_planned = is_served & (planned_wanted > 0)
    wanted = np.where(was_planned, planned_wanted, sent.wanted)
    planned_inside = planned[..., 1, :] * (was_planned == is_served)
    inside = np.where(follows_plan[..., None], planned_inside, sent.inside)
    return np.concatenate([wanted, inside], axis=-1).reshape(planned.shape), follows_plan


def _step(
    problem: _Problem, before: Complexes, basis: Reals, needs: Reals, multipliers: Reals
) -> QuickStep:
    """The paper's update."""
    cell, interference = problem.cell, problem.outside + basis[:, 1]
    own_prices = cell.utility.prices(basis[:, 0], interference) * needs
    prices = cell.with_own(problem.others, own_prices)
    if not multipliers.all():  # This is μ at a stationary point with no prices from others.
        multipliers = np.where(multipliers, multipliers, np.vecdot(own_prices, problem.outside))
    step = quick_step(cell, prices, interference, multipliers, problem.most_sinr)
    for place in np.flatnonzero(~step.is_sound).tolist():
        alone = cell.take(place)
        current = alone.transmit(before[place])
        beams = BeamUpdate(alone, prices[place]).beams(interference[place], current)
        step.sent.put(place, alone.transmit(beams))
        step.multipliers[place], step.needs[place] = 0.0, needs[place]
    return step


def _may_choose_anew(view: View, stack: Sequence[LocalSteps]) -> Flags | bool:
    """Whether to choose its users anew. Under fairness, all of them are served."""
    antennas = view.sent.beams.shape[-1]
    if antennas == 1 or view.cell.utility.is_fair:
        return False
    is_due = np.array([each.updates % _FRAMES_PER_CHOICE == 1 for each in stack])
    users = np.count_nonzero(view.backlog_bytes, axis=-1)
    # In a timed run the time that it takes costs rate, so it must be worth more.
    may: Flags = is_due & (users > antennas if view.surroundings.timed else users >= antennas)
    return may


def _ease_power(view: View, beams: Complexes) -> Flags:
    """A station turns its total power down or up no faster than the others' prices can answer.

    Otherwise, where all hear each other, they would all switch off at once, and then all on again.
    It changes `beams`, and returns the stations that are still far from the power that they want.
    If all turn down together, no rate moves, and the run would seem to have converged.
    """
    before, target = total_power(view.sent.beams), total_power(beams)
    is_at_limit = np.minimum(before, target) > 1.0 - _FAINT_POWER
    if is_at_limit.all():
        return ~is_at_limit
    is_off = np.maximum(before, target) <= _FAINT_POWER
    eases = ~(is_at_limit | is_off) & view.others_prices.any(axis=-1)
    delays_ms, frame_ms = np.sort(view.surroundings.links.delays_ms), view.surroundings.frame_ms
    pace = frame_ms / (delays_ms[:, delays_ms.shape[1] // 2] + 1.5 * frame_ms)
    start = np.maximum(before, _FAINT_POWER)
    power = start * np.clip(target / start, 1 / _MOST_POWER_CHANGE, _MOST_POWER_CHANGE) ** pace
    # Beams that have all but vanished have no direction worth keeping.
    turns = target > start / 30
    kept = np.where(turns[:, None, None], beams, view.sent.beams)[eases]
    beams[eases] = kept * np.sqrt(power[eases] / total_power(kept))[:, None, None]
    return eases & ((target > 2 * power) | (power > 2 * target))
