"""The air plane of a run: what stations radiate goes in, and what their users measure comes out."""

import math

import numpy as np

from coordinator.air.air import Air
from coordinator.air.forwarding import Forwarding
from coordinator.air.queues import Queues
from coordinator.air.sampler import Sampler
from coordinator.air.superposition import AmplitudeAir
from coordinator.faults.injector import Injector
from coordinator.members import Presence, Stations
from coordinator.plan import Plan
from coordinator.records.history import History
from protocol.errors import MessageError
from protocol.wire.control import Directions, Guests, Request, Sample, Sounding, Transmit


class AirPlane:
    def __init__(self, plan: Plan, stations: Stations, faults: Injector, history: History) -> None:
        cells, utility = stations.cells, stations.utility
        settings, shape = plan.settings, plan.shape
        self.is_on = False
        """From the run's start to its end."""
        self.queues = Queues(plan, cells) if settings.demand else None
        is_joint = settings.joint_stations > 0
        self.forwarding = Forwarding(plan, cells, faults, self.queues) if is_joint else None
        first_directions = np.eye(shape.layers, shape.user_antennas, dtype=complex)
        self._directions = np.tile(first_directions, (shape.subbands, len(utility.weights), 1, 1))

        def new_air() -> Air:
            if shape.is_flat and not is_joint:
                return Air(cells, utility, plan)
            return AmplitudeAir(cells, utility, plan, self._directions, self.forwarding)

        self.air = new_air()
        sampled = new_air() if settings.horizon.is_set else self.air
        self.sampler = Sampler(plan, sampled, stations, history, self.queues, self.forwarding)
        self._settings, self._stations, self._history = settings, stations, history
        self._sounding: Sounding | None = None
        self._frames = 0
        sounds = settings.horizon.is_set and settings.sounding.is_modelled(shape)
        self._sounds_at_ms = 0.0 if sounds else math.inf
        self._changed_at_ms: float | None = None

    @property
    def wake_at_ms(self) -> float:
        return min(self._sounds_at_ms, self.queues.next_ms) if self.queues else self._sounds_at_ms

    def listens_to(self, station: int) -> bool:
        return self.is_on and self._stations.presence[station] is Presence.UP

    def on_timer(self, now_ms: float, end_ms: float) -> None:
        if self.queues:
            self.queues.admit(min(now_ms, end_ms))
        if self._sounds_at_ms <= now_ms:
            self._begin_frame()
        self._tell_backlogs()

    def on_transmit(self, now_ms: float, station: int, update: Transmit) -> None:
        self._note_change(now_ms)
        self.air.radiate(station, update.emission)
        self._stations.beams[station], self._stations.updates[station] = update.beams, update
        self.forward(now_ms)

    def on_sample(self, now_ms: float, station: int, sample: Sample) -> None:
        self.forward(now_ms)
        self.sampler.add(station, sample)
        if self.listens_to(station):
            self.air.radiate(station, sample.emission)
        self._tell_backlogs()

    def set_directions(self, station: int, news: Directions) -> None:
        subbands, _, *rest = self._directions.shape
        fits = news.directions.shape == (subbands, len(news.users), *rest)
        if not (fits and set(news.users.tolist()) <= set(self._stations.cells[station].tolist())):
            raise MessageError("its users' directions do not fit the network")
        self._directions[:, news.users] = news.directions

    def silence(self, now_ms: float, station: int) -> None:
        self._note_change(now_ms)
        self.air.silence(station)
        self._stations.beams[station] = np.zeros_like(self._stations.beams[station])

    def welcome_back(self, station: int) -> None:
        if self._sounding:
            self._stations.order(station, self._sounding)
        self._tell_backlogs(station)

    def answer(self, station: int, request: Request, settled: bool = True) -> None:
        if self.listens_to(station):
            self._tell_backlogs(station)
            measurement = self.air.measurement(station, request, settled)
            self._history.note_measurement(measurement)
            self._stations.order(station, measurement)

    def forward(self, now_ms: float) -> None:
        """Bring users' data up to date at the helpers, and tell them whose they have."""
        if self.forwarding and self.is_on:
            running = self._stations.that_are(Presence.UP)
            for station in self.forwarding.advance(now_ms, running, self.air.full_rates):
                if self.listens_to(station):
                    guests = np.flatnonzero(self.forwarding.has_data[station])
                    self._stations.order(station, Guests(self.air.shape.streams_of(guests)))

    def turn_off(self, now_ms: float) -> None:
        self.forward(now_ms)
        self._note_change(math.inf)
        self.is_on = False

    def _begin_frame(self) -> None:
        everybody = np.arange(self._directions.shape[1])
        listeners = everybody[self.queues.backlog_bytes > 0] if self.queues else everybody
        heard = listeners if self._settings.sounding.only_busy else everybody
        self._sounding = Sounding(listeners, self._directions.take(heard, axis=1))
        self._frames += 1
        self._sounds_at_ms = self._frames * self._settings.frame_ms
        for station in self._stations.that_are(Presence.UP):
            self._stations.order(station, self._sounding)

    def _tell_backlogs(self, asking: int | None = None) -> None:
        if self.queues:
            for station, backlog in self.queues.take_news(asking):
                if self.listens_to(station):
                    self._stations.order(station, backlog)

    def _note_change(self, now_ms: float) -> None:
        """Call it first. The rate is worked out once for all the changes of one instant."""
        if self.is_on and not self.sampler.horizon.is_set:
            if now_ms != self._changed_at_ms:
                rate = float(self.air.utility.as_rate(self.air.user_rates()))
                self._history.rate_changes.add(self._changed_at_ms or 0.0, rate)
            self._changed_at_ms = now_ms
