"""The loop that joins a `Station` to real sockets and a real clock."""

import logging
import math
import os
import socket
from collections import deque
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bs_agent.algorithms.base import Algorithm
from bs_agent.algorithms.failures import AlgorithmError
from bs_agent.maths.linear import matched_filter
from bs_agent.maths.update import BeamUpdate
from bs_agent.process import supervisor as supervision
from bs_agent.process.backhaul_sockets import BackhaulSockets
from bs_agent.process.coordinator_link import CoordinatorError, CoordinatorLink, Order
from bs_agent.radio.radio import Radio
from bs_agent.radio.station_data import StationData
from bs_agent.station import Station
from protocol.errors import InputError, MessageError
from protocol.settings import StationSettings
from protocol.sockets.interrupt import Interrupt
from protocol.sockets.keys import Addresses
from protocol.sockets.run_clock import RunClock
from protocol.sockets.sockets import Sockets, clock_ms, readable
from protocol.wire import control, control_codec

_LONGEST_WAIT_MS = 200.0
_PAUSE_SLICE_MS = 100.0
_MOST_UNREAD = 10_000
# After ZeroMQ's handshake, Linux takes a connection for a dialogue and holds acknowledgements
# back, until one has waited 40 ms in vain. A run should meet TCP as it is from then on.
_HANDSHAKE_SETTLES_MS = 60.0
_log = logging.getLogger(__name__)


class _Feedback(NamedTuple):
    """In slow motion, a measurement on its way from the users."""

    due_ms: float
    measurement: control.Measurement


class Agent:
    """One station's process. It serves run after run until the coordinator dismisses it."""

    def __init__(
        self,
        data: StationData,
        algorithms: Mapping[str, type[Algorithm]],
        sockets: Sockets,
        addresses: Addresses,
        supervisor: socket.socket,
        captures: Path | None = None,
    ) -> None:
        self._data = data
        self._algorithms = algorithms
        self._sockets = sockets
        self._supervisor = supervisor
        self._captures = captures
        self._backhaul = BackhaulSockets(sockets, addresses.listen, data.station, data.stations)
        self._peers = self._backhaul.peers
        self._link = CoordinatorLink(sockets, addresses.coordinator)
        self._station: Station | None = None
        self._backlog: deque[Order] = deque()
        self._feedback: deque[_Feedback] = deque()
        self._held_order: control.Configure | None = None
        self._clock = RunClock()
        self._connections = 0
        self._settled_at_ms = 0.0
        self._unrecorded_connections = 0
        self._dismissed = False
        self._interrupt = Interrupt()
        _warm_up(data)
        sockets.watch_descriptor(supervisor.fileno())
        address, coordinator = addresses.advertised(self._peers.address), addresses.coordinator
        self._link.send(data.join(str(address)))
        _log.info(
            "station %d (pid %d) at %s, joining %s", data.station, os.getpid(), address, coordinator
        )

    def serve(self, first_wait_s: float) -> None:
        with self._interrupt:
            while not (self._dismissed or self._interrupt.reason):
                self._link.check_alive(clock_ms(), first_wait_s)
                try:
                    self._step()
                except (AlgorithmError, MessageError, InputError) as error:
                    _log.exception("the run failed")
                    self._report()
                    self._link.send(control.Failure(str(error), getattr(error, "traceback", "")))
                    self._station = None
        self._report()
        _log.info("station %d: %s", self._data.station, self._interrupt.reason or "done")

    def _next_due_ms(self) -> float:
        if self._station is None:
            return math.inf
        heard_at_ms = self._feedback[0].due_ms if self._feedback else math.inf
        return min(self._station.wake_at_ms, heard_at_ms)

    def _on_due(self, now_ms: float) -> None:
        assert self._station is not None
        if self._feedback and self._feedback[0].due_ms <= self._station.wake_at_ms:
            self._station.on_control(now_ms, self._feedback.popleft().measurement)
        else:
            Station.on_timer([self._station], now_ms)
        self._flush()

    def _step(self) -> None:
        wait_ms = min(self._clock.wall_wait_ms(), _LONGEST_WAIT_MS)
        if self._held_order:
            wait_ms = min(wait_ms, self._until_set_up_ms())
        ready = self._sockets.wait(0.0 if self._backlog else wait_ms)
        if self._link.socket in ready and (order := self._link.receive()):
            self._backlog.append(order)
        if self._backlog:
            self._obey(*self._backlog.popleft())
        elif self._peers.inbox in ready:
            self._backhaul.pass_on(self._clock, self._station)
        self._flush()
        # A timeout must not fire on an answer that is merely unread, unless they never cease.
        self._clock.ring(_LONGEST_WAIT_MS if ready else 0.0)
        if self._peers.monitor in ready:
            self._count_connections()
        if self._link.monitor in ready:
            self._link.read_monitor()
        if self._supervisor.fileno() in ready:
            raise CoordinatorError("the supervising process is gone")
        self._configure(even_if_unconnected=False)
        self._flush()

    def _obey(self, message: control.Down, at_ms: float | None) -> None:
        if at_ms is not None:
            self._clock.catch_up(at_ms)
        if isinstance(message, control.Measurement) and self._station:
            if self._clock.pace and at_ms is not None:
                self._feedback.append(_Feedback(at_ms + self._clock.pace.feedback_ms, message))
            else:
                self._station.on_control(self._clock.reach(), message)
        elif isinstance(message, control.Ping):
            self._report()
            self._peers.follow_names()
        elif isinstance(message, control.Directory):
            self._backhaul.connect(message)
        elif isinstance(message, control.Configure):
            self._held_order = message
            self._configure(even_if_unconnected=message.epoch > message.first_epoch)
        elif isinstance(message, control.Dismiss):
            self._dismissed = True
            if message.error:
                raise CoordinatorError(f"the coordinator says: {message.error}")
        else:
            self._configure(even_if_unconnected=True)
            if self._station:
                self._pass_on(self._station, message, at_ms)

    def _configure(self, even_if_unconnected: bool) -> None:
        """A first start waits for all peers, so that connection set-up delays no turn."""
        if self._held_order and (even_if_unconnected or self._until_set_up_ms() == 0):
            order, self._held_order, self._station = self._held_order, None, None
            pace = StationSettings.decode(order.settings).pace
            self._clock = RunClock(pace, self._next_due_ms, self._on_due)
            self._feedback.clear()
            self._station = Station(self._data, order, self._algorithms)

    def _until_set_up_ms(self) -> float:
        if self._connections < self._backhaul.neighbours:
            return math.inf
        return max(self._settled_at_ms - clock_ms(), 0.0)

    def _pass_on(self, station: Station, message: control.Down, at_ms: float | None) -> None:
        if isinstance(message, control.Start):
            self._clock.set(message.now_ms)
            _log.info("running %s from %.1f ms", station.machine.algorithm.name, message.now_ms)
            self._count_connections()
        elif isinstance(message, control.Stop | control.Inject):
            self._clock.reach(at_ms)
        elif isinstance(message, control.Backlog | control.Guests) and at_ms is not None:
            self._clock.ring_until(at_ms)  # Earlier steps must not know of it.
        if isinstance(message, control.Stop):
            self._count_connections()
            self._account_for_unread(station)
        station.on_control(self._clock.now_ms(), message)
        if isinstance(message, control.Stop):
            self._flush()
            self._station = None
        elif isinstance(message, control.Inject):
            _log.info("fault: %s until %.1f ms", message.effect.name.lower(), message.until_ms)
            if message.effect is control.Effect.KILL:
                self._crash()
            elif message.effect is control.Effect.FREEZE:
                self._pause(station)

    def _count_connections(self) -> None:
        new = self._peers.new_connections()
        self._connections += new
        self._unrecorded_connections += new
        if new:
            self._settled_at_ms = clock_ms() + _HANDSHAKE_SETTLES_MS
        while self._station and self._unrecorded_connections:
            self._station.port.note_connection(self._clock.now_ms())
            self._unrecorded_connections -= 1

    def _account_for_unread(self, station: Station) -> None:
        for _ in range(_MOST_UNREAD):
            if not readable(self._peers.inbox):
                return
            self._backhaul.pass_on(self._clock, station, unread=True)

    def _crash(self) -> None:
        """Get the records across, so that the ledger stays whole, then have SIGKILL sent."""
        self._flush()
        echo = Order(control.Ping(echo=True))
        self._link.send(control.Ping(echo=True))
        while self._link.socket.poll(1000) and self._link.receive() != echo:
            pass
        supervision.ask_for_kill(self._supervisor)

    def _pause(self, station: Station) -> None:
        """Be stopped by SIGSTOP, in slices. Between two, only the radio and the faults go on."""
        self._flush()
        while not (self._interrupt.reason or any(map(_ends_pause, self._backlog))):
            if (left_ms := self._clock.wall_wait_ms(station.paused_until_ms)) <= 0:
                return
            self._link.read_monitor()
            self._link.check_alive(clock_ms(), math.inf)
            supervision.ask_for_stop(self._supervisor, min(left_ms, _PAUSE_SLICE_MS))
            self._read_while_paused(station)
            ends_ms = [order.at_ms or math.inf for order in self._backlog if _ends_pause(order)]
            now_ms = min(self._clock.by_the_wall_ms(), station.paused_until_ms, *ends_ms)
            self._clock.resume(max(now_ms, self._clock.resumed_at_ms))
            Radio.radiate([station.radio], now_ms)
            self._flush()

    def _read_while_paused(self, station: Station) -> None:
        while readable(self._link.socket):
            order = self._link.receive()
            if order is None or isinstance(order.message, control.Ping):
                self._report()
            elif isinstance(order.message, control.Trouble | control.Backlog) and not _ends_pause(
                order
            ):
                station.on_control(self._clock.now_ms(), order.message)
            else:
                self._backlog.append(order)

    def _report(self) -> None:
        if self._station:
            self._station.report()
            self._flush()

    def _flush(self) -> None:
        if station := self._station:
            for receiver, data in station.port.outbox:
                if not self._backhaul.send(self._clock, receiver, data):
                    station.port.note_unsent(self._clock.now_ms(), receiver, data)
            station.port.outbox.clear()
            if self._captures and station.port.captured:
                with (self._captures / f"{self._data.station}.packets").open("ab") as file:
                    file.writelines(station.port.captured)
                station.port.captured.clear()
            for message in station.to_coordinator:
                self._link.send(self._timed(message) if station.running else message)
            station.to_coordinator.clear()

    def _timed(self, message: control.Up) -> control.Up:
        if not self._clock.pace:
            return message
        encoded = control_codec.encode(message)
        return control.Timed(self._clock.now_ms(), encoded, *self._clock.take_counts())


def _ends_pause(order: Order) -> bool:
    message = order.message
    return control.is_kill(message) or isinstance(message, control.Stop | control.Dismiss)


def _warm_up(data: StationData) -> None:
    """A forked process takes several ms over its first update. That belongs to start-up."""
    cell = data.cell()
    sent, outside = cell.transmit(matched_filter(cell)), np.ones(len(cell.own))
    for prices in (np.ones(len(data.h)), np.zeros(len(data.h))):
        BeamUpdate(cell, prices).beams(outside + sent.inside, sent)
