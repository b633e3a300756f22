"""Each station updates once a frame, at its own offset, with the latest messages that it holds.

Nobody waits for anybody, and there is no token. A message's round is its frame.
"""

import math

from bs_agent.radio.frame_clock import FrameClock
from bs_agent.schedules.base import Machine
from bs_agent.schedules.confirmations import Confirmations
from protocol.wire.backhaul import ACK, REQUEST, WITH_BODY, Content, Kind, Message
from protocol.wire.control import Progress, Role
from protocol.wire.payloads import Payload
from protocol.wire.records import Event

_NEGLIGIBLE_SHARE = 0.01


class LocalFrames(Machine):
    """The frame clock alone, with no backhaul."""

    def start(self, now_ms: float, restarted: bool) -> None:
        self.clock = FrameClock(self.surroundings.frame_ms, self.station, self.stations)
        self._updating_since_ms: float | None = None
        self._is_eager = self.surroundings.moving and self.algorithm.updates_at_frame_start
        self._has_measured = False
        # The frame of a restart may have had its update, and its number, already.
        self.await_frame(self.clock.frame_at(now_ms) + 1 if restarted else 0)

    def await_frame(self, frame: int) -> None:
        self._updating_since_ms = None
        self.frame, self.wake_at_ms = frame, self.clock.start_ms(frame)

    def on_timer(self, now_ms: float) -> None:
        self.wake_at_ms = math.inf
        if self._is_eager and self._has_measured:
            self._begin_update(now_ms)
        else:
            self.radio.measure()

    def on_measurement(self, now_ms: float, settled: bool) -> None:
        self._has_measured = True
        if self._updating_since_ms is not None:
            self.on_updated(now_ms)
            frame = self.clock.frame_at(now_ms)
            took_ms = now_ms - self._updating_since_ms
            if frame <= self.frame or self._should_realign(now_ms, took_ms):
                self.await_frame(max(frame, self.frame) + 1)
                return
            self.frame = frame  # It has begun already, and this measurement serves it too.
        self._begin_update(now_ms)

    def _should_realign(self, now_ms: float, took_ms: float) -> bool:
        """Updates that just fill their frames would otherwise stay late for good."""
        frame_ms = self.surroundings.frame_ms
        late_ms = now_ms - self.clock.start_ms(self.clock.frame_at(now_ms))
        fills_frame = abs(took_ms - frame_ms) < _NEGLIGIBLE_SHARE * frame_ms
        return self._is_eager and fills_frame and late_ms > _NEGLIGIBLE_SHARE * frame_ms

    def _begin_update(self, now_ms: float) -> None:
        self._updating_since_ms = now_ms
        self.update(now_ms)

    def update(self, now_ms: float) -> None:
        self.radio.transmit(
            now_ms, self.compute_on_latest(now_ms), Progress(Role.FRAME, gathered=True)
        )

    def on_updated(self, now_ms: float) -> None:
        """The new beams are on the air, and the users have measured them."""


class Frames(LocalFrames):
    """The frame clock with messages. One that is not confirmed in time is made up for."""

    def start(self, now_ms: float, restarted: bool) -> None:
        self._confirmations = Confirmations(
            self.station,
            self.port.starting_links,
            self.timeouts,
            self.surroundings.frame_ms,
            self.algorithm.sends_only_news,
            self.algorithm.repeat_ms,
        )
        self._epochs = dict.fromkeys(self.peers, self.port.first_epoch)
        self._last_sent: dict[int, Content] = {}
        self._owed = set(self.peers) if restarted else set()
        """Peers that must hear from this station, because one of the two has restarted."""
        self._has_heard = False
        self._informed = False
        """Whether a message has come since the last update."""
        self._offered_at_ms: float | None = None
        """When the algorithm last had its chance to send, which it gets once a frame."""
        self._offers = 0
        self._had_data = self.radio.cell.has_data
        self._frames_per_review = (
            self.algorithm.frames_per_review if self.surroundings.moving else 1
        )
        super().start(now_ms, restarted)

    def delay_ms(self, peer: int) -> float:
        return self._confirmations.delay_ms(peer)

    def has_heard(self) -> bool:
        return self._has_heard

    def unconfirmed_ms(self, peer: int) -> float | None:
        sent_at_ms = self._confirmations.unconfirmed_since_ms(peer)
        if sent_at_ms is None or self._offered_at_ms is None:
            return None
        return self._offered_at_ms - sent_at_ms

    def on_message(self, now_ms: float, message: Message, payload: Payload) -> Event:
        sender, self._has_heard = message.sender, True
        if message.epoch > self._epochs[sender]:
            self._epochs[sender] = message.epoch
            if sender in self._last_sent:
                self._owed.add(sender)
        if message.kind is Kind.ACK:
            since_ms = now_ms - self.clock.start_ms(message.round)
            self._confirmations.note_confirmed(now_ms, sender, message.round, since_ms)
            return Event.DELIVERED
        if message.kind is Kind.TURN:
            return Event.MALFORMED
        if message.confirmed_round is not None:
            self._confirmations.note_confirmed(now_ms, sender, message.confirmed_round, None)
        sent_ms = FrameClock(self.surroundings.frame_ms, sender, self.stations).start_ms(
            message.round
        )
        if message.kind in WITH_BODY:
            if (fate := self.inbox.store(now_ms, message, payload, sent_ms)) is not Event.DELIVERED:
                return fate
            self._informed = True
        expires = message.kind is Kind.PRICES and self.inbox.expires(sender, payload)
        self._confirmations.note_received(now_ms, message, now_ms - sent_ms, not expires)
        return Event.DELIVERED

    def update(self, now_ms: float) -> None:
        step, units = self.compute_on_latest(now_ms), int(self._informed)
        self._informed = False
        if self._offered_at_ms is None:
            unsettled = self.peers
        else:
            unsettled = tuple(sorted(self._owed | self._confirmations.unsettled(now_ms)))
        lag = self._confirmations.lag(self.frame)
        progress = Progress(Role.FRAME, gathered=True, units=units, unsettled=unsettled, lag=lag)
        self.radio.transmit(now_ms, step, progress)

    def on_updated(self, now_ms: float) -> None:
        self._offered_at_ms = now_ms
        to_repair, self._owed = self._owed | self._confirmations.overdue(now_ms), set()
        has_data = self.radio.cell.has_data
        reviews = self._offers % self._frames_per_review == 0 or has_data is not self._had_data
        self._had_data = has_data
        self._offers += 1
        if reviews or to_repair:
            self._write(now_ms, reviews, to_repair)
        for peer, round_ in self._confirmations.take_due(now_ms).items():
            self.port.send(now_ms, peer, ACK, round_)

    def _write(self, now_ms: float, reviews: bool, to_repair: set[int]) -> None:
        view = self.latest_view(now_ms)
        recipients = self.algorithm.recipients(view) if reviews else set()
        for peer in sorted(recipients | to_repair):
            if peer in recipients and (news := self.algorithm.message(view, peer)):
                held = self._confirmations.take_early(peer)
                self.port.send(now_ms, peer, news, self.frame, confirmed_round=held)
                self._note_sent(now_ms, peer, news, is_repair=False)
            elif peer in to_repair:
                # With nothing to say, the epoch of a request still tells of a restart.
                repair = self.algorithm.repair(view, peer) or self._last_sent.get(peer, REQUEST)
                self.port.retry(now_ms, peer, repair, self.frame)
                self._note_sent(now_ms, peer, repair, is_repair=True)

    def _note_sent(self, now_ms: float, peer: int, content: Content, is_repair: bool) -> None:
        if content.expires:
            return
        if content is not REQUEST:
            self._last_sent[peer] = content
        self._confirmations.note_sent(now_ms, peer, self.frame, len(content.body), is_repair)
