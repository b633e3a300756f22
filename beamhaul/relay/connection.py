"""One direction of a reliable connection: TCP as Linux runs it, or SCTP by RFC 9260.

Both ends are pure state machines that know messages only as places in a stream of bytes.
docs/backhaul.md says what is left out.
"""

import math
from bisect import insort
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from protocol.wire.headers import Transport

_INITIAL_WINDOW = 10
_WINDOW_KEPT = 0.7
"""After a loss, as under CUBIC."""
_PROBE_SLACK_MS = 2.0
_GROWTH = 0.53
"""In packets a round trip: CUBIC's, for the small windows in which it follows Reno."""

Span = tuple[int, int]
"""Of the stream: its first byte, and the one after its last."""


class Segment(NamedTuple):
    start: int
    end: int
    sent_ms: float
    is_repeat: bool
    ends_a_message: bool


class Ack(NamedTuple):
    up_to: int
    beyond: tuple[Span, ...]
    """What has come after a gap."""
    echo: Segment
    """The last segment that came."""
    stamp_ms: float
    """TCP's echoed time stamp: when the last segment was sent that came in order."""


@dataclass(slots=True)
class _Outstanding:
    segment: Segment
    misses: int = 0
    """How often something that was sent later has been acknowledged."""
    is_lost: bool = False
    has_arrived: bool = False


class Sender:
    def __init__(self, transport: Transport, round_trip_ms: float) -> None:
        """The handshake, before the run, has measured the round trip once."""
        self.wake_at_ms = math.inf
        self._transport = transport
        self._smoothed_ms, self._variation_ms = round_trip_ms, round_trip_ms / 2
        self._margin_ms = 4 * self._variation_ms
        self._backoff = 1
        self._written = self._sent = 0
        self._outstanding: deque[_Outstanding] = deque()
        self._window = self._threshold = math.inf
        """In packets. There is no limit until the first loss."""
        self._recovers_at: int | None = None
        """After a loss: the end of what had been sent by then."""
        self._is_reducing = False
        """Whether it is recovering from a loss that took no timeout to find."""
        self._may_probe = True
        self._may_exceed_window = False

    def write(self, size: int) -> int:
        """Returns where the message ends in the stream."""
        self._written += size
        return self._written

    def segments(self, now_ms: float) -> Iterator[Segment]:
        """What may be sent now: first what is lost, then what is new."""
        while self._may_exceed_window or self._in_flight() + 1 <= self._window:
            if not (segment := self._repeat(now_ms) or self._new(now_ms)):
                break
            self._may_exceed_window = False
            is_first = segment.start == self._outstanding[0].segment.start
            if is_first or (self._is_probing() and not segment.is_repeat):
                self._set_timer(now_ms)
            yield segment

    def on_ack(self, now_ms: float, ack: Ack) -> None:
        in_flight, is_slow_start = self._in_flight(), self._window < self._threshold
        # Only a full window grows. In slow start, over half counts as full.
        was_full = in_flight + 1 > self._window or (is_slow_start and 2 * in_flight > self._window)
        had_arrived = sum(each.has_arrived for each in self._outstanding)
        acknowledged = self._take_acknowledged(now_ms, ack)
        if acknowledged and was_full and not self._is_reducing:
            self._window += len(acknowledged) * (1 if is_slow_start else _GROWTH / self._window)
        if self._recovers_at is not None and ack.up_to >= self._recovers_at:
            self._recovers_at = None
            if self._is_reducing:
                self._window, self._is_reducing = self._threshold, False
        if acknowledged:
            self._may_probe = True
        if ack.beyond or ack.echo.is_repeat:
            self._find_losses(ack)
        if self._is_reducing and self._transport.is_tcp:  # RFC 6937: one packet out for each in.
            arrived = sum(each.has_arrived for each in self._outstanding) - had_arrived
            delivered = max(arrived, 0) + len(acknowledged) + bool(acknowledged)
            self._window = max(min(self._in_flight() + delivered, self._threshold), 1)
        if self._outstanding and self.wake_at_ms == math.inf:
            self._set_timer(now_ms)

    def on_timer(self, now_ms: float) -> None:
        if self._is_probing():  # The last segment goes again, and its answer shows any gap.
            self._outstanding[-1].is_lost = self._sent == self._written
            self._may_probe, self._may_exceed_window = False, True
        else:
            self._note_loss()
            self._is_reducing = False
            self._window, self._backoff = 1, min(2 * self._backoff, 1 << 30)
            for each in self._outstanding:
                each.is_lost = not each.has_arrived
        self._set_timer(now_ms)

    def _take_acknowledged(self, now_ms: float, ack: Ack) -> list[Segment]:
        """Those that no earlier acknowledgement has named. They give a round trip's time."""
        acknowledged = []
        while self._outstanding and self._outstanding[0].segment.end <= ack.up_to:
            if not (oldest := self._outstanding.popleft()).has_arrived:
                acknowledged.append(oldest.segment)
            self.wake_at_ms = math.inf
        if acknowledged and not any(each.is_repeat for each in acknowledged):
            self._measure(now_ms - acknowledged[0].sent_ms)
        elif acknowledged and self._transport.is_tcp:
            self._measure(now_ms - ack.stamp_ms)  # TCP's time stamps tell the copies apart.
        return acknowledged

    def _in_flight(self) -> float:
        if self._window == math.inf:
            return 0
        flying = [e.segment for e in self._outstanding if not (e.is_lost or e.has_arrived)]
        if self._transport.is_tcp or (self._window == 1 and flying):
            return len(flying)
        return sum(each.end - each.start for each in flying) / self._transport.most_data_bytes

    def _new(self, now_ms: float) -> Segment | None:
        if self._sent == self._written:
            return None
        start = self._sent
        self._sent = min(self._written, start + self._transport.most_data_bytes)
        segment = Segment(start, self._sent, now_ms, False, self._sent == self._written)
        self._outstanding.append(_Outstanding(segment))
        return segment

    def _repeat(self, now_ms: float) -> Segment | None:
        """The first segment that is lost, with as many of those behind it as fit into a packet."""
        if self._window == math.inf and not self._may_exceed_window:
            return None
        place = next((n for n, each in enumerate(self._outstanding) if each.is_lost), None)
        if place is None:
            return None
        start, end = self._outstanding[place].segment[:2]
        while place + 1 < len(self._outstanding):
            behind = self._outstanding[place + 1]
            if not behind.is_lost or behind.segment.end - start > self._transport.most_data_bytes:
                break
            end = behind.segment.end
            del self._outstanding[place + 1]
        self._outstanding[place] = _Outstanding(segment := Segment(start, end, now_ms, True, True))
        return segment

    def _find_losses(self, ack: Ack) -> None:
        """TCP goes by RACK, RFC 8985. SCTP needs three reports, and does this once a chunk."""
        for each in self._outstanding:
            start, end, sent_ms, is_repeat, _ = each.segment
            if any(low <= start and end <= high for low, high in ack.beyond):
                each.has_arrived, each.is_lost = True, False
            elif not each.is_lost and (sent_ms, start) < (ack.echo.sent_ms, ack.echo.start):
                each.misses += 1
                if self._transport.is_tcp or (each.misses >= 3 and not is_repeat):
                    self._note_loss()
                    each.is_lost = self._may_exceed_window = True

    def _note_loss(self) -> None:
        if self._recovers_at is None:
            self._recovers_at, self._is_reducing = self._sent, True
            if self._window == math.inf:
                self._window = max(_INITIAL_WINDOW, len(self._outstanding))
            least = 2 if self._transport.is_tcp else 4
            self._window = self._threshold = max(math.floor(_WINDOW_KEPT * self._window), least)

    def _measure(self, round_trip_ms: float) -> None:
        """RFC 6298. Linux is slow to believe a fall, of the round trip or of its variation."""
        error_ms = round_trip_ms - self._smoothed_ms
        change_ms = (abs(error_ms) - self._variation_ms) / 4
        is_tcp = self._transport.is_tcp
        self._variation_ms += change_ms / 8 if is_tcp and error_ms < 0 < change_ms else change_ms
        margin_ms = 4 * self._variation_ms
        self._margin_ms = max(margin_ms, (3 * self._margin_ms + margin_ms) / 4 if is_tcp else 0.0)
        self._smoothed_ms += (round_trip_ms - self._smoothed_ms) / 8
        self._backoff = 1

    def _is_probing(self) -> bool:
        return self._transport.is_tcp and self._may_probe and self._recovers_at is None

    def _set_timer(self, now_ms: float) -> None:
        least_ms = self._transport.min_rto_ms
        if self._transport.is_tcp:  # Linux holds the margin above the least timeout, not the sum.
            timeout_ms = self._smoothed_ms + max(self._margin_ms, least_ms)
        else:
            timeout_ms = max(self._smoothed_ms + self._margin_ms, least_ms)
        longest_ms = max(self._transport.max_rto_ms, least_ms)
        timeout_ms = min(timeout_ms * self._backoff, longest_ms)
        if self._is_probing() and len(self._outstanding) > 1:
            timeout_ms = min(timeout_ms, 2 * self._smoothed_ms + _PROBE_SLACK_MS)
        self.wake_at_ms = now_ms + timeout_ms


class Receiver:
    def __init__(self, transport: Transport) -> None:
        self.up_to = 0
        """All bytes before this one have come."""
        self.wake_at_ms = math.inf
        self._is_tcp = transport.is_tcp
        self._ack_delay_ms = transport.ack_delay_ms
        self._beyond: list[Span] = []
        self._stamp_ms = 0.0
        self._unacknowledged: Segment | None = None

    def on_segment(self, now_ms: float, segment: Segment) -> Ack | None:
        is_expected = segment.start == self.up_to and not self._beyond
        if segment.start <= self.up_to <= segment.end:
            self._stamp_ms = segment.sent_ms
        self._take(segment.start, segment.end)
        may_wait = is_expected and not (self._is_tcp and segment.ends_a_message)
        is_second, self._unacknowledged = self._unacknowledged is not None, segment
        if is_second or not may_wait:
            return self.acknowledge()
        self.wake_at_ms = now_ms + self._ack_delay_ms
        return None

    def acknowledge(self) -> Ack:
        assert self._unacknowledged is not None
        ack = Ack(self.up_to, tuple(self._beyond), self._unacknowledged, self._stamp_ms)
        self._unacknowledged, self.wake_at_ms = None, math.inf
        return ack

    def _take(self, start: int, end: int) -> None:
        insort(self._beyond, (start, end))
        merged = [(0, self.up_to)]
        for low, high in self._beyond:
            if low <= merged[-1][1]:
                merged[-1] = merged[-1][0], max(merged[-1][1], high)
            else:
                merged.append((low, high))
        (_, self.up_to), *self._beyond = merged
