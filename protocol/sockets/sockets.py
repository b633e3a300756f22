"""Sockets with the options that every link needs, and the check of clients' keys."""

import contextlib
import errno
import resource
import sys
import time
from collections.abc import Iterator
from typing import Any, TypeAlias, TypeVar

import zmq
from zmq.utils import z85

from protocol.errors import InputError
from protocol.sockets.addresses import Address
from protocol.sockets.keys import Keyring

Socket: TypeAlias = "zmq.Socket[bytes]"
_Watched = TypeVar("_Watched", Socket, int)

# A connection whose data goes unacknowledged for this long is dropped and made anew. The kernel
# does this for free; ZMTP heartbeats would be uncounted traffic. It does the same to a peer that
# is only paused with a full buffer, so backhaul sockets do without: they would lose data unseen.
_DEAD_CONNECTION_MS = 5000
_CONNECT_MS = 2000
PATIENCE_MS = 3000.0
"""For so long, the virtual clock waits for a silent process or for a frame."""
_DESCRIPTORS = 4096
_EVENTS, _POLLIN, _NOBLOCK = int(zmq.EVENTS), int(zmq.POLLIN), int(zmq.NOBLOCK)


def clock_ms() -> float:
    return time.monotonic() * 1e3


class Sockets:
    """One process's sockets. With a keyring, all are encrypted and admit only its members."""

    def __init__(self, keyring: Keyring | None) -> None:
        _allow_many_descriptors()
        self.keyring = keyring
        self._context = zmq.Context()
        self._context.set(zmq.MAX_SOCKETS, _DESCRIPTORS)
        self._watched: list[tuple[Any, int]] = []
        self._monitored: list[Socket] = []
        self._gate: Socket | None = None
        if keyring:
            self._allowed = {z85.decode(key): b"%d" % m for m, key in keyring.members.items()}
            self._gate = self.watch(self._context.socket(zmq.REP))
            self._gate.bind("inproc://zeromq.zap.01")

    def make(self, kind: int, max_message_bytes: int) -> Socket:
        socket: Socket = self._context.socket(kind)
        socket.linger = 0
        socket.maxmsgsize = max_message_bytes
        if kind not in (zmq.PUSH, zmq.PULL):
            socket.tcp_maxrt = _DEAD_CONNECTION_MS
        socket.connect_timeout = _CONNECT_MS
        return socket

    def bind(self, socket: Socket, address: Address) -> Address:
        """Returns the address with the port that it got."""
        if self.keyring:
            socket.curve_secretkey = self.keyring.secret.encode()
            socket.curve_server = True
            socket.zap_domain = b"beamhaul"  # RFC 27 asks for keys to be checked only with one.
        try:
            socket.bind(address.for_binding())
        except zmq.ZMQError as error:
            advice = "; choose another port" if error.errno == errno.EADDRINUSE else ""
            cause = zmq.strerror(error.errno or 0).lower()
            raise InputError(f"cannot listen on {address}: {cause}{advice}") from None
        bound = Address.parse(socket.getsockopt_string(zmq.LAST_ENDPOINT))
        return address._replace(port=bound.port)

    def connect(self, socket: Socket, address: Address, station: int | None) -> None:
        """To a station or the relay, or with None to the coordinator."""
        if keyring := self.keyring:
            server = keyring.coordinator if station is None else keyring.members[station]
            socket.curve_secretkey = keyring.secret.encode()
            socket.curve_publickey = keyring.public.encode()
            socket.curve_serverkey = server.encode()
        socket.connect(str(address))

    def watch(self, socket: _Watched) -> _Watched:
        self._watched.append((socket, _POLLIN))
        return socket

    def monitor(self, socket: Socket, events: int) -> Socket:
        self._monitored.append(socket)
        return self.watch(socket.get_monitor_socket(events))

    def wait(self, timeout_ms: float) -> dict[Any, int]:
        """The watched sockets that have something to read, as soon as there is one."""
        # poll() counts whole milliseconds and would spin on the fraction.
        ready = dict(zmq.zmq_poll(self._watched, int(timeout_ms) if timeout_ms > 0 else 0))
        if not ready and 0.0 < timeout_ms < 1.0:
            time.sleep(timeout_ms / 1e3)
        if self._gate in ready:
            self._check_key()
        return ready

    def receive(self, socket: Socket) -> tuple[bytes, int | None]:
        """A frame, and the station whose key sent it if there are keys."""
        if not self.keyring:
            return socket.recv(_NOBLOCK), None
        frame = socket.recv(_NOBLOCK, copy=False)
        return frame.bytes, int(frame.get("User-Id"))

    def close(self, linger_ms: int) -> None:
        for socket in self._monitored:
            socket.disable_monitor()  # An event for a closed monitor would block for good.
        self._context.destroy(linger_ms)

    def _check_key(self) -> None:
        """Answer one request of ZeroMQ's authentication protocol (RFC 27)."""
        assert self._gate is not None
        version, request, _, _, _, mechanism, *credentials = self._gate.recv_multipart()
        station = self._allowed.get(credentials[0]) if mechanism == b"CURVE" else None
        verdict = [b"400", b"unknown key", b""] if station is None else [b"200", b"OK", station]
        self._gate.send_multipart([version, request, *verdict, b""])


def readable(socket: Socket) -> bool:
    return bool(socket.getsockopt(_EVENTS) & _POLLIN)  # type: ignore[operator]


def monitor_events(monitor: Socket) -> Iterator[int]:
    """Read here, since pyzmq's own helper loads asyncio into every agent."""
    while readable(monitor):
        yield int.from_bytes(monitor.recv_multipart()[0][:2], sys.byteorder)


def _allow_many_descriptors() -> None:
    """A mesh takes three descriptors a peer, and macOS starts with a limit of 256."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = _DESCRIPTORS if hard == resource.RLIM_INFINITY else min(_DESCRIPTORS, hard)
    if 0 <= soft < wanted:
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
