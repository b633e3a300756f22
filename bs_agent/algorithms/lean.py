"""lean-bf: local steps on the latest prices held, which go only where they are worth a message."""

from bs_agent.algorithms.base import Prices, Schedule, Step
from bs_agent.algorithms.options import Option
from bs_agent.algorithms.regrets import Regrets
from bs_agent.algorithms.selfish import Selfish
from bs_agent.algorithms.view import View

# Sending again before the peer's answer can be measured makes prices oscillate.
_FRAMES_TO_ANSWER = 1.45


class LeanBf(Selfish):
    name = "lean-bf"
    schedule = Schedule.FRAMES
    colour = "#009e73"
    needs_neighbour_reports = True
    sends_only_news = True
    sets_schedules_defaults = True
    # Where channels move, a price that lasts only a frame or two is over before it is used.
    frames_per_review = 4

    options_table = "lean"
    min_gain = Option(
        0.005,
        "the share of its rate that a cell would rather lose than send prices for",
        at_least=0,
    )

    _regrets: Regrets | None = None
    _sends_own_prices = False
    """Else it only carries another algorithm's, and must pass them on as they are."""

    def update(self, view: View) -> Step:
        self._sends_own_prices = True
        return super().update(view)

    def recipients(self, view: View) -> list[int]:
        if self._regrets is None:
            self._regrets = Regrets(view, self.min_gain)
        peers = self._regrets.worth_telling(view, self._sends_own_prices)
        return [peer for peer in peers if not _awaits_answer(view, peer)]

    def message(self, view: View, peer: int) -> Prices:
        assert self._regrets is not None
        self._regrets.note_move(peer, may_reverse=view.surroundings.moving)
        return self.repair(view, peer)

    def repair(self, view: View, peer: int) -> Prices:
        assert self._regrets is not None
        return Prices(self._regrets.tell(peer))


def _awaits_answer(view: View, peer: int) -> bool:
    links, frame_ms = view.surroundings.links, view.surroundings.frame_ms
    waited_ms = links.unconfirmed_ms(peer)
    return waited_ms is not None and waited_ms < links.delay_ms(peer) + _FRAMES_TO_ANSWER * frame_ms
