"""The coordinator of one run, as a pure state machine: it passes each event to its parts.

Events and the host's time go in. Messages collect in `outbox`, and `wake_at_ms` says when
`on_timer` is due. There is no socket, clock or thread here.
"""

import math
from collections.abc import Sequence

from coordinator.air import Air, utility_of
from coordinator.attendance import Attendance, Presence
from coordinator.beams import KeptBeams
from coordinator.course import Course, Outbox, Stage
from coordinator.fault_schedule import FaultSchedule
from coordinator.injector import Injector
from coordinator.ledger import Ledger, TraceSink
from coordinator.logbook import Logbook
from coordinator.membership import Membership
from coordinator.pacing import Pacing
from coordinator.plan import Plan
from coordinator.referee import NO_ITERATION, Ending
from coordinator.relay_watch import RelayWatch
from coordinator.sampler import Sampler
from coordinator.turns import Answer, Turns
from coordinator.watchdog import Watchdog
from protocol.errors import MessageError
from protocol.wire import control
from protocol.wire.control import Role
from protocol.wire.envelopes import RELAY


class Coordinator:
    def __init__(
        self,
        plan: Plan,
        members: Sequence[control.Join],
        trace: TraceSink | None = None,
        first_epoch: int = 0,
    ) -> None:
        stations = len(members)
        self.outbox: Outbox = []
        utility = utility_of(members, plan.settings.utility)
        self.air = Air([member.users for member in members], utility)
        self.beams = KeptBeams(members)
        motion = plan.settings.motion
        self.ledger = Ledger(
            stations,
            plan.links.headers,
            plan.encrypted,
            trace,
            motion.warmup_ms if motion else math.inf,
        )
        self.logbook = Logbook(utility, trace, plan.most_points)
        self.attendance = Attendance(stations, first_epoch)
        self.faults = FaultSchedule(plan.faults)
        self.sampler = Sampler(plan, members, utility) if motion else None
        self.relay = None
        if settings := plan.relay_settings:
            self.relay = RelayWatch(settings, first_epoch, self.ledger, self.outbox)
        self.pacing = Pacing(plan.settings.pace.slowdown) if plan.settings.pace else None
        """In slow motion. The host fills it in."""
        slowdown = self.pacing.slowdown if self.pacing else 1.0
        self.course = Course(
            self.air, self.beams, self.attendance, self.logbook, self.outbox, self.relay, slowdown
        )
        self._watchdog = Watchdog(plan)
        self._turns = Turns(plan, stations, self.air, self.logbook, self._watchdog)
        self._membership = Membership(
            plan, self.attendance, self.course, self._turns, self.air, self.beams, self.outbox
        )
        self._injector = Injector(
            self.faults,
            self.course,
            self.attendance,
            self._membership,
            self._watchdog,
            self.logbook,
            self.relay,
            self.outbox,
        )
        self.plan = plan
        self._all_fixed = True
        self.origin_ms = 0.0
        """The host's time at which the run's is 0."""

    @property
    def done(self) -> bool:
        return self.course.stage is Stage.DONE

    @property
    def wake_at_ms(self) -> float:
        due_ms = self.course.deadline_ms
        if self.course.stage is Stage.RUNNING:
            due_ms = min(due_ms, self._watchdog.wake_at_ms, self._turns.frame.closes_at_ms)
            if self.plan.faults:
                due_ms = min(due_ms, self.faults.wake_at_ms, self.attendance.wake_at_ms)
        return self.origin_ms + due_ms

    def on_message(self, now_ms: float, station: int, message: control.Up) -> None:
        now_ms -= self.origin_ms
        try:
            if station == RELAY:
                self._on_relay_message(now_ms, message)
            elif isinstance(message, control.Measure):
                self._turns.frame.withdraw(station)
                self._answer(Answer(station, message.request))
            elif isinstance(message, control.Transmit):
                self._on_transmit(now_ms, station, message)
            elif isinstance(message, control.Sample):
                self._on_sample(station, message)
            elif isinstance(message, control.Reference):
                self.air.set_reference(station, message.powers)
            elif isinstance(message, control.LongestTimeout):
                self._turns.frame.note_timeout(station, message.timeout_ms)
                self._watchdog.note_timeout(message.timeout_ms)
            elif isinstance(message, control.Report):
                self.ledger.add(station, message.records)
            elif isinstance(message, control.Final):
                self.course.note_final(station, message)
            elif isinstance(message, control.Failure):
                self.course.fail(now_ms, f"station {station}: {message.reason}")
                self._membership.take_down(station)
        except MessageError:
            self.logbook.invalid_messages += 1

    def on_timer(self, now_ms: float) -> None:
        now_ms -= self.origin_ms
        if self.course.stage is Stage.RUNNING:
            self._injector.begin_due(now_ms)
            self._membership.restart_due(now_ms)
        if self.course.stage is Stage.RUNNING and self._turns.frame.closes_at_ms <= now_ms:
            self._follow(now_ms, self._turns.close_frame(now_ms))
        if self.course.stage is Stage.RUNNING and self._watchdog.has_stalled(now_ms):
            reason = f"no station could update for {self._watchdog.stall_ms / 1e3:g} s"
            self.course.finish(now_ms, Ending("limit", f"{reason} (stop.stall_s)"))
        if self.course.deadline_ms <= now_ms:
            self._end_stage(now_ms)

    def on_lost(self, now_ms: float, station: int, for_good: bool) -> None:
        """A station's process is gone, unannounced; or the relay's."""
        now_ms -= self.origin_ms
        if station == RELAY:
            self._lose_relay(now_ms, "the relay died, and with it what was on the hops")
            return
        was_alive = self.attendance.presence[station] is not Presence.DOWN
        if self.course.stage is Stage.RUNNING and was_alive:
            self.logbook.note_fault(now_ms, "lost", (station,))
        self.attendance.dying.discard(station)
        self._membership.take_down(station)
        if for_good:
            self._membership.carry_on_without(now_ms, station, "died")

    def on_joined(self, now_ms: float, station: int) -> None:
        """A new process has joined in the place of a station's old one."""
        self.on_lost(now_ms, station, for_good=False)
        if station == RELAY:
            return
        self.attendance.stand_by(station)
        if not self.course.has_ended:
            self._membership.restart_due(now_ms - self.origin_ms)

    def abort(self, now_ms: float, reason: str) -> None:
        self.course.fail(now_ms - self.origin_ms, reason)

    def amend(self, plan: Plan) -> None:
        """While a run on moving channels is under way, change what is still to come in it.

        `plan` may have more faults, other ends of faults, other rules of links and another end.
        """
        assert self.sampler is not None
        assert plan.settings.motion is not None
        self._membership.amend(plan)
        if self.relay and plan.relay_settings and plan.links != self.plan.links:
            self.relay.order(control.Amend(plan.relay_settings.encode()))
        self._injector.amend(plan.faults)
        self.plan, self.sampler.motion = plan, plan.settings.motion
        self.course.deadline_ms = plan.duration_ms

    # The air.

    def _listens_to(self, station: int) -> bool:
        is_up = self.attendance.presence[station] is Presence.UP
        return is_up and self.course.stage is Stage.RUNNING

    def _answer(self, answer: Answer) -> None:
        if self._listens_to(answer.station):
            measurement = self.air.measurement(answer.station, answer.request, answer.settled)
            self.logbook.note_measurement(measurement)
            self.outbox.append((answer.station, measurement))

    def _on_sample(self, station: int, sample: control.Sample) -> None:
        if not (self.sampler and self.air.fits(station, sample.wanted, sample.leakage)):
            raise MessageError("the sample does not fit the run")
        self.sampler.add(station, sample, self.attendance.stations(Presence.UP))
        if self._listens_to(station):
            self.air.radiate(station, sample.wanted, sample.leakage)

    def _on_transmit(self, now_ms: float, station: int, update: control.Transmit) -> None:
        kept = self.beams.by_station
        if (
            not self.air.fits(station, update.wanted, update.leakage)
            or len(update.beams) != len(kept[station])
            or len(update.stale_peers) != len(update.stale_ages_ms)
            or max((0, *update.stale_peers, *update.unsettled)) >= len(kept)
        ):
            raise MessageError("the update does not fit the network")
        opens = update.role in (Role.OPENING, Role.FIXED)
        if not (self._awaits_opening(station) if opens else self._listens_to(station)):
            return
        self.air.radiate(station, update.wanted, update.leakage)
        kept[station] = update.beams
        if opens:
            self._on_opening(now_ms, station, update.role)
            return
        self._watchdog.note_progress(now_ms)
        self.ledger.information_units += update.units
        self._follow(now_ms, self._turns.note(now_ms, station, update, self.attendance.running))

    def _follow(self, now_ms: float, answers: list[Answer]) -> None:
        """An ending or a fault comes before the answers that would let the next turn begin."""
        if ending := self._turns.referee.ending:
            self.course.finish(now_ms, ending)
        elif self.faults.pending:
            self._injector.begin_due(now_ms)
        for answer in answers:
            self._answer(answer)

    # The relay.

    def _on_relay_message(self, now_ms: float, message: control.Up) -> None:
        if isinstance(message, control.Failure):
            self._lose_relay(now_ms, f"the relay: {message.reason}")
        elif self.relay:
            self.relay.on_message(message)
            self._start_if_ready(now_ms)
            self.course.end_if_all_reported()

    def _lose_relay(self, now_ms: float, reason: str) -> None:
        if self.relay:
            self.relay.is_done = True
            self.course.fail(now_ms, reason)
            self.course.end_if_all_reported()

    # Stages and faults.

    def _awaits_opening(self, station: int) -> bool:
        return self.attendance.presence[station] is Presence.OPENING and not self.course.has_ended

    def _on_opening(self, now_ms: float, station: int, role: Role) -> None:
        self._membership.welcome(station)
        if role is not Role.FIXED:
            self._all_fixed = False
        if self.course.stage is Stage.RUNNING:
            self.logbook.note_fault(now_ms, "restart", (station,), now_ms)
            self._injector.restart(now_ms, station)
        else:
            self._start_if_ready(now_ms)

    def _start_if_ready(self, now_ms: float) -> None:
        if self.course.stage is not Stage.OPENING or (self.relay and not self.relay.is_ready):
            return
        if self.attendance.stations(Presence.OPENING, Presence.DOWN):
            return
        self.origin_ms += now_ms
        self.course.begin(self.plan.duration_ms)
        self._turns.start()
        if self._all_fixed:
            self.course.finish(0.0, NO_ITERATION)
            return
        if self.relay:
            self.relay.order(control.Start(0.0))
        for station in self.attendance.alive():
            self.outbox.append((station, control.Start(0.0)))
        self._injector.begin_due(0.0)

    def _end_stage(self, now_ms: float) -> None:
        if self.course.stage is Stage.OPENING:
            late = self.attendance.stations(Presence.OPENING, Presence.DOWN)
            who = f"stations {late}" if late else "the relay"
            self.course.fail(now_ms, f"{who} never got ready; can they all reach each other?")
        elif self.course.stage is Stage.RUNNING:
            if self.sampler and not self.attendance.running:
                self.sampler.note_silence_until(now_ms)
            self.course.finish(now_ms, Ending("completed", "it ran for its duration"))
        else:
            self.course.end()
