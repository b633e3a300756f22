"""lean-bf: local steps on the latest prices held, which go only where they are worth a message."""

from collections.abc import Sequence
from typing import Self

from bs_agent.algorithms.base import Schedule
from bs_agent.algorithms.expectations import expected_prices
from bs_agent.algorithms.on_frames import LocalSteps
from bs_agent.algorithms.price_sources import told_or_guessed
from bs_agent.algorithms.regret_policy import RegretPolicy
from bs_agent.algorithms.view import View
from protocol.arrays import Reals


class LeanBf(RegretPolicy, LocalSteps):
    """Sends a price only where it is worth a message, and never waits for one."""

    name = "lean-bf"
    schedule = Schedule.FRAMES
    colour = "#009e73"
    price_source = staticmethod(told_or_guessed)
    forecasts_prices = True

    @classmethod
    def prices_to_send(cls, stack: Sequence[Self], view: View) -> Reals:
        return expected_prices(view) * cls.needs_of(stack)


class SiteBf(LeanBf):
    """lean-bf among the sectors of one mast, so that it needs no backhaul."""

    name = "site-bf"
    colour = "#56b4e9"
    stays_within_site = True
