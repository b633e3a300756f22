"""The coordinator's socket: who has joined, who still lives, and what they have sent."""

import logging
import secrets
from collections import deque
from collections.abc import Collection
from typing import Self

import numpy as np
import zmq

from coordinator.clock import Tick
from coordinator.core import Coordinator
from coordinator.members import Change, News, name_of
from coordinator.plan import Plan
from coordinator.records.ledger import TraceSink
from protocol.errors import BeamhaulError, InputError, MessageError
from protocol.sockets.addresses import Address
from protocol.sockets.keys import Keyring
from protocol.sockets.sockets import PATIENCE_MS, Sockets, clock_ms
from protocol.wire import control, control_codec
from protocol.wire.envelopes import RELAY, keys_of
from protocol.wire.records import NOBODY

_MOST_USERS = _MOST_ANTENNAS = 1 << 16
_MOST_SUBBANDS = 1 << 10
_TICK_MS = 100.0
_HEARTBEAT_MS = 500
_LINGER_MS = 1000
_MORE, _RCVMORE, _NOBLOCK = int(zmq.SNDMORE | zmq.NOBLOCK), int(zmq.RCVMORE), int(zmq.NOBLOCK)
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
        relayed: bool = False,
        is_virtual: bool = False,
        loss: Change = Change.LOST,
    ) -> None:
        """`loss` is the news of a process that dies unannounced: will anybody restart it?"""
        self._sockets = sockets = Sockets(keyring)
        self._socket = sockets.watch(sockets.make(zmq.ROUTER, control_codec.MAX_MESSAGE_BYTES))
        self._socket.router_mandatory = True
        self._socket.sndhwm = 0
        if is_virtual:  # ZeroMQ's own thread answers, so a busy process lives and a paused one not.
            self._socket.heartbeat_ivl = _HEARTBEAT_MS
            self._socket.heartbeat_timeout = int(PATIENCE_MS)
        try:
            self.address = sockets.bind(self._socket, listen)
        except InputError:
            sockets.close(0)
            raise
        self._stations = stations
        """With None, the first station to join says how many there are."""
        self._relayed, self._secret = relayed, secrets.token_bytes(32)
        self._joins: dict[int, control.Join] = {}
        self._addresses: dict[int, str] = {}
        """Of all who have ever joined."""
        self.loss = loss
        self.news: deque[tuple[int, News]] = deque()
        """Each with its sender. A stranger is `NOBODY`."""
        self._routes: dict[int, bytes] = {}
        """ZeroMQ's routing id of each station that has a living process, and of any relay."""
        self._stations_by_route: dict[bytes, int] = {}
        self._last_run: Coordinator | None = None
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
        while self._absent(self._routes):
            self.news.clear()
            if reason := self.poll(deadline_ms - clock_ms(), tick):
                raise AssemblyError(reason)
            if clock_ms() > deadline_ms:
                absent = ", ".join(map(name_of, self._absent(self._routes)))
                who = absent if self._joins else "the stations"
                raise AssemblyError(f"{who} did not join within {wait_s:g} s")
        return self._members()

    def begin_run(self, plan: Plan, trace: TraceSink | None) -> Coordinator:
        first_epoch = max(self._last_run.stations.epochs) + 1 if self._last_run else 0
        self._last_run = Coordinator(plan, self._members(), trace, first_epoch)
        self.news.clear()
        return self._last_run

    def poll(self, wait_ms: float, tick: Tick) -> str:
        """It adds to `news`. Ten times a second it pings everyone, and returns `tick()`."""
        now_ms = clock_ms()
        if now_ms >= self._tick_at_ms:
            self._tick_at_ms = now_ms + _TICK_MS
            for station in list(self._routes):
                self.send(station, control.Ping())
            return tick()
        if self._socket in self._sockets.wait(min(wait_ms, self._tick_at_ms - now_ms)):
            self._receive()
        return ""

    def send(self, station: int, message: control.Down) -> bool:
        route = self._routes.get(station)
        if route and not self._send_to(route, message):
            del self._routes[station]
            _log.info("%s is gone", name_of(station))
            self.news.append((station, self.loss))
        elif control.is_kill(message):  # Its death will be no news.
            self._routes.pop(station, None)
        return station in self._routes

    def _members(self) -> list[control.Join]:
        return [self._joins[station] for station in sorted(self._joins)]

    def _absent(self, present: Collection[int]) -> list[int]:
        """The stations' numbers as far as they are known, and then any relay's."""
        expected = [*range(self._stations or 1), *([RELAY] if self._relayed else [])]
        return [member for member in expected if member not in present]

    def _receive(self) -> None:
        route = self._socket.recv()
        data, signer = self._sockets.receive(self._socket)
        while self._socket.getsockopt(_RCVMORE):
            self._socket.recv()
        station = self._stations_by_route.get(route, NOBODY)
        try:
            message = control_codec.decode_up(data)
            if isinstance(message, control.Join | control.JoinAsRelay):
                self._admit(route, message, signer)
            elif station == NOBODY or signer not in (None, station):
                raise MessageError("the sender has not joined")
            elif isinstance(message, control.Ping):
                self._send_to(route, message)
            else:
                if self._last_run:
                    self._last_run.check(station, message)
                self.news.append((station, message))
        except (MessageError, InputError) as error:
            self.news.append((station, error))
            if station == NOBODY:
                _log.info("turned a client away: %s", error)
                self._send_to(route, control.Dismiss(str(error)))

    def _admit(
        self, route: bytes, join: control.Join | control.JoinAsRelay, signer: int | None
    ) -> None:
        """Raises `InputError` with the reason if it cannot come in."""
        station = join.station if isinstance(join, control.Join) else RELAY
        if signer not in (None, station):
            raise InputError(f"the key of {name_of(signer)} cannot join as {name_of(station)}")
        Address.parse(join.address)
        if isinstance(join, control.Join):
            _check_join(join, self._stations, self._joins.values())
            self._stations, self._joins[station] = join.stations, join
        elif not self._relayed:
            raise InputError("this scenario has no relay: its backhaul is a mesh, and not reliable")
        was_complete = not self._absent(self._addresses)
        self._addresses[station] = join.address
        # The newest process wins: the old one may be dead without its connection having closed.
        if old_route := self._routes.get(station):
            dismissal = control.Dismiss(f"another process joined as {name_of(station)}")
            self._send_to(old_route, dismissal)
        self._stations_by_route = {r: s for r, s in self._stations_by_route.items() if s != station}
        self._routes[station], self._stations_by_route[route] = route, station
        _log.info("%s joined from %s", name_of(station), join.address)
        if not self._absent(self._addresses):
            for other in list(self._routes):
                self._introduce(other, station if was_complete and other != station else None)
        self.news.append((station, Change.JOINED))

    def _introduce(self, member: int, newcomer: int | None) -> None:
        """To all whom `member` talks to; or only to the `newcomer`, if it talks to that."""
        if member == RELAY or not self._relayed:
            peers = tuple(sorted(self._joins) if newcomer is None else [newcomer])
            addresses = tuple(self._addresses[peer] for peer in peers)
            self.send(member, control.Directory(peers, addresses))
        elif newcomer in (None, RELAY):
            keys = keys_of(member, len(self._joins), self._secret)
            self.send(member, control.Directory((RELAY,), (self._addresses[RELAY],), keys))

    def _send_to(self, route: bytes, message: control.Down) -> bool:
        try:
            self._socket.send(route, _MORE)
            self._socket.send(control_codec.encode(message), _NOBLOCK)
        except zmq.ZMQError:
            return False
        return True


def _check_join(join: control.Join, stations: int | None, others: Collection[control.Join]) -> None:
    """The stations' files must describe one network."""
    if stations not in (None, join.stations):
        raise InputError(f"this run has {stations} stations, but the agent's file {join.stations}")
    if not (
        join.station < join.stations
        and 0 < join.total_users <= _MOST_USERS
        and 0 < join.antennas <= _MOST_ANTENNAS
        and 0 < min(join.shape) <= max(join.shape) <= _MOST_SUBBANDS
        and len(join.users) == len(join.weights)
        and ((join.users >= 0) & (join.users < join.total_users)).all()
        and np.isin(join.covered, join.users).all()
    ):
        raise InputError("the agent's description of its cell makes no sense")
    for other in others:
        is_same_cell = join.station != other.station or np.array_equal(join.users, other.users)
        if _network_of(join) != _network_of(other) or not is_same_cell:
            raise InputError(
                f"station {join.station}'s file is of another network than those already joined"
            )


def _network_of(join: control.Join) -> tuple[object, ...]:
    return join.network, join.total_users, join.antennas, join.snapshots, join.shape
