"""The queue in front of a hop of limited bandwidth, and when its bytes leave."""

from collections import deque
from typing import NamedTuple

from protocol.links.conditions import Conditions
from protocol.links.timeline import LinkTimeline


class Sending(NamedTuple):
    first_bit_ms: float
    last_bit_ms: float
    size: int
    is_message: bool


class Queue:
    """First in, first out, and it drops at the tail.

    With no other message in it, it takes one of any size. Otherwise a large one would never
    pass, nor an answer behind the acknowledgement of its request in a small queue.
    Other traffic flows evenly, and takes the same share of the room as of the bandwidth.
    """

    def __init__(self, timeline: LinkTimeline) -> None:
        self._timeline = timeline
        self._waiting: deque[Sending] = deque()
        self._bytes = self._messages = 0
        self._spent_bytes: dict[tuple[int | None, int], float] = {}
        """Of a capacity trace, by its number and offset."""

    def add(self, link: Conditions, now_ms: float, size: int, is_message: bool) -> Sending | None:
        """None if there is no room."""
        while self._waiting and self._waiting[0].last_bit_ms <= now_ms:
            self._count(self._waiting.popleft(), -1)
        ahead = self._messages if is_message else len(self._waiting)
        if ahead and self._bytes + size > link.queue_bytes * (1 - link.load):
            return None
        first_bit_ms = self._waiting[-1].last_bit_ms if self._waiting else now_ms
        last_bit_ms = first_bit_ms + link.sending_ms(size)
        if link.capacity_trace is not None:
            first_bit_ms, last_bit_ms = self._by_trace(link, first_bit_ms, size)
        self._waiting.append(sending := Sending(first_bit_ms, last_bit_ms, size, is_message))
        self._count(sending, 1)
        return sending

    def _count(self, sending: Sending, change: int) -> None:
        self._bytes += change * sending.size
        if sending.is_message:
            self._messages += change

    def _by_trace(self, link: Conditions, free_at_ms: float, size: int) -> tuple[float, float]:
        trace, offset_ms = self._timeline.capacity(link)
        key = link.capacity_trace, offset_ms
        first = max(self._spent_bytes.get(key, 0.0), trace.bytes_before(offset_ms + free_at_ms))
        self._spent_bytes[key] = end = first + size / (1 - link.load)
        return trace.leaving_ms(first) - offset_ms, trace.leaving_ms(end - 1) - offset_ms
