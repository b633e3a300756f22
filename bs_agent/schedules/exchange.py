"""Numbered rounds of exchange, with the retries and recovery that all waiting schedules share.

A healthy link carries no acknowledgements: whoever lacks a message asks for it. Every message
names its round, and a station moves up to any later round that it hears of. That one rule
brings back a restarted station and merges the sides of a healed partition.

Each peer has its own timeout, which follows how long its messages have lately been waited for.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Literal

import numpy as np

from bs_agent.algorithms.view import Surroundings, View, with_errors
from bs_agent.maths.cell import shares_of
from bs_agent.schedules.base import Machine
from bs_agent.schedules.timeouts import Delays, RoundTimes, Wait
from bs_agent.schedules.views import view_of
from protocol.links.transit import Transit
from protocol.wire.backhaul import REQUEST, TURN, WITH_BODY, Content, Kind, Message, Timing
from protocol.wire.control import LongestTimeout, Progress, Role
from protocol.wire.payloads import Payload
from protocol.wire.prices import encode_prices
from protocol.wire.records import Event

_EMPTY = Content(Kind.MESSAGE)

Phase = Literal["measuring", "gathering", "updating", "watching"]
"""A station watches while the round is another's."""


class Exchange(Machine, ABC):
    def recipients(self) -> Sequence[int]:
        """Who needs this station's message in the current round."""
        return self.peers

    def begin_round(self, now_ms: float) -> None:
        """The station's messages are out: gather the others', or watch."""
        self.gather(now_ms)

    @abstractmethod
    def on_gathered(self, now_ms: float) -> None:
        """The others' messages are in, or waiting for them is over."""

    @abstractmethod
    def on_updated(self, now_ms: float) -> None:
        """The station's update is on the air."""

    def start(self, now_ms: float, restarted: bool) -> None:
        self.restarted = restarted
        self.silent: set[int] = set()
        """Peers that failed to answer, and have not been heard since."""
        self.latest_round_heard = 0
        self.missing: set[int] = set()
        self._last_used = self.inbox.prices.copy(), self.inbox.arrivals.copy()
        """The inbox at the last update. What has come since depends on the links' timing."""
        self.delays = Delays(self.route_from, self.timeouts.message_bytes, self.timeouts.work_ms)
        self._gathered_from_ms = RoundTimes()
        self._announced_ms = self.timeouts.longest_at_start_ms
        # Stations with few retries that a longer delay has put out of step send nothing on time.
        self.port.stamps_prompted = self.timeouts.retries is not None
        self.enter(now_ms, 0, Timing.PROMPTED if restarted else Timing.ON_TIME)
        if restarted:
            self.request(now_ms, self.peers)

    def enter(self, now_ms: float, round_: int, timing: Timing, measured: bool = False) -> None:
        self.round = round_
        self.timing = timing
        """Of this station's messages of the round."""
        self.phase: Phase = "measuring"
        self.offers: dict[int, Content] = {}
        """Those messages by recipient, kept so that a repeat is the same."""
        self._answered_at_ms: dict[int, float] = {}
        self.entered_at_ms = now_ms
        self.wake_at_ms = math.inf
        if measured:
            self.on_measurement(now_ms)
        else:
            self.radio.measure()

    def on_measurement(self, now_ms: float) -> None:
        if self.phase == "updating":
            self.on_updated(now_ms)
            return
        radio, channel = self.radio, self.radio.channel
        expected = with_errors(radio.outside, radio.sent, channel.uncertainty)
        cell = channel.known.weighed(shares_of(channel.shape, radio.sent, expected))
        self.offered_prices = self.algorithm.prices(
            cell, radio.sent, radio.outside, channel.uncertainty
        )
        self.offers = self._compose(now_ms)
        for recipient, offer in self.offers.items():
            self.port.send(now_ms, recipient, offer, self.round, self.timing)
        self.begin_round(now_ms)

    def on_message(self, now_ms: float, message: Message, payload: Payload) -> Event:
        kind, sender, round_ = message.kind, message.sender, message.round
        if kind is Kind.ACK:
            return Event.MALFORMED
        self.silent.discard(sender)
        self.learn_from(now_ms, message)
        fate = Event.DELIVERED
        if kind in WITH_BODY:
            fate = self.inbox.store(now_ms, message, payload)
        elif kind is Kind.TURN and round_ < self.round:
            fate = Event.OUT_OF_DATE

        if round_ > self.round:
            self._move_up(now_ms, message)
        elif kind is Kind.REQUEST:
            self._answer(now_ms, sender, round_)
        elif kind in WITH_BODY and round_ == self.round and self.phase == "gathering":
            self.missing.discard(sender)
            self._review_gathering(now_ms)
        return fate

    def on_timer(self, now_ms: float) -> None:
        if self.phase == "updating":
            if now_ms < self.radio.computed_at_ms:  # An inner iteration has begun meanwhile.
                self.wake_at_ms = self.radio.computed_at_ms
            else:
                self.enter(now_ms, self.latest_round_heard, Timing.PROMPTED)
            return
        self._chase(now_ms)
        if awaited := self.missing - self.silent:
            self.wake_at_ms = min(self._waits[peer].due_ms for peer in awaited)
        elif now_ms < self._grace_ends_ms():
            self.wake_at_ms = self._grace_ends_ms()
        else:
            self._finish_gathering(now_ms)

    def gather(self, now_ms: float) -> None:
        self.phase = "gathering"
        self.missing = {peer for peer in self.peers if self.inbox.rounds[peer] < self.round}
        self.gave_up = False
        """Whether this round went on without a peer that it had waited for in full."""
        self._waits: dict[int, Wait] = {}
        self._gathered_from_ms.note(self.round, now_ms)
        if self.missing:
            self.wake_at_ms = self._first_timeout_ms(min(map(self.delay_ms, self.missing)))
            self.announce_timeout()
        self._review_gathering(now_ms)

    def update(self, now_ms: float, role: Role) -> None:
        """Update on the messages just gathered."""
        self._last_used = self.inbox.prices.copy(), self.inbox.arrivals.copy()
        step = self.algorithm.update(self.frozen_view(now_ms))
        stale = tuple(sorted(self.missing))
        ages_ms = np.array([self.inbox.age_ms(now_ms, peer) for peer in stale])
        informed = len(stale) < len(self.peers) or not self.peers
        progress = Progress(
            role, gathered=True, units=int(informed), stale_peers=stale, stale_ages_ms=ages_ms
        )
        self.radio.transmit(now_ms, step, progress)

    def frozen_view(self, now_ms: float) -> View:
        """With the messages of the last update, and the prices that the station has offered."""
        prices, arrivals = self._last_used
        view = view_of(self, now_ms, self.radio.channel.given.with_own(prices, self.offered_prices))
        view.arrivals = arrivals
        return view

    def following_round(self) -> int:
        return max(self.round + 1, self.latest_round_heard)

    def request(self, now_ms: float, peers: Iterable[int]) -> None:
        for peer in peers:
            self.port.retry(now_ms, peer, REQUEST, self.round)

    # Delays.

    def route_from(self, peer: int) -> set[Transit]:
        """The links that a wait for the peer's message, or for its repeat, depends on."""
        links = self.port.starting_links
        return {links.between(peer, self.station), links.between(self.station, peer)}

    def delay_ms(self, peer: int) -> float:
        return self.delays[peer].ms

    def surroundings_at(self, now_ms: float) -> Surroundings:
        self.delays_ms.put(self.peers, list(map(self.delay_ms, self.peers)))
        return super().surroundings_at(now_ms)

    def longest_delay_ms(self) -> float:
        return self.delays.longest_ms()

    def expect_body(self, body: bytes) -> None:
        self.delays.expect_body(body)

    def learn_from(self, now_ms: float, message: Message) -> None:
        """Called before the message has any other effect."""
        if message.kind is Kind.MESSAGE:
            self.expect_body(message.body)
        if message.sent_ms is not None:
            self.delays[message.sender].raise_to(now_ms - message.sent_ms)
        if message.kind in WITH_BODY and message.timing is not Timing.PROMPTED:
            waited_from_ms = self._gathered_from_ms.get(message.round)
            if waited_from_ms is not None:
                self.delays[message.sender].add(now_ms - waited_from_ms)

    def timing_after(self, cause: Message) -> Timing:
        """Of this station's messages, in a round that it enters because of `cause`."""
        return Timing.PROMPTED

    def announce_timeout(self) -> None:
        timeout_ms = self.timeouts.retry_ms(self.longest_delay_ms())
        if timeout_ms != self._announced_ms:
            self._announced_ms = timeout_ms
            self.radio.to_coordinator.append(LongestTimeout(timeout_ms))

    def _first_timeout_ms(self, delay_ms: float) -> float:
        began_ms = self._gathered_from_ms[self.round]
        return began_ms + self.timeouts.retry_ms(delay_ms) + self.timeouts.host_margin_ms

    def _grace_ends_ms(self) -> float:
        """A short wait lets a healed station back in, and paces an isolated one."""
        return self.entered_at_ms + self.timeouts.grace_ms(max(map(self.delay_ms, self.missing)))

    # The steps of a round.

    def _compose(self, now_ms: float) -> dict[int, Content]:
        if not (recipients := self.recipients()):
            return {}
        if not self.algorithm.writes_messages:
            body = encode_prices(self.offered_prices, self.surroundings.encoding)
            prices = Content(Kind.PRICES, body, self.offered_prices.size, content_bytes=len(body))
            return dict.fromkeys(recipients, prices)
        view = self.frozen_view(now_ms)
        offers = {peer: self.algorithm.message(view, peer) or _EMPTY for peer in recipients}
        self.expect_body(max((offer.body for offer in offers.values()), key=len))
        return offers

    def _move_up(self, now_ms: float, message: Message) -> None:
        self.latest_round_heard = max(self.latest_round_heard, message.round)
        computed_at_ms = max(now_ms, self.radio.computed_at_ms)
        if self.phase != "updating":
            self.enter(now_ms, message.round, self.timing_after(message))
        elif message.kind is Kind.REQUEST:
            # A peer is held up, so the air's answer is not waited for. The computing must be.
            self.wake_at_ms = min(self.wake_at_ms, computed_at_ms)
        elif self.timeouts.retries is not None:
            # Unless the air answers at once, this station is a round behind. Peers that go on
            # would pass the barrier without it, and it would stay behind for good.
            grace_ms = self.timeouts.grace_ms(self.delay_ms(message.sender))
            self.wake_at_ms = min(self.wake_at_ms, computed_at_ms + grace_ms / 4)

    def _answer(self, now_ms: float, asker: int, round_: int) -> None:
        if self.phase == "measuring":
            return  # The messages are about to go out anyway.
        # A peer asks once in a timeout. Requests that come faster have queued up on the way.
        since_ms = now_ms - self._answered_at_ms.get(asker, -math.inf)
        if since_ms < self.timeouts.retry_ms(self.delay_ms(asker)) / 2:
            return
        self._answered_at_ms[asker] = now_ms
        if asker in self.offers:
            self.port.retry(now_ms, asker, self.offers[asker], self.round)
        elif round_ < self.round:
            self.port.retry(now_ms, asker, TURN, self.round)

    def _chase(self, now_ms: float) -> None:
        """Ask again of each missing peer whose time is up."""
        arriving = self.port.carriage.receiving(now_ms)
        for peer in sorted(self.missing - self.silent):
            if peer not in self._waits:
                self._waits[peer] = Wait(self._first_timeout_ms(self.delay_ms(peer)), self.timeouts)
            wait, timeout_ms = self._waits[peer], self.timeouts.retry_ms(self.delay_ms(peer))
            if wait.due_ms > now_ms:
                continue
            if peer in arriving:
                wait.due_ms = now_ms + timeout_ms
                continue
            # Even on giving up: a late answer is still newer than the message held.
            self.request(now_ms, [peer])
            if wait.out_of_retries:
                self.silent.add(peer)
                self.gave_up = True
            else:
                wait.again(now_ms, timeout_ms)

    def _review_gathering(self, now_ms: float) -> None:
        if not self.missing:
            self._finish_gathering(now_ms)
        elif self.missing <= self.silent:
            self.wake_at_ms = max(now_ms, self._grace_ends_ms())

    def _finish_gathering(self, now_ms: float) -> None:
        self.phase = "updating"
        self.wake_at_ms = math.inf
        self.on_gathered(now_ms)


class AllToAll(Exchange):
    """Each round, all stations send their messages to all others and then update at once.

    The air keeps them in step: it answers an update only when all have reached its barrier, and
    says whether the inner iterations have settled.
    """

    def on_gathered(self, now_ms: float) -> None:
        self._updates_in_round = 0
        self.update(now_ms, self._next_role())

    def on_updated(self, now_ms: float) -> None:
        if self.radio.measurement.settled:
            self.enter(now_ms, self.following_round(), Timing.ON_TIME, measured=True)
        else:
            frozen = self.frozen_view(now_ms)
            self.radio.transmit(now_ms, self.algorithm.update(frozen), Progress(self._next_role()))

    def _next_role(self) -> Role:
        self._updates_in_round += 1
        return Role.INNER if self.algorithm.may_repeat_after(self._updates_in_round) else Role.ROUND
