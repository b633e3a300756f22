"""lean-bf's rule for sending when users come and go. docs/lean-bf.md derives it.

Each price says how long it holds: until its user's queue should be empty. A peer gets a message
if the regret of the prices that it holds, times the time for which they would stay wrong, is
worth one.
"""

import numpy as np

from bs_agent.algorithms.expectations import expected_outside, typical_stake
from bs_agent.algorithms.policy import Prices
from bs_agent.algorithms.regrets import regret_roots
from bs_agent.algorithms.view import View
from protocol.arrays import Reals
from protocol.radio.utility import rates

_LONGEST_LIFE_MS = 500.0
HORIZON_MS = 200.0
"""Further ahead, other users will have come and gone."""
_MESSAGE_MS = 1000.0
"""A message costs as much as losing `min_gain` of a user's stake for so long."""
_BUSY_SHARE = 0.5
"""Of the time, a peer that is silent now will radiate."""
_RENEWED_FRAMES_AHEAD = 2


class ExpiringPrices:
    """Arrays are [M, N]: for each peer and each own user."""

    def __init__(self, view: View, min_gain: float) -> None:
        self._stake = typical_stake(view.cell.utility)
        self._cost = min_gain * self._stake * _MESSAGE_MS
        self._told = np.zeros_like(view.reports.reference)
        self._told_until_ms = np.zeros_like(self._told)
        self._prices = self._last_ms = np.zeros(len(view.cell.own))

    def worth_telling(self, view: View, needs: Reals | float) -> list[int]:
        demand, links, frame_ms = (
            view.surroundings.demand,
            view.surroundings.links,
            view.surroundings.frame_ms,
        )
        assert demand is not None
        wanted, interference = view.sent.wanted, expected_outside(view) + view.sent.inside
        self._prices = prices = needs * view.cell.utility.prices(wanted, interference)
        bytes_per_ms = demand.bytes_per_ms(np.maximum(rates(wanted, interference), 1e-9))
        self._last_ms = np.minimum(view.backlog_bytes / bytes_per_ms, _LONGEST_LIFE_MS)

        delays_ms = list(map(links.delay_ms, view.peers))
        delays_ms.insert(view.station, 0.0)
        acts_in_ms = np.array(delays_ms)[:, None] + frame_ms
        left_ms = self._told_until_ms - view.now_ms
        held = self._told * (left_ms > acts_in_ms + _RENEWED_FRAMES_AHEAD * frame_ms)
        wrong_for_ms = np.where(prices > 0, self._last_ms, left_ms) - acts_in_ms
        wrong_for_ms = np.minimum(np.maximum(wrong_for_ms, 0.0), HORIZON_MS)

        reference = view.reports.reference
        sensitivity = reference * (view.cell.channels.shape[-1] / self._stake)
        usual = _BUSY_SHARE * reference / (1.0 + held * sensitivity) ** 2
        roots = regret_roots(
            prices, held, np.maximum(view.reports.interference, usual), sensitivity
        )
        peers: list[int] = np.flatnonzero(np.vecdot(roots**2, wrong_for_ms) > self._cost).tolist()
        return peers

    def tell(self, now_ms: float, peer: int) -> Prices:
        self._told[peer], self._told_until_ms[peer] = self._prices, now_ms + self._last_ms
        return Prices(self._prices, self._last_ms)
