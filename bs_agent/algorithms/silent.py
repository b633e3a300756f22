"""silent-bf: lean-bf's local steps, on prices that a station estimates for itself."""

import math

import numpy as np

from bs_agent.algorithms.expectations import typical_stake
from bs_agent.algorithms.selfish import Selfish
from bs_agent.algorithms.view import View
from protocol.arrays import Reals

_LEARNING_RATE = 0.25
_BUSY_USERS = 0.6
"""With demand, so many of a cell's users are taken to have data and to want less interference."""


class SilentBf(Selfish):
    """It takes other cells to be like its own. docs/algorithms.md has the reasoning."""

    name = "silent-bf"
    colour = "#7b52ab"

    _log_interference: float | None = None
    _bill = 0.0
    """What other cells' interference costs the own users, at their prices."""

    def foreign_prices(self, view: View) -> Reals:
        cell = view.cell
        if not np.count_nonzero(cell.reachable):
            return view.others_prices
        self._learn_from_own_users(view)
        assert self._log_interference is not None
        gains = np.vecdot(cell.channels, cell.channels).real
        leakage = view.sent.leakage + view.channel_error / cell.channels.shape[-1] * gains
        stake = typical_stake(cell.utility)
        if view.surroundings.demand:
            stake *= _BUSY_USERS / len(cell.own)
        prices: Reals = stake / (math.exp(self._log_interference) + leakage)
        prices[cell.own] = 0.0
        # On average a station does as much harm as it suffers, so a larger sum is a wrong guess.
        if (harm := float(prices.dot(leakage))) > self._bill:
            prices *= self._bill / harm
        return prices

    def _learn_from_own_users(self, view: View) -> None:
        log_interference = sum(np.log(view.outside).tolist()) / len(view.outside)
        bill = float((view.own_prices * self.needs).dot(view.outside - 1.0))
        if self._log_interference is None:
            self._log_interference, self._bill = log_interference, bill
        self._log_interference += _LEARNING_RATE * (log_interference - self._log_interference)
        self._bill += _LEARNING_RATE * (bill - self._bill)
