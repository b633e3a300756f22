"""One station for one run, as a pure state machine.

Events and the run's time go in. Messages collect in `to_coordinator` and `outbox`, and
`wake_at_ms` says when `on_timer` is due. There is no socket, clock or thread here.

The steps of a frame take a *stack*: stations with equally many users that are due at one instant,
and that each have a row of the step's arrays. A station's process passes a stack of one.
"""

import math
from collections.abc import Mapping, Sequence

from bs_agent.algorithms.base import Algorithm, Schedule
from bs_agent.algorithms.failures import AlgorithmError
from bs_agent.algorithms.guard import GuardedAlgorithm
from bs_agent.backhaul.inbox import Inbox
from bs_agent.backhaul.port import Port
from bs_agent.maths.audit import audit
from bs_agent.maths.cell import Cell, shares_of
from bs_agent.maths.linear import fixed_start, given_or_random
from bs_agent.radio.moving import FadingRow, channel_of
from bs_agent.radio.radio import Radio
from bs_agent.radio.station_data import StationData
from bs_agent.schedules.base import Machine
from bs_agent.schedules.exchange import AllToAll
from bs_agent.schedules.frames import Frames, Local, LocalFrames
from bs_agent.schedules.round_robin import RoundRobin
from protocol.arrays import Complexes
from protocol.links.plan import ActiveFault
from protocol.settings import StationSettings
from protocol.wire import control
from protocol.wire.envelopes import Envelope
from protocol.wire.records import NOBODY, Event

_MACHINES: dict[Schedule, type[Machine]] = {
    Schedule.LOCAL: Local,
    Schedule.ROUND_ROBIN: RoundRobin,
    Schedule.ALL_TO_ALL: AllToAll,
    Schedule.ALL_TO_ALL_INNER: AllToAll,
    Schedule.FRAMES: Frames,
    Schedule.LOCAL_FRAMES: LocalFrames,
}
_RECORDS_PER_REPORT = 64
_MOST_EARLY_MESSAGES = 4096


class Station:
    """Its methods raise `AlgorithmError` if the algorithm fails; the host then calls `fail`."""

    def __init__(
        self,
        data: StationData,
        order: control.Configure,
        algorithms: Mapping[str, type[Algorithm]],
        fading: FadingRow | None = None,
    ) -> None:
        settings = StationSettings.decode(order.settings)
        if settings.algorithm not in algorithms:
            raise AlgorithmError(f"this agent was not given the algorithm {settings.algorithm!r}")
        kind = algorithms[settings.algorithm]
        algorithm = GuardedAlgorithm(kind, settings.options, data.station, data.shape.subbands)
        channel = channel_of(data, settings, fading)
        if channel.learns_at_ms <= order.now_ms:
            channel.learn([channel], order.now_ms)
        beams = _opening_beams(data, channel.known, order.beams, settings)
        if not data.shape.is_flat:
            channel.release()
        inbox = Inbox(data, has_demand=settings.demand is not None)
        self.number = data.station
        self.radio = Radio(channel, beams, settings)
        first_epoch, epoch, own_messages = order.first_epoch, order.epoch, algorithm.writes_messages
        counts = inbox.prices_per_cell
        self.port = Port(self.number, counts, settings, first_epoch, epoch, own_messages)
        self.to_coordinator, self.outbox = self.radio.to_coordinator, self.port.outbox
        self.note_unsent = self.port.note_unsent
        if data.directions is not None and epoch == first_epoch:
            own = data.own_users()
            self.to_coordinator.append(control.Directions(own, data.directions[:, own]))
        machine = _MACHINES[algorithm.schedule]
        if machine is Local and settings.horizon.is_set:
            machine = LocalFrames
        if algorithm.needs_neighbour_reports or settings.joint_stations:
            self.radio.send_references()
        self.machine = machine(algorithm, settings, self.port, self.radio, inbox)
        self.running = False
        self._records_per_report = 1 if settings.reports_at_once else _RECORDS_PER_REPORT
        self._restarted = epoch > first_epoch
        self.is_paused = False
        self.unread: list[Envelope | control.Measurement] = []
        """What has come before its start, or in a pause."""
        self._has_ended = False
        self._faults: dict[int, ActiveFault] = {}
        """Of the faults that it has suffered, by their numbers."""
        self._pauses: list[ActiveFault] = []
        self.machine.open(order.now_ms)

    @property
    def wake_at_ms(self) -> float:
        if not self.running:
            return math.inf
        if self.is_paused:
            return min(self.radio.next_sample_ms, self.paused_until_ms)
        wake_at_ms = self.radio.wake_at_ms  # This is asked after every event, and `min` is slow.
        if self.machine.wake_at_ms < wake_at_ms:
            wake_at_ms = self.machine.wake_at_ms
        if self.port.carriage.wake_at_ms < wake_at_ms:
            wake_at_ms = self.port.carriage.wake_at_ms
        return wake_at_ms

    @property
    def paused_until_ms(self) -> float:
        return max((pause.until_ms for pause in self._pauses), default=-math.inf)

    def on_control(self, now_ms: float, message: control.Down) -> None:
        if isinstance(message, control.Measurement):
            Station.on_measurements([(self, message)], now_ms)
        elif isinstance(message, control.Ring):
            Station.on_timer([self], now_ms)
        elif isinstance(message, control.Sounding):
            self.radio.follow(now_ms, message)
        # A revision has no effect before the time that it names, so that the run can be replayed.
        elif isinstance(message, control.Amend):
            settings = StationSettings.decode(message.settings)
            self.port.carriage.follow(settings.links)
            self.radio.horizon = settings.horizon
        elif isinstance(message, control.Heal):
            if message.fault in self._faults:
                self._faults[message.fault].until_ms = message.until_ms
        else:
            self._obey(now_ms, message)

    def on_backhaul(self, now_ms: float, envelope: Envelope) -> None:
        if not envelope.data and envelope.sender != NOBODY:
            self.port.carriage.note_arriving(envelope.sender, now_ms + envelope.delay_ms)
        elif self.running and not self.is_paused:
            Radio.advance([self.radio], now_ms)
            self.port.receive(now_ms, envelope, self.machine.on_message)
            self._report_if_due()
        elif self._has_ended:
            self.unread.append(envelope)
            self._close(now_ms, Event.IN_FLIGHT)
        elif self.is_paused or len(self.unread) < _MOST_EARLY_MESSAGES:
            self.unread.append(envelope)  # A peer can be started a moment before this station is.

    @staticmethod
    def on_timer(stack: Sequence["Station"], now_ms: float) -> None:
        stack = [each for each in stack if not each.is_paused or each._resumes(now_ms)]
        radios = [station.radio for station in stack]
        Radio.advance(radios, now_ms)
        Radio.send_due(radios, now_ms)
        due = []
        for station in stack:
            if station.port.carriage.wake_at_ms <= now_ms:
                station.port.deliver_due(now_ms, station.machine.on_message)
            if station.machine.wake_at_ms <= now_ms:
                due.append(station.machine)
        if due:
            due[0].on_timers(due, now_ms)
        for station in stack:
            if station.port.records:
                station._report_if_due()

    @staticmethod
    def on_measurements(
        stack: Sequence[tuple["Station", control.Measurement]], now_ms: float
    ) -> None:
        radios, answered = [], []
        for station, measurement in stack:
            if station.is_paused:
                station.unread.append(measurement)
            elif station.running:
                radios.append(station.radio)
                if station.radio.accept(measurement):
                    answered.append(station.machine)
        Radio.advance(radios, now_ms)
        if answered:
            answered[0].on_measurements(answered, now_ms)
        if stack[0][0]._records_per_report == 1:
            for station, _ in stack:
                station.report()

    def fail(self, error: Exception) -> None:
        """It takes no further part in the run."""
        self.running, self._has_ended = False, True
        self.report()
        self.to_coordinator.append(failure_of(error, self))

    def kill_programs(self) -> str:
        """Returns the end of a log of theirs."""
        return max([each.kill() for each in self.machine.algorithm.programs], key=len, default="")

    def report(self) -> None:
        """Hand the traffic records so far to the coordinator."""
        if self.port.records:
            self.to_coordinator.append(control.Report(b"".join(self.port.records)))
            self.port.records.clear()

    def _resumes(self, now_ms: float) -> bool:
        """A paused station's beams go on working."""
        Radio.radiate([self.radio], now_ms)
        self.is_paused = now_ms < self.paused_until_ms
        if not self.is_paused:
            self._read_unread(now_ms)
        return not self.is_paused

    def _read_unread(self, now_ms: float) -> None:
        unread, self.unread = self.unread, []
        for each in unread:
            if isinstance(each, Envelope):
                self.on_backhaul(now_ms, each)
            else:
                self.on_control(now_ms, each)

    def _report_if_due(self) -> None:
        if len(self.port.records) >= self._records_per_report:
            self.report()

    def _obey(self, now_ms: float, message: control.Down) -> None:
        if self.running:
            Radio.advance([self.radio], now_ms)
        if isinstance(message, control.Backlog):
            self.radio.note_backlog(now_ms, message.queued_bytes)
        elif isinstance(message, control.Guests):
            self.radio.guests = message.users
        elif isinstance(message, control.Start):
            self.running = True
            self.radio.start(now_ms if self._restarted else 0.0)
            self.machine.start(now_ms, self._restarted)
            self._read_unread(now_ms)
        elif isinstance(message, control.Inject):
            self._suffer(now_ms, message)
        elif isinstance(message, control.Stop):
            self._stop(now_ms, message)
        if self._records_per_report == 1:
            self.report()

    def _suffer(self, now_ms: float, order: control.Inject) -> None:
        fault = self._faults[order.fault] = ActiveFault(order.until_ms)
        if order.effect is control.Effect.PARTITION:
            self.port.carriage.partition(order.peers, fault)
        elif order.effect is control.Effect.CUT:
            self.port.carriage.cut(now_ms, order.peers, fault)
        elif order.effect is control.Effect.SLOW:
            self.radio.slowdowns.append((fault, order.extra_ms))
        elif order.effect is control.Effect.CORRUPT:
            self.port.corruptions.append((fault, order.factor))
        elif order.effect is control.Effect.FREEZE:
            self._pauses.append(fault)
            self.is_paused = True
        elif order.effect is control.Effect.KILL:
            self._close(now_ms, Event.RECEIVER_DOWN)
            self.kill_programs()

    def _stop(self, now_ms: float, final: control.Stop) -> None:
        self._close(now_ms, Event.IN_FLIGHT)
        for program in self.machine.algorithm.programs:
            program.finish()
        if self.radio.horizon.is_set:  # Such a run seeks no stationary point.
            self.to_coordinator.append(control.Final(0.0, 0.0, 0.0))
            return
        cell, shape = self.radio.channel.given, self.radio.channel.shape
        cell = cell.weighed(shares_of(shape, cell.transmit(final.beams), final.outside))
        found = audit(cell, final.beams, final.outside, final.prices)
        self.to_coordinator.append(control.Final(*(float(each.mean()) for each in found)))

    def _close(self, now_ms: float, fate: Event) -> None:
        self.running, self.is_paused, self._has_ended = False, False, True
        for each in self.unread:
            if isinstance(each, Envelope):
                self.port.receive(now_ms, each, lambda *_: fate)
        self.unread.clear()
        self.port.carriage.drop(now_ms, fate, range(self.machine.stations))
        self.report()


def failure_of(error: Exception, station: Station | None) -> control.Failure:
    """It also ends the station's program, if it has one."""
    log = station.kill_programs() if station else ""
    if isinstance(error, AlgorithmError):
        return control.Failure(str(error.with_log(log)), error.traceback)
    return control.Failure(str(error))


def _opening_beams(
    data: StationData, cell: Cell, kept: Complexes, settings: StationSettings
) -> Complexes:
    """[..., N, K] Those that the radio `kept` through a crash, if any; else the run's start."""
    if kept.size:
        return kept
    if (fixed := fixed_start(cell, settings.start)) is not None:
        return fixed
    return given_or_random(cell, data.initial_beams, data.power, settings.seed, data.station)
