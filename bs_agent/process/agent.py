"""A station's process."""

import logging
import math
import os
import socket
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from bs_agent.algorithms.base import Algorithm
from bs_agent.maths.linear import matched_filter
from bs_agent.maths.update import BeamUpdate
from bs_agent.process import supervisor as supervision
from bs_agent.process.member import MemberProcess, Outgoing
from bs_agent.radio.station_data import StationData
from bs_agent.station import Station, failure_of
from protocol.errors import MessageError
from protocol.sockets.keys import Addresses
from protocol.sockets.sockets import Sockets, clock_ms, readable
from protocol.wire import backhaul, control
from protocol.wire.envelopes import RELAY, Envelope, Seals
from protocol.wire.records import NO_MESSAGE, NOBODY, Event, record

_PAUSE_SLICE_MS = 100.0
_log = logging.getLogger(__name__)


class Agent(MemberProcess[Station]):
    def __init__(
        self,
        data: StationData,
        algorithms: Mapping[str, type[Algorithm]],
        sockets: Sockets,
        addresses: Addresses,
        supervisor: socket.socket,
        captures: Path | None = None,
    ) -> None:
        super().__init__(data.station, sockets, addresses, supervisor.fileno())
        self._data = data
        self._algorithms = algorithms
        self._supervisor = supervisor
        self._captures = captures
        self._seals: Seals | None = None
        """Behind a relay."""
        self._recorded_connections = 0
        _warm_up(data)
        address, coordinator = addresses.advertised(self.peers.address), addresses.coordinator
        self.link.send(data.join(str(address)))
        _log.info(
            "station %d (pid %d) at %s, joining %s", data.station, os.getpid(), address, coordinator
        )

    def configured(self, order: control.Configure) -> Station:
        return Station(self._data, order, self._algorithms)

    def on_directory(self, directory: control.Directory) -> None:
        if RELAY in directory.stations:
            self._seals = Seals(self._data.station, directory.keys)
        super().on_directory(directory)

    def on_order(self, station: Station, order: control.Down) -> None:
        if isinstance(order, control.Start):
            _log.info("running %s from %.1f ms", station.machine.algorithm.name, order.now_ms)
        elif isinstance(order, control.Inject):
            _log.info("fault: %s until %.1f ms", order.effect.name.lower(), order.until_ms)
        elif isinstance(order, control.Stop):
            station.is_paused = True  # What is still in the socket was in flight.
            self.read_all_frames(station)
        if isinstance(order, control.Start | control.Stop):
            for _ in range(self.connections - self._recorded_connections):
                station.port.records.append(
                    record(self.now_ms, Event.CONNECTED, NOBODY, NO_MESSAGE, 0)
                )
            self._recorded_connections = self.connections
        station.on_control(self.now_ms, order)

    def after_order(self, order: control.Down) -> None:
        if control.is_kill(order):
            self._crash()
        elif self.machine and not self.is_virtual:
            if isinstance(order, control.Stop):
                self.machine = None
            elif self.machine.is_paused:
                self._pause(self.machine)

    def on_timer(self, station: Station) -> None:
        Station.on_timer([station], self.now_ms)

    def on_frame(self, station: Station, frame: bytes, signer: int | None) -> None:
        if not self._seals:
            station.on_backhaul(self.now_ms, frame, signer)
            return
        try:
            envelope = Envelope.decode(frame)
        except MessageError:  # The port will count it, and so it must have data.
            envelope = Envelope(RELAY, station.number, 0.0, b"", frame or b"\0")
        if envelope.data:
            signer = self._seals.signer(envelope)
            station.on_backhaul(self.now_ms, envelope.data, signer, envelope.delay_ms)
        else:
            station.port.carriage.note_arriving(envelope.sender, self.now_ms + envelope.delay_ms)

    def on_ping(self, station: Station) -> None:
        station.report()
        if not self.is_virtual:
            self.flush()

    def take_outgoing(self, station: Station) -> list[Outgoing]:
        if self.is_virtual:  # A kill then loses no record.
            station.report()
        if self._captures and station.port.captured:
            with (self._captures / f"{station.number}.packets").open("ab") as file:
                file.writelines(station.port.captured)
            station.port.captured.clear()
        outgoing = [
            Outgoing(peer, data, RELAY, self._seals.wrap(peer, data).encode())
            if self._seals
            else Outgoing(peer, data, peer, data)
            for peer, data in station.outbox
        ]
        station.outbox.clear()
        return outgoing

    def failure_for(self, error: Exception) -> control.Failure:
        return failure_of(error, self.machine)

    def on_unsent(self, station: Station, outgoing: Outgoing) -> None:
        message, size = backhaul.decode(outgoing.data), len(outgoing.data)
        entry = record(self.now_ms, Event.UNREACHABLE, outgoing.receiver, message, size)
        station.port.records.append(entry)

    def _crash(self) -> None:
        """Get the records across, so that the ledger stays whole, then have SIGKILL sent."""
        self.link.send(echo := control.Ping(echo=True))
        while self.link.socket.poll(1000) and self.link.receive() != echo:
            pass
        supervision.ask_for_kill(self._supervisor)

    def _pause(self, station: Station) -> None:
        """Be stopped by SIGSTOP, in slices. Between two, it looks for orders."""
        while not (self.must_end or self.orders):
            if (left_ms := station.paused_until_ms - self.now_ms) <= 0:
                self.on_timer(station)
                return
            self.link.check_alive(clock_ms(), math.inf)
            supervision.ask_for_stop(self._supervisor, min(left_ms, _PAUSE_SLICE_MS))
            self.look(0.0)
            while readable(self.link.socket):
                self.look(0.0)


def _warm_up(data: StationData) -> None:
    """A forked process takes several ms over its first update. That belongs to start-up."""
    cell = data.cell()
    sent, outside = cell.transmit(matched_filter(cell)), np.ones(cell.weights.shape)
    for prices in (np.ones_like(sent.leakage), np.zeros_like(sent.leakage)):
        BeamUpdate(cell, prices).beams(outside + sent.inside, sent)
