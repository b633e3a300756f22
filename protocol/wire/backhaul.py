"""Messages between stations: `[tag, sender, epoch, sequence, round]` in msgpack.

Any body follows within the same array, and then any time stamp or confirmed round.
The tag stands for the message's kind and timing.
"""

from dataclasses import dataclass
from enum import IntEnum

import msgpack
import msgspec

from protocol.errors import MessageError
from protocol.wire.payloads import MAX_HEADER_BYTES, MAX_PAYLOAD_BYTES

HEADER_BYTES = 24
"""About the most that goes with a body on the wire."""
MAX_MESSAGE_BYTES = 1 << 17
"""In a run that exchanges only prices."""
MAX_OWN_MESSAGE_BYTES = MAX_PAYLOAD_BYTES + 2 * MAX_HEADER_BYTES
"""In a run whose algorithm writes its own messages."""
_COUNTER_LIMIT = 1 << 31


class Kind(IntEnum):
    PRICES = 0
    """The sender's prices for a round. In a round robin they may also pass the token."""
    TURN = 1
    """This round has begun."""
    REQUEST = 2
    """The sender is still waiting for the receiver's prices, or own message, of this round."""
    ACK = 3
    """The sender holds, and has used, what the receiver sent in this round."""
    MESSAGE = 4
    """An algorithm's own message, in the place of prices."""


WITH_BODY = frozenset({Kind.PRICES, Kind.MESSAGE})


class Timing(IntEnum):
    """Whether the receiver may take the wait for a message as a measure of the link's delay.

    This is Karn's rule from TCP: a wait that includes a recovery would inflate the timers.
    """

    ON_TIME = 0
    PROMPTED = 1
    """It is a repeat, or was sent only after a request or a timeout."""
    HELD_UP = 2
    """It ends a turn that had to recover a message."""


class Message(msgspec.Struct):
    kind: Kind
    sender: int
    epoch: int
    """Rises each time the sender starts afresh, so that a dead process's messages are known."""
    sequence: int
    """Counts the sender's messages to this receiver within the epoch."""
    round: int
    body: bytes = b""
    timing: Timing = Timing.ON_TIME
    sent_ms: int | None = None
    """A time stamp on the run's clock, which a prompted message may carry."""
    confirmed_round: int | None = None
    """In the place of an `ACK` of its own, on a message that is on time and has a body."""


@dataclass(slots=True)
class Content:
    """What a station has to say, before it is addressed and numbered."""

    kind: Kind
    body: bytes = b""
    prices: int = 0
    """How many the body holds."""
    expires: bool = False
    """Whether the body goes on with how long each price holds."""
    content_bytes: int = 0
    """Those of the body, less the type and shape of an algorithm's own message."""


TURN, REQUEST, ACK = Content(Kind.TURN), Content(Kind.REQUEST), Content(Kind.ACK)

# A tag under 128 takes one byte, and none is ever used again.
_TAGS = {kind: [16 + kind + 5 * timing for timing in Timing] for kind in Kind}
_MEANINGS = {_TAGS[kind][timing]: (kind, timing) for kind in Kind for timing in Timing}
assert len(_MEANINGS) == len(Kind) * len(Timing), "two messages share a tag"


def encode(message: Message) -> bytes:
    tag = _TAGS[message.kind][message.timing]
    fields: list[object] = [tag, message.sender, message.epoch, message.sequence, message.round]
    if message.kind in WITH_BODY:
        fields.append(message.body)
    if message.sent_ms is not None:
        fields.append(message.sent_ms)
    elif message.confirmed_round is not None:
        fields.append(message.confirmed_round)
    return msgspec.msgpack.encode(fields)


def decode(data: bytes) -> Message:
    """Raise `MessageError` unless `data` is exactly one well-formed message."""
    try:
        fields = msgpack.unpackb(data, use_list=False, max_array_len=7, max_map_len=0)
        tag, sender, epoch, sequence, round_, *rest = fields
    except (ValueError, TypeError) as error:
        raise MessageError(f"not a msgpack array of five to seven fields: {error}") from None
    if type(fields) is not tuple or not (
        int is type(tag) is type(sender) is type(epoch) is type(sequence) is type(round_)
        # Or-ing them keeps any sign and any high bit, so one comparison checks all four.
        and 0 <= sender | epoch | sequence | round_ < _COUNTER_LIMIT
    ):
        raise MessageError("a header field is not a whole number in range")
    if tag not in _MEANINGS:
        raise MessageError(f"unknown tag {tag}; do the versions match?")
    kind, timing = _MEANINGS[tag]
    sent_ms = confirmed_round = None
    if rest and type(rest[-1]) is int:
        if rest[-1] < 0:
            raise MessageError("a time stamp or a confirmed round is negative")
        if timing is Timing.PROMPTED:
            sent_ms = rest.pop()
        elif timing is Timing.ON_TIME and kind in WITH_BODY and rest[-1] < _COUNTER_LIMIT:
            confirmed_round = rest.pop()
    body = rest[0] if rest else b""
    if len(rest) != (1 if kind in WITH_BODY else 0) or type(body) is not bytes:
        raise MessageError("prices and own messages, and nothing else, carry a binary body")
    return Message(kind, sender, epoch, sequence, round_, body, timing, sent_ms, confirmed_round)
