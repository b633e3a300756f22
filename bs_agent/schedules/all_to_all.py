"""Each round, all stations send their messages to all others and then update at once.

The air keeps them in step: it answers an update only when all have reached its barrier, and says
whether the inner iterations have settled.
"""

from collections.abc import Sequence

from bs_agent.schedules.exchange import Exchange
from protocol.wire.backhaul import Timing
from protocol.wire.control import Progress, Role


class AllToAll(Exchange):
    def recipients(self) -> Sequence[int]:
        return self.peers

    def begin_round(self, now_ms: float) -> None:
        self.gather(now_ms)

    def on_gathered(self, now_ms: float) -> None:
        self._updates_in_round = 0
        self.update(now_ms, self._next_role())

    def on_updated(self, now_ms: float, settled: bool) -> None:
        if settled:
            self.enter(now_ms, self.following_round(), Timing.ON_TIME, measured=True)
        else:
            frozen = self.frozen_view(now_ms)
            self.radio.transmit(now_ms, self.algorithm.update(frozen), Progress(self._next_role()))

    def _next_role(self) -> Role:
        self._updates_in_round += 1
        return Role.INNER if self.algorithm.may_repeat_after(self._updates_in_round) else Role.ROUND
