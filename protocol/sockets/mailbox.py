"""Backhaul frames on the virtual clock. Each waits at its receiver until the clock calls for it.

A frame begins with its sender's number and a ticket, by which the clock knows it.
"""

import secrets
import struct
from collections import defaultdict, deque

_LABEL = struct.Struct("<HQ")
_MOST_FROM_ONE = 4096
"""Frames for a station that is down are never called for."""
_MOST_SENDERS = 2048


class Mailbox:
    def __init__(self, number: int) -> None:
        self.next_ticket = secrets.randbits(62)
        """Random, so that no frame of an earlier process can pass for a new one."""
        self._number = number
        self._frames: dict[int, deque[tuple[int, bytes]]] = defaultdict(
            lambda: deque(maxlen=_MOST_FROM_ONE)
        )

    def labelled(self, frame: bytes) -> bytes:
        self.next_ticket += 1
        return _LABEL.pack(self._number, self.next_ticket - 1) + frame

    def put(self, frame: bytes, signer: int | None) -> int | None:
        """Returns its sender. `signer` is the one whose key it came under."""
        if len(frame) < _LABEL.size:
            return None
        sender, ticket = _LABEL.unpack_from(frame)
        if signer not in (None, sender):
            return None
        if sender in self._frames or len(self._frames) < _MOST_SENDERS:
            self._frames[sender].append((ticket, frame[_LABEL.size :]))
        return int(sender)

    def holds(self, sender: int, ticket: int) -> bool:
        return any(own == ticket for own, _ in self._frames[sender])

    def take(self, sender: int, ticket: int) -> bytes | None:
        """Tickets are called in order, so any earlier frames from that sender go too."""
        if not self.holds(sender, ticket):
            return None
        frames = self._frames[sender]
        while frames[0][0] != ticket:
            frames.popleft()
        return frames.popleft()[1]
