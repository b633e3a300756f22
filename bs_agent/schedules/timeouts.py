"""When an answer is overdue: a link's delay, first as told and then as seen, and the back-off."""

from collections.abc import Callable, Collection
from functools import partial

from protocol.links.transit import Transit
from protocol.settings import Timeouts
from protocol.wire.backhaul import HEADER_BYTES

Route = Collection[Transit]
"""The links that a wait depends on, as they are at time 0."""

# A wait can be shorter than the delay, since stations are not exactly in step.
_CLEARLY_FASTER = 0.4
BACKOFF, _LONGEST_BACKOFF = 1.25, 4.0
_REMEMBERED_ROUNDS = 1024


class DelayEstimate:
    """The one-way delay to expect, from the link's state at time 0 and the last few samples.

    It keeps to the state at time 0 while the samples agree with that, since a few samples say
    less of a link's jitter than its description does. Otherwise it is the largest sample plus
    the jitter. So it rises with the first slow message, and falls once `memory` have been quick.
    """

    def __init__(self, route: Route, size: int, tolerance_ms: float, memory: int) -> None:
        """`tolerance_ms` is what the stations' own work may add to a sample."""
        self._route = route
        self._tolerance_ms = tolerance_ms
        self._memory = memory
        self._samples_ms: list[float] = []
        self._lowest_ms = _CLEARLY_FASTER * max([link.shortest_ms for link in route])
        self.expect_size(size)

    def expect_size(self, size: int) -> None:
        """Messages may take this many bytes."""
        self.initial_ms = self._spread_ms = 0.0
        for link in self._route:
            longest_ms = link.longest_ms(size)
            self.initial_ms = max(self.initial_ms, longest_ms)
            self._spread_ms = max(self._spread_ms, longest_ms - link.shortest_ms)
        self._highest_ms = self.initial_ms + self._spread_ms + self._tolerance_ms
        self._review()

    def add(self, sample_ms: float) -> None:
        self._samples_ms.append(sample_ms)
        del self._samples_ms[: -self._memory]  # A deque takes 600 bytes, on each of M² links.
        if self.ms != self.initial_ms or not self._lowest_ms <= sample_ms <= self._highest_ms:
            self._review()

    def raise_to(self, sample_ms: float) -> None:
        """For a sample that covers only a part of the wait, and so can only show it to be long."""
        if sample_ms > self.ms:
            self.add(sample_ms)

    def _review(self) -> None:
        seen_ms = max(self._samples_ms, default=0.0)
        faster = seen_ms < self._lowest_ms and len(self._samples_ms) == self._memory
        disagrees = faster or seen_ms > self._highest_ms
        self.ms = seen_ms + self._spread_ms if disagrees else self.initial_ms


class Delays(dict[int, DelayEstimate]):
    """An estimate for each peer, made when it is first needed."""

    def __init__(
        self, route_of: Callable[[int], Route], size: int, tolerance_ms: float, memory: int = 2
    ) -> None:
        self._route_of = route_of
        self._size = size
        self._estimate = partial(DelayEstimate, tolerance_ms=tolerance_ms, memory=memory)

    def __missing__(self, peer: int) -> DelayEstimate:
        self[peer] = self._estimate(self._route_of(peer), self._size)
        return self[peer]

    def longest_ms(self) -> float:
        return max([estimate.ms for estimate in self.values()], default=0.0)

    def expect_body(self, body: bytes) -> bool:
        """Returns whether it is the largest so far."""
        if HEADER_BYTES + len(body) <= self._size:
            return False
        self._size = HEADER_BYTES + len(body)
        for estimate in self.values():
            estimate.expect_size(self._size)
        return True


class Wait:
    """One wait for one peer: when its time is next up, and how often it has been."""

    def __init__(self, due_ms: float, timeouts: Timeouts) -> None:
        self.due_ms = due_ms
        self._retries = timeouts.retries
        self._timeouts_passed = 0
        self._backoff = 1.0

    @property
    def out_of_retries(self) -> bool:
        return self._retries is not None and self._timeouts_passed >= self._retries

    def again(self, now_ms: float, timeout_ms: float) -> None:
        """Endless waiting backs off, so that retries cannot keep a full queue full."""
        self._timeouts_passed += 1
        self.due_ms = now_ms + timeout_ms * self._backoff
        if self._retries is None:
            self._backoff = min(self._backoff * BACKOFF, _LONGEST_BACKOFF)


class RoundTimes(dict[int, float]):
    """When recent waits began, by round. An answer that comes rounds late is still a sample."""

    def note(self, round_: int, now_ms: float) -> None:
        self[round_] = now_ms
        if len(self) > _REMEMBERED_ROUNDS:
            del self[next(iter(self))]
