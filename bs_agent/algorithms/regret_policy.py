"""Prices go only where they are worth a message. It is the default policy on a frame clock."""

from bs_agent.algorithms.options import Option
from bs_agent.algorithms.policy import Prices, SendPolicy
from bs_agent.algorithms.regrets import Regrets
from bs_agent.algorithms.view import View

# Sending again before the peer's answer can be measured makes prices oscillate.
_FRAMES_TO_ANSWER = 1.45


class RegretPolicy(SendPolicy):
    needs_neighbour_reports = True
    sends_only_news = True
    # Where channels move, a price that lasts only a frame or two is over before it is used.
    frames_per_review = 4
    forecasts_prices = False
    """Whether it sends the T-prices that it expects, and not the algorithm's own as they are."""

    options_table = "lean"
    min_gain = Option(
        0.005,
        "the share of its rate that a cell would rather lose than send prices for",
        at_least=0,
    )

    _regrets: Regrets | None = None
    _period_ms: float | None = None

    def repeat_every(self, period_ms: float) -> None:
        """Also write again to each peer that has heard nothing for so long."""
        self._period_ms, self.sends_only_news = period_ms, False

    def repeat_ms(self) -> float | None:
        return self._period_ms

    def recipients(self, view: View) -> list[int]:
        if self._regrets is None:
            self._regrets = Regrets(view, self.min_gain)
        peers = self._regrets.worth_telling(view, self.forecasts_prices)
        if self._period_ms:
            peers += self._regrets.last_told_by(view.now_ms - self._period_ms)
        return [peer for peer in peers if not awaits_answer(view, peer)]

    def message(self, view: View, peer: int) -> Prices:
        assert self._regrets is not None
        self._regrets.note_move(peer, may_reverse=view.surroundings.moving)
        return self.repair(view, peer)

    def repair(self, view: View, peer: int) -> Prices:
        assert self._regrets is not None
        return Prices(self._regrets.tell(view.now_ms, peer))


def awaits_answer(view: View, peer: int) -> bool:
    links, frame_ms = view.surroundings.links, view.surroundings.frame_ms
    waited_ms = links.unconfirmed_ms(peer)
    return waited_ms is not None and waited_ms < links.delay_ms(peer) + _FRAMES_TO_ANSWER * frame_ms
