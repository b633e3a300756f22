"""Telling a peer's new messages from duplicates, and from those of its dead processes."""

from protocol.wire.backhaul import Message
from protocol.wire.records import Event

_REMEMBERED = 64


class SequenceWindow:
    """The recent sequence numbers of one sender, as in IPsec's window against replays."""

    __slots__ = ("_epoch", "_highest", "_seen")

    def __init__(self) -> None:
        self._epoch = -1
        self._highest = 0
        self._seen = 0
        """Bit n says whether the number n below the highest has come."""

    def refusal(self, message: Message) -> Event | None:
        """Why the message must be dropped. If it need not be, it is remembered."""
        if message.epoch < self._epoch:
            return Event.OUT_OF_DATE
        behind = self._highest - message.sequence
        if message.epoch > self._epoch or behind <= -_REMEMBERED:
            self._epoch, self._highest, self._seen = message.epoch, message.sequence, 1
        elif behind < 0:
            self._highest = message.sequence
            self._seen = (self._seen << -behind | 1) % (1 << _REMEMBERED)
        elif behind >= _REMEMBERED:
            return Event.OUT_OF_DATE
        elif self._seen >> behind & 1:
            return Event.REPEATED
        else:
            self._seen |= 1 << behind
        return None
