"""The coordinator of one run, as a pure state machine: it takes the run through its stages.

Events and the time go in. Messages collect in `outbox`, and `wake_at_ms` says when `on_timer` is
due. There is no socket, clock or thread here.
"""

import math
from collections.abc import Sequence

from coordinator.air.plane import AirPlane
from coordinator.faults.injector import Injector
from coordinator.members import Change, News, Outbox, Presence, RelayHandle, Stations, name_of
from coordinator.plan import Plan
from coordinator.progress.stop_rule import COMPLETED, NO_ITERATION, NO_TURN, Ending, spent
from coordinator.progress.turns import Answer, Turns
from coordinator.records.history import History
from coordinator.records.ledger import Ledger, TraceSink
from protocol.errors import MessageError
from protocol.links.plan import Hop, HopCounts
from protocol.wire import control
from protocol.wire.control import Effect, Role
from protocol.wire.envelopes import RELAY
from protocol.wire.records import NOBODY

_OPENING_ROLES = Role.OPENING, Role.FIXED
_OPENING_MS = 60_000.0
_CLOSING_MS = 5_000.0


class Coordinator:
    def __init__(
        self,
        plan: Plan,
        members: Sequence[control.Join],
        trace: TraceSink | None = None,
        first_epoch: int = 0,
    ) -> None:
        self.plan = plan
        self.outbox: Outbox = []
        self.relay = RelayHandle(plan, first_epoch, self.outbox) if plan.topology else None
        self.stations = Stations(members, plan, first_epoch, self.outbox)
        self.ledger = Ledger(plan, len(members), trace)
        self.history = History(self.stations.utility, trace, plan.most_points)
        self.faults = Injector(plan, self.stations, self.relay, self.history)
        self.air_plane = plane = AirPlane(plan, self.stations, self.faults, self.history)
        self.air, self.queues, self.sampler = plane.air, plane.queues, plane.sampler
        self.turns = Turns(plan, self.stations, plane, self.history, self.faults)
        self.watchdog = self.turns.watchdog
        self.slowdown: float | None = None
        """Of real processes on the virtual clock, as measured. The host fills it in."""
        self.opening_ms = 0.0
        """How long the opening took in real time. The time then begins again at 0."""
        self.ending = Ending("failed", "")
        self.ended_at_ms = 0.0
        self.down_at_end: list[int] = []
        self.is_running = self.has_ended = self.done = False
        """It opens, runs and ends. It is done once the stations have audited and reported."""
        self._deadline_ms = _OPENING_MS
        """When the current stage is given up."""

    @property
    def wake_at_ms(self) -> float:
        if not self.is_running:
            return self._deadline_ms
        alarms_ms = self.turns.answers_at_ms, self.watchdog.wake_at_ms, self.air_plane.wake_at_ms
        due_ms = min(self._deadline_ms, *alarms_ms)
        if self.plan.faults:
            return min(due_ms, self.faults.wake_at_ms, self.stations.wake_at_ms)
        return due_ms

    @property
    def hops(self) -> dict[Hop, HopCounts]:
        return self.relay.hops if self.relay else self.ledger.hops_of_mesh()

    def check(self, station: int, message: control.Up) -> None:
        """For what came over a socket. Raises `MessageError` if it does not fit the network."""
        if station != RELAY and isinstance(message, control.Transmit | control.Sample):
            self.air.check(station, message.emission)
            self.stations.check(station, message)

    def on_news(self, now_ms: float, sender: int, news: News) -> None:
        try:
            if isinstance(news, Exception):
                self._on_invalid(now_ms, sender, news)
            elif sender != RELAY:
                self._from_station(now_ms, sender, news)
            elif self.relay:
                self._from_relay(now_ms, self.relay, news)
        except MessageError as error:
            self._on_invalid(now_ms, sender, error)

    def on_timer(self, now_ms: float) -> None:
        """Each of its steps may end the run."""
        if self.is_running:
            self._begin_faults(now_ms)
            self.stations.restart_due(now_ms, self.is_running)
        if self.is_running:
            self.air_plane.on_timer(now_ms, self._deadline_ms)
            if self.queues and self.queues.waiting_files > (most := self.plan.most_files):
                self.abort(now_ms, f"over {most:,} files are waiting; lower the load")
        if self.is_running and self.turns.answers_at_ms <= now_ms:
            self._follow(now_ms, self.turns.answer_waiting(now_ms))
        if self.is_running and (ending := self.watchdog.standstill(now_ms)):
            self._end(now_ms, ending)
        if self._deadline_ms <= now_ms:
            self._on_deadline(now_ms)

    def abort(self, now_ms: float, reason: str) -> None:
        self._end(now_ms, Ending("failed", reason))

    def amend(self, plan: Plan) -> None:
        """While a run of a set duration is under way, change what is still to come in it.

        `plan` may have more faults, other ends of faults, other rules of links and another end.
        """
        self.stations.amend(plan.settings)
        if self.relay and plan.links != self.plan.links:
            self.relay.amend(plan.links)
        if self.air_plane.forwarding:
            self.air_plane.forwarding.follow(plan.links)
        self.faults.amend(plan.faults)
        ends_ms = [begun.until_ms for begun in self.faults.begun.values()]
        self.ledger.activity.split_at(*plan.links.times_ms, *ends_ms)
        self.plan, self.sampler.horizon = plan, plan.settings.horizon
        self._deadline_ms = plan.duration_ms

    # News.

    def _from_station(self, now_ms: float, station: int, news: News) -> None:
        if isinstance(news, control.Transmit):
            self._on_transmit(now_ms, station, news)
        elif isinstance(news, control.Sample):
            self.air_plane.on_sample(now_ms, station, news)
        elif isinstance(news, control.Measure):
            self.turns.withdraw(station)
            self.air_plane.answer(station, news.request)
        elif isinstance(news, control.Directions):
            self.air_plane.set_directions(station, news)
        elif isinstance(news, control.Reference):
            self.air.set_reference(station, news.powers)
        elif isinstance(news, control.LongestTimeout):
            self.turns.note_timeout(station, news.timeout_ms)
        elif isinstance(news, control.Report):
            self._enter(now_ms, station, news.records)
        elif isinstance(news, control.Final):
            self.stations.finals[station] = news
            self._close_if_reported()
        elif isinstance(news, control.Failure):
            self._fail(now_ms, f"station {station}: {news.reason}", news.traceback)
            self._take_down(now_ms, station)
        elif isinstance(news, Change):
            self._on_lost(now_ms, station, news)
        else:
            raise MessageError(f"a {type(news).__name__} has no place in this run")

    def _from_relay(self, now_ms: float, relay: RelayHandle, news: News) -> None:
        if isinstance(news, control.RelayReport):
            if news.receiver >= len(self.stations) and news.receiver != RELAY:
                raise MessageError("it reports on a station that there is not")
            self._enter(now_ms, news.receiver, news.records)
        elif isinstance(news, control.HopReport):
            relay.note_counts(news)
        elif isinstance(news, control.Ready):
            relay.is_ready = True
            self._start_if_ready(now_ms)
        elif isinstance(news, control.Failure):
            relay.is_done = True
            self.abort(now_ms, f"the relay: {news.reason}")
        elif not isinstance(news, Change):
            raise MessageError("it is a station's message")
        elif news is Change.LOST_FOR_GOOD or not self.is_running:
            relay.is_done = True
            self.abort(now_ms, "the relay died, and with it what was on the hops")
        else:
            relay.outage = relay.outage or self.history.note_fault(now_ms, "outage", ())
            if news is Change.JOINED:
                relay.restart(now_ms)
                self.faults.restart(now_ms, RELAY)
        self._close_if_reported()

    def _on_invalid(self, now_ms: float, sender: int, error: Exception) -> None:
        """A stranger's is only counted. Without a member's, the result would not be the run's."""
        self.history.air_use["invalid_messages"] += 1
        if sender != NOBODY:
            self._fail(now_ms, f"{name_of(sender)} sent an invalid message: {error}")

    def _enter(self, now_ms: float, station: int, records: bytes) -> None:
        self.ledger.add(station, records)
        if self.plan.most_points:
            self.ledger.spending.keep_short(self.history.rate_changes.times_ms)
        if self.ledger.spending.ip_bytes > self.plan.budget.ip_bytes:
            self._end(now_ms, spent("ip_bytes"))

    def _on_transmit(self, now_ms: float, station: int, update: control.Transmit) -> None:
        role = update.progress.role
        if opens := role in _OPENING_ROLES:
            if self.stations.presence[station] is not Presence.OPENING or self.has_ended:
                return
        elif not self.air_plane.listens_to(station):
            return
        self.air_plane.on_transmit(now_ms, station, update)
        if update.progress.metric_names:
            self.history.note_metrics(now_ms if self.is_running else 0.0, station, update.progress)
        if opens:
            self._on_opening(now_ms, station, role)
        else:
            self._follow(now_ms, self.turns.note(now_ms, station, update))

    def _follow(self, now_ms: float, answers: list[Answer]) -> None:
        """An ending or a fault comes before the answers that would let the next turn begin."""
        if ending := self.turns.stop_rule.ending:
            self._end(now_ms, ending)
        elif self.faults.pending:
            self._begin_faults(now_ms)
        for answer in answers:
            self.air_plane.answer(*answer)

    # Stations that come and go.

    def _on_opening(self, now_ms: float, station: int, role: Role) -> None:
        self.stations.presence[station] = Presence.UP
        self.watchdog.are_all_fixed &= role is Role.FIXED
        if self.is_running:
            self.turns.stop_rule.expect(self.stations.expected())
            self.history.note_restart(now_ms, station)
            self.air_plane.welcome_back(station)
            self.faults.restart(now_ms, station)
        else:
            self._start_if_ready(now_ms)

    def _on_lost(self, now_ms: float, station: int, change: Change) -> None:
        """The station's process is gone, and another may have joined in its place."""
        if self.is_running and self.stations.presence[station] is not Presence.DOWN:
            self.history.note_fault(now_ms, "lost", (station,))
        self.stations.dying.discard(station)
        self._take_down(now_ms, station)
        if change is Change.LOST_FOR_GOOD:
            self._carry_on_without(now_ms, station, "died")
        elif change is Change.JOINED and not self.has_ended:
            self.stations.standing_by.add(station)
            self.stations.restart_due(now_ms, self.is_running)

    def _begin_faults(self, now_ms: float) -> None:
        for begun in self.faults.take_due(now_ms):
            if not self.is_running:
                return
            self.faults.inject(begun)
            self.ledger.activity.split_at(begun.from_ms, begun.until_ms)
            if begun.fault.effect is Effect.KILL:
                for station in begun.fault.stations:
                    self._crash(now_ms, station, begun.until_ms)

    def _crash(self, now_ms: float, station: int, until_ms: float) -> None:
        held = self.stations.held_until_ms
        held[station] = max(until_ms, held.get(station, 0.0))
        if self.stations.presence[station] is not Presence.DOWN:
            self.stations.dying.add(station)
            self._take_down(now_ms, station)
        if until_ms == math.inf:
            self._carry_on_without(now_ms, station, "crashed")

    def _take_down(self, now_ms: float, station: int) -> None:
        was_down = self.stations.presence[station] is Presence.DOWN
        self.stations.presence[station] = Presence.DOWN
        self.stations.standing_by.discard(station)
        self.turns.withdraw(station)
        self._close_if_reported()
        if self.is_running and not was_down:
            self.turns.stop_rule.expect(self.stations.expected())
            if self.plan.silent_when_down:
                self.air_plane.silence(now_ms, station)

    def _carry_on_without(self, now_ms: float, station: int, verb: str) -> None:
        self.stations.held_until_ms[station] = math.inf
        gone = f"station {station} {verb} and will not come back"
        if not (self.is_running or self.has_ended):
            self.abort(now_ms, f"station {station} {verb} before the run began")
        elif not self.stations.expected():
            self.abort(now_ms, f"{gone}, and it was the last one")
        elif self.plan.waits_for_all:
            self.abort(now_ms, f'{gone}; schedule.on_timeout = "stale" would go on without it')
        else:
            self.turns.stop_rule.expect(self.stations.expected())

    # Stages.

    def _start_if_ready(self, now_ms: float) -> None:
        if self.is_running or self.has_ended or (self.relay and not self.relay.is_ready):
            return
        if self.stations.running < len(self.stations):
            return
        self.opening_ms = now_ms
        self._deadline_ms = self.plan.duration_ms
        self.is_running = self.air_plane.is_on = True
        self.turns.start()
        if self.watchdog.standstill(0.0) is NO_ITERATION:
            self._end(0.0, NO_ITERATION)
            return
        if self.relay:
            self.relay.order(control.Start(0.0))
        for station in self.stations.alive():
            self.stations.order(station, control.Start(0.0))
        self._begin_faults(0.0)
        self.air_plane.forward(0.0)

    def _on_deadline(self, now_ms: float) -> None:
        if self.has_ended:
            self.done, self._deadline_ms = True, math.inf
        elif self.is_running:
            if not self.stations.running:
                self.sampler.note_silence_until(now_ms)
            if now_ms > self.plan.budget.time_ms:
                self._end(round(now_ms, 7), spent("time_ms"))
            else:
                self._end(now_ms, COMPLETED if self.history.turns else NO_TURN)
        else:
            late = self.stations.that_are(Presence.OPENING, Presence.DOWN)
            who = f"stations {late}" if late else "the relay"
            self.abort(now_ms, f"{who} never got ready; can they all reach each other?")

    def _fail(self, now_ms: float, reason: str, traceback: str | None = None) -> None:
        """It overrules any other ending, since a failure may show only among the last reports."""
        ending = Ending("failed", reason, traceback=traceback)
        self._end(now_ms, ending)
        if self.ending.status != "failed":
            self.ending = ending

    def _end(self, now_ms: float, ending: Ending) -> None:
        if self.has_ended:
            return
        self.air_plane.turn_off(now_ms)
        self.down_at_end = self.stations.that_are(Presence.DOWN)
        if self.down_at_end and ending.status != "failed":
            absences = f"down at the end: station {', '.join(map(str, self.down_at_end))}"
            ending = ending._replace(reason=f"{ending.reason}; {absences}")
        self.ending, self.ended_at_ms = ending, now_ms if self.is_running else 0.0
        self.is_running, self.has_ended, self._deadline_ms = False, True, now_ms + _CLOSING_MS
        self.history.note(now_ms, "end", status=ending.status, reason=ending.reason)
        if self.relay:
            self.relay.order(control.Halt())
        prices = self.air.true_prices()
        for station in self.stations.alive():
            beams, outside = self.stations.beams[station], self.air.outside(station)
            self.stations.order(station, control.Stop(beams, outside, prices))
        self._close_if_reported()

    def _close_if_reported(self) -> None:
        if self.has_ended and not self.done and self.stations.have_reported:
            if self.relay and not (self.relay.is_done or self.relay.outage):
                self.relay.collect()
            else:
                self.done, self._deadline_ms = True, math.inf
