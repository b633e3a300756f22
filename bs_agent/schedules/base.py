"""What all schedules have in common."""

import math
from collections.abc import Sequence
from dataclasses import InitVar, dataclass
from typing import Self

import numpy as np

from bs_agent.algorithms.guard import GuardedAlgorithm
from bs_agent.algorithms.view import Links, Surroundings
from bs_agent.backhaul.inbox import Inbox
from bs_agent.backhaul.port import Port
from bs_agent.radio.radio import Radio
from protocol.settings import StationSettings
from protocol.wire.backhaul import Message
from protocol.wire.control import Progress, Role
from protocol.wire.payloads import Payload
from protocol.wire.records import Event


@dataclass(eq=False)
class Machine:
    """One station's schedule. Events and the time come in; messages leave by `port` and `radio`."""

    algorithm: GuardedAlgorithm
    settings: InitVar[StationSettings]
    port: Port
    radio: Radio
    inbox: Inbox

    def __post_init__(self, settings: StationSettings) -> None:
        self.station = station = self.port.station
        self.stations = len(self.inbox.rounds)
        sites, others = settings.sites, [peer for peer in range(self.stations) if peer != station]
        self.at_own_site = [peer for peer in others if sites and sites[peer] == sites[station]]
        self.peers = tuple(self.at_own_site if self.algorithm.stays_within_site else others)
        # The rest of the settings is not kept: it holds the links' future.
        self.timeouts = settings.timeouts
        self.surroundings = Surroundings(
            station,
            self.peers,
            frame_ms=settings.frame_ms,
            encoding=settings.encoding,
            moving=bool(settings.doppler_hz or settings.interval_ms),
            timed=settings.horizon.is_set,
            demand=settings.demand,
            serving=self.inbox.serving,
            weights=self.inbox.weights,
            csi_error=settings.csi_error,
            joint_stations=settings.joint_stations,
            predicts=settings.predicts,
            ignores_link_phases=settings.ignores_link_phases,
            shape=self.radio.channel.shape,
            sounding=settings.sounding,
            free_sites=settings.links.free_sites,
        )
        self.wake_at_ms = math.inf
        self.has_heard = True
        self.delays_ms = np.zeros(self.stations)
        """[M] As far as it has learnt them."""
        self.unconfirmed_since_ms = np.full(self.stations, np.nan)
        """[M] When the last message was sent, until the peer confirms it."""

    def surroundings_at(self, now_ms: float) -> Surroundings:
        links = Links(self.delays_ms.copy(), now_ms - self.unconfirmed_since_ms, self.has_heard)
        return self.surroundings._replace(links=links)

    def open(self, now_ms: float) -> None:
        """Put the starting beams on the air."""
        self.radio.open(now_ms, Progress(Role.OPENING))

    def start(self, now_ms: float, restarted: bool) -> None:
        """The run's clock is running."""

    def on_measurement(self, now_ms: float) -> None:
        """The air has answered the radio's latest request."""

    def on_message(self, now_ms: float, message: Message, payload: Payload) -> Event:
        """A checked message has arrived. Returns its fate, for the ledger."""
        return Event.OUT_OF_DATE

    def on_timer(self, now_ms: float) -> None:
        """`wake_at_ms` has come."""

    @classmethod
    def on_measurements(cls, stack: Sequence[Self], now_ms: float) -> None:
        for machine in stack:
            machine.on_measurement(now_ms)

    @classmethod
    def on_timers(cls, stack: Sequence[Self], now_ms: float) -> None:
        for machine in stack:
            machine.on_timer(now_ms)
