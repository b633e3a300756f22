"""The air plane of a run: what stations radiate goes in, and what their users measure comes out."""

import math

import numpy as np

from coordinator.air.air import Air, serving_of
from coordinator.air.amplitudes import AmplitudeAir
from coordinator.air.forwarding import Forwarding
from coordinator.air.queues import Queues
from coordinator.air.sampler import Sampler
from coordinator.air.superposition import Scene
from coordinator.faults.injector import Injector
from coordinator.plan import Plan
from coordinator.records.history import History
from coordinator.stations import Presence, Stations
from protocol.arrays import Complexes
from protocol.errors import MessageError
from protocol.radio.emission import Emission
from protocol.radio.utility import Utility
from protocol.seeds import Stream, generator
from protocol.wire.control import Directions, Guests, Request, Sample, Sounding


class AirPlane:
    def __init__(
        self, plan: Plan, utility: Utility, stations: Stations, faults: Injector, history: History
    ) -> None:
        cells, settings = stations.cells, plan.settings
        self.is_on = False
        """From the run's start to its end."""
        self.queues = Queues(plan, cells) if settings.demand else None
        self.forwarding = None
        self.phases: Complexes = np.ones(len(cells), complex)
        if plan.joint:
            self.forwarding = Forwarding(plan, serving_of(cells), len(cells), faults, self.queues)
            offsets = generator(settings.seed, Stream.PHASE).standard_normal(len(cells))
            self.phases = np.exp(1j * math.radians(plan.joint.phase_error_deg) * offsets)
        shape, users = plan.shape, len(utility.weights)
        self._directions = np.zeros(
            (shape.subbands, users, shape.layers, shape.user_antennas), complex
        )
        self._directions += np.eye(shape.layers, shape.user_antennas)
        self.air: Air = Air(cells, utility, plan)
        if plan.joint or not shape.is_flat:
            scene = Scene(plan, serving_of(cells), self._directions, self.phases, self.forwarding)
            self.air = AmplitudeAir(cells, utility, scene)
        self.sampler = Sampler(
            plan, self.air, stations.streams, history, self.queues, self.forwarding
        )
        self._settings = settings
        self._sounding: Sounding | None = None
        self._frames = 0
        sounds = settings.horizon.is_set and settings.sounding.is_modelled(shape)
        self.sounds_at_ms = 0.0 if sounds else math.inf
        self._stations = stations
        self._history = history
        self._changed_at_ms: float | None = None

    def listens_to(self, station: int) -> bool:
        return self.is_on and self._stations.presence[station] is Presence.UP

    def radiate(self, now_ms: float, station: int, emission: Emission) -> None:
        self.note_change(now_ms)
        self.air.radiate(station, emission)
        self.forward(now_ms)

    def silence(self, now_ms: float, station: int) -> None:
        self.note_change(now_ms)
        self.air.silence(station)

    def on_sample(self, now_ms: float, station: int, sample: Sample) -> None:
        self.forward(now_ms)
        self.sampler.add(station, sample, self._stations.presence)
        if self.listens_to(station):
            self.air.radiate(station, sample.emission)
        self.tell_backlogs()

    def set_directions(self, station: int, news: Directions) -> None:
        own, shape = self._stations.cells[station], self._directions[:, news.users[:0]].shape
        fits = news.directions.shape == (shape[0], len(news.users), *shape[2:])
        if not (fits and set(news.users.tolist()) <= set(own.tolist())):
            raise MessageError("its users' directions do not fit the network")
        self._directions[:, news.users] = news.directions

    def sound(self) -> None:
        """A frame begins."""
        everybody = np.arange(self._directions.shape[1])
        listeners = everybody[self.queues.backlog_bytes > 0] if self.queues else everybody
        heard = listeners if self._settings.sounding.only_busy else everybody
        self._sounding = Sounding(listeners, self._directions.take(heard, axis=1))
        self._frames += 1
        self.sounds_at_ms = self._frames * self._settings.frame_ms
        for station in self._stations.that_are(Presence.UP):
            self._stations.order(station, self._sounding)

    def welcome_back(self, station: int) -> None:
        if self._sounding:
            self._stations.order(station, self._sounding)
        self.tell_backlogs(station)

    def answer(self, station: int, request: Request, settled: bool = True) -> None:
        if self.listens_to(station):
            self.tell_backlogs(station)
            measurement = self.air.measurement(station, request, settled)
            self._history.note_measurement(measurement)
            self._stations.order(station, measurement)

    def tell_backlogs(self, asking: int | None = None) -> None:
        if self.queues:
            for station, backlog in self.queues.take_news(asking):
                if self.listens_to(station):
                    self._stations.order(station, backlog)

    def forward(self, now_ms: float) -> None:
        """Bring users' data up to date at the helpers, and tell them whose they have."""
        if self.forwarding and self.is_on:
            running = self._stations.that_are(Presence.UP)
            for station in self.forwarding.advance(now_ms, running, self.air.full_rates):
                if self.listens_to(station):
                    guests = np.flatnonzero(self.forwarding.has_data[station])
                    self._stations.order(station, Guests(self.air.shape.streams_of(guests)))

    def note_change(self, now_ms: float) -> None:
        """Call it first. The rate is worked out once for all the changes of one instant."""
        if self.is_on and not self.sampler.horizon.is_set:
            if now_ms != self._changed_at_ms:
                rate = float(self.air.utility.as_rate(self.air.user_rates()))
                self._history.rate_changes.add(self._changed_at_ms or 0.0, rate)
            self._changed_at_ms = now_ms
