"""Turn t is station t mod M's, which is called its holder.

When a holder has updated, its message to the next holder passes the token, and it tells everyone
else that the next turn has begun. They send their messages too, so a turn takes two one-way delays.
Meanwhile they watch for the next turn, in case this one is lost.
"""

from collections.abc import Sequence

from bs_agent.schedules.exchange import Exchange
from bs_agent.schedules.timeouts import Delays, RoundTimes, Wait
from protocol.links.transit import Transit
from protocol.wire.backhaul import TURN, WITH_BODY, Kind, Message, Timing
from protocol.wire.control import Role


class RoundRobin(Exchange):
    def start(self, now_ms: float, restarted: bool) -> None:
        # A turn waits for every station, so any link of the network can hold it up.
        slowest, size = self.timeouts.slowest_link, self.timeouts.message_bytes
        # The last holder's watch has a third delay in it: its TURN to the others.
        tolerance_ms = self.timeouts.work_ms + slowest.longest_ms(size) / 2
        self._turn_delays = Delays(lambda holder: [slowest], size, tolerance_ms)
        """By holder: half of the time from the start of its turn until the next is announced."""
        self._watched_from_ms = RoundTimes()
        self._predecessor = (self.station - 1) % self.stations
        self._last_prompted_round = -1
        self._slow_announcers: set[int] = set()
        """Holders whose last TURN was not lost, but came after the next holder's request."""
        super().start(now_ms, restarted)

    @property
    def holder(self) -> int:
        return self.round % self.stations

    def recipients(self) -> Sequence[int]:
        return () if self.holder == self.station else (self.holder,)

    def begin_round(self, now_ms: float) -> None:
        if self.holder == self.station:
            self.gather(now_ms)
            return
        self.phase = "watching"
        self._watched_from_ms.note(self.round, now_ms)
        self.wake_at_ms = now_ms + self._watch_ms()
        if self.holder not in self.silent:
            self.wake_at_ms += self.timeouts.host_margin_ms
        self._watch = Wait(self.wake_at_ms, self.timeouts)

    def on_gathered(self, now_ms: float) -> None:
        if self.restarted and self.peers:
            # It may have taken this very turn before it died, and then the prices are spent.
            self.restarted = False
            self._last_prompted_round = self.round
            self.on_updated(now_ms)
        else:
            self.update(now_ms, Role.TURN)

    def on_updated(self, now_ms: float) -> None:
        following = self.following_round()
        held_up = self.gave_up or self._last_prompted_round == self.round
        timing = Timing.HELD_UP if held_up else Timing.ON_TIME
        if following > self.round + 1 or self.latest_round_heard > self.round:
            timing = Timing.PROMPTED  # The others have gone on without this turn.
        if following == self.round + 1:
            for peer in self.peers:
                if peer != following % self.stations:
                    self.port.send(now_ms, peer, TURN, following, timing)
        self.enter(now_ms, following, timing, measured=True)

    def on_timer(self, now_ms: float) -> None:
        if self.phase != "watching":
            super().on_timer(now_ms)
        elif self.holder in self.port.carriage.receiving(now_ms):
            self.wake_at_ms = now_ms + self._watch_ms()
        elif self.holder in self.silent or self._holder_is_overdue(now_ms):
            self.silent.add(self.holder)
            self.enter(now_ms, self.round + 1, Timing.PROMPTED)
        else:
            # The token may be lost. This message passes it again.
            self.port.retry(now_ms, self.holder, self.offers[self.holder], self.round)
            self._watch.again(now_ms, self._watch_ms())
            self.wake_at_ms = self._watch.due_ms

    # Delays.

    def route_from(self, peer: int) -> set[Transit]:
        """A peer writes to this station only once the last holder's TURN has reached it."""
        route = super().route_from(peer)
        if peer != self._predecessor:
            route.add(self.port.starting_links.between(self._predecessor, peer))
        return route

    def delay_ms(self, peer: int) -> float:
        if peer != self._predecessor:
            return self.delays[peer].ms
        # Its token is seldom waited for, but a watch on its turn holds a round trip to it.
        return min(self.delays[peer].ms, self._turn_delays[peer].ms)

    def longest_delay_ms(self) -> float:
        return max(super().longest_delay_ms(), self._turn_delays.longest_ms())

    def expect_body(self, body: bytes) -> None:
        super().expect_body(body)
        self._turn_delays.expect_body(body)
        self.announce_timeout()

    def learn_from(self, now_ms: float, message: Message) -> None:
        super().learn_from(now_ms, message)
        sender, round_ = message.sender, message.round
        if message.sent_ms is not None:
            self._turn_delays[sender].raise_to(now_ms - message.sent_ms)
        if message.timing is Timing.PROMPTED:
            if message.kind in WITH_BODY and round_ > self.inbox.rounds[sender]:
                self._last_prompted_round = max(self._last_prompted_round, round_)
        elif sender == (round_ - 1) % self.stations:
            if message.kind is Kind.TURN and round_ <= self.round:
                self._slow_announcers.add(sender)
            watched_from_ms = self._watched_from_ms.get(round_ - 1)
            if watched_from_ms is not None and message.timing is Timing.ON_TIME:
                self._turn_delays[sender].add((now_ms - watched_from_ms) / 2)

    def timing_after(self, cause: Message) -> Timing:
        last_holder = (cause.round - 1) % self.stations
        if last_holder in self._slow_announcers:
            self._slow_announcers.remove(last_holder)
            if cause.kind is Kind.REQUEST:
                return Timing.ON_TIME  # If its TURN is just slow again, the holder asks too soon.
        return Timing.PROMPTED if cause.timing is Timing.PROMPTED else Timing.ON_TIME

    def _watch_ms(self) -> float:
        """The holder asks for what it lacks, so others speak up later: the last holder first."""
        delay_ms = self._turn_delays[self.holder].ms
        if self.holder in self.silent:
            return 2.5 * self.timeouts.grace_ms(delay_ms)
        passed_it_on = (self.round - 1) % self.stations == self.station
        return self.timeouts.retry_ms(delay_ms) * (2.0 if passed_it_on else 4.0)

    def _holder_is_overdue(self, now_ms: float) -> bool:
        """A living holder would have run out of retries and moved on by now."""
        timeouts = self.timeouts
        if timeouts.retries is None:
            return False
        retry_ms = timeouts.retry_ms(self._turn_delays[self.holder].ms)
        limit_ms = (timeouts.retries + 2.5) * retry_ms + timeouts.host_margin_ms
        return now_ms - self.entered_at_ms > limit_ms
