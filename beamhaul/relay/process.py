"""The relay's process. The `processes` runtime runs this module, until standard input closes."""

import logging
import sys

from beamhaul.relay.core import Relay
from bs_agent.process.coordinator_link import CoordinatorGoneError
from bs_agent.process.member import LOG_FORMAT, MemberProcess
from protocol.errors import BeamhaulError
from protocol.sockets.keys import Addresses
from protocol.sockets.sockets import clock_ms
from protocol.wire import control
from protocol.wire.envelopes import RELAY

_MS_PER_HOP = 0.2
"""Between two reports of progress, so that a large topology spends little time on them."""
_log = logging.getLogger(__name__)


def serve_relay(addresses: Addresses, wait_s: float, lifeline: int | None = None) -> None:
    """Run after run, until a coordinator dismisses it or the `lifeline` descriptor closes."""
    logging.basicConfig(level=logging.INFO, format=LOG_FORMAT)
    while True:
        try:
            process = _RelayProcess(RELAY, Relay, addresses, lifeline)
            return process.serve(control.JoinAsRelay, wait_s)
        except CoordinatorGoneError as error:
            _log.info("%s; waiting for the next", error)


class _RelayProcess(MemberProcess[Relay]):
    _reports_at_ms = 0.0

    def on_ping(self, relay: Relay) -> None:
        if self._reports_at_ms <= clock_ms():
            self._reports_at_ms = clock_ms() + _MS_PER_HOP * len(relay.hops.counts)
            self.link.send(relay.report(is_final=False))


if __name__ == "__main__":
    try:
        serve_relay(Addresses(sys.argv[1]), wait_s=120.0, lifeline=sys.stdin.fileno())
    except BeamhaulError as error:
        sys.exit(f"error: {error}")
