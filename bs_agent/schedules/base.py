"""What all schedules have in common."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from bs_agent.algorithms.foresight import Foresight
from bs_agent.algorithms.guard import GuardedAlgorithm, Update
from bs_agent.algorithms.view import Arrival, Links, Surroundings, View
from bs_agent.backhaul.inbox import Inbox
from bs_agent.backhaul.port import Port
from bs_agent.radio.radio import Radio
from protocol.arrays import Reals
from protocol.settings import StationSettings
from protocol.wire.backhaul import Message
from protocol.wire.control import Progress, Role
from protocol.wire.payloads import Payload
from protocol.wire.records import Event


@dataclass(slots=True)
class Heard:
    """A copy of the inbox at one moment."""

    prices: Reals
    arrivals: Mapping[int, Arrival]


class Machine(Links):
    """One station's schedule. Events and the time come in; messages leave by `port` and `radio`.

    It is also the `Links` in its algorithm's view, since it is what learns their delays.
    """

    def __init__(
        self,
        station: int,
        algorithm: GuardedAlgorithm,
        settings: StationSettings,
        port: Port,
        radio: Radio,
        inbox: Inbox,
    ) -> None:
        self.station = station
        self.stations = len(inbox.rounds)
        self.peers = tuple(peer for peer in range(self.stations) if peer != station)
        self.algorithm = algorithm
        # The rest of the settings is not kept: it holds the links' future.
        self.timeouts = settings.timeouts
        self.surroundings = Surroundings(
            station,
            self.peers,
            links=self,
            frame_ms=settings.frame_ms,
            encoding=settings.encoding,
            moving=settings.horizon.is_set,
            demand=settings.demand,
            serving=inbox.serving,
            weights=inbox.weights,
            csi_error=settings.csi_error,
            joint_stations=settings.joint_stations,
            predicts=settings.predicts,
            ignores_link_phases=bool(settings.interval_ms) and not settings.joint_stations,
        )
        self._foresight = None
        if settings.predicts:
            self._foresight = Foresight(radio.cell.channels.shape, self.surroundings)
        self.port = port
        self.radio = radio
        self.inbox = inbox
        self.wake_at_ms = math.inf

    def open(self, now_ms: float) -> None:
        """Put the starting beams on the air."""
        self.radio.open(now_ms, Progress(Role.OPENING))

    def start(self, now_ms: float, restarted: bool) -> None:
        """The run's clock is running."""

    def on_measurement(self, now_ms: float, settled: bool) -> None:
        """The air has answered the radio's latest request."""

    def on_message(self, now_ms: float, message: Message, payload: Payload) -> Event:
        """A checked message has arrived. Returns its fate, for the ledger."""
        return Event.OUT_OF_DATE

    def on_timer(self, now_ms: float) -> None:
        """`wake_at_ms` has come."""

    def own_prices(self) -> Reals:
        radio = self.radio
        return self.algorithm.prices(
            radio.cell, radio.sent, radio.outside, radio.channel.uncertainty
        )

    def heard(self, now_ms: float) -> Heard:
        return Heard(self.inbox.prices(now_ms), self.inbox.arrivals.copy())

    def view(self, now_ms: float, heard: Heard, own_prices: Reals) -> View:
        radio, channel, prices = self.radio, self.radio.channel, heard.prices.copy()
        prices[channel.known.own] = own_prices
        view = View(channel.known, radio.sent, radio.outside, prices)
        view.surroundings, view.now_ms, view.arrivals = self.surroundings, now_ms, heard.arrivals
        view.uncertainty, view.queued = channel.uncertainty, radio.backlog_bytes
        view.price_ends_ms = self.inbox.ends_ms.copy()
        view.channel_error, view.doppler_hz = channel.error, channel.doppler_hz
        view.known_at_ms = channel.known_at_ms
        if self.surroundings.joint_stations:
            view.guests, view.heard = radio.guests.copy(), radio.heard()
            view.worths = self.inbox.worths.copy()
        if self.algorithm.needs_neighbour_reports:
            view.measured = radio.neighbour_reports(self.stations)
        return self._foresight.applied_to(view) if self._foresight else view

    def latest_view(self, now_ms: float) -> View:
        return self.view(now_ms, self.heard(now_ms), self.own_prices())

    def compute_on_latest(self, now_ms: float) -> Update:
        return self.algorithm.update(self.latest_view(now_ms))
