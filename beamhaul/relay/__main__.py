"""The relay as the `processes` runtime starts it: on loopback, until standard input closes."""

import logging
import sys

from beamhaul.relay.process import serve_relay
from protocol.errors import BeamhaulError
from protocol.sockets.keys import Addresses

_WAIT_S = 120.0

if __name__ == "__main__":
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    try:
        addresses = Addresses.checked(sys.argv[1], "127.0.0.1:0", None, None, insecure=False)
        serve_relay(addresses, None, _WAIT_S, lifeline=sys.stdin.fileno())
    except BeamhaulError as error:
        sys.exit(f"error: {error}")
