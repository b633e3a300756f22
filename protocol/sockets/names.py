"""A peer's host name, looked up in the background and kept current.

ZeroMQ would look it up on its one I/O thread. A name that has left Docker's DNS takes ten
seconds to fail, and for that long no socket of the process would move.
"""

import contextlib
import socket
import threading
from typing import NamedTuple

from protocol.sockets.addresses import Address


class Route(NamedTuple):
    """If either end has moved, as a container does when it rejoins its network, connect anew."""

    own_host: str
    peer: Address


class NamedPeer:
    def __init__(self, address: Address) -> None:
        self.route: Route | None = None
        self.looked_up_at_ms = 0.0
        self._address = address
        self._lookup: threading.Thread | None = None

    def look_up(self, now_ms: float) -> None:
        if not (self._lookup and self._lookup.is_alive()):
            self.looked_up_at_ms = now_ms
            self._lookup = threading.Thread(target=self._resolve, daemon=True)
            self._lookup.start()

    def _resolve(self) -> None:
        with (
            contextlib.suppress(OSError, UnicodeError),
            socket.socket(type=socket.SOCK_DGRAM) as probe,
        ):
            peer = self._address._replace(host=socket.gethostbyname(self._address.host))
            probe.connect((peer.host, peer.port))  # It sends nothing, but picks the way out.
            self.route = Route(probe.getsockname()[0], peer)
