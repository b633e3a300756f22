"""The coordinator of one run, as a pure state machine: it takes the run through its stages.

Events and the host's time go in. Messages collect in `outbox`, and `wake_at_ms` says when
`on_timer` is due. There is no socket, clock or thread here.
"""

import math
from collections.abc import Sequence
from enum import Enum, auto

import numpy as np

from coordinator.air.air import utility_of
from coordinator.air.plane import AirPlane
from coordinator.faults.injector import Injector
from coordinator.plan import Plan
from coordinator.progress.hold import held_until_ms
from coordinator.progress.stop_rule import COMPLETED, NO_ITERATION, NO_TURN, Ending, spent
from coordinator.progress.turns import Answer, Turns
from coordinator.records.history import History
from coordinator.records.ledger import Ledger, TraceSink
from coordinator.relay import RelayHandle
from coordinator.stations import Outbox, Presence, Stations, name_of
from protocol.errors import MessageError
from protocol.wire import control
from protocol.wire.control import Effect, Role
from protocol.wire.envelopes import RELAY

_OPENING_ROLES = Role.OPENING, Role.FIXED
_OPENING_MS = 60_000.0
_CLOSING_MS = 5_000.0


class Stage(Enum):
    OPENING = auto()
    RUNNING = auto()
    CLOSING = auto()
    """Each station audits the final beams, and reports."""
    DONE = auto()


class Coordinator:
    def __init__(
        self,
        plan: Plan,
        members: Sequence[control.Join],
        trace: TraceSink | None = None,
        first_epoch: int = 0,
    ) -> None:
        settings, utility = plan.settings, utility_of(members, plan.settings.utility)
        self.plan = plan
        self.outbox: Outbox = []
        self.ledger = Ledger(plan, len(members), trace)
        self.history = History(utility, trace, plan.most_points)
        self.slowdown: float | None = None
        """Of real processes on the virtual clock, as measured. The host fills it in."""
        self.relay = None
        if plan.relay_settings:
            self.relay = RelayHandle(plan.relay_settings, first_epoch, self.outbox)
        self.stations = Stations(members, settings, first_epoch, self.outbox)
        self.faults = Injector(plan.faults, self.stations, self.relay, self.history)
        self.air_plane = plane = AirPlane(plan, utility, self.stations, self.faults, self.history)
        self.air, self.queues, self.sampler = plane.air, plane.queues, plane.sampler
        self._turns = Turns(plan, len(members), plane, self.history, self.faults)

        self.origin_ms = 0.0
        """The host's time at which the run's is 0."""
        self.ending = Ending("failed", "")
        self.failure: control.Failure | None = None
        """Of the station whose algorithm ended the run."""
        self.ended_at_ms = self.stalled_for_ms = 0.0
        self.down_at_end: list[int] = []
        self._stage = Stage.OPENING
        self._deadline_ms = _OPENING_MS
        """When the current stage is given up."""
        self._all_fixed = True

    @property
    def is_running(self) -> bool:
        return self._stage is Stage.RUNNING

    @property
    def has_ended(self) -> bool:
        return self._stage in (Stage.CLOSING, Stage.DONE)

    @property
    def done(self) -> bool:
        return self._stage is Stage.DONE

    @property
    def wake_at_ms(self) -> float:
        return self.origin_ms + self._due_ms()

    def _due_ms(self) -> float:
        if self._stage is not Stage.RUNNING:
            return self._deadline_ms
        turns = self._turns
        if self._all_fixed:
            due_ms = min(self._deadline_ms, self._idles_until_ms)
        else:
            due_ms = min(self._deadline_ms, turns.watchdog.wake_at_ms, turns.barrier.closes_at_ms)
            due_ms = min(due_ms, turns.frame_ends_at_ms, self.air_plane.sounds_at_ms)
        if self.queues:
            due_ms = min(due_ms, self.queues.wake_at_ms)
        if self.plan.faults:
            due_ms = min(due_ms, self.faults.wake_at_ms, self.stations.wake_at_ms)
        return due_ms

    @property
    def _idles_until_ms(self) -> float:
        """Beams that need no iteration wait only for the faults, and for stations to come back."""
        if self.stations.running < len(self.stations.expected()):
            return math.inf
        return held_until_ms(self.plan, self.faults, takes_turns=False)

    def check(self, station: int, message: control.Up) -> None:
        """For what came over a socket. Raises `MessageError` if it does not fit the network."""
        if station != RELAY and isinstance(message, control.Transmit | control.Sample):
            self.air.check(station, message.emission)
            if isinstance(message, control.Transmit):
                self.stations.check(station, message)
            elif (
                self.plan.modem
                and message.expected.shape[1:] != self.stations.beams[station].shape[:-1]
            ):
                raise MessageError("what it expects does not fit its users")

    def on_message(self, now_ms: float, sender: int, message: control.Up) -> None:
        try:
            if sender == RELAY:
                self._from_relay(now_ms - self.origin_ms, message)
            else:
                self._from_station(now_ms - self.origin_ms, sender, message)
        except MessageError as error:
            self.on_invalid(now_ms, sender, error)

    def on_invalid(self, now_ms: float, sender: int | None, error: Exception) -> None:
        """A stranger's is only counted. Without a member's, the result would not be the run's."""
        self.history.invalid_messages += 1
        if sender is not None:
            reason = f"{name_of(sender)} sent an invalid message: {error}"
            self.abort(now_ms, reason)
            if self.ending.status != "failed":  # It was among the last reports.
                self.ending = Ending("failed", reason)

    def on_timer(self, now_ms: float) -> None:
        # Taking the origin off again may round to just before what is due.
        is_due = self.wake_at_ms <= now_ms
        now_ms = max(now_ms - self.origin_ms, self._due_ms() if is_due else 0.0)
        if self.is_running:
            self._begin_faults(now_ms)
            self._restart_due(now_ms)
        if self.is_running and self.queues:
            self.queues.admit(min(now_ms, self._deadline_ms))
        if self.is_running and self.air_plane.sounds_at_ms <= now_ms:
            self.air_plane.sound()
        if self.is_running and self.queues:
            self.air_plane.tell_backlogs()
            if self.queues.waiting_files > self.plan.most_files:
                reason = f"over {self.plan.most_files:,} files are waiting; lower the load"
                self._end(now_ms, Ending("failed", reason))
        if self.is_running and self._turns.barrier.closes_at_ms <= now_ms:
            self._follow(now_ms, self._turns.close_barrier(now_ms))
        if self.is_running and self._turns.frame_ends_at_ms <= now_ms:
            self._follow(now_ms, self._turns.answer_frame())
        if self._all_fixed:
            if self._idles_until_ms <= now_ms and self.is_running:
                self._end(now_ms, NO_ITERATION)
        elif self.is_running and self._turns.watchdog.has_stalled(now_ms):
            self.stalled_for_ms = self._turns.watchdog.stall_ms
            reason = f"no station could update for {self.stalled_for_ms / 1e3:g} s (stop.stall_s)"
            self._end(now_ms, Ending("limit", reason, limit="stall"))
        if self._deadline_ms <= now_ms:
            self._on_deadline(now_ms)

    def on_lost(self, now_ms: float, station: int, for_good: bool) -> None:
        """A station's process is gone, unannounced; or the relay's."""
        now_ms -= self.origin_ms
        if station == RELAY and self.relay:
            if for_good or not self.is_running:
                self._lose_relay(now_ms, "the relay died, and with it what was on the hops")
            elif not self.relay.outage:
                self.relay.outage = self.history.note_incident(now_ms, "outage", (), math.inf)
            return
        if self.is_running and self.stations.presence[station] is not Presence.DOWN:
            self.history.note_incident(now_ms, "lost", (station,), math.inf)
        self.stations.dying.discard(station)
        self._take_down(now_ms, station)
        if for_good:
            self._carry_on_without(now_ms, station, "died")

    def on_joined(self, now_ms: float, station: int) -> None:
        """A new process has joined in the place of a station's old one."""
        self.on_lost(now_ms, station, for_good=False)
        if station == RELAY and self.relay and not self.has_ended:
            self.relay.restart(now_ms - self.origin_ms)
            self.faults.restart_relay(now_ms - self.origin_ms)
        elif not self.has_ended:
            self.stations.stand_by(station)
            self._restart_due(now_ms - self.origin_ms)

    def abort(self, now_ms: float, reason: str) -> None:
        self._end(now_ms - self.origin_ms, Ending("failed", reason))

    def amend(self, plan: Plan) -> None:
        """While a run of a set duration is under way, change what is still to come in it.

        `plan` may have more faults, other ends of faults, other rules of links and another end.
        """
        self.stations.amend(plan.settings)
        if self.relay and plan.relay_settings and plan.links != self.plan.links:
            self.relay.amend(plan.relay_settings)
        if self.air_plane.forwarding:
            self.air_plane.forwarding.follow(plan.links)
        self.faults.amend(plan.faults)
        ends_ms = [begun.until_ms for begun in self.faults.begun.values()]
        self.ledger.activity.split_at(*plan.links.times_ms, *ends_ms)
        self.plan, self.sampler.horizon = plan, plan.settings.horizon
        self._deadline_ms = plan.duration_ms

    # Messages.

    def _from_station(self, now_ms: float, station: int, message: control.Up) -> None:
        if isinstance(message, control.Transmit):
            self._on_transmit(now_ms, station, message)
        elif isinstance(message, control.Sample):
            self.air_plane.on_sample(now_ms, station, message)
        elif isinstance(message, control.Measure):
            self._turns.withdraw(station)
            self.air_plane.answer(station, message.request)
        elif isinstance(message, control.Directions):
            self.air_plane.set_directions(station, message)
        elif isinstance(message, control.Reference):
            self.air.set_reference(station, message.powers)
        elif isinstance(message, control.LongestTimeout):
            self._turns.note_timeout(station, message.timeout_ms)
        elif isinstance(message, control.Report):
            self.ledger.add(station, message.records)
            if self.plan.most_points:
                self.ledger.spending.keep_short(self.history.rate_changes.times_ms)
            self._end_if_overspent(now_ms)
        elif isinstance(message, control.Final):
            self.stations.finals[station] = message
            self._close_if_reported()
        elif isinstance(message, control.Failure):
            ending = Ending("failed", f"station {station}: {message.reason}")
            if not self.has_ended or self.ending.status != "failed":  # It may show only at the end.
                self.failure, self.ending = message, ending
            self._end(now_ms, ending)
            self._take_down(now_ms, station)
        else:
            raise MessageError(f"a {type(message).__name__} has no place in this run")

    def _from_relay(self, now_ms: float, message: control.Up) -> None:
        if isinstance(message, control.Failure):
            self._lose_relay(now_ms, f"the relay: {message.reason}")
        elif self.relay:
            self.relay.on_message(message, self.ledger)
            self._end_if_overspent(now_ms)
            self._start_if_ready(now_ms)
            self._close_if_reported()

    def _on_transmit(self, now_ms: float, station: int, update: control.Transmit) -> None:
        role = update.progress.role
        if opens := role in _OPENING_ROLES:
            if self.stations.presence[station] is not Presence.OPENING or self.has_ended:
                return
        elif not self.air_plane.listens_to(station):
            return
        self.air_plane.radiate(now_ms, station, update.emission)
        self.stations.note_beams(station, update)
        if update.progress.metric_names:
            self.history.note_metrics(now_ms if self.is_running else 0.0, station, update.progress)
        if opens:
            self._on_opening(now_ms, station, role)
        else:
            self.ledger.information_units += update.progress.units
            self._follow(now_ms, self._turns.note(now_ms, station, update, self.stations.running))

    def _follow(self, now_ms: float, answers: list[Answer]) -> None:
        """An ending or a fault comes before the answers that would let the next turn begin."""
        if ending := self._turns.stop_rule.ending:
            self._end(now_ms, ending)
        elif self.faults.pending:
            self._begin_faults(now_ms)
        for answer in answers:
            self.air_plane.answer(*answer)

    # Stations that come and go.

    def _on_opening(self, now_ms: float, station: int, role: Role) -> None:
        self.stations.presence[station] = Presence.UP
        if role is not Role.FIXED:
            self._all_fixed = False
        if self.is_running:
            self._turns.stop_rule.expect(self.stations.expected())
            self.history.note_incident(now_ms, "restart", (station,), now_ms)
            self.air_plane.welcome_back(station)
            self.faults.restart(now_ms, station)
        else:
            self._start_if_ready(now_ms)

    def _begin_faults(self, now_ms: float) -> None:
        for begun in self.faults.take_due(now_ms):
            if self.is_running:
                self.faults.inject(begun)
                self.ledger.activity.split_at(begun.from_ms, begun.until_ms)
                self._turns.watchdog.note_fault(begun)
                if begun.fault.effect is Effect.KILL:
                    for station in begun.fault.stations:
                        self._crash(now_ms, station, begun.until_ms)

    def _crash(self, now_ms: float, station: int, until_ms: float) -> None:
        self.stations.hold_down(station, until_ms)
        if self.stations.presence[station] is not Presence.DOWN:
            self.stations.dying.add(station)
            self._take_down(now_ms, station)
        if until_ms == math.inf:
            self._carry_on_without(now_ms, station, "crashed")

    def _take_down(self, now_ms: float, station: int) -> None:
        was_down = self.stations.presence[station] is Presence.DOWN
        self.stations.mark_down(station)
        self._turns.withdraw(station)
        self._close_if_reported()
        if self.is_running and not was_down:
            self._turns.stop_rule.expect(self.stations.expected())
            if self.plan.silent_when_down:
                self.air_plane.silence(now_ms, station)
                self.stations.beams[station] = np.zeros_like(self.stations.beams[station])

    def _carry_on_without(self, now_ms: float, station: int, verb: str) -> None:
        self.stations.hold_down(station, math.inf)
        gone = f"station {station} {verb} and will not come back"
        if self._stage is Stage.OPENING:
            self._end(now_ms, Ending("failed", f"station {station} {verb} before the run began"))
        elif not self.stations.expected():
            self._end(now_ms, Ending("failed", f"{gone}, and it was the last one"))
        elif self.plan.waits_for_all:
            advice = 'schedule.on_timeout = "stale" would go on without it'
            self._end(now_ms, Ending("failed", f"{gone}; {advice}"))
        else:
            self._turns.stop_rule.expect(self.stations.expected())

    def _restart_due(self, now_ms: float) -> None:
        self.stations.restart_due(now_ms, self.is_running, not self.plan.silent_when_down)

    def _lose_relay(self, now_ms: float, reason: str) -> None:
        if self.relay:
            self.relay.is_done = True
            self._end(now_ms, Ending("failed", reason))
            self._close_if_reported()

    # Stages.

    def _start_if_ready(self, now_ms: float) -> None:
        if self._stage is not Stage.OPENING or (self.relay and not self.relay.is_ready):
            return
        if self.stations.running < len(self.stations):
            return
        self.origin_ms += now_ms
        self._stage, self._deadline_ms = Stage.RUNNING, self.plan.duration_ms
        self.air_plane.is_on = True
        self._turns.start()
        if self._all_fixed and not self._idles_until_ms:
            self._end(0.0, NO_ITERATION)
            return
        if self.relay:
            self.relay.order(control.Start(0.0))
        for station in self.stations.alive():
            self.stations.order(station, control.Start(0.0))
        self._begin_faults(0.0)
        self.air_plane.forward(0.0)

    def _on_deadline(self, now_ms: float) -> None:
        if self._stage is Stage.OPENING:
            late = self.stations.that_are(Presence.OPENING, Presence.DOWN)
            who = f"stations {late}" if late else "the relay"
            reason = f"{who} never got ready; can they all reach each other?"
            self._end(now_ms, Ending("failed", reason))
        elif self.is_running:
            if not self.stations.running:
                self.sampler.note_silence_until(now_ms)
            if now_ms > self.plan.budget.time_ms:
                self._end(round(now_ms, 7), spent("time_ms"))
            else:
                self._end(now_ms, COMPLETED if self.history.turns else NO_TURN)
        else:
            self._stage, self._deadline_ms = Stage.DONE, math.inf

    def _end_if_overspent(self, now_ms: float) -> None:
        if self.ledger.spending.ip_bytes > self.plan.budget.ip_bytes:
            self._end(now_ms, spent("ip_bytes"))

    def _end(self, now_ms: float, ending: Ending) -> None:
        if self.has_ended:
            return
        self.air_plane.forward(now_ms)
        self.air_plane.note_change(math.inf)
        self.air_plane.is_on = False
        self.down_at_end = self.stations.that_are(Presence.DOWN)
        if self.down_at_end and ending.status != "failed":
            absences = f"down at the end: station {', '.join(map(str, self.down_at_end))}"
            ending = ending._replace(reason=f"{ending.reason}; {absences}")
        self.ending, self.ended_at_ms = ending, now_ms if self.is_running else 0.0
        self._stage, self._deadline_ms = Stage.CLOSING, now_ms + _CLOSING_MS
        self.history.note(now_ms, "end", status=ending.status, reason=ending.reason)
        if self.relay:
            self.relay.order(control.Halt())
        prices = self.air.true_prices()
        for station in self.stations.alive():
            beams, outside = self.stations.beams[station], self.air.outside(station)
            self.stations.order(station, control.Stop(beams, outside, prices))
        self._close_if_reported()

    def _close_if_reported(self) -> None:
        if self._stage is Stage.CLOSING and self.stations.have_reported:
            if self.relay and not (self.relay.is_done or self.relay.outage):
                self.relay.collect()
            else:
                self._stage, self._deadline_ms = Stage.DONE, math.inf
