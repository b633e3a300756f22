"""A process's backhaul sockets: one PULL that all peers reach, and one PUSH to each of them."""

import secrets
import socket
import struct
import threading
from collections import defaultdict, deque
from contextlib import suppress

import zmq

from protocol.sockets.addresses import Address
from protocol.sockets.sockets import Socket, Sockets, clock_ms
from protocol.wire import backhaul

# Past the protocol's limit a message is counted and dropped; past this, ZeroMQ hangs up on it.
_MAX_FRAME_BYTES = 2 * backhaul.MAX_OWN_MESSAGE_BYTES
_NOBLOCK = int(zmq.NOBLOCK)
_LABEL = struct.Struct("<HQ")
_MOST_FROM_ONE = 4096
"""Frames for a station that is down are never called for."""
_MOST_SENDERS = 2048
_Queue = deque[tuple[int, bytes]]  # Of tickets, each with its frame.


class _NamedPeer:
    """Its host name is looked up in the background, and kept current.

    ZeroMQ would look it up on its one I/O thread. A name that has left Docker's DNS takes ten
    seconds to fail, and for that long no socket of the process would move.
    """

    def __init__(self, address: Address) -> None:
        self.route: tuple[str, Address] | None = None
        """This host and the peer. Either may move, as a container that rejoins its network does."""
        self.dialled_route: tuple[str, Address] | None = None
        self._address = address
        self.look_up()

    def look_up(self) -> None:
        self.looked_up_at_ms = clock_ms()
        self.lookup = threading.Thread(target=self._resolve, daemon=True)
        self.lookup.start()

    def _resolve(self) -> None:
        with suppress(OSError, UnicodeError), socket.socket(type=socket.SOCK_DGRAM) as udp:
            peer = self._address._replace(host=socket.gethostbyname(self._address.host))
            udp.connect((peer.host, peer.port))  # It sends nothing, but picks the way out.
            self.route = udp.getsockname()[0], peer


class PeerSockets:
    def __init__(self, sockets: Sockets, listen: Address) -> None:
        self._sockets = sockets
        self.inbox = sockets.watch(sockets.make(zmq.PULL, _MAX_FRAME_BYTES))
        self.monitor = sockets.monitor(self.inbox, zmq.EVENT_HANDSHAKE_SUCCEEDED)
        self.address = sockets.bind(self.inbox, listen)
        self.to_peers: dict[int, Socket] = {}
        """One that has a name is here only once that has been looked up."""
        self._named: dict[int, _NamedPeer] = {}

    def connect(self, station: int, address: Address) -> None:
        """Replace any earlier connection, and with it what was queued for a dead process."""
        self._named.pop(station, None)
        self._hang_up(station)
        if address.is_name:
            self._named[station] = _NamedPeer(address)
        else:
            self._dial(station, address)

    def follow_names(self) -> None:
        """Call often. It connects to peers whose names have resolved, or now lead elsewhere."""
        # All peers together are looked up at most ten times a second.
        now_ms, interval_ms = clock_ms(), max(1000.0, 100.0 * len(self._named))
        for station, peer in self._named.items():
            if (route := peer.route) and route != peer.dialled_route:
                self._hang_up(station)
                self._dial(station, route[1])
                peer.dialled_route = route
            if now_ms - peer.looked_up_at_ms > interval_ms and not peer.lookup.is_alive():
                peer.look_up()

    def send(self, station: int, data: bytes) -> bool:
        """False if the peer's name is unknown, or its queue has filled while it was away."""
        try:
            self.to_peers[station].send(data, _NOBLOCK)
        except (zmq.Again, KeyError):
            return False
        return True

    def _dial(self, station: int, address: Address) -> None:
        self.to_peers[station] = self._sockets.make(zmq.PUSH, _MAX_FRAME_BYTES)
        self._sockets.connect(self.to_peers[station], address, station)

    def _hang_up(self, station: int) -> None:
        if station in self.to_peers:
            self.to_peers.pop(station).close()


class Mailbox:
    """On the virtual clock, each frame waits at its receiver until the clock calls for it.

    A frame begins with its sender's number and a ticket, by which the clock knows it.
    """

    def __init__(self, number: int) -> None:
        self.next_ticket = secrets.randbits(62)
        """Random, so that no frame of an earlier process can pass for a new one."""
        self._number = number
        self._frames: dict[int, _Queue] = defaultdict(lambda: deque(maxlen=_MOST_FROM_ONE))

    def labelled(self, frame: bytes) -> bytes:
        self.next_ticket += 1
        return _LABEL.pack(self._number, self.next_ticket - 1) + frame

    def put(self, frame: bytes, signer: int | None) -> int | None:
        """Returns its sender. `signer` is the one whose key it came under."""
        if len(frame) < _LABEL.size:
            return None
        sender, ticket = _LABEL.unpack_from(frame)
        if signer not in (None, sender):
            return None
        if sender in self._frames or len(self._frames) < _MOST_SENDERS:
            self._frames[sender].append((ticket, frame[_LABEL.size :]))
        return int(sender)

    def holds(self, sender: int, ticket: int) -> bool:
        return any(own == ticket for own, _ in self._frames[sender])

    def take(self, sender: int, ticket: int) -> bytes | None:
        """Tickets are called in order, so any earlier frames from that sender go too."""
        if not self.holds(sender, ticket):
            return None
        frames = self._frames[sender]
        while frames[0][0] != ticket:
            frames.popleft()
        return frames.popleft()[1]
