"""A backhaul message on its way through the relay, under a seal that the relay cannot make.

Each pair of stations shares a key, and a seal is the message's HMAC under that key.
"""

import hmac
import math
import struct
from typing import NamedTuple

from protocol.errors import MessageError

RELAY = 0xFFFE
"""The relay's number, wherever a station's could stand."""
KEY_BYTES = 16

_SEAL_BYTES = 16
_HEAD = struct.Struct(f"<HHd{_SEAL_BYTES}s")


class Envelope(NamedTuple):
    sender: int
    receiver: int
    delay_ms: float
    """What the hops gave the message. Without `data`: how long its rest will still take."""
    seal: bytes
    data: bytes
    """Empty if only the first packets of a large message have arrived."""

    def encode(self) -> bytes:
        return _HEAD.pack(self.sender, self.receiver, self.delay_ms, self.seal) + self.data

    @classmethod
    def decode(cls, frame: bytes) -> "Envelope":
        if len(frame) < _HEAD.size:
            raise MessageError("an envelope is cut short")
        sender, receiver, delay_ms, seal = _HEAD.unpack_from(frame)
        if not 0 <= delay_ms < math.inf:
            raise MessageError("an envelope's delay is out of range")
        return cls(sender, receiver, delay_ms, seal, frame[_HEAD.size :])


class Seals:
    """One station's keys, one for each station in order."""

    def __init__(self, station: int, keys: bytes) -> None:
        self._station = station
        self._keys = [keys[at : at + KEY_BYTES] for at in range(0, len(keys), KEY_BYTES)]

    def wrap(self, receiver: int, data: bytes) -> Envelope:
        return Envelope(self._station, receiver, 0.0, self._seal(receiver, data), data)

    def signer(self, envelope: Envelope) -> int:
        """Its sender if the seal holds; else all that is known is that the relay sent it."""
        sender = envelope.sender
        if sender < len(self._keys) and hmac.compare_digest(
            envelope.seal, self._seal(sender, envelope.data)
        ):
            return sender
        return RELAY

    def _seal(self, peer: int, data: bytes) -> bytes:
        return hmac.digest(self._keys[peer], data, "sha256")[:_SEAL_BYTES]


def keys_of(station: int, stations: int, secret: bytes) -> bytes:
    """What `Seals` takes. Only the coordinator has the `secret`."""
    pairs = (struct.pack("<HH", *sorted((station, peer))) for peer in range(stations))
    return b"".join(hmac.digest(secret, pair, "sha256")[:KEY_BYTES] for pair in pairs)
