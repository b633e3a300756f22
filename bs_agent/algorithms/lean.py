"""lean-bf: local steps on the latest prices held, which go only where they are worth a message."""

import numpy as np

from bs_agent.algorithms.base import Schedule
from bs_agent.algorithms.expiring import HORIZON_MS, ExpiringPrices
from bs_agent.algorithms.policy import Prices
from bs_agent.algorithms.regret_policy import RegretPolicy
from bs_agent.algorithms.silent import SilentBf
from bs_agent.algorithms.view import View
from protocol.arrays import Reals
from protocol.radio.utility import LN2

_LONGEST_SILENCE_MS = 100.0
_HIGHEST_PRICE = 1.2 / LN2
"""For a weight of 1. A true one is under 1/ln2, since I is at least 1; but log8 may round it up."""


class LeanBf(RegretPolicy, SilentBf):
    name = "lean-bf"
    schedule = Schedule.FRAMES
    colour = "#009e73"
    forecasts_prices = True

    _expiring: ExpiringPrices | None = None

    def foreign_prices(self, view: View) -> Reals:
        """For the users of a peer that asks an impossible price, it does what silent-bf does."""
        prices = self._as_told(view)
        is_impossible = view.prices > _HIGHEST_PRICE * view.surroundings.weights
        is_impossible[view.cell.own] = False
        if not np.count_nonzero(is_impossible):
            return prices
        serving = view.surroundings.serving
        is_doubted = np.isin(serving, serving[is_impossible])
        return np.where(is_doubted, super().foreign_prices(view), prices)

    def _as_told(self, view: View) -> Reals:
        """Where it has been told nothing that still holds, it does what silent-bf does."""
        if view.surroundings.demand:
            # A price that has just ended says that its user is idle. Later it says nothing.
            since_ms = np.maximum(view.now_ms - view.price_ends_ms, 0.0)
            faded = np.minimum(since_ms / HORIZON_MS, 1.0)
            prices: Reals = view.others_prices + faded * super().foreign_prices(view)
            return prices
        return super().foreign_prices(view) if _is_cut_off(view) else view.others_prices

    def recipients(self, view: View) -> list[int]:
        if not view.surroundings.demand:
            return super().recipients(view)
        if self._expiring is None:
            self._expiring = ExpiringPrices(view, self.min_gain)
        return self._expiring.worth_telling(view, self.needs)

    def message(self, view: View, peer: int) -> Prices:
        return self.repair(view, peer) if self._expiring else super().message(view, peer)

    def repair(self, view: View, peer: int) -> Prices:
        if self._expiring:
            return self._expiring.tell(view.now_ms, peer)
        return super().repair(view, peer)


def _is_cut_off(view: View) -> bool:
    """While channels move: it has written to a peer, and for long nothing at all has come back."""
    links = view.surroundings.links
    if not view.surroundings.moving or view.now_ms < _LONGEST_SILENCE_MS or links.has_heard():
        return False
    return any(links.unconfirmed_ms(peer) is not None for peer in view.peers)
