"""A station's end of the air: the beams it radiates, and what its users measure."""

import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bs_agent.algorithms.failures import AlgorithmError
from bs_agent.algorithms.guard import GuestBeams, Update
from bs_agent.algorithms.view import NeighbourReports
from bs_agent.maths.cell import Cell, Transmission
from bs_agent.maths.start import with_newcomers
from bs_agent.radio.channel import Channel
from protocol.arrays import NO_COMPLEXES, NO_INDICES, Complexes, Flags, Reals
from protocol.links.active_fault import ActiveFault
from protocol.radio.emission import Emission
from protocol.settings import StationSettings
from protocol.wire import control
from protocol.wire.control import Measurement, Progress, Request

_MOST_FRAMES_UNSAMPLED = 2
_MOST_UPDATES_AT_ONE_TIME = 1_000


@dataclass(slots=True)
class _Computing:
    due_ms: float
    request: Request
    progress: Progress
    sent: Transmission
    planned_for_ms: float
    planned_users: Flags
    guest_beams: GuestBeams | None


class _Slowdown(NamedTuple):
    fault: ActiveFault
    extra_ms: float


class Radio:
    """An update reaches the air once its computing time has passed; `sent` is the latest.

    `cell` and `sent` are as the station knows them. The air gets what the true channels deliver:
    with each update, and at each instant at which the run's horizon samples the rates. For a user
    who waits for a beam, `sent` has one that is not on the air, for the algorithm to start from.
    """

    def __init__(
        self,
        channel: Channel,
        beams: Complexes,
        settings: StationSettings,
        outbox: list[control.Up],
    ) -> None:
        self.channel = channel
        self.horizon = settings.horizon
        self.backlog_bytes = np.full(len(self.cell.own), math.inf)
        self.guests = NO_INDICES
        """Other cells' users whose data is arriving."""
        self._is_joint = settings.joint_stations > 0
        self._guest_beams: GuestBeams | None = None
        self._has_demand = settings.demand is not None
        self._has_data = self._planned_users = self.backlog_bytes > 0
        """The second are those who have had data ever since the beams on the air were planned."""
        self.put_on_air(self.cell.transmit(beams))
        if settings.demand:
            self.note_backlog(np.zeros(len(self.cell.own)))
        self.outside: Reals = np.ones(len(self.cell.own))
        self.next_sample_ms = self.horizon.instant_ms(0)
        self.computed_at_ms = 0.0
        """When the latest update is, or was, ready."""
        self._compute_ms = settings.compute_ms
        self._outbox = outbox
        self._sends_references = False
        self._instant = 0
        self._request = Request(0)
        self._measurement = Measurement(self._request, self.outside)
        self._computing: deque[_Computing] = deque()
        self._slowdowns: list[_Slowdown] = []
        self._updates_at_one_time = 0
        self._sample_slack_ms = _MOST_FRAMES_UNSAMPLED * settings.frame_ms if settings.pace else 0.0

    @property
    def cell(self) -> Cell:
        return self.channel.known

    @property
    def wake_at_ms(self) -> float:
        if self._computing:
            return min(self._computing[0].due_ms, self.next_sample_ms)
        if self._measurement.request == self._request:
            return self.next_sample_ms
        # In slow motion a busy host brings the air's answer late. A sample taken meanwhile would
        # move the station's clock past the answer's time, and put the host's delay in the result.
        return self.next_sample_ms + self._sample_slack_ms

    def open(self, now_ms: float, progress: Progress) -> None:
        self._transmit(self._request, progress, now_ms)

    def start(self, now_ms: float) -> None:
        """The run's clock is running. A station that restarts was silent until now."""
        while self.next_sample_ms < now_ms:
            self._pass_instant()
        self.advance(now_ms)

    def advance(self, now_ms: float) -> None:
        """Called before anything else happens at `now_ms`."""
        if now_ms >= self.next_sample_ms:
            self.radiate(now_ms)
        if now_ms >= self.channel.learns_at_ms:
            self.channel.learn(now_ms)
            self._keep_on_air(self.cell.transmit(self._on_air.beams))
            if self._sends_references and self.channel.new_references is not None:
                self.send_references(self.channel.new_references)

    def send_references(self, powers: Reals) -> None:
        """From now on the users tell this station's interference from the others'."""
        self._sends_references, self.channel.new_references = True, None
        self._outbox.append(control.Reference(powers))

    def radiate(self, now_ms: float) -> None:
        """The beams on the air go on working, though the station may be paused."""
        while self.next_sample_ms <= now_ms:
            self._outbox.append(control.Sample(self._instant, self._emission(self.next_sample_ms)))
            self._pass_instant()

    def measure(self) -> None:
        self._request = Request(self._request + 1)
        self._outbox.append(control.Measure(self._request))

    def transmit(self, now_ms: float, step: Update, progress: Progress) -> None:
        due_ms = now_ms + self._compute_ms * step.effort
        for slowdown in self._slowdowns:
            if now_ms < slowdown.fault.until_ms:
                due_ms += slowdown.extra_ms
        self._check_that_time_passes(due_ms)
        self._request, self.computed_at_ms = Request(self._request + 1), due_ms
        self._computing.append(
            _Computing(
                due_ms,
                self._request,
                step.noted_in(progress),
                step.sent,
                self.channel.known_at_ms,
                self._has_data,
                step.guest_beams,
            )
        )
        if due_ms <= now_ms:
            self.send_due(now_ms)

    def send_due(self, now_ms: float) -> None:
        while self._computing and self._computing[0].due_ms <= now_ms:
            update = self._computing.popleft()
            is_current = update.planned_for_ms == self.channel.known_at_ms
            self._planned_users = update.planned_users & self._has_data
            self.put_on_air(update.sent if is_current else self.cell.transmit(update.sent.beams))
            self._guest_beams = update.guest_beams
            self.channel.note_lag(now_ms - update.planned_for_ms)
            self._transmit(update.request, update.progress, now_ms)

    def note_backlog(self, backlog_bytes: Reals) -> None:
        self.backlog_bytes, has_data = backlog_bytes, backlog_bytes > 0
        if np.count_nonzero(has_data != self._has_data):
            self._has_data, self.channel.known = has_data, self.cell.with_data_for(has_data)
            self._planned_users = self._planned_users & has_data
            self.put_on_air(self._on_air)

    def put_on_air(self, planned: Transmission) -> None:
        """Idle users get no beam, and a user whose file has just come waits for the next update."""
        if self._has_demand and np.count_nonzero(planned.beams[~self._planned_users]):
            planned = self.cell.transmit(planned.beams * self._planned_users[:, None])
        self._keep_on_air(planned)

    def _keep_on_air(self, on_air: Transmission) -> None:
        self.sent = self._on_air = on_air
        if self._has_demand and np.count_nonzero(newcomers := self._has_data > self._planned_users):
            self.sent = self.cell.transmit(with_newcomers(self.cell, on_air.beams, newcomers))

    def accept(self, measurement: Measurement) -> bool:
        """Take the answer to the latest request. An earlier one describes beams now replaced."""
        if measurement.request != self._request:
            return False
        self.outside = measurement.outside
        self._measurement = measurement
        return True

    def heard(self) -> Complexes:
        """[U, N] As last measured, under joint transmission."""
        shape, heard = (len(self.cell.channels), len(self.cell.own)), self._measurement.heard
        return heard.reshape(shape).copy() if heard.size else np.zeros(shape, complex)

    def neighbour_reports(self, stations: int) -> NeighbourReports:
        """As last measured, in a run whose stations send reference signals."""
        shape = (stations, len(self.cell.own))
        if not self._measurement.references.size:
            return NeighbourReports(np.zeros(shape), np.zeros(shape))
        return NeighbourReports(
            self._measurement.interference.reshape(shape),
            self._measurement.references.reshape(shape),
        )

    def announce_timeout(self, timeout_ms: float) -> None:
        self._outbox.append(control.LongestTimeout(timeout_ms))

    def slow_down(self, fault: ActiveFault, extra_ms: float) -> None:
        self._slowdowns.append(_Slowdown(fault, extra_ms))

    def _transmit(self, request: Request, progress: Progress, now_ms: float) -> None:
        beams = self._on_air.beams.flatten()
        guest_beams = self._guest_beams.beams.flatten() if self._guest_beams else NO_COMPLEXES
        self._outbox.append(
            control.Transmit(request, self._emission(now_ms), beams, progress, guest_beams)
        )

    def _emission(self, time_ms: float) -> Emission:
        if not self._is_joint:
            return self.channel.emission(self._on_air, time_ms)
        guests, beams = NO_INDICES, self._on_air.beams
        if self._guest_beams:
            guests, beams = self._guest_beams.users, np.vstack([beams, self._guest_beams.beams])
        amplitudes = np.conjugate(self.channel.amplitudes(beams, time_ms), dtype=complex)
        wanted, leakage = self.cell.delivered(amplitudes[: len(self.cell.own)])
        return Emission(wanted, leakage, guests, amplitudes.ravel())

    def _pass_instant(self) -> None:
        self._instant += 1
        self.next_sample_ms = self.horizon.instant_ms(self._instant)

    def _check_that_time_passes(self, due_ms: float) -> None:
        if due_ms != self.computed_at_ms:
            self._updates_at_one_time = 0
        self._updates_at_one_time += 1
        if self._updates_at_one_time == _MOST_UPDATES_AT_ONE_TIME and self.horizon.is_set:
            raise AlgorithmError(
                f"{_MOST_UPDATES_AT_ONE_TIME:,} updates took no time, so the run would never end; "
                "give them an effort of at least 1, or set sim.feedback_ms above 0"
            )
