"""The local steps as an algorithm, and those of ours that use them with no backhaul."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from bs_agent.algorithms.base import Algorithm, Schedule, Step, Steps
from bs_agent.algorithms.local_step import Memory, local_steps
from bs_agent.algorithms.options import Option
from bs_agent.algorithms.price_sources import guessed, told
from bs_agent.algorithms.view import View
from protocol.arrays import Reals


class LocalSteps(Algorithm):
    """An algorithm adds a source of prices and, if it uses the backhaul, a rule for sending."""

    schedule = Schedule.LOCAL_FRAMES
    updates_at_frame_start = True
    takes_stacks = True
    per_subband = True
    price_source = staticmethod(told)

    options_table = "lean"
    steps = Option(
        2,
        "the most local steps in a frame without demand, for every built-in algorithm on frames",
        at_least=1,
        at_most=1000,
    )

    memory: Memory
    """From the first update on."""

    def update(self, view: View) -> Step:
        beams, efforts, unfinished = self.update_stack([self], view.as_stack())
        sent = view.cell.transmit(beams[0])
        return Step(sent, effort=efforts.item(), unfinished=unfinished.item())

    @classmethod
    def update_stack(cls, stack: Sequence[Self], view: View) -> Steps:
        for each in stack:
            if not hasattr(each, "memory"):
                each.memory = Memory.at_start(view.outside.shape[-1])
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
    price_source = staticmethod(guessed)
