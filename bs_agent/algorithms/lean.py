"""lean-bf, whose prices go only where they are worth a message. That is the default on frames.

A peer that is asked the price T for a user lets L = L₀ / (1 + T·ρ)² through to it. Its sensitivity
ρ is its antennas times its reference power there, over what its own power is worth to it. If it
acts on T′ where T is right, the network loses (T − T′)² · L · ρ / (1 + T·ρ): the *regret*. A peer
gets a message if its regret, times the time for which that would last, is more than a message
costs. docs/algorithms.md has more. Arrays are [S, M, N]: station, peer and own user.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import ClassVar, Self

import numpy as np

from bs_agent.algorithms.base import Prices, Schedule, SendPolicy
from bs_agent.algorithms.baselines import SilentBf, typical_user
from bs_agent.algorithms.local_step import LocalSteps
from bs_agent.algorithms.options import Option
from bs_agent.algorithms.view import View, expected_outside, expected_prices, typical_cost
from protocol.arrays import Flags, Reals
from protocol.radio.utility import LN2, rates
from protocol.wire.prices import as_received

_HORIZON_MS = 200.0
"""Further ahead, other users will have come and gone."""
_MESSAGE_MS = 700.0
"""A message costs as much as losing `min_gain` of the objective for so long."""
_FREE = 0.1
"""Of that, within a site. At no cost at all, prices would never come to rest."""
_LONGEST_LIFE_MS = 500.0
_BUSY_SHARE = 0.5
"""Of the time, a peer that is silent now will radiate."""
# Sending again before the peer's answer can be measured makes prices oscillate.
_FRAMES_TO_ANSWER = 1.45
# With delay, two stations can undo each other's moves for ever. Each reversal raises the cost.
_RAISE_ON_REVERSAL = 1.5
_FORECAST_ROUNDS = 3
_TIE_MS = 1e-6
_TINY = 1e-100
_HIGHEST_PRICE = 1.2 / LN2
"""For a weight of 1. A true one is under 1/ln2, since I is at least 1; but log8 may round it up."""


class _Held:
    """What one station's peers hold, or will once what is under way arrives."""

    def __init__(self, stations: int, users: int) -> None:
        self.prices, self.until_ms = np.zeros((2, stations, users))
        self.told_at_ms = np.full(stations, np.nan)
        self.last_moves: dict[int, Reals] = defaultdict(lambda: np.zeros(users))
        self.cost_factors = np.ones(stations)
        self.scales = np.full(2, _TINY)
        """The highest so far, so that a cell that has fallen silent still has some."""


class RegretPolicy(SendPolicy):
    needs_neighbour_reports = True
    sends_only_news = True
    # Where channels move, a price that lasts only a frame or two is over before it is used.
    frames_per_review = 4
    peers_guess: ClassVar[bool] = False
    """Whether a peer acts on its own guess of a price where that is the higher."""
    period_ms: float | None = None
    """If set, it also writes again to each peer that has heard nothing for so long."""

    options_table = "lean"
    min_gain = Option(
        0.005,
        "the share of its rate that a cell would rather lose than send prices for",
        at_least=0,
    )

    _held: _Held
    _news: tuple[Reals, Reals, Reals]
    """At the last review: the prices, how long they hold, and the regrets' signed square roots."""

    @classmethod
    def prices_to_send(
        cls, stack: Sequence[Self], view: View, held: Reals, power_worth: Reals
    ) -> Reals:
        return view.own_prices

    def recipients(self, view: View) -> list[int]:
        return self.recipients_of_stack([self], view.as_stack())[0]

    @classmethod
    def recipients_of_stack(cls, stack: Sequence[Self], view: View) -> list[list[int]]:
        """`message` and `repair` get this view too."""
        around, reference = view.surroundings, view.reports.reference
        for each in stack:
            if not hasattr(each, "_held"):
                each._held = _Held(*reference.shape[1:])
        helds = [each._held for each in stack]
        acts_in_ms = around.links.delays_ms[..., None] + around.frame_ms
        left_ms = np.array([each.until_ms for each in helds]) - view.now_ms
        held = np.array([each.prices for each in helds]) * (left_ms > acts_in_ms)
        objective, power_worth = _scales(view, helds)

        prices, last_ms = cls.prices_to_send(stack, view, held, power_worth), _lifetimes_ms(view)
        prices = as_received(prices, around.encoding)
        right = prices[:, None]
        sensitivity = reference * (view.cell.channels.shape[-1] / power_worth)[:, None, None]
        if noise := around.sounding.noise * around.shape.layers:  # It must hear a user to steer.
            sensitivity *= reference / (reference + noise)
        if around.sounding.only_busy and cls.peers_guess:
            cost, interference = typical_user(view)
            guess = cost / (interference[..., None] + view.reports.interference)
            right, held = np.maximum(right, guess), np.maximum(held, guess)
        usual = _BUSY_SHARE * reference / (1.0 + held * sensitivity) ** 2
        leakage = np.maximum(view.reports.interference, usual)
        moves = (right - held) * np.sqrt(leakage * sensitivity / (1.0 + right * sensitivity))
        ends_in_ms = np.where(prices[:, None] > 0, last_ms[:, None], left_ms)
        wrong_ms = (ends_in_ms - acts_in_ms).clip(0, _HORIZON_MS)

        costs = stack[0].min_gain * _MESSAGE_MS * objective[:, None]
        if sites := around.free_sites:
            costs = costs * np.where(np.take(sites, view.stations)[:, None] == sites, _FREE, 1.0)
        writes = np.vecdot(moves * moves, wrong_ms) > costs * [each.cost_factors for each in helds]
        if period_ms := stack[0].period_ms:
            told_at_ms = np.array([each.told_at_ms for each in helds])
            writes |= told_at_ms <= view.now_ms - period_ms + _TIE_MS
        for each, news in zip(stack, zip(prices, last_ms, moves, strict=True), strict=True):
            each._news = news
        return [row.nonzero()[0].tolist() for row in writes & ~awaits_answer(view)]

    def message(self, view: View, peer: int) -> Prices | bytes:
        held, move = self._held, self._news[2][peer]
        if not view.surroundings.timed and move @ held.last_moves[peer] < 0:
            held.cost_factors[peer] *= _RAISE_ON_REVERSAL
        held.last_moves[peer] = move.copy()
        return self.repair(view, peer)

    def repair(self, view: View, peer: int) -> Prices | bytes:
        return self.prices_for(view, peer)

    def prices_for(self, view: View, peer: int) -> Prices:
        """The peer is taken to hold them from now on."""
        held, (prices, last_ms, _) = self._held, self._news
        held.prices[peer], held.until_ms[peer] = prices, view.now_ms + last_ms
        held.told_at_ms[peer] = view.now_ms
        return Prices(prices, last_ms if view.surroundings.demand else None)


class LeanBf(RegretPolicy, LocalSteps):
    """Sends a price only where it is worth a message, and never waits for one."""

    name = "lean-bf"
    schedule = Schedule.FRAMES
    colour = "#009e73"
    peers_guess = True

    options_table = "lean"
    predict = Option(  # The station does it, and no algorithm.
        False, "plan on the channels predicted for when the beams are in use; for every algorithm"
    )

    @staticmethod
    def price_source(view: View, needs: Reals) -> Reals:
        """Guesses stand in until another site has been heard, and if a peer asks the impossible."""
        around, prices = view.surroundings, view.others_prices
        is_guessed = (view.price_ends_ms == 0) > np.reshape(around.links.has_heard, (-1, 1))
        is_impossible = prices > _HIGHEST_PRICE * around.shape.subbands * around.weights
        for row in np.flatnonzero(is_impossible.any(axis=-1)):
            is_doubted = np.isin(around.serving, around.serving[is_impossible[row]])
            prices[row, is_doubted], is_guessed[row, is_doubted] = 0.0, True
        if around.demand:  # A price is late by then, and one who asks little is hit unprepared.
            return np.maximum(prices, SilentBf.price_source(view, needs))
        if is_guessed.any():
            prices += is_guessed * SilentBf.price_source(view, needs)
        return prices

    @classmethod
    def prices_to_send(
        cls, stack: Sequence[Self], view: View, held: Reals, power_worth: Reals
    ) -> Reals:
        if view.surroundings.demand or view.surroundings.joint_stations:
            return expected_prices(view) * cls.needs_of(stack)
        return _forecast(view, held, power_worth)


class SiteBf(LeanBf):
    """lean-bf among the sectors of one mast, so that it needs no backhaul."""

    name = "site-bf"
    colour = "#56b4e9"
    stays_within_site = True


def awaits_answer(view: View) -> Flags:
    """[..., M]"""
    links, frame_ms = view.surroundings.links, view.surroundings.frame_ms
    return links.waited_ms < links.delays_ms + _FRAMES_TO_ANSWER * frame_ms


def _lifetimes_ms(view: View) -> Reals:
    """[S, N] A price holds until its user's queue should be empty."""
    if not (demand := view.surroundings.demand):
        return view.backlog_bytes
    user_rates = rates(view.sent.wanted, expected_outside(view) + view.sent.inside)
    bytes_per_ms = demand.bytes_per_ms(np.maximum(user_rates, 1e-9))
    return np.minimum(view.backlog_bytes / bytes_per_ms, _LONGEST_LIFE_MS)


def _scales(view: View, helds: Sequence[_Held]) -> Reals:
    """[2, S] The objective of which `min_gain` is a share, and what a peer's power is worth.

    A station takes its peers to be like itself; or, if users come and go, to have one typical user.
    """
    utility, wanted = view.cell.utility, view.sent.wanted
    if view.surroundings.demand:
        return np.full((2, len(helds)), typical_cost(utility))
    # Where interference takes most of the rate, a move that gains next to nothing by itself can
    # begin a slide that gains a great deal, as when a station switches off.
    ignored = rates(wanted, _interference_if_ignored(view))
    undisturbed = utility.as_rate(rates(wanted, 1.0 + view.sent.inside))
    kept = utility.as_rate(ignored) / np.maximum(undisturbed, _TINY)
    objective = kept * utility.size(utility.value(ignored))
    power_worth = np.vecdot(utility.gains(wanted, view.interference), wanted)
    scales: Reals = np.maximum([objective, power_worth], np.array([e.scales for e in helds]).T)
    for each, row in zip(helds, scales.T, strict=True):
        each.scales = row
    return scales


def _interference_if_ignored(view: View) -> Reals:
    """[S, N] Were no neighbour to spare the user."""
    unspared = 1.0 + view.reports.reference.sum(axis=1) + view.sent.inside
    interference: Reals = np.maximum(view.interference, unspared)
    return interference


def _forecast(view: View, held: Reals, power_worth: Reals) -> Reals:
    """[S, N] The prices as they will be once the peers have acted on them.

    Less interference raises a price, so today's would need several messages to get there.
    Only spare antennas can make a null, and only a strong user can count on getting one.
    """
    wanted, leakage, prices = view.sent.wanted, view.reports.interference, expected_prices(view)
    spare = np.maximum(view.cell.channels.shape[-1] - np.count_nonzero(wanted, axis=-1), 0)
    strength = (wanted / (wanted + _interference_if_ignored(view))) ** 2
    sensitivity = view.reports.reference * ((spare / power_worth)[:, None] * strength)[:, None]
    rest = np.maximum(expected_outside(view) + view.sent.inside - leakage.sum(axis=1), 1.0)
    stiffness = 1.0 + held * sensitivity
    for _ in range(_FORECAST_ROUNDS):
        left = np.minimum(stiffness / (1.0 + prices[:, None] * sensitivity), 1.0)
        prices = view.cell.utility.prices(wanted, rest + (leakage * left * left).sum(axis=1))
    return prices
