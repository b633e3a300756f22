"""A process's backhaul sockets: one PULL that all peers reach, and one PUSH to each of them."""

import zmq

from protocol.sockets.addresses import Address
from protocol.sockets.names import NamedPeer, Route
from protocol.sockets.sockets import Socket, Sockets, clock_ms, monitor_events
from protocol.wire import backhaul

# Past the protocol's limit a message is counted and dropped; past this, ZeroMQ hangs up on it.
_MAX_FRAME_BYTES = 2 * backhaul.MAX_OWN_MESSAGE_BYTES
_NOBLOCK = int(zmq.NOBLOCK)


class PeerSockets:
    def __init__(self, sockets: Sockets, listen: Address) -> None:
        self._sockets = sockets
        self.inbox = sockets.watch(sockets.make(zmq.PULL, _MAX_FRAME_BYTES))
        self.monitor = sockets.monitor(self.inbox, zmq.EVENT_HANDSHAKE_SUCCEEDED)
        self.address = sockets.bind(self.inbox, listen)
        self._peers: dict[int, Socket] = {}
        self._routes: dict[int, Route] = {}
        self._named: dict[int, NamedPeer] = {}

    def connect(self, station: int, address: Address) -> None:
        """Replace any earlier connection, and with it what was queued for a dead process."""
        self._named.pop(station, None)
        self._hang_up(station)
        if address.is_name:
            self._named[station] = NamedPeer(address)
            self._named[station].look_up(clock_ms())
        else:
            self._dial(station, address)

    def follow_names(self) -> None:
        """Call often. It connects to peers whose names have resolved, or now lead elsewhere."""
        # All peers together are looked up at most ten times a second.
        now_ms, interval_ms = clock_ms(), max(1000.0, 100.0 * len(self._named))
        for station, peer in self._named.items():
            if (route := peer.route) and route != self._routes.get(station):
                self._hang_up(station)
                self._dial(station, route.peer)
                self._routes[station] = route
            if now_ms - peer.looked_up_at_ms > interval_ms:
                peer.look_up(now_ms)

    def send(self, station: int, data: bytes) -> bool:
        """False if the peer's name is unknown, or its queue has filled while it was away."""
        try:
            self._peers[station].send(data, _NOBLOCK)
        except (zmq.Again, KeyError):
            return False
        return True

    def knows(self, station: int) -> bool:
        """Not until its name has been looked up."""
        return station in self._peers

    def new_connections(self) -> int:
        """How many peers have connected to this station since the last call."""
        return sum(1 for _ in monitor_events(self.monitor))

    def _dial(self, station: int, address: Address) -> None:
        self._peers[station] = self._sockets.make(zmq.PUSH, _MAX_FRAME_BYTES)
        self._sockets.connect(self._peers[station], address, station)

    def _hang_up(self, station: int) -> None:
        if station in self._peers:
            self._peers.pop(station).close()
            self._routes.pop(station, None)
