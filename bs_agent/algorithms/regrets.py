"""Which peers to write to, and what to tell them. docs/lean-bf.md has the reasoning.

A peer that is asked the price T for a user lets L = L₀ / (1 + T·ρ)² through to it. Its sensitivity
ρ is its antennas times its reference power there, over what its own power is worth to it. If it
acts on T′ where T is right, the network loses (T − T′)² · L · ρ / (1 + T·ρ): the *regret*.
"""

import numpy as np

from bs_agent.algorithms.expectations import expected_outside
from bs_agent.algorithms.view import View
from protocol.arrays import Reals
from protocol.radio.utility import rates
from protocol.wire.control import MOST_NEIGHBOURS
from protocol.wire.prices import as_received

# With delay, two stations can undo each other's moves for ever. Each reversal raises a threshold.
_RAISE_ON_REVERSAL = 1.5
_OVERESTIMATE = 5.0
"""About how much more regret is reckoned than rate is lost, since peers have other duties too."""
_CROWDED, _LEAST_TRUST = 0.4, 0.01
_FORECAST_ROUNDS = 3
_TIE_MS = 1e-6
_TINY = 1e-100


def regret_roots(prices: Reals, held: Reals, leakage: Reals, sensitivity: Reals) -> Reals:
    """The square roots of the regrets, with the sign of each price's change."""
    roots: Reals = (prices - held) * np.sqrt(leakage * sensitivity / (1.0 + prices * sensitivity))
    return roots


class Regrets:
    """Arrays are [M, N]: for each peer and each own user."""

    def __init__(self, view: View, tolerance: float) -> None:
        reference = view.reports.reference
        self._tolerance = _OVERESTIMATE * tolerance
        self._note_references(view)
        self._believed = np.zeros_like(reference)
        """The prices that each peer holds, or will once what is under way arrives."""
        self._told_at_ms: dict[int, float] = {}
        self._moves = np.zeros_like(reference)
        """The signed square roots of the regrets."""
        self._last_moves = np.zeros_like(reference)
        self._thresholds = np.ones(len(reference))
        """[M] What each peer's regret is divided by."""
        self._budget = self._power_worth = _TINY
        self._prices = np.zeros(reference.shape[1])

    def worth_telling(self, view: View, forecasts: bool) -> list[int]:
        """The fewest peers that leave the others' regrets, added up, within the budget."""
        if (view.reports.reference != self._reported).any():  # In a file, mean gains may change.
            self._note_references(view)
        # Each user's interference, were all neighbours to ignore it.
        ignored = np.maximum(view.interference, self._heard + view.sent.inside)
        self._note_scales(view, ignored)
        leakage = view.reports.interference
        leakage = leakage + self._shares_of_rest * np.maximum(view.outside - 1 - leakage.sum(0), 0)
        prices = self._forecast(view, leakage, ignored) if forecasts else view.own_prices
        self._prices = prices = as_received(prices, view.surroundings.encoding)

        sensitivity = self._reference * (view.cell.channels.shape[-1] / self._power_worth)
        # A peer that a high price has silenced leaks nothing, yet a lower one is news to it.
        silenced = self._reference / (1.0 + self._believed * sensitivity) ** 2
        leakage = np.maximum(leakage, silenced * (prices < self._believed))
        self._moves = regret_roots(prices, self._believed, leakage, sensitivity)
        regrets = np.vecdot(self._moves, self._moves) / self._thresholds
        order = regrets.argsort()
        peers: list[int] = order[regrets[order].cumsum() > self._budget].tolist()
        return peers

    def note_move(self, peer: int, may_reverse: bool) -> None:
        if not may_reverse and self._moves[peer] @ self._last_moves[peer] < 0:
            self._thresholds[peer] *= _RAISE_ON_REVERSAL
        self._last_moves[peer] = self._moves[peer]

    def tell(self, now_ms: float, peer: int) -> Reals:
        self._believed[peer], self._told_at_ms[peer] = self._prices, now_ms
        return self._prices

    def last_told_by(self, time_ms: float) -> list[int]:
        return [
            peer for peer, told_at_ms in self._told_at_ms.items() if told_at_ms <= time_ms + _TIE_MS
        ]

    def _note_references(self, view: View) -> None:
        reference = view.reports.reference
        self._heard = 1.0 + reference.sum(axis=0)
        """[N] Noise and interference, were all neighbours to ignore the user."""
        self._reported = reference

        # A peer beyond a user's report is taken to be as loud as the weakest in it.
        is_unreported = (reference == 0) & (np.count_nonzero(reference, axis=0) >= MOST_NEIGHBOURS)
        is_unreported[view.station] = False
        weakest = reference.min(axis=0, where=reference > 0, initial=np.inf)
        self._reference = np.where(is_unreported, weakest, reference)
        self._shares_of_rest = is_unreported / np.maximum(is_unreported.sum(axis=0), 1)
        """Each such peer's part of the interference that the report does not account for."""

    def _note_scales(self, view: View, ignored: Reals) -> None:
        """Keep the highest budget and worth of power, so that a silent cell still has a scale."""
        utility, wanted = view.cell.utility, view.sent.wanted
        alone = rates(wanted, ignored)
        undisturbed = float(utility.as_rate(rates(wanted, 1.0 + view.sent.inside)))
        kept = float(utility.as_rate(alone)) / max(undisturbed, _TINY)
        size = float(utility.size(utility.value(alone)))
        self._budget = max(self._budget, self._tolerance * size * _trust(kept))
        power_worth = float(utility.gains(wanted, view.interference) @ wanted)
        self._power_worth = max(self._power_worth, power_worth)

    def _forecast(self, view: View, leakage: Reals, ignored: Reals) -> Reals:
        """[N] The prices as they will be once the peers have acted on them.

        Less interference raises a price, so today's would need several messages to get there.
        Only spare antennas can make a null, and only a strong user can count on getting one.
        """
        utility, wanted = view.cell.utility, view.sent.wanted
        interference = expected_outside(view) + view.sent.inside
        prices = utility.prices(wanted, interference)
        spare = view.cell.channels.shape[-1] - np.count_nonzero(wanted)
        if spare <= 0:
            return prices
        sensitivity = self._reported * (
            spare / self._power_worth * (wanted / (wanted + ignored)) ** 2
        )
        rest = np.maximum(interference - leakage.sum(axis=0), 1.0)
        stiffness = 1.0 + self._believed * sensitivity
        for _ in range(_FORECAST_ROUNDS):
            left = np.minimum(stiffness / (1.0 + prices * sensitivity), 1.0)
            prices = utility.prices(wanted, rest + (leakage * left * left).sum(axis=0))
        return prices


def _trust(kept: float) -> float:
    """The factor on the budget of a cell that keeps this share of its rate if others ignore it.

    Where interference takes most of the rate, a move that gains next to nothing by itself can begin
    a slide that gains a great deal, as when a station switches off. No local estimate sees that.
    """
    return kept * max(min(kept / _CROWDED, 1.0) ** 4, _LEAST_TRUST)
