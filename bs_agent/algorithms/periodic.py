"""The rival that an engineer would deploy: lean-bf's local steps, with prices on a timer."""

import math
from collections.abc import Sequence
from typing import Self

from bs_agent.algorithms.base import Prices, Schedule
from bs_agent.algorithms.local_step import LocalSteps
from bs_agent.algorithms.options import Option
from bs_agent.algorithms.view import View, expected_prices


class PeriodicBf(LocalSteps):
    """Sends prices to its loudest neighbours on a timer."""

    name = "periodic-bf"
    schedule = Schedule.FRAMES
    colour = "#e69f00"
    needs_neighbour_reports = True

    options_table = "periodic"
    period_ms = Option(
        20.0,
        "the time between a station's messages, to the nearest frame",
        at_least=0.01,
        at_most=1e9,
    )
    neighbours = Option(8, "how many stations it sends them to", at_least=0, at_most=1024)

    _periods = -1
    """The number of the last period in which it has sent."""
    _first_ms: float | None = None
    _loudest: Sequence[int] = ()
    _prices: Prices

    def repeat_ms(self) -> float:
        return self.period_ms

    def recipients(self, view: View) -> list[int]:
        return self.recipients_of_stack([self], view.as_stack())[0]

    @classmethod
    def recipients_of_stack(cls, stack: Sequence[Self], view: View) -> list[list[int]]:
        """By their shares of what each user hears, so that no user under a mast chooses for all."""
        references = view.reports.reference
        if not references.size:
            return [[] for _ in stack]
        loudness = (references / (1.0 + references.sum(axis=1, keepdims=True))).sum(axis=-1)
        loudness[range(len(stack)), view.stations] = -1.0
        ranks = (-loudness).argsort(kind="stable")[:, :-1].tolist()
        prices = expected_prices(view) * cls.needs_of(stack)
        for each, peers, row in zip(stack, ranks, prices, strict=True):
            each._loudest, each._prices = peers[: each.neighbours], Prices(row)
        return [list(each._loudest) if each._begins_period(view) else [] for each in stack]

    def message(self, view: View, peer: int) -> Prices:
        return self._prices

    def repair(self, view: View, peer: int) -> Prices | None:
        return self._prices if peer in self._loudest else None

    def _begins_period(self, view: View) -> bool:
        frame_ms, last = view.surroundings.frame_ms, self._periods
        if self._first_ms is None:  # Prices say little until every station has left its start.
            self._first_ms = view.now_ms + frame_ms
        period = math.floor((view.now_ms - self._first_ms + frame_ms / 2) / self.period_ms)
        self._periods = max(period, last)
        return period > last
