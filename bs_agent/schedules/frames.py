"""Schedules in which nobody waits for anybody, and there is no token.

All stations update as a frame begins, with the latest messages that they hold. A message's round
is its frame.
"""

import math
from collections.abc import Sequence
from typing import Self

from bs_agent.algorithms.guard import GuardedAlgorithm
from bs_agent.algorithms.view import View
from bs_agent.radio.channel import frame_at
from bs_agent.schedules.base import Machine
from bs_agent.schedules.confirmations import Confirmations
from bs_agent.schedules.views import view_of, view_of_stack
from protocol.wire.backhaul import ACK, REQUEST, WITH_BODY, Content, Kind, Message
from protocol.wire.control import Progress, Role
from protocol.wire.payloads import Payload
from protocol.wire.records import Event

_NEGLIGIBLE_SHARE = 0.01
_BY_UNITS = [Progress(Role.FRAME, gathered=True, units=units) for units in (0, 1)]


class Local(Machine):
    """On fixed channels and with no backhaul, a station chooses its beams only once."""

    def open(self, now_ms: float) -> None:
        step = self.algorithm.update(view_of(self, 0.0))
        self.radio.put_on_air(step.sent)
        self.radio.open(now_ms, step.noted_in(Progress(Role.FIXED)))


class LocalFrames(Machine):
    """The frame clock alone, with no backhaul."""

    frame: int

    def start(self, now_ms: float, restarted: bool) -> None:
        self.frame_ms = self.surroundings.frame_ms
        self._updating_since_ms: float | None = None
        self._is_eager = self.surroundings.timed and self.algorithm.updates_at_frame_start
        self._has_measured = False
        # The frame of a restart may have had its update, and its number, already.
        self._await_frame(frame_at(now_ms, self.frame_ms) + 1 if restarted else 0)

    @classmethod
    def on_timers(cls, stack: Sequence[Self], now_ms: float) -> None:
        ready = []
        for machine in stack:
            machine.wake_at_ms = math.inf
            if machine._is_eager and machine._has_measured:
                ready.append(machine)
            else:
                machine.radio.measure()
        cls._update(ready, now_ms)

    @classmethod
    def on_measurements(cls, stack: Sequence[Self], now_ms: float) -> None:
        cls.on_updated([each for each in stack if each._updating_since_ms is not None], now_ms)
        cls._update([machine for machine in stack if machine._updates_next(now_ms)], now_ms)

    @classmethod
    def on_updated(cls, stack: Sequence[Self], now_ms: float) -> None:
        """The new beams are on the air, and the users have measured them."""

    def progress(self, now_ms: float) -> Progress:
        """Of the update that begins now."""
        return _BY_UNITS[0]

    @classmethod
    def _update(cls, stack: Sequence[Self], now_ms: float) -> None:
        if stack and stack[0].algorithm.takes_stacks:
            algorithms = [machine.algorithm for machine in stack]
            updates = GuardedAlgorithm.update_stack(algorithms, view_of_stack(stack, now_ms))
        else:
            updates = [machine.algorithm.update(view_of(machine, now_ms)) for machine in stack]
        for machine, update in zip(stack, updates, strict=True):
            machine._updating_since_ms = now_ms
            machine.radio.transmit(now_ms, update, machine.progress(now_ms))

    def _updates_next(self, now_ms: float) -> bool:
        """With a measurement in hand: whether it does so at once, or else awaits the next frame."""
        self._has_measured = True
        if self._updating_since_ms is None:
            return True
        frame = frame_at(now_ms, self.frame_ms)
        if frame <= self.frame or self._should_realign(now_ms, now_ms - self._updating_since_ms):
            self._await_frame(max(frame, self.frame) + 1)
            return False
        self.frame = frame  # It has begun already, and this measurement serves it too.
        return True

    def _await_frame(self, frame: int) -> None:
        self._updating_since_ms = None
        self.frame, self.wake_at_ms = frame, frame * self.frame_ms

    def _should_realign(self, now_ms: float, took_ms: float) -> bool:
        """Updates that just fill their frames would otherwise stay late for good."""
        frame_ms = self.frame_ms
        late_ms = now_ms - frame_at(now_ms, frame_ms) * frame_ms
        fills_frame = abs(took_ms - frame_ms) < _NEGLIGIBLE_SHARE * frame_ms
        return self._is_eager and fills_frame and late_ms > _NEGLIGIBLE_SHARE * frame_ms


class Frames(LocalFrames):
    """The frame clock with messages. One that is not confirmed in time is made up for."""

    def start(self, now_ms: float, restarted: bool) -> None:
        self._confirmations = Confirmations(self)
        self._epochs = [self.port.first_epoch] * self.stations
        self._last_sent: dict[int, Content] = {}
        self._owed = set(self.peers) if restarted else set()
        """Peers that must hear from this station, because one of the two has restarted."""
        self.has_heard = not (self.surroundings.timed or self.algorithm.stays_within_site)
        self._informed = False
        """Whether a message has come since the last update."""
        self._offers = 0
        """Chances to send. The algorithm gets one a frame."""
        self._had_data = self.radio.has_data
        super().start(now_ms, restarted)

    def on_message(self, now_ms: float, message: Message, payload: Payload) -> Event:
        sender, is_near = message.sender, message.sender in self.at_own_site
        self.has_heard |= not is_near
        if message.epoch > self._epochs[sender]:
            self._epochs[sender] = message.epoch
            if sender in self._last_sent:
                self._owed.add(sender)
        if message.kind is Kind.ACK:
            since_ms = now_ms - message.round * self.frame_ms
            self._confirmations.note_confirmed(now_ms, sender, message.round, since_ms)
            return Event.DELIVERED
        if message.kind is Kind.TURN:
            return Event.MALFORMED
        if message.confirmed_round is not None:
            self._confirmations.note_confirmed(now_ms, sender, message.confirmed_round, None)
        sent_ms = message.round * self.frame_ms
        if message.kind in WITH_BODY:
            if (fate := self.inbox.store(now_ms, message, payload, sent_ms)) is not Event.DELIVERED:
                return fate
            self._informed |= not (is_near and self.surroundings.free_sites)
        expires = message.kind is Kind.PRICES and self.inbox.expires(sender, payload)
        self._confirmations.note_received(now_ms, message, now_ms - sent_ms, not expires)
        return Event.DELIVERED

    def progress(self, now_ms: float) -> Progress:
        units, self._informed = int(self._informed), False
        if self.surroundings.timed:  # The rest is for the stop rule.
            return _BY_UNITS[units]
        unsettled = self.peers
        if self._offers:
            unsettled = tuple(sorted(self._owed | self._confirmations.unsettled(now_ms)))
        lag = self._confirmations.lag(self.frame)
        return Progress(Role.FRAME, gathered=True, units=units, unsettled=unsettled, lag=lag)

    @classmethod
    def on_updated(cls, stack: Sequence[Self], now_ms: float) -> None:
        reviewing = [machine for machine in stack if machine._is_to_review()]
        if reviewing and reviewing[0].algorithm.takes_stacks:
            algorithms = [machine.algorithm for machine in reviewing]
            views: dict[Self, View] = dict.fromkeys(reviewing, view_of_stack(reviewing, now_ms))
            chosen = GuardedAlgorithm.recipients_of_stack(algorithms, views[reviewing[0]])
        else:
            views = {machine: view_of(machine, now_ms) for machine in reviewing}
            chosen = [machine.algorithm.recipients(view) for machine, view in views.items()]
        choices = zip(reviewing, chosen, strict=True)
        recipients = {each: peers.intersection(each.peers) for each, peers in choices if peers}
        for machine in stack:
            confirmations = machine._confirmations
            if confirmations.is_quiet and not (machine._owed or recipients.get(machine)):
                continue
            to_repair, machine._owed = machine._owed | confirmations.overdue(now_ms), set()
            if to_repair or recipients.get(machine):
                view = views.get(machine) or view_of(machine, now_ms)
                machine._write(view, recipients.get(machine, set()), to_repair)
            for peer, round_ in confirmations.take_due(now_ms).items():
                machine.port.send(now_ms, peer, ACK, round_)

    def _is_to_review(self) -> bool:
        """Whether to ask the algorithm for recipients in this frame."""
        has_data, habits = self.radio.has_data, self.algorithm.habits
        self._confirmations.only_news = habits.sends_only_news
        frames = habits.frames_per_review if self.surroundings.timed else 1
        reviews = self._offers % frames == 0 or has_data is not self._had_data
        self._had_data = has_data
        self._offers += 1
        return reviews

    def _write(self, view: View, recipients: set[int], to_repair: set[int]) -> None:
        now_ms = view.now_ms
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
        self._confirmations.note_sent(now_ms, peer, self.frame, content.body, is_repair)
