"""One run with real processes, in real time or on the virtual clock.

On that clock, each event at a station or the relay is a step that its process is asked to take.
Steps are asked for as they arise, so processes work side by side. Their answers are taken up in the
clock's order, so the host's speed is in no result. Backhaul frames go straight from process to
process: the coordinator learns only their tickets.
"""

import math
from collections import deque
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from coordinator.clock import Clock, Feedback, Member, Tick
from coordinator.core import Coordinator
from coordinator.members import Change, News, Outbox
from coordinator.process.server import Server
from protocol.errors import MessageError
from protocol.links.plan import Hop
from protocol.sockets.sockets import clock_ms
from protocol.wire import control, control_codec
from protocol.wire.envelopes import RELAY
from protocol.wire.records import NOBODY, RECORD, Event

_OUTSIDE_THE_RUN_MS = 60_000.0
"""For an answer before the run's start or after its end, and for a crashed station's successor."""
_AFTER_GIVING_UP_MS = 3_000.0
_MOST_TO_CATCH_UP_MS = 50.0


def host(server: Server, core: Coordinator, tick: Tick) -> Coordinator:
    """To its end."""
    if core.plan.slowdown is not None:
        return Lockstep(server, core, tick).run()
    began_ms = clock_ms()
    while True:
        for number, message in core.outbox:
            server.send(number, message)
        core.outbox.clear()
        if core.done:
            return core
        origin_ms = began_ms + core.opening_ms
        now_ms = clock_ms() - origin_ms
        if server.news:
            core.on_news(now_ms, *server.news.popleft())
        elif core.wake_at_ms <= now_ms:
            core.on_timer(now_ms)
        elif reason := server.poll(core.wake_at_ms - now_ms, tick):
            core.abort(clock_ms() - origin_ms, reason)


class _Frame(NamedTuple):
    sender: int
    ticket: int
    receiver: int
    """The station that it is for, though the relay may be next."""
    record: bytes
    """For the ledger, should it not get there."""


@dataclass
class _Process:
    """From its `Configure` on."""

    number: int
    to_coordinator: list[control.Up] = field(default_factory=list)
    outbox: list[_Frame] = field(default_factory=list)
    wake_at_ms: float = math.inf
    asked: deque[_Frame | None] = field(default_factory=deque)
    """For each step that is still to be taken up, the frame that it delivers."""
    answers: deque[control.Done] = field(default_factory=deque)
    is_gone: bool = False
    is_told_to_crash: bool = False
    has_successor: bool = False


class Lockstep(Clock):
    def __init__(self, server: Server, coordinator: Coordinator, tick: Tick) -> None:
        super().__init__(coordinator)
        self._server = server
        self._tick = tick
        self._run = coordinator.stations.epochs[0]
        self._processes: dict[int, _Process] = {}
        self._broken: dict[Hop, dict[str, Any]] = {}
        """The real connections that deliver nothing, each with its entry in the history."""
        self._reached_ms = 0.0
        self._has_timed_the_end = False
        # These are of the wall's clock.
        self._started_at_ms = self._paced_at_ms = clock_ms()
        self._gives_up_at_ms = math.inf

    def run_until(self, time_ms: float) -> None:
        self.now_ms = max(self.now_ms, self._reached_ms)
        self._listen(0.0)
        super().run_until(time_ms)
        self._reached_ms = time_ms

    def step(self) -> None:
        core = self.coordinator
        if not (core.is_running or core.has_ended):
            self._started_at_ms = self._paced_at_ms = clock_ms()
        elif not self._has_timed_the_end:
            self._has_timed_the_end = core.has_ended
            wall_ms = clock_ms() - self._started_at_ms
            core.slowdown = wall_ms / self.now_ms if self.now_ms else 1.0
        if core.is_running and not self.immediate:
            self._keep_pace()
        super().step()

    def _keep_pace(self) -> None:
        """A real fault lasts a time of the wall's, so the run does not hurry through it."""
        gone = (each.is_gone and not each.is_told_to_crash for each in self._processes.values())
        slowdown = max(self.coordinator.plan.slowdown or 0.0, bool(self._broken) or any(gone))
        next_ms = self._times[0][0]
        due_ms = self._paced_at_ms + (next_ms - self.now_ms) * slowdown
        self._listen(0.0)
        while not self.immediate and clock_ms() < due_ms:
            self._listen(due_ms - clock_ms())
        if self.immediate and (left_ms := due_ms - clock_ms()) > 0:
            self.now_ms = max(self.now_ms, next_ms - left_ms / slowdown)
            due_ms -= left_ms
        self._paced_at_ms = max(due_ms, clock_ms() - _MOST_TO_CATCH_UP_MS)

    # Asking for steps.

    def _order(self, number: int, message: control.Down) -> None:
        if isinstance(message, control.Configure):
            self._processes[number] = _Process(number)
            for hop in [hop for hop in self._broken if number in hop]:
                self._mend(0, hop)
        asked = self._ask([(number, message)])
        if asked and control.is_kill(message):
            asked[0].is_told_to_crash = True
            self.immediate.append((self._await_successor, number, asked[0]))

    def _hear(self, feedback: Feedback) -> None:
        self._ask(list(feedback))

    def _ring(self, numbers: list[int]) -> None:
        self._ask([(number, control.Ring()) for number in numbers])

    def _send(self, member: Member) -> None:
        by_relay = self.coordinator.relay and member.number != RELAY
        for frame in member.outbox:
            self.immediate.append((self._deliver, RELAY if by_relay else frame.receiver, frame))

    def _deliver(self, number: int, frame: _Frame) -> None:
        if (frame.sender, number) in self._broken:
            self._drop(frame, Event.PARTITION)
        elif not self._ask([(number, control.Deliver(frame.sender, frame.ticket))], frame):
            self._drop(frame, Event.CUT if number == RELAY else Event.RECEIVER_DOWN)

    def _ask(self, orders: Outbox, frame: _Frame | None = None) -> list[_Process]:
        """The answers get the place in this instant that they would have if they came at once."""
        asked = []
        for number, order in orders:
            process = self._processes.get(number)
            if process and not (process.is_gone or process.is_told_to_crash):
                step = control.Step(self._run, self.now_ms, control_codec.encode(order))
                process.is_gone = not self._server.send(number, step)
                process.asked.append(frame)
                asked.append(process)
        if asked:
            self.immediate.append((self._take_up, 0, asked))
        return asked

    # Their answers.

    def _take_up(self, _: int, processes: list[_Process]) -> None:
        for process in processes:
            frame, done = process.asked.popleft(), self._answer_of(process)
            if done:
                self._unpack(process, done)
            if frame and not done:
                self._drop(frame, Event.RECEIVER_DOWN)
            elif frame and done and done.has_missed:
                self._drop(frame, Event.PARTITION)
                self._note_broken((frame.sender, process.number))
        later = len(self.immediate)
        self._drain(processes)
        self.immediate.rotate(len(self.immediate) - later)

    def _answer_of(self, process: _Process) -> control.Done | None:
        """An algorithm may think for as long as it likes. The server sees if its process lives."""
        until_ms = math.inf if self.coordinator.is_running else clock_ms() + _OUTSIDE_THE_RUN_MS
        while not (process.answers or process.is_gone):
            self._listen(math.inf)
            process.is_gone |= clock_ms() > min(until_ms, self._gives_up_at_ms)
        if process.answers:
            return process.answers.popleft()
        process.wake_at_ms = math.inf
        return None

    def _unpack(self, process: _Process, done: control.Done) -> None:
        number, receivers = process.number, done.receivers.ravel().tolist()
        try:
            messages = control_codec.decode_all_up(done.messages)
            for message in messages:
                self.coordinator.check(number, message)
            are_stations = all(0 <= each < len(self.coordinator.stations) for each in receivers)
            if not are_stations or len(done.records) != len(receivers) * RECORD.size:
                raise MessageError("its frames do not fit the network")
        except MessageError as error:
            self._tell(number, error)
            return
        process.wake_at_ms = done.wake_at_ms
        process.to_coordinator += messages
        for place, receiver in enumerate(receivers):
            entry = done.records[place * RECORD.size : (place + 1) * RECORD.size]
            process.outbox.append(_Frame(number, done.first_ticket + place, receiver, entry))

    def _await_successor(self, number: int, crashed: _Process) -> None:
        until_ms = clock_ms() + _OUTSIDE_THE_RUN_MS
        while not crashed.has_successor and clock_ms() < min(until_ms, self._gives_up_at_ms):
            self._listen(math.inf)
        crashed.is_told_to_crash = crashed.has_successor
        change = Change.JOINED if crashed.has_successor else self._server.loss
        self._to_coordinator(0, [(number, change)])

    def _drop(self, frame: _Frame, reason: Event) -> None:
        _, _, sender, *rest = RECORD.unpack(frame.record)
        if sender != NOBODY:
            report = control.Report(RECORD.pack(self.now_ms, reason, sender, *rest))
            self._tell(frame.receiver, report)

    # What nobody asked for.

    def _listen(self, wait_ms: float) -> None:
        if (reason := self._server.poll(wait_ms, self._tick)) and self._gives_up_at_ms == math.inf:
            self._gives_up_at_ms = clock_ms() + _AFTER_GIVING_UP_MS
            self.immediate.append((lambda *_: self.abort(reason), 0, None))
        while self._server.news:
            self._note(*self._server.news.popleft())

    def _note(self, number: int, news: News) -> None:
        process = self._processes.get(number) or _Process(number)
        if isinstance(news, control.Done):
            if news.run == self._run and not process.is_gone:
                process.answers.append(news)
        elif isinstance(news, control.Reconnected):
            self.immediate.append((self._mend, 0, (news.sender, number)))
        elif isinstance(news, control.Failure | control.HopReport | Exception):
            self._tell(number, news)
        elif isinstance(news, Change):
            process.is_gone = True
            if process.is_told_to_crash and not process.has_successor:
                process.has_successor = news is Change.JOINED
            else:
                process.is_told_to_crash = False
                self._tell(number, news)

    def _note_broken(self, hop: Hop) -> None:
        if hop not in self._broken and not self._processes[hop[0]].is_gone:
            stations = tuple(end for end in hop if end != RELAY)
            between = ["relay" if end == RELAY else end for end in hop]
            self._broken[hop] = self.coordinator.history.note_fault(
                self.now_ms, "disconnected", stations, between=between
            )

    def _mend(self, _: int, hop: Hop) -> None:
        if entry := self._broken.pop(hop, None):
            entry["until_ms"] = self.now_ms
