"""A real process's time within a run: the wall's, or in slow motion the modelled one.

In slow motion each step happens at the time that the model gives it, and frames carry that time
from process to process. The wall only sets the pace, so the host's speed is in no result unless
the host falls behind. Such steps are counted as late.
"""

import math
import struct
from collections.abc import Callable

from protocol.settings import Pace
from protocol.sockets.sockets import clock_ms

_STAMP = struct.Struct("<d")
_MOST_FRAMES_BEHIND = 10
"""A host that is further behind skips ahead, so that its queues cannot grow for ever."""


class RunClock:
    def __init__(
        self,
        pace: Pace | None = None,
        next_due_ms: Callable[[], float] = lambda: math.inf,
        on_due: Callable[[float], None] = lambda now_ms: None,
    ) -> None:
        """It calls `on_due` with the time, whenever `next_due_ms` has come."""
        self.pace = pace
        self.slowdown = pace.slowdown if pace else 1.0
        self.steps = self.late_steps = 0
        self._next_due_ms = next_due_ms
        self._on_due = on_due
        self.set(0.0)

    def set(self, now_ms: float) -> None:
        self._origin_ms = clock_ms() - now_ms * self.slowdown
        self.resume(now_ms)

    def catch_up(self, now_ms: float) -> None:
        """The run is known to have come so far, though this clock may have been set late."""
        self._origin_ms = min(self._origin_ms, clock_ms() - now_ms * self.slowdown)

    def resume(self, now_ms: float) -> None:
        """After a pause. What fell due meanwhile happens now, and is not the host's fault."""
        self._step_ms = self.resumed_at_ms = now_ms

    def by_the_wall_ms(self) -> float:
        return (clock_ms() - self._origin_ms) / self.slowdown

    def now_ms(self) -> float:
        """The time of the step under way."""
        return self._step_ms if self.pace else self.by_the_wall_ms()

    def wall_wait_ms(self, due_ms: float | None = None) -> float:
        """Until `due_ms`, or else until the next timer."""
        due_ms = self._next_due_ms() if due_ms is None else due_ms
        return (due_ms - self.by_the_wall_ms()) * self.slowdown

    def ring(self, overdue_by_wall_ms: float = 0.0) -> None:
        """Fire the next timer, if it is due."""
        if self.wall_wait_ms() <= -overdue_by_wall_ms:
            self._on_due(self._step_to(self._next_due_ms()))

    def reach(self, at_ms: float | None = None, leeway_ms: float = 0.0) -> float:
        """The time at which to handle what was sent at `at_ms`. Earlier timers fire first.

        It can wait for `leeway_ms` without harm.
        """
        if not self.pace:
            return self.by_the_wall_ms()
        wall_ms = self.by_the_wall_ms()
        # Processes start their clocks a moment apart, but no frame comes from the far future.
        at_ms = wall_ms if at_ms is None else min(at_ms, wall_ms + self.pace.frame_ms)
        self.ring_until(at_ms)
        return self._step_to(at_ms, leeway_ms)

    def ring_until(self, at_ms: float) -> None:
        while (due_ms := self._next_due_ms()) <= at_ms:
            self._on_due(self._step_to(due_ms))

    def take_counts(self) -> tuple[int, int]:
        """The steps since the last call, and the late ones among them."""
        counts, self.steps, self.late_steps = (self.steps, self.late_steps), 0, 0
        return counts

    def stamped(self, frame: bytes) -> bytes:
        return _STAMP.pack(self._step_ms) + frame if self.pace else frame

    def unstamped(self, frame: bytes) -> tuple[float | None, bytes]:
        """When a backhaul frame was sent, if it says so, and the rest of it."""
        if not self.pace or len(frame) <= _STAMP.size:
            return None, frame
        (sent_ms,) = _STAMP.unpack_from(frame)
        return (sent_ms if sent_ms >= 0 else None), frame[_STAMP.size :]

    def _step_to(self, due_ms: float, leeway_ms: float = 0.0) -> float:
        wall_ms = self.by_the_wall_ms()
        if not self.pace:
            return wall_ms
        oldest_ms = wall_ms - _MOST_FRAMES_BEHIND * self.pace.frame_ms
        self._step_ms = max(due_ms, self._step_ms, oldest_ms)
        if due_ms >= self.resumed_at_ms:
            self.steps += 1
            is_out_of_order = self._step_ms - due_ms > self.pace.tolerance_ms + leeway_ms
            if is_out_of_order or wall_ms - due_ms > self.pace.frame_ms + leeway_ms:
                self.late_steps += 1
        return self._step_ms
