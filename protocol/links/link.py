"""What one hop does to each message: it queues, loses, delays, reorders and duplicates."""

import heapq
import math
import random
from collections import deque
from typing import NamedTuple

from protocol.links.conditions import Conditions
from protocol.links.plan import ActiveFault, any_holds
from protocol.links.timeline import LinkTimeline
from protocol.wire.records import Event


class Crossing(NamedTuple):
    arrival_ms: float
    """Of the last bit."""
    lasts_ms: float
    """From the first bit to the last."""
    is_duplicated: bool


class _Sending(NamedTuple):
    first_bit_ms: float
    last_bit_ms: float
    size: int
    is_message: bool


class Link:
    """One direction, with a random stream of its own. Sizes are in IP bytes."""

    def __init__(self, timeline: LinkTimeline, restarts: int = 0) -> None:
        self.timeline = timeline
        seed = f"{timeline.name}/{restarts}"
        # A generator takes 2.5 kB, which adds up over the 65,280 links of 256 stations.
        self._random = random.Random(seed) if timeline.may_be_random else None
        self._in_burst = False
        self._last_arrival_ms = 0.0
        self._cuts: list[ActiveFault] = []
        self._queue: _Queue | None = None
        self._coming_acks: list[tuple[float, int]] = []

    def carry(self, now_ms: float, size: int) -> Crossing | Event:
        """How a message arrives, or why it does not."""
        if self._coming_acks:
            self._admit_acks(now_ms)
        link = self.timeline.at(now_ms)
        # Every message takes the same draws, so that one impairment never shifts another's.
        draws = [self._random.random() for _ in range(6)] if self._random else [0.5] * 6
        jitter, loss, burst_change, burst_loss, duplicate, reorder = draws
        if self._in_burst:
            self._in_burst = link.burst_enter > 0 and burst_change >= link.burst_exit
        else:
            self._in_burst = burst_change < link.burst_enter

        sending = self._send(link, now_ms, size, is_message=True)
        if isinstance(sending, Event):
            return sending
        delay_ms = self.timeline.delay_ms(link, now_ms)
        in_lossy_burst = self._in_burst and burst_loss < link.burst_loss
        if loss < link.loss or in_lossy_burst or math.isnan(delay_ms):
            return Event.LOST
        arrival_ms = sending.last_bit_ms + max(delay_ms + link.jitter_at(jitter), 0.0)
        # Jitter alone keeps the order, as on one route. Overtaking is a fault of its own.
        self._last_arrival_ms = arrival_ms = max(arrival_ms, self._last_arrival_ms)
        if reorder < link.reorder:
            arrival_ms += link.reorder_ms
        lasts_ms = sending.last_bit_ms - sending.first_bit_ms
        return Crossing(arrival_ms, lasts_ms, duplicate < link.duplicate)

    def carry_acks(self, now_ms: float, size: int) -> Crossing | Event:
        """The transport's acknowledgements only take up room, so they take no draws."""
        sending = self._send(self.timeline.at(now_ms), now_ms, size, is_message=False)
        if isinstance(sending, Event):
            return sending
        return Crossing(sending.last_bit_ms + self.timeline.known_at(now_ms).delay_ms, 0.0, False)

    def expect_acks(self, now_ms: float, due_ms: float, size: int) -> None:
        """For a host that will not be there to call `carry_acks` at `due_ms`."""
        self._admit_acks(now_ms)
        heapq.heappush(self._coming_acks, (due_ms, size))

    def cut(self, fault: ActiveFault) -> None:
        """The host must drop the messages that are on the hop."""
        self._cuts.append(fault)
        self._queue, self._last_arrival_ms = None, 0.0

    def _admit_acks(self, now_ms: float) -> None:
        while self._coming_acks and self._coming_acks[0][0] <= now_ms:
            self.carry_acks(*heapq.heappop(self._coming_acks))

    def _send(
        self, link: Conditions, now_ms: float, size: int, is_message: bool
    ) -> _Sending | Event:
        if self._cuts and any_holds(self._cuts, now_ms):
            return Event.CUT
        if not link.is_limited:
            return _Sending(now_ms, now_ms, size, is_message)
        if self._queue is None:
            self._queue = _Queue(self.timeline)
        return self._queue.add(link, now_ms, size, is_message) or Event.QUEUE_FULL


class _Queue:
    """In front of a hop of limited bandwidth. It is first in, first out, and drops at the tail.

    With no other message in it, it takes one of any size. Otherwise a large one would never
    pass, nor an answer behind the acknowledgement of its request in a small queue.
    Other traffic flows evenly, and takes the same share of the room as of the bandwidth.
    """

    def __init__(self, timeline: LinkTimeline) -> None:
        self._timeline = timeline
        self._waiting: deque[_Sending] = deque()
        self._bytes = self._messages = 0
        self._spent_bytes: dict[tuple[int | None, int], float] = {}
        """Of a capacity trace, by its number and offset."""

    def add(self, link: Conditions, now_ms: float, size: int, is_message: bool) -> _Sending | None:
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
        self._waiting.append(sending := _Sending(first_bit_ms, last_bit_ms, size, is_message))
        self._count(sending, 1)
        return sending

    def _count(self, sending: _Sending, change: int) -> None:
        self._bytes += change * sending.size
        self._messages += change if sending.is_message else 0

    def _by_trace(self, link: Conditions, free_at_ms: float, size: int) -> tuple[float, float]:
        trace, offset_ms = self._timeline.capacity(link)
        key = link.capacity_trace, offset_ms
        first = max(self._spent_bytes.get(key, 0.0), trace.bytes_before(offset_ms + free_at_ms))
        self._spent_bytes[key] = end = first + size / (1 - link.load)
        return trace.leaving_ms(first) - offset_ms, trace.leaving_ms(end - 1) - offset_ms
