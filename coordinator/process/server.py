"""The loop that joins a `Coordinator` to a real socket and a real clock."""

import logging
from collections.abc import Callable
from typing import Self

import zmq

from coordinator.core import Coordinator
from coordinator.plan import Plan
from coordinator.process.roster import Roster
from coordinator.process.slow_motion import find_slowdown, rehearsal_of
from coordinator.records.lateness import NOTABLE_LATE_SHARE
from coordinator.records.ledger import TraceSink
from coordinator.stations import name_of
from protocol.errors import BeamhaulError, InputError, MessageError
from protocol.sockets.addresses import Address
from protocol.sockets.keys import Keyring
from protocol.sockets.run_clock import RunClock
from protocol.sockets.sockets import Sockets, clock_ms, readable
from protocol.wire import control, control_codec
from protocol.wire.envelopes import RELAY

Tick = Callable[[], str]
"""Called ten times a second. A non-empty answer is the reason to give up."""
Steer = Callable[[Coordinator, float], None]
"""Called as often while the run is under way, with its time. It may amend the plan."""


def carry_on() -> str:
    """The `Tick` that never gives up."""
    return ""


_TICK_MS = 100.0
_LINGER_MS = 1000
_MORE, _RCVMORE, _NOBLOCK = int(zmq.SNDMORE | zmq.NOBLOCK), int(zmq.RCVMORE), int(zmq.NOBLOCK)
_TIMELESS = control.Sample | control.Report | control.RelayReport | control.HopProgress
"""They carry their own times, and must not push the clock past a station that is still working."""
_log = logging.getLogger(__name__)


class AssemblyError(BeamhaulError):
    """Not all stations joined."""


class Server:
    """Stations join once, and then serve any number of runs."""

    def __init__(
        self,
        listen: Address,
        stations: int | None,
        keyring: Keyring | None = None,
        deaths_are_final: bool = False,
        relayed: bool = False,
    ) -> None:
        """`deaths_are_final` says that nobody will restart a station that dies unannounced."""
        self._sockets = sockets = Sockets(keyring)
        self._socket = sockets.watch(sockets.make(zmq.ROUTER, control_codec.MAX_MESSAGE_BYTES))
        self._socket.router_mandatory = True
        self._socket.sndhwm = 0
        try:
            self.address = sockets.bind(self._socket, listen)
        except InputError:
            sockets.close(0)
            raise
        self._roster = Roster(stations, relayed)
        self._deaths_are_final = deaths_are_final
        self._routes: dict[int, bytes] = {}
        """ZeroMQ's routing id of each station that has a living process, and of any relay."""
        self._stations_by_route: dict[bytes, int] = {}
        self._core: Coordinator | None = None
        self._clock = RunClock()
        self._steer: Steer | None = None
        self._rehearsed_connections = 0
        self._next_epoch = 0
        self._tick_at_ms = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        for route in list(self._stations_by_route):
            self._send_to(route, control.Dismiss(str(error or "")))
        self._sockets.close(_LINGER_MS)

    def assemble(self, wait_s: float, tick: Tick) -> list[control.Join]:
        """Wait until every station, and any relay, has a living process."""
        deadline_ms = clock_ms() + wait_s * 1e3
        while not self._roster.complete or self._roster.expected - self._routes.keys():
            if reason := self._step(deadline_ms - clock_ms(), tick):
                raise AssemblyError(reason)
            if clock_ms() > deadline_ms:
                raise AssemblyError(f"{self._who_failed_to_join()} within {wait_s:g} s")
        return self._roster.in_order()

    def run(
        self, plan: Plan, trace: TraceSink | None, tick: Tick, steer: Steer | None = None
    ) -> Coordinator:
        """One run, to its end. Call `assemble` first."""

        def late_share_at(slowdown: float) -> float:
            return self.rehearse(plan, slowdown, tick)

        if plan.seeks_slowdown:
            plan = plan.at_slowdown(find_slowdown(late_share_at))
        core = self._play(plan, trace, tick, steer)
        core.ledger.connections += self._rehearsed_connections
        self._rehearsed_connections = 0
        if core.lateness and core.lateness.late_share > NOTABLE_LATE_SHARE:
            core.lateness.advised_slowdown = find_slowdown(
                late_share_at, 2 * core.lateness.slowdown
            )
        return core

    def rehearse(self, plan: Plan, slowdown: float, tick: Tick) -> float:
        """The share of late steps at this factor; 0 if there is no telling."""
        if self._roster.expected - self._routes.keys() or tick():
            return 0.0
        core = self._play(rehearsal_of(plan, slowdown), None, tick, None)
        self._rehearsed_connections += core.ledger.connections
        return core.lateness.late_share if core.lateness else 0.0

    def _play(
        self, plan: Plan, trace: TraceSink | None, tick: Tick, steer: Steer | None
    ) -> Coordinator:
        core = Coordinator(plan, self._roster.in_order(), trace, self._next_epoch)

        def on_due(now_ms: float) -> None:
            core.on_timer(now_ms)
            self._flush(core)

        clock = RunClock(plan.settings.pace, lambda: core.wake_at_ms, on_due)
        self._core, self._clock, self._steer = core, clock, steer
        try:
            self._flush(core)
            while not core.done:
                if reason := self._step(clock.wall_wait_ms(), tick):
                    core.abort(clock.reach(), reason)
                self._flush(core)
                # In slow motion, what is unread may have been sent before the timer's time.
                clock.ring(_TICK_MS if clock.pace and readable(self._socket) else 0.0)
        finally:
            self._core, self._clock, self._steer = None, RunClock(), None
        self._next_epoch = max(core.stations.epochs) + 1
        return core

    def _who_failed_to_join(self) -> str:
        absent = sorted(self._roster.expected - self._routes.keys() - {RELAY})
        if absent:
            return f"station {', '.join(map(str, absent))} did not join"
        if self._roster.members:
            return "the relay (`beamhaul relay`) did not join"
        return "no station came to join"

    def _step(self, wait_ms: float, tick: Tick) -> str:
        now_ms = clock_ms()
        if now_ms >= self._tick_at_ms:
            self._tick_at_ms = now_ms + _TICK_MS
            for station in list(self._routes):
                self._send(station, control.Ping())
            if self._steer and self._core and self._core.is_running:
                self._steer(self._core, self._clock.by_the_wall_ms() - self._core.origin_ms)
            return tick()
        if self._socket in self._sockets.wait(min(wait_ms, self._tick_at_ms - now_ms)):
            self._receive()
        return ""

    def _receive(self) -> None:
        route = self._socket.recv()
        data, signer = self._sockets.receive(self._socket)
        while self._socket.getsockopt(_RCVMORE):
            self._socket.recv()
        station = self._stations_by_route.get(route)
        try:
            message = control_codec.decode_up(data)
            if isinstance(message, control.Join | control.JoinAsRelay):
                self._admit(route, message, signer)
            elif station is None or signer not in (None, station):
                raise MessageError("the sender has not joined")
            elif isinstance(message, control.Ping):
                self._send_to(route, message)
            elif self._core:
                self._pass_on(self._core, station, message)
        except (MessageError, InputError) as error:
            if self._core:
                self._core.on_invalid(self._clock.now_ms(), station, error)
            if station is None:
                _log.info("turned a client away: %s", error)
                self._send_to(route, control.Dismiss(str(error)))

    def _pass_on(self, core: Coordinator, station: int, message: control.Up) -> None:
        at_ms = None
        if isinstance(message, control.Timed) and core.lateness:
            core.lateness.steps += message.steps
            core.lateness.late_steps += min(message.late_steps, message.steps)
            at_ms = core.origin_ms + message.at_ms
            message = control_codec.decode_up(message.message)
        core.check(station, message)
        is_timeless = isinstance(message, _TIMELESS)
        now_ms = self._clock.now_ms() if is_timeless else self._clock.reach(at_ms)
        core.on_message(now_ms, station, message)

    def _admit(
        self, route: bytes, join: control.Join | control.JoinAsRelay, signer: int | None
    ) -> None:
        roster, was_complete = self._roster, self._roster.complete
        if isinstance(join, control.Join):
            station = join.station
            roster.admit(join, signer)
        else:
            station = RELAY
            roster.admit_relay(join, signer)
        # The newest process wins: the old one may be dead without its connection having closed.
        if old_route := self._routes.get(station):
            self._send_to(
                old_route, control.Dismiss(f"another process joined as {name_of(station)}")
            )
        self._stations_by_route = {r: s for r, s in self._stations_by_route.items() if s != station}
        self._routes[station], self._stations_by_route[route] = route, station
        _log.info("%s joined from %s", name_of(station), join.address)
        if roster.complete:
            for other in list(self._routes):
                newcomer = station if was_complete and other != station else None
                if directory := roster.directory_for(other, newcomer):
                    self._send(other, directory)
        if self._core:
            self._core.on_joined(self._clock.reach(), station)

    def _flush(self, core: Coordinator) -> None:
        for station, message in core.outbox:  # A failed send may add to it.
            self._send(station, self._timed(core, message))
            if control.is_kill(message):
                self._routes.pop(station, None)
        core.outbox.clear()

    def _timed(self, core: Coordinator, message: control.Down) -> control.Down:
        if not self._clock.pace:
            return message
        return control.Timed(self._clock.now_ms() - core.origin_ms, control_codec.encode(message))

    def _send(self, station: int, message: control.Down) -> None:
        route = self._routes.get(station)
        if route and not self._send_to(route, message):
            del self._routes[station]
            _log.info("%s is gone", name_of(station))
            if self._core:
                self._core.on_lost(self._clock.now_ms(), station, self._deaths_are_final)

    def _send_to(self, route: bytes, message: control.Down) -> bool:
        try:
            self._socket.send(route, _MORE)
            self._socket.send(control_codec.encode(message), _NOBLOCK)
        except zmq.ZMQError:
            return False
        return True
