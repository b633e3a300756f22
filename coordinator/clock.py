"""The virtual clock: it gives a run's events one order, wherever the stations are.

Time moves on only when nothing is left to do at this instant. `sim` and real processes differ only
in how they reach a station, so both give the same run.
"""

import heapq
import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Protocol

from coordinator.core import Coordinator
from coordinator.members import News
from coordinator.records.ledger import Traffic
from protocol.wire import control

Tick = Callable[[], str]
"""Called now and then. A non-empty answer is the reason to give up."""
Feedback = list[tuple[int, control.Measurement]]
# What is due at one instant comes in this order, however late it was scheduled. A live run then
# equals its replay.
_COORDINATOR, _FEEDBACK, _ALARMS = range(3)
_STEPS_PER_TICK = 64


def carry_on() -> str:
    """The `Tick` that never gives up."""
    return ""


class Member(Protocol):
    """A station or the relay, after an event."""

    number: int
    to_coordinator: list[control.Up]
    outbox: list[Any]
    """For the backhaul."""

    @property
    def wake_at_ms(self) -> float: ...


class Clock(ABC):
    def __init__(self, coordinator: Coordinator) -> None:
        self.coordinator = coordinator
        self.now_ms = 0.0
        self.immediate: deque[tuple[Callable[[int, Any], None], int, Any]] = deque()
        """The events of this instant, in the order in which they arose. Each is a call
        `handler(member's number, payload)`."""
        self._feedback_ms = coordinator.plan.feedback_ms
        self._agenda: dict[tuple[float, int], list[Any]] = {}
        self._times: list[tuple[float, int]] = []
        """A heap of the agenda's keys."""
        self._alarms_ms: dict[int, float] = {}
        self._coordinator_alarm_ms = math.inf
        self._drain_coordinator()

    # Each of these drains the members that it has called.

    @abstractmethod
    def _order(self, number: int, message: control.Down) -> None: ...

    @abstractmethod
    def _hear(self, feedback: Feedback) -> None: ...

    @abstractmethod
    def _ring(self, numbers: list[int]) -> None:
        """The alarms of these members have come, though some may have been moved since."""

    @abstractmethod
    def _send(self, member: Member) -> None:
        """Make each message in its outbox an event."""

    @property
    def done(self) -> bool:
        return not self.immediate and self.coordinator.done

    def run(self, should_stop: Tick = carry_on) -> Coordinator:
        steps = 0
        while self.immediate or not self.coordinator.done:
            self.step()
            steps += 1
            if steps % _STEPS_PER_TICK == 0 and (reason := should_stop()):
                self.abort(reason)
        return self.coordinator

    def run_until(self, time_ms: float) -> None:
        """Take every step before `time_ms`, after the coordinator has been amended or not."""
        self._drain_coordinator()
        while self.immediate or (not self.coordinator.done and self._times[0][0] < time_ms):
            self.step()

    def traffic(self) -> Traffic:
        return self.coordinator.ledger, self.coordinator.hops

    def abort(self, reason: str) -> None:
        self.coordinator.abort(self.now_ms, reason)
        self._drain_coordinator()

    def step(self) -> None:
        if self.immediate:
            handler, number, payload = self.immediate.popleft()
            handler(number, payload)
            return
        self.now_ms, kind = key = heapq.heappop(self._times)
        due = self._agenda.pop(key)
        if kind == _FEEDBACK:  # A measurement is lost if its station has restarted meanwhile.
            epochs = self.coordinator.stations.epochs
            self._hear([(number, each) for number, epoch, each in due if epoch == epochs[number]])
        elif kind == _ALARMS:
            numbers = sorted({each for each in due if self._alarms_ms[each] <= self.now_ms})
            for number in numbers:
                self._alarms_ms[number] = math.inf
            self._ring(numbers)
        elif self._coordinator_alarm_ms <= self.now_ms:
            self._coordinator_alarm_ms = math.inf
            self.coordinator.on_timer(self.now_ms)
            self._drain_coordinator()

    def _drain(self, members: Iterable[Member]) -> None:
        """What they want sent, and their next alarms, become events."""
        messages, alarms_ms = [], self._alarms_ms
        for member in members:
            number = member.number
            if member.outbox:
                self._send(member)
                member.outbox.clear()
            for message in member.to_coordinator:
                messages.append((number, message))
            member.to_coordinator.clear()
            if (wake_at_ms := member.wake_at_ms) < alarms_ms.get(number, math.inf):
                alarms_ms[number] = wake_at_ms
                self._at(wake_at_ms, _ALARMS).append(number)
        if messages:
            self.immediate.append((self._to_coordinator, 0, messages))

    def _tell(self, sender: int, news: News) -> None:
        self.immediate.append((self._to_coordinator, 0, [(sender, news)]))

    def _to_coordinator(self, _: int, arrivals: Sequence[tuple[int, News]]) -> None:
        for sender, news in arrivals:
            self.coordinator.on_news(self.now_ms, sender, news)
        self._drain_coordinator()

    def _drain_coordinator(self) -> None:
        coordinator, feedback = self.coordinator, None
        for number, message in coordinator.outbox:
            if type(message) is control.Measurement:
                feedback = feedback or self._at(self.now_ms + self._feedback_ms, _FEEDBACK)
                feedback.append((number, coordinator.stations.epochs[number], message))
            else:
                self.immediate.append((self._order, number, message))
        coordinator.outbox.clear()
        if (wake_at_ms := coordinator.wake_at_ms) < self._coordinator_alarm_ms:
            self._coordinator_alarm_ms = wake_at_ms
            self._at(wake_at_ms, _COORDINATOR)

    def _at(self, time_ms: float, kind: int) -> list[Any]:
        """Who or what is due then."""
        key = time_ms if time_ms > self.now_ms else self.now_ms, kind
        if (due := self._agenda.get(key)) is None:
            due = self._agenda[key] = []
            heapq.heappush(self._times, key)
        return due
