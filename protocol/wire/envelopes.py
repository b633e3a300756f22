"""A backhaul message on its way, and the checks that it meets wherever it arrives.

In a mesh only the message travels. Through the relay the whole envelope does, under a seal that the
relay cannot make: the message's HMAC, under a key that the two stations share.
"""

import hmac
import math
import struct
from typing import NamedTuple

from protocol.errors import MessageError
from protocol.wire import backhaul
from protocol.wire.records import NO_MESSAGE, NOBODY, Event, record

RELAY = 0xFFFE
"""The relay's number, wherever a station's could stand."""
KEY_BYTES = 16

_SEAL_BYTES = 16
_HEAD = struct.Struct(f"<HHd{_SEAL_BYTES}s")


class Envelope(NamedTuple):
    sender: int
    receiver: int
    data: bytes
    """Empty in the relay's notice that the first packets of a large message have arrived."""
    delay_ms: float = 0.0
    """What the hops gave the message. In a notice: how long its rest will still take."""
    seal: bytes = b""
    signer: int | None = None
    """Whose key it has come under, if there are keys. The receiver fills this in."""

    def encode(self) -> bytes:
        return _HEAD.pack(self.sender, self.receiver, self.delay_ms, self.seal) + self.data

    @classmethod
    def decode(cls, frame: bytes) -> "Envelope":
        """What is no envelope is from nobody, and so will be counted and dropped."""
        if len(frame) >= _HEAD.size:
            sender, receiver, delay_ms, seal = _HEAD.unpack_from(frame)
            if 0 <= delay_ms < math.inf:
                return cls(sender, receiver, frame[_HEAD.size :], delay_ms, seal)
        return cls(NOBODY, NOBODY, frame)

    def record_if_lost(self, now_ms: float) -> bytes:
        """For the ledger, should its receiver be down. A notice's is of nobody."""
        message = backhaul.decode(self.data) if self.data else NO_MESSAGE
        return record(now_ms, Event.RECEIVER_DOWN, message.sender, message, len(self.data))


def screened(
    data: bytes, signer: int | None, receiver: int, stations: int, first_epoch: int, size_limit: int
) -> backhaul.Message | Event:
    """The message, if it is one of this run from another station; or else why it is dropped."""
    if len(data) > size_limit:
        return Event.OVERSIZED
    try:
        message = backhaul.decode(data)
    except MessageError:
        return Event.MALFORMED
    if signer is not None and signer != message.sender:
        return Event.FORGED
    if message.sender == receiver or message.sender >= stations or receiver >= stations:
        return Event.MALFORMED
    return Event.OUT_OF_DATE if message.epoch < first_epoch else message


class Seals:
    """One station's keys, one for each station in order."""

    def __init__(self, keys: bytes) -> None:
        self._keys = [keys[at : at + KEY_BYTES] for at in range(0, len(keys), KEY_BYTES)]

    def sealed(self, envelope: Envelope) -> Envelope:
        return envelope._replace(seal=self._seal(envelope.receiver, envelope.data))

    def signer(self, envelope: Envelope) -> int:
        """Its sender if the seal holds; else all that is known is that the relay sent it."""
        sender, data = envelope.sender, envelope.data
        is_known = sender < len(self._keys)
        holds = is_known and hmac.compare_digest(envelope.seal, self._seal(sender, data))
        return sender if holds else RELAY

    def _seal(self, peer: int, data: bytes) -> bytes:
        return hmac.digest(self._keys[peer], data, "sha256")[:_SEAL_BYTES]


def keys_of(station: int, stations: int, secret: bytes) -> bytes:
    """What `Seals` takes. Only the coordinator has the `secret`."""
    pairs = (struct.pack("<HH", *sorted((station, peer))) for peer in range(stations))
    return b"".join(hmac.digest(secret, pair, "sha256")[:KEY_BYTES] for pair in pairs)
