"""The rival that an engineer would deploy: lean-bf's local steps, with prices on a timer."""

import math

from bs_agent.algorithms.base import Schedule
from bs_agent.algorithms.expectations import expected_prices
from bs_agent.algorithms.options import Option
from bs_agent.algorithms.policy import Prices
from bs_agent.algorithms.selfish import Selfish
from bs_agent.algorithms.view import View


class PeriodicBf(Selfish):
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

    def repeat_ms(self) -> float:
        return self.period_ms

    def recipients(self, view: View) -> list[int]:
        frame_ms = view.surroundings.frame_ms
        if self._first_ms is None:  # Prices say little until every station has left its start.
            self._first_ms = view.now_ms + frame_ms
        period = math.floor((view.now_ms - self._first_ms + frame_ms / 2) / self.period_ms)
        if period <= self._periods or not len(view.cell.own):
            return []
        self._periods = period
        return self._loudest(view)

    def message(self, view: View, peer: int) -> Prices:
        return Prices(expected_prices(view) * self.needs)

    def repair(self, view: View, peer: int) -> Prices | None:
        return self.message(view, peer) if peer in self._loudest(view) else None

    def _loudest(self, view: View) -> list[int]:
        """By their shares of what each user hears, so that no user under a mast chooses for all."""
        heard = view.reports.reference
        loudness = (heard / (1.0 + heard.sum(axis=0))).sum(axis=1).tolist()
        return sorted(view.peers, key=lambda peer: -loudness[peer])[: self.neighbours]
