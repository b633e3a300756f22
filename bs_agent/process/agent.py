"""A station's process."""

import logging
import socket
from collections.abc import Mapping
from functools import partial
from pathlib import Path

import numpy as np

from bs_agent.algorithms.base import Algorithm
from bs_agent.maths.linear import matched_filter
from bs_agent.maths.update import BeamUpdate
from bs_agent.process import supervisor as supervision
from bs_agent.process.member import MemberProcess
from bs_agent.radio.station_data import StationData
from bs_agent.station import Station, failure_of
from protocol.sockets.keys import Addresses
from protocol.sockets.sockets import readable
from protocol.wire import control
from protocol.wire.envelopes import Envelope
from protocol.wire.records import Event, record

_PAUSE_SLICE_MS = 100.0
_log = logging.getLogger(__name__)


class Agent(MemberProcess[Station]):
    def __init__(
        self,
        data: StationData,
        algorithms: Mapping[str, type[Algorithm]],
        addresses: Addresses,
        supervisor: socket.socket,
        captures: Path | None,
    ) -> None:
        station_for = partial(Station, data, algorithms=algorithms)
        super().__init__(data.station, station_for, addresses, supervisor.fileno())
        self._supervisor = supervisor
        self._captures = captures
        self._recorded_connections = 0
        _warm_up(data)

    def before_order(self, station: Station, order: control.Down) -> None:
        if isinstance(order, control.Start):
            _log.info("running %s from %.1f ms", station.machine.algorithm.name, order.now_ms)
        elif isinstance(order, control.Inject):
            _log.info("fault: %s until %.1f ms", order.effect.name.lower(), order.until_ms)
        elif isinstance(order, control.Stop):
            station.is_paused = True  # What is still in the socket was in flight.
        if isinstance(order, control.Start | control.Stop):
            new = self.connections - self._recorded_connections
            station.port.records += [record(self.now_ms, Event.CONNECTED)] * new
            self._recorded_connections = self.connections

    def after_order(self, order: control.Down) -> None:
        super().after_order(order)
        if control.is_kill(order):
            self._crash()
        elif self.machine and self.machine.is_paused and not self.is_virtual:
            self._pause(self.machine)

    def on_ping(self, station: Station) -> None:
        station.report()
        if not self.is_virtual:
            self.flush()

    def take_outbox(self, station: Station) -> list[Envelope]:
        if self.is_virtual:  # A kill then loses no record.
            station.report()
        if self._captures and station.port.captured:
            with (self._captures / f"{station.number}.packets").open("ab") as file:
                file.writelines(station.port.captured)
            station.port.captured.clear()
        return super().take_outbox(station)

    def failure_for(self, error: Exception) -> control.Failure:
        return failure_of(error, self.machine)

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
                Station.on_timer([station], self.now_ms)
                return
            self.link.check_alive()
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
