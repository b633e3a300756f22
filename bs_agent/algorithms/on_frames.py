"""The local steps as an algorithm, and those of ours that use them with no backhaul."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from bs_agent.algorithms.base import Algorithm, Schedule, Step
from bs_agent.algorithms.local_step import Memory, Steps, local_steps
from bs_agent.algorithms.options import Option
from bs_agent.algorithms.view import View, channel_errors, typical_cost
from protocol.arrays import Reals

_BUSY_USERS = 0.6
"""With demand, so many of a cell's users are taken to have data and to want less interference."""
_NEW_FRAMES, _AGE_EXPONENT = 5.0, 2.5
_NOISY_COST, _NOISY_OWN, _NOISY_NEIGHBOURS = 2.0, 0.3, 6.0
"""With noisy sounding, a user mostly suffers that noise, through so many neighbours' nulls."""
_NOISY_HARM = 0.5
"""Of what a station suffers. Steering harder would cost its weakest users more than it gains."""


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

    memory: Memory
    """From the first update on."""

    @staticmethod
    def price_source(view: View, needs: Reals) -> Reals:
        """[S, U] The prices to act on, with 0 at the own users. By default, those it was told."""
        return view.others_prices

    def update(self, view: View) -> Step:
        beams, efforts, unfinished = self.update_stack([self], view.as_stack())
        sent = view.cell.transmit(beams[0])
        return Step(sent, effort=efforts.item(), unfinished=unfinished.item())

    @classmethod
    def update_stack(cls, stack: Sequence[Self], view: View) -> Steps:
        """`view` has a row for each instance in the stack."""
        users = view.outside.shape[-1]
        for each in stack:
            if not hasattr(each, "memory"):
                each.memory = Memory(np.ones(users), np.zeros((2, users)))
        prices = cls.price_source(view, cls.needs_of(stack))
        return local_steps(view, prices, [each.memory for each in stack], stack[0].steps)

    @classmethod
    def needs_of(cls, stack: Sequence[Self]) -> Reals:
        return np.array([each.memory.needs for each in stack])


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
