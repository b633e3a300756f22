"""A station's backhaul sockets: to each peer in a mesh, or else to the relay alone."""

from bs_agent.station import Station
from protocol.errors import MessageError
from protocol.sockets.addresses import Address
from protocol.sockets.peers import PeerSockets
from protocol.sockets.run_clock import RunClock
from protocol.sockets.sockets import Sockets
from protocol.wire.control import Directory
from protocol.wire.envelopes import RELAY, Envelope, Seals


class BackhaulSockets:
    def __init__(self, sockets: Sockets, listen: Address, station: int, stations: int) -> None:
        self.peers = PeerSockets(sockets, listen)
        self.neighbours = stations - 1
        """How many processes will connect to this one."""
        self._sockets = sockets
        self._station = station
        self._seals: Seals | None = None

    def connect(self, directory: Directory) -> None:
        if RELAY in directory.stations:
            self._seals, self.neighbours = Seals(self._station, directory.keys), 1
        for peer, address in zip(directory.stations, directory.addresses, strict=True):
            if peer != self._station:
                self.peers.connect(peer, Address.parse(address))

    def send(self, clock: RunClock, receiver: int, data: bytes) -> bool:
        if self._seals:
            return self.peers.send(RELAY, clock.stamped(self._seals.wrap(receiver, data).encode()))
        return self.peers.send(receiver, clock.stamped(data))

    def pass_on(self, clock: RunClock, station: Station | None, unread: bool = False) -> None:
        """Give the station the next frame. `unread` says that the run ended before it."""
        frame, signer = self._sockets.receive(self.peers.inbox)
        if station is None:
            return
        sent_ms, data = clock.unstamped(frame)
        now_ms = clock.now_ms()
        if clock.pace and not unread:
            now_ms = clock.reach(sent_ms, leeway_ms=clock.pace.link_ms)
        if sent_ms is not None:  # What has waited out a pause enters its link only now.
            sent_ms = min(max(sent_ms, clock.resumed_at_ms), now_ms)
        delay_ms = 0.0
        if self._seals:
            try:
                envelope = Envelope.decode(data)
            except MessageError:  # The port will count it, and so it must have data.
                envelope = Envelope(RELAY, self._station, 0.0, b"", data or b"\0")
            if not envelope.data:
                station.port.carriage.note_arriving(envelope.sender, now_ms + envelope.delay_ms)
                return
            data, signer, delay_ms = envelope.data, self._seals.signer(envelope), envelope.delay_ms
        if unread:
            station.take_unread(now_ms, data, signer)
        else:
            station.on_backhaul(now_ms, data, signer, delay_ms, sent_ms)
