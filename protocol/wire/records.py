"""A station's record of what became of one backhaul message. The ledger is the sum of these."""

import struct
from enum import IntEnum

from protocol.wire.backhaul import Content, Kind, Message


class Event(IntEnum):
    SENT = 0
    RESENT = 1
    """Sent because something seemed lost."""
    DUPLICATED = 2
    DELIVERED = 3
    IN_FLIGHT = 4
    """Still on the link when the run ended."""
    CONNECTED = 5
    """Not a message: a peer opened a TCP connection."""

    # Reasons for a drop.
    LOST = 6
    """The link lost it, by chance or in a trace."""
    PARTITION = 7
    """A partition stood in its way."""
    QUEUE_FULL = 8
    """A hop's queue had no room for it."""
    RECEIVER_DOWN = 9
    """Its receiver had crashed."""
    UNREACHABLE = 10
    """The sender's socket would not take it."""
    REPEATED = 11
    """The receiver already had it."""
    OUT_OF_DATE = 12
    """The receiver had a newer one, or it was of an earlier epoch."""
    MALFORMED = 13
    """It was no valid message of this run."""
    OVERSIZED = 14
    """It was over the limit of size."""
    NON_FINITE = 15
    """A price in it was negative or not finite."""
    FORGED = 16
    """It came under another station's key."""
    CUT = 17
    """Its hop was cut."""

    # Not messages: a reliable transport's packets. Their size is in IP bytes.
    SEGMENT = 18
    SEGMENT_AGAIN = 19
    TRANSPORT_ACK = 20


DROPS = frozenset(event for event in Event if Event.LOST <= event <= Event.CUT)
PACKETS = frozenset({Event.SEGMENT, Event.SEGMENT_AGAIN, Event.TRANSPORT_ACK})
TURNED_AWAY = frozenset({Event.PARTITION, Event.QUEUE_FULL, Event.UNREACHABLE, Event.CUT})
"""The drops for which a hop spends no bandwidth."""
RECORDED_BY_SENDER = frozenset({Event.SENT, Event.RESENT, Event.UNREACHABLE})

NOBODY = 0xFFFF
"""The peer of a message that no station of this run can be said to have sent."""
NO_MESSAGE = Message(Kind.PRICES, NOBODY, 0, 0, 0)
_NOTHING = Content(Kind.MESSAGE)

RECORD = struct.Struct("<dBHBIIIIIId")
"""time_ms, event, peer, kind, the sender's epoch, sequence, round, payload bytes, prices, content
bytes, and the delay in ms that the link model gave a message that arrived."""


def record(
    now_ms: float,
    event: Event,
    peer: int = NOBODY,
    message: Message = NO_MESSAGE,
    size: int = 0,
    content: Content = _NOTHING,
    delay_ms: float = 0.0,
) -> bytes:
    kind, epoch, sequence, round_ = message.kind, message.epoch, message.sequence, message.round
    prices, content_bytes = content.prices, content.content_bytes
    return RECORD.pack(
        now_ms, event, peer, kind, epoch, sequence, round_, size, prices, content_bytes, delay_ms
    )
