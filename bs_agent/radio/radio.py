"""A station's end of the air: the beams it radiates, and what its users measure."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bs_agent.algorithms.failures import AlgorithmError
from bs_agent.algorithms.guard import GuestBeams, Update
from bs_agent.maths.cell import Transmission, amplitudes_of, delivered
from bs_agent.maths.joint import help_in, with_help
from bs_agent.maths.linear import with_newcomers
from bs_agent.radio.channel import Channel
from protocol.arrays import NO_COMPLEXES, NO_INDICES, NO_REALS, Complexes, Flags, Reals
from protocol.links.plan import ActiveFault
from protocol.settings import StationSettings
from protocol.wire import control
from protocol.wire.control import Emission, Measurement, Progress, Request

_MOST_UPDATES_AT_ONE_TIME = 1_000


@dataclass(slots=True)
class _Computing:
    due_ms: float
    request: Request
    progress: Progress
    update: Update
    planned_for_ms: float
    planned_users: Flags


class Radio:
    """An update reaches the air once its computing time has passed.

    The air gets what the true channels deliver: with each update, and at each instant at which the
    run's horizon samples the rates. The static methods do their step for a stack of stations.
    Its users are streams.
    """

    def __init__(self, channel: Channel, beams: Complexes, settings: StationSettings) -> None:
        users, leading = len(channel.given.own), channel.shape.leading
        self.channel = channel
        self.to_coordinator: list[control.Up] = []
        self.horizon = settings.horizon
        self.backlog_bytes = np.full(users, math.inf)
        self.guests = NO_INDICES
        """Other cells' users whose data is arriving."""
        self.has_data = self.planned_users = np.ones(users, bool)
        """The second are those who have had data ever since the beams on the air were planned."""
        self.beams = beams
        """[N, K] On the air."""
        self.outside: Reals = np.ones((*leading, users))
        self.next_sample_ms = self.horizon.instant_ms(0)
        self.computed_at_ms = 0.0
        """When the latest update is, or was, ready."""
        self._is_joint = settings.joint_stations > 0
        self._has_demand = settings.demand is not None
        self._delivers_as_planned = channel.is_exact and not self._has_demand
        self._has_modem = settings.has_modem
        self._guest_beams: GuestBeams | None = None
        self._sent: Transmission | None = None
        self._compute_ms = settings.compute_ms
        self._sent_references: Reals | None = None
        self._instant = 0
        self._request = Request(0)
        self.measurement = Measurement(self._request, self.outside)
        """The users' latest."""
        self._computing: deque[_Computing] = deque()
        self.slowdowns: list[tuple[ActiveFault, float]] = []
        """Each with the ms that it adds to an update."""
        self._updates_at_one_time = 0
        if settings.demand:
            self.backlog_bytes = np.zeros(users)
            self._note_who_has_data()

    @property
    def sent(self) -> Transmission:
        """What the beams deliver as far as the station knows, for its algorithm to start from."""
        if self._sent is None:
            cell = self.channel.known
            self._sent = cell.transmit(with_newcomers(cell, self.beams, self.planned_users))
        return self._sent

    @property
    def wake_at_ms(self) -> float:
        if self._computing:
            return min(self._computing[0].due_ms, self.next_sample_ms)
        return self.next_sample_ms

    def open(self, now_ms: float, progress: Progress) -> None:
        self._announce(self._request, progress, *Radio._emissions([self], now_ms))

    def start(self, now_ms: float) -> None:
        """The run's clock is running. A station that restarts was silent until now."""
        while self.next_sample_ms < now_ms:
            self._pass_instant()
        Radio.advance([self], now_ms)

    @staticmethod
    def advance(stack: Sequence["Radio"], now_ms: float) -> None:
        """Called before anything else happens at `now_ms`."""
        for radio in stack:
            if radio.next_sample_ms <= now_ms or radio.channel.learns_at_ms <= now_ms:
                Radio.radiate(stack, now_ms)
                Radio._learn([r for r in stack if r.channel.learns_at_ms <= now_ms], now_ms)
                return

    @staticmethod
    def radiate(stack: Sequence["Radio"], now_ms: float) -> None:
        """The beams on the air go on working, though a station may be paused."""
        while (time_ms := min([radio.next_sample_ms for radio in stack])) <= now_ms:
            due = [radio for radio in stack if radio.next_sample_ms == time_ms]
            expected = Radio._expected(due) if due[0]._has_modem else [NO_REALS] * len(due)
            emissions = Radio._emissions(due, time_ms)
            for radio, emission, own in zip(due, emissions, expected, strict=True):
                radio.to_coordinator.append(control.Sample(radio._instant, emission, own))
                radio._pass_instant()

    @staticmethod
    def send_due(stack: Sequence["Radio"], now_ms: float) -> None:
        while due := [r for r in stack if r._computing and r._computing[0].due_ms <= now_ms]:
            computed = [radio._take_computed(now_ms) for radio in due]
            emissions = Radio._emissions(due, now_ms)
            for radio, each, emission in zip(due, computed, emissions, strict=True):
                radio._announce(each.request, each.progress, emission)

    def send_references(self) -> None:
        """From now on the users tell this station's interference from the others'."""
        self._sent_references = self.channel.references
        self.to_coordinator.append(control.Reference(self._sent_references))

    def follow(self, now_ms: float, sounding: control.Sounding) -> None:
        assert self.channel.sounder is not None
        self.channel.sounder.follow(sounding)
        self.channel.learns_at_ms = min(self.channel.learns_at_ms, now_ms)
        self._note_who_has_data()

    def measure(self) -> None:
        self._request = Request(self._request + 1)
        self.to_coordinator.append(control.Measure(self._request))

    def transmit(self, now_ms: float, update: Update, progress: Progress) -> None:
        due_ms = now_ms + self._compute_ms * update.effort
        for fault, extra_ms in self.slowdowns:
            if now_ms < fault.until_ms:
                due_ms += extra_ms
        self._check_that_time_passes(due_ms)
        self._request, self.computed_at_ms = Request(self._request + 1), due_ms
        progress, planned_for_ms = update.noted_in(progress), self.channel.known_at_ms
        pending = _Computing(due_ms, self._request, progress, update, planned_for_ms, self.has_data)
        self._computing.append(pending)
        if due_ms <= now_ms:
            Radio.send_due([self], now_ms)

    def note_backlog(self, now_ms: float, backlog_bytes: Reals) -> None:
        """A user whose file has just come will sound in the next frame, and needs directions."""
        channel, layers = self.channel, self.channel.shape.layers
        if channel.sounder and channel.shape.user_antennas > 1:
            are_new = (backlog_bytes > 0) & (self.backlog_bytes[::layers] == 0)
            if (users := channel.given.own[::layers][are_new] // layers).size:
                links = channel.links_at(now_ms, users)
                self.to_coordinator.append(channel.sounder.directions_of(users, links))
        self.backlog_bytes = backlog_bytes.repeat(layers) if layers > 1 else backlog_bytes
        self._note_who_has_data()

    def put_on_air(self, planned: Transmission) -> None:
        self.beams, self._sent = planned.beams, planned if planned.leakage.size else None

    def accept(self, measurement: Measurement) -> bool:
        """Take the answer to the latest request. An earlier one describes beams now replaced."""
        if measurement.request != self._request:
            return False
        self.outside, self.measurement = measurement.outside, measurement
        return True

    def _take_computed(self, now_ms: float) -> _Computing:
        computed = self._computing.popleft()
        self.put_on_air(computed.update.sent)
        self._guest_beams = computed.update.guest_beams
        if computed.planned_for_ms != self.channel.known_at_ms:
            self._sent = None
        if self._has_demand:
            self._keep_beams_of(computed.planned_users)
        self.channel.note_lag(now_ms - computed.planned_for_ms)
        return computed

    def _note_who_has_data(self) -> None:
        has_data, channel = self.backlog_bytes > 0, self.channel
        if channel.sounder:  # It must have had some as the frame began, too.
            has_data &= channel.sounder.is_listening[channel.given.own]
        if has_data.tobytes() != self.has_data.tobytes():
            self.has_data = channel.has_data = has_data
            channel.release()
            self._keep_beams_of(self.planned_users)

    def _guests_on_air(self) -> GuestBeams:
        """A guest whose data has run out gets no beam."""
        if not (guests := self._guest_beams):
            return GuestBeams(NO_INDICES, self.beams[..., :0, :])
        if self.channel.shape.is_flat or not self.channel.sounder:
            return guests
        kept = self.channel.sounder.is_listening[guests.users]
        return GuestBeams(guests.users[kept], guests.beams[..., kept, :])

    def _keep_beams_of(self, planned_users: Flags) -> None:
        """Idle users get no beam, and a user whose file has just come waits for the next update."""
        self.planned_users = planned_users & self.has_data
        self.beams, self._sent = self.beams * self.planned_users[:, None], None

    def _announce(self, request: Request, progress: Progress, emission: Emission) -> None:
        guest_beams = self._guests_on_air().beams if self._guest_beams else NO_COMPLEXES
        message = control.Transmit(request, emission, self.beams, progress, guest_beams)
        self.to_coordinator.append(message)

    @staticmethod
    def _learn(stack: Sequence["Radio"], now_ms: float) -> None:
        if stack:
            stack[0].channel.learn([radio.channel for radio in stack], now_ms)
        for radio in stack:
            radio._sent = None
            channel, told = radio.channel, radio._sent_references
            if told is not None and told is not channel.references:
                radio.send_references()
            if channel.new_directions and channel.new_directions.users.size:
                radio.to_coordinator.append(channel.new_directions)

    @staticmethod
    def _emissions(stack: Sequence["Radio"], time_ms: float) -> list[Emission]:
        """What the beams really deliver at that instant."""
        first = stack[0]
        if first._is_joint or not first.channel.shape.is_flat:
            return [radio._amplitudes(time_ms) for radio in stack]
        if len(stack) == 1 and first._delivers_as_planned:
            return [Emission(first.sent.wanted, first.sent.leakage)]
        channels = first.channel.at([radio.channel for radio in stack], time_ms)
        beams = np.array([radio.beams for radio in stack])
        own = np.array([radio.channel.given.own for radio in stack])
        return list(map(Emission, *delivered(amplitudes_of(beams, channels), own)))

    def _amplitudes(self, time_ms: float) -> Emission:
        channel, guests = self.channel, self._guests_on_air()
        listeners = np.arange(len(channel.references))
        if channel.sounder and not channel.shape.is_flat:
            listeners = channel.sounder.listeners
        links = channel.links_at(time_ms, listeners)
        subbands, users, user_antennas, antennas = links.shape
        beams = np.concatenate([self.beams[..., self.planned_users, :], guests.beams], axis=-2)
        beams = beams.reshape(subbands, beams.shape[-2], antennas)
        conjugates = amplitudes_of(beams, links.reshape(subbands, users * user_antennas, antennas))
        amplitudes = conjugates.conj().reshape(*beams.shape[:2], users, user_antennas)
        leakage = channel.references * (np.vdot(beams, beams).real / subbands)
        streams = channel.given.own[self.planned_users]
        return Emission(NO_REALS, leakage, guests.users, amplitudes, streams, listeners)

    @staticmethod
    def _expected(stack: Sequence["Radio"]) -> Reals:
        """[S, 2, ..., N] What their beams deliver within their cells, by the latest estimates."""
        own = [radio.channel.estimate.take(radio.channel.given.own, axis=-2) for radio in stack]
        beams = np.array([radio.beams for radio in stack])
        amplitudes = amplitudes_of(beams, np.array(own, complex))
        wanted, inside = delivered(amplitudes, np.arange(beams.shape[-2]))
        powers = np.vecdot(beams, beams).real
        others = powers.sum(axis=-1, keepdims=True) - powers
        for row, radio in enumerate(stack):
            if radio.channel.uncertainty is not None:
                inside[row] += radio.channel.uncertainty * others[row]
            if radio._is_joint:
                helped = help_in(radio.measurement.amplitudes, radio.channel.given.own)
                wanted[row] = with_help(wanted[row], helped)
        return np.stack([wanted, inside], axis=1)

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
