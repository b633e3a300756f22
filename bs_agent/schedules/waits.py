"""Keeping time on answers that have not come."""

from protocol.settings import Timeouts

_BACKOFF = 1.25
_LONGEST_BACKOFF = 4.0
_REMEMBERED_ROUNDS = 1024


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
            self._backoff = min(self._backoff * _BACKOFF, _LONGEST_BACKOFF)


class RoundTimes(dict[int, float]):
    """When recent waits began, by round. An answer that comes rounds late is still a sample."""

    def note(self, round_: int, now_ms: float) -> None:
        self[round_] = now_ms
        if len(self) > _REMEMBERED_ROUNDS:
            del self[next(iter(self))]
