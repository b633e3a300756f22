"""The relay's process."""

import logging
import os

from beamhaul.relay.core import Relay
from bs_agent.process.coordinator_link import CoordinatorGoneError
from bs_agent.process.member import MemberProcess, Outgoing
from protocol.errors import MessageError
from protocol.sockets.keys import Addresses, Keyring
from protocol.sockets.sockets import Sockets, clock_ms
from protocol.wire import control
from protocol.wire.envelopes import RELAY, Envelope
from protocol.wire.records import Event

_LINGER_MS = 500
_MS_PER_HOP = 0.2
"""Between two reports of progress, so that a large topology spends little time on them."""
_log = logging.getLogger(__name__)


def serve_relay(
    addresses: Addresses, keyring: Keyring | None, wait_s: float, lifeline: int | None = None
) -> None:
    """Run after run, until a coordinator dismisses it or the `lifeline` descriptor closes."""
    while True:
        sockets = Sockets(keyring)
        try:
            return _RelayProcess(sockets, addresses, lifeline).serve(wait_s)
        except CoordinatorGoneError as error:
            _log.info("%s; waiting for the next", error)
        finally:
            sockets.close(_LINGER_MS)


class _RelayProcess(MemberProcess[Relay]):
    def __init__(self, sockets: Sockets, addresses: Addresses, lifeline: int | None) -> None:
        super().__init__(RELAY, sockets, addresses, lifeline)
        self._reports_at_ms = 0.0
        address = addresses.advertised(self.peers.address)
        self.link.send(control.JoinAsRelay(str(address)))
        _log.info("relay (pid %d) at %s, joining %s", os.getpid(), address, addresses.coordinator)

    def configured(self, order: control.Configure) -> Relay:
        return Relay(order)

    def on_order(self, relay: Relay, order: control.Down) -> None:
        if isinstance(order, control.Collect):
            self.read_all_frames(relay)
        relay.on_control(self.now_ms, order)

    def after_order(self, order: control.Down) -> None:
        if isinstance(order, control.Collect):
            self.machine = None

    def on_timer(self, relay: Relay) -> None:
        relay.on_timer(self.now_ms)

    def on_frame(self, relay: Relay, frame: bytes, signer: int | None) -> None:
        try:
            envelope = Envelope.decode(frame)
        except MessageError:
            relay.note_invalid(self.now_ms, Event.MALFORMED, len(frame))
        else:
            relay.on_backhaul(self.now_ms, envelope, signer)

    def on_ping(self, relay: Relay) -> None:
        if self._reports_at_ms <= clock_ms():
            self._reports_at_ms = clock_ms() + _MS_PER_HOP * len(relay.hops.counts)
            self.link.send(control.HopReport(relay.counts(), is_final=False))

    def take_outgoing(self, relay: Relay) -> list[Outgoing]:
        outgoing = [Outgoing(e.receiver, e.data, e.receiver, e.encode()) for e in relay.outbox]
        relay.outbox.clear()
        return outgoing

    def on_unsent(self, relay: Relay, outgoing: Outgoing) -> None:
        relay.note_undeliverable(self.now_ms, Envelope.decode(outgoing.frame))
