"""What a run does when a station starts, goes down or comes back."""

import math

from coordinator.air import Air
from coordinator.attendance import Attendance, Presence
from coordinator.beams import KeptBeams
from coordinator.course import Course, Outbox, Stage
from coordinator.plan import Plan
from coordinator.turns import Turns
from protocol.arrays import NO_COMPLEXES
from protocol.wire import control


class Membership:
    def __init__(
        self,
        plan: Plan,
        attendance: Attendance,
        course: Course,
        turns: Turns,
        air: Air,
        beams: KeptBeams,
        outbox: Outbox,
    ) -> None:
        self._plan = plan
        self._attendance = attendance
        self._course = course
        self._turns = turns
        self._air = air
        self._beams = beams
        self._outbox = outbox
        self._settings = plan.settings.encode()
        self._first_epoch = attendance.epochs[0]
        for station in attendance.alive():
            self._configure(station, keep_beams=False)

    def amend(self, plan: Plan) -> None:
        if (settings := plan.settings.encode()) != self._settings:
            self._settings = settings
            for station in self._attendance.alive():
                self._outbox.append((station, control.Amend(settings)))

    def welcome(self, station: int) -> None:
        """The station's opening beams are on the air."""
        self._attendance.presence[station] = Presence.UP
        if self._course.stage is Stage.RUNNING:
            self._expect_fresh_updates()

    def take_down(self, station: int) -> None:
        was_down = self._attendance.presence[station] is Presence.DOWN
        self._attendance.mark_down(station)
        self._turns.frame.withdraw(station)
        self._course.end_if_all_reported()
        if self._course.stage is Stage.RUNNING and not was_down:
            self._expect_fresh_updates()
            if self._plan.silent_when_down:
                self._air.silence(station)
                self._beams.switch_off(station)

    def crash(self, now_ms: float, station: int, until_ms: float) -> None:
        self._attendance.hold(station, until_ms)
        if self._attendance.presence[station] is not Presence.DOWN:
            self._attendance.dying.add(station)
            self.take_down(station)
        if until_ms == math.inf:
            self.carry_on_without(now_ms, station, "crashed")

    def carry_on_without(self, now_ms: float, station: int, verb: str) -> None:
        self._attendance.hold(station, math.inf)
        reason = f"station {station} {verb} and will not come back"
        if self._course.stage is Stage.OPENING:
            self._course.fail(now_ms, f"station {station} {verb} before the run began")
        elif not self._attendance.expected():
            self._course.fail(now_ms, f"{reason}, and it was the last one")
        elif self._plan.waits_for_all and not self._plan.settings.motion:
            advice = 'schedule.on_timeout = "stale" would go on without it'
            self._course.fail(now_ms, f"{reason}; {advice}")
        else:
            self._expect_fresh_updates()

    def restart_due(self, now_ms: float) -> None:
        running = self._course.stage is Stage.RUNNING
        for station in self._attendance.release_due(now_ms):
            if running:
                self._attendance.epochs[station] += 1
            self._configure(station, keep_beams=running and not self._plan.silent_when_down)

    def _configure(self, station: int, keep_beams: bool) -> None:
        beams = self._beams.by_station[station] if keep_beams else NO_COMPLEXES
        epoch = self._attendance.epochs[station]
        order = control.Configure(self._settings, self._first_epoch, epoch, beams)
        self._outbox.append((station, order))

    def _expect_fresh_updates(self) -> None:
        self._turns.referee.stop_rule.expect(self._attendance.expected())
