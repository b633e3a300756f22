"""A process's connection to the coordinator, and the watch on whether it still lives."""

import contextlib
import logging
import os

import zmq

from protocol.errors import BeamhaulError, MessageError
from protocol.sockets.addresses import Address
from protocol.sockets.sockets import Sockets, clock_ms, monitor_events
from protocol.wire import control, control_codec

_SILENCE_MS = 30_000.0
_REFUSALS = zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
_NOBLOCK = int(zmq.NOBLOCK)
_log = logging.getLogger(__name__)


class CoordinatorError(BeamhaulError):
    """The coordinator never came, or sent this agent away."""


class CoordinatorGoneError(CoordinatorError):
    """It has died, or has given this process up. There may be a next one to join."""


class CoordinatorLink:
    def __init__(self, sockets: Sockets, address: Address) -> None:
        self.socket = sockets.watch(sockets.make(zmq.DEALER, control_codec.MAX_ORDER_BYTES))
        self.socket.sndhwm = 0
        self.socket.routing_id = b"s" + os.urandom(15)
        self.monitor = sockets.monitor(self.socket, zmq.EVENT_DISCONNECTED | _REFUSALS)
        sockets.connect(self.socket, address, None)
        self._address = address
        self._greeted = self._has_joined = False
        self._heard_at_ms = clock_ms()
        self.patience_ms = _SILENCE_MS
        self._trouble = ""

    def send(self, message: control.Up) -> None:
        # A socket whose handshake was refused has no queue, and a plain send would block for good.
        # `check_alive` reports the refusal.
        with contextlib.suppress(zmq.Again):
            self.socket.send(control_codec.encode(message), _NOBLOCK)

    def receive(self) -> control.Down | None:
        """The next message, given that one has arrived. None if it makes no sense."""
        data = self.socket.recv()
        self._greeted, self._heard_at_ms, self.patience_ms = True, clock_ms(), _SILENCE_MS
        try:
            message = control_codec.decode_down(data)
            self._has_joined = True
            return message
        except MessageError as error:
            _log.warning("dropped: %s", error)
            if self._has_joined:  # Going on without an order would change the result in silence.
                self.send(control.Failure(f"it was sent an invalid message: {error}"))
            return None

    def read_monitor(self) -> None:
        for event in monitor_events(self.monitor):
            if event & _REFUSALS:
                self._trouble = "refused the handshake; do both sides use keys of one deployment?"
            elif self._greeted:
                self._trouble = "is gone"

    def check_alive(self) -> None:
        """Raise `CoordinatorError` if it is not, once all that it did send has been read."""
        doubtful = self._trouble or clock_ms() - self._heard_at_ms > self.patience_ms
        # After a long stop of this process, the coordinator's pings need a moment to arrive.
        if doubtful and not self.socket.poll(200):
            trouble = self._trouble or f"has not answered for {self.patience_ms / 1e3:g} s"
            error = CoordinatorGoneError if self._has_joined else CoordinatorError
            raise error(f"the coordinator at {self._address} {trouble}")
