"""The loop that joins a `Relay` to real sockets and the wall clock."""

import logging
import math
import os

from beamhaul.relay.core import Relay
from bs_agent.process.coordinator_link import CoordinatorError, CoordinatorLink
from protocol.errors import MessageError
from protocol.sockets.addresses import Address
from protocol.sockets.interrupt import Interrupt
from protocol.sockets.keys import Addresses, Keyring
from protocol.sockets.peers import PeerSockets
from protocol.sockets.run_clock import RunClock
from protocol.sockets.sockets import Sockets, clock_ms, readable
from protocol.wire import control
from protocol.wire.envelopes import Envelope
from protocol.wire.records import Event

_LONGEST_WAIT_MS = 200.0
_LINGER_MS = 500
_MOST_UNREAD = 10_000
_log = logging.getLogger(__name__)


def serve_relay(
    addresses: Addresses, keyring: Keyring | None, wait_s: float, lifeline: int | None = None
) -> None:
    """Run after run, until the coordinator dismisses it or the `lifeline` descriptor closes."""
    sockets = Sockets(keyring)
    try:
        _RelayProcess(sockets, addresses, lifeline).serve(wait_s)
    finally:
        sockets.close(_LINGER_MS)


class _RelayProcess:
    def __init__(self, sockets: Sockets, addresses: Addresses, lifeline: int | None) -> None:
        self._sockets = sockets
        self._lifeline = lifeline
        self._peers = PeerSockets(sockets, addresses.listen)
        self._link = CoordinatorLink(sockets, addresses.coordinator)
        self._relay: Relay | None = None
        self._clock = RunClock()
        self._has_started = False
        """A station may be started a moment earlier."""
        self._connections = 0
        self._owes_ready = False
        self._dismissed = False
        if lifeline is not None:
            sockets.watch_descriptor(lifeline)
        address = addresses.advertised(self._peers.address)
        self._link.send(control.JoinAsRelay(str(address)))
        _log.info("relay (pid %d) at %s, joining %s", os.getpid(), address, addresses.coordinator)

    def serve(self, first_wait_s: float) -> None:
        with Interrupt() as interrupt:
            while not (self._dismissed or interrupt.reason):
                self._link.check_alive(clock_ms(), first_wait_s)
                try:
                    self._step()
                except MessageError as error:
                    _log.exception("the run failed")
                    self._link.send(control.Failure(str(error)))
                    self._relay = None
        _log.info("relay: %s", interrupt.reason or "done")

    def _reach(self, at_ms: float | None = None) -> float:
        return self._clock.reach(at_ms) if self._has_started else 0.0

    def _next_due_ms(self) -> float:
        return self._relay.wake_at_ms if self._relay and self._has_started else math.inf

    def _on_due(self, now_ms: float) -> None:
        assert self._relay is not None
        self._relay.on_timer(now_ms)
        self._flush(self._relay)

    def _step(self) -> None:
        ready = self._sockets.wait(min(self._clock.wall_wait_ms(), _LONGEST_WAIT_MS))
        # Orders go first, so that a message sent after a start or a cut is treated so.
        if self._link.socket in ready:
            if order := self._link.receive():
                self._obey(*order)
        elif self._peers.inbox in ready:
            self._receive()
        if self._peers.monitor in ready:
            self._connections += self._peers.new_connections()
        if self._link.monitor in ready:
            self._link.read_monitor()
        if self._lifeline in ready:
            self._dismissed = True
        if self._relay:
            self._flush(self._relay)
        # In slow motion, what is unread may have been sent before the timer's time.
        self._clock.ring(_LONGEST_WAIT_MS if ready and self._clock.pace else 0.0)

    def _obey(self, order: control.Down, at_ms: float | None) -> None:
        if isinstance(order, control.Ping):
            self._peers.follow_names()
            if self._relay:
                self._relay.on_control(self._clock.now_ms(), order)
        elif isinstance(order, control.Directory):
            for station, address in zip(order.stations, order.addresses, strict=True):
                self._peers.connect(station, Address.parse(address))
        elif isinstance(order, control.Configure):
            self._relay, self._has_started, self._owes_ready = Relay(order), False, True
            self._clock = RunClock(self._relay.pace, self._next_due_ms, self._on_due)
        elif isinstance(order, control.Start):
            self._has_started = True
            self._clock.set(order.now_ms)
        elif isinstance(order, control.Dismiss):
            self._dismissed = True
            if order.error:
                raise CoordinatorError(f"the coordinator says: {order.error}")
        elif self._relay:
            if isinstance(order, control.Collect):
                self._take_unread()
            self._relay.on_control(self._reach(at_ms), order)

    def _take_unread(self) -> None:
        for _ in range(_MOST_UNREAD):
            if not readable(self._peers.inbox):
                return
            self._receive()

    def _receive(self) -> None:
        frame, signer = self._sockets.receive(self._peers.inbox)
        if self._relay is None:
            return
        sent_ms, frame = self._clock.unstamped(frame)
        now_ms = self._reach(sent_ms)
        try:
            envelope = Envelope.decode(frame)
        except MessageError:
            self._relay.note_invalid(now_ms, Event.MALFORMED, len(frame))
        else:
            self._relay.on_backhaul(now_ms, envelope, signer)

    def _flush(self, relay: Relay) -> None:
        for envelope in relay.hops.arrived:
            if not self._peers.send(envelope.receiver, self._clock.stamped(envelope.encode())):
                relay.note_undeliverable(self._clock.now_ms(), envelope)
        relay.hops.arrived.clear()
        if self._owes_ready and self._connections >= relay.stations:
            self._owes_ready = False
            self._link.send(control.Ready())
        for message in relay.to_coordinator:
            self._link.send(message)
            if isinstance(message, control.HopReport):
                self._relay = None
        relay.to_coordinator.clear()
