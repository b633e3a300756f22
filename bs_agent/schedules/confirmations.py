"""On a frame clock: which messages to confirm and to repair, and the delays that time both.

A receiver holds a confirmation back for over a frame. By then it has used the message, and one
reply serves a whole burst. If it has a message of its own for the sender, that carries the reply.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bs_agent.schedules.base import Machine
from bs_agent.schedules.timeouts import BACKOFF, Delays
from protocol.wire.backhaul import Message, Timing

_MOST_BACKOFFS = 9


class _Received(NamedTuple):
    round: int
    at_ms: float


@dataclass
class _Unconfirmed:
    round: int
    """Of the last message sent."""
    waiting_from_ms: float
    repairs: int = 0


class Confirmations:
    """It keeps its machine's `delays_ms`, of the slower way, and `unconfirmed_since_ms`."""

    def __init__(self, machine: Machine) -> None:
        self.only_news = machine.algorithm.habits.sends_only_news
        """If not, a link may never fall quiet, so it is confirmed at intervals."""
        self._repeat_ms: float | None = machine.algorithm.repeat_ms
        """If set, each message makes up for the last, and a link is only shown to work."""
        self._timeouts, self._frame_ms = machine.timeouts, machine.surroundings.frame_ms
        self._delays_ms, self._sent_at_ms = machine.delays_ms, machine.unconfirmed_since_ms
        station, link = machine.station, machine.port.starting_links.between
        size, tolerance_ms = self._timeouts.message_bytes, self._frame_ms + self._timeouts.work_ms
        # Messages are few, so only the last sample counts.
        self._inbound = Delays(lambda peer: [link(peer, station)], size, tolerance_ms, memory=1)
        self._outbound = Delays(lambda peer: [link(station, peer)], size, tolerance_ms, memory=1)
        self._latest: dict[int, _Received] = {}
        self._to_confirm: dict[int, _Received] = {}
        self._unconfirmed: dict[int, _Unconfirmed] = {}
        self._confirmed_rounds: dict[int, int] = {}
        self._note_delays(*machine.peers)

    @property
    def is_quiet(self) -> bool:
        return not (self._unconfirmed or self._to_confirm)

    # As the receiver.

    def note_received(
        self, now_ms: float, message: Message, since_its_frame_ms: float, confirm: bool
    ) -> None:
        peer = message.sender
        self._expect_body(message.body)
        self._inbound[peer].add(since_its_frame_ms)
        self._note_delays(peer)
        is_routine = peer in self._latest and message.timing is Timing.ON_TIME
        if not confirm or (self._repeat_ms and is_routine):
            return
        self._latest[peer] = _Received(message.round, now_ms)
        if self.only_news or peer not in self._to_confirm:
            self._to_confirm[peer] = self._latest[peer]

    def take_early(self, peer: int) -> int | None:
        """The round to confirm within a message that is going to the peer anyway."""
        if not self.only_news or peer not in self._to_confirm:
            return None
        return self._to_confirm.pop(peer).round

    def take_due(self, now_ms: float) -> dict[int, int]:
        """The peers to send a confirmation to now, each with the round that it confirms."""
        due = {}
        for peer, received in sorted(self._to_confirm.items()):
            inbound = self._inbound[peer]
            # Never longer than at the start: the sender learns of a slow link only from this.
            if now_ms - received.at_ms >= self._hold_ms(min(inbound.ms, inbound.initial_ms)):
                due[peer] = received.round
                del self._to_confirm[peer]
                if self._latest[peer] != received:
                    self._to_confirm[peer] = self._latest[peer]
        return due

    # As the sender.

    def note_sent(
        self, now_ms: float, peer: int, round_: int, body: bytes, is_repair: bool
    ) -> None:
        self._expect_body(body)
        is_routine = peer in self._unconfirmed or peer in self._confirmed_rounds
        if self._repeat_ms and is_routine and not is_repair:
            return
        waiting = self._unconfirmed.setdefault(peer, _Unconfirmed(round_, now_ms))
        waiting.round, self._sent_at_ms[peer] = round_, now_ms
        if is_repair or self.only_news:
            waiting.waiting_from_ms = now_ms
            waiting.repairs = waiting.repairs + 1 if is_repair else 0

    def note_confirmed(self, now_ms: float, peer: int, round_: int, since_ms: float | None) -> None:
        """`since_ms` counts from the frame of the message. An early confirmation has none."""
        if round_ <= self._confirmed_rounds.get(peer, -1):
            return
        self._confirmed_rounds[peer] = round_
        if since_ms is not None:
            self._learn_from_confirmation(peer, since_ms)
        if waiting := self._unconfirmed.get(peer):
            if waiting.round == round_ or self._repeat_ms:
                del self._unconfirmed[peer]
                self._sent_at_ms[peer] = np.nan
            elif not self.only_news:
                waiting.waiting_from_ms, waiting.repairs = now_ms, 0

    def overdue(self, now_ms: float) -> set[int]:
        return {
            peer
            for peer, waiting in self._unconfirmed.items()
            if now_ms - waiting.waiting_from_ms >= self._timeout_ms(peer, waiting.repairs)
        }

    def unsettled(self, now_ms: float) -> set[int]:
        """The peers that are not known to hold a message that is good enough."""
        if self.only_news or self._repeat_ms:
            return set(self._unconfirmed)
        in_doubt = self.overdue(now_ms)
        for peer, waiting in self._unconfirmed.items():
            if waiting.repairs or peer not in self._confirmed_rounds:
                in_doubt.add(peer)
        return in_doubt

    def lag(self, frame: int) -> int:
        """In frames, the age of the oldest confirmed message that has unconfirmed successors."""
        if self._repeat_ms:  # Any message may be a period old, and still under way.
            return math.ceil((self._repeat_ms + self._outbound.longest_ms()) / self._frame_ms) + 1
        if self.only_news:
            return 0
        rounds = (self._confirmed_rounds.get(peer, frame) for peer in self._unconfirmed)
        return max(frame - min(rounds, default=frame), 0)

    def _learn_from_confirmation(self, peer: int, since_ms: float) -> None:
        """It took the way out, the receiver's hold, and the way back."""
        inbound, outbound = self._inbound[peer], self._outbound[peer]
        delays_ms = max(since_ms - self._hold_ms(0.0), 0.0)
        if delays_ms < inbound.ms:
            inbound.add(delays_ms / 4)  # The way back has become faster; both ways are taken alike.
        # The hold has two delays in it: those of the way out, or of its start if that was shorter.
        rest_ms = max(delays_ms - inbound.ms, 0.0)
        outbound.add(max(rest_ms / 3, rest_ms - 2 * outbound.initial_ms))
        self._note_delays(peer)

    def _note_delays(self, *peers: int) -> None:
        for peer in peers:
            self._delays_ms[peer] = max(self._inbound[peer].ms, self._outbound[peer].ms)

    def _hold_ms(self, delay_ms: float) -> float:
        return 2.0 * (delay_ms + self._frame_ms)

    def _timeout_ms(self, peer: int, repairs: int) -> float:
        hold_ms = self._hold_ms(self._outbound[peer].ms)
        retry_ms = self._timeouts.retry_ms(self._delays_ms.item(peer))
        usual_ms = hold_ms + 2 * self._frame_ms + retry_ms
        if not repairs:
            return usual_ms + self._timeouts.host_margin_ms
        return usual_ms * BACKOFF ** min(repairs, _MOST_BACKOFFS)

    def _expect_body(self, body: bytes) -> None:
        if self._inbound.expect_body(body):
            self._outbound.expect_body(body)
            self._note_delays(*self._inbound)
