"""The relay for one run, as a pure state machine like a station's.

Events and the run's time go in. Messages collect in `to_coordinator` and `outbox`, and
`wake_at_ms` says when `on_timer` is due.
"""

import math
from dataclasses import astuple

import numpy as np

from beamhaul.relay.hops import Hops, Sent
from beamhaul.relay.reliable import ReliableHops
from protocol.arrays import Indices
from protocol.errors import MessageError
from protocol.links.plan import ActiveFault
from protocol.settings import RelaySettings
from protocol.wire import backhaul, control
from protocol.wire.backhaul import Message
from protocol.wire.envelopes import RELAY, Envelope
from protocol.wire.records import NO_MESSAGE, NOBODY, Event, record


class Relay:
    def __init__(self, order: control.Configure) -> None:
        settings = RelaySettings.decode(order.settings)
        self.hops = (ReliableHops if settings.links.reliable else Hops)(settings)
        self.number, self.outbox = RELAY, self.hops.arrived
        self.to_coordinator = self.hops.to_coordinator
        self.to_coordinator.append(control.Ready())
        self._stations = settings.topology.stations
        self._is_free = settings.links.is_free
        self._faults: dict[int, ActiveFault] = {}
        self._first_epoch = order.first_epoch
        self._halted_at_ms = math.inf

    @property
    def wake_at_ms(self) -> float:
        return self.hops.wake_at_ms if self._halted_at_ms == math.inf else math.inf

    def on_control(self, now_ms: float, message: control.Down) -> None:
        if isinstance(message, control.Amend):
            self.hops.routing.follow(RelaySettings.decode(message.settings).links)
        elif isinstance(message, control.Heal):
            if message.fault in self._faults:
                self._faults[message.fault].until_ms = message.until_ms
                self.hops.routing.reconsider()
        elif isinstance(message, control.Halt):
            # What is due at this very instant would reach a station that has stopped listening.
            self.on_timer(math.nextafter(now_ms, -math.inf))
            self._halted_at_ms = now_ms
        else:
            self.on_timer(now_ms)
        if isinstance(message, control.Inject):
            self._suffer(now_ms, message)
        elif isinstance(message, control.Collect):
            self.hops.close(self._halted_at_ms)
            self.to_coordinator.append(control.HopReport(self.counts(), is_final=True))

    def counts(self) -> Indices:
        return np.array([astuple(hop) for hop in self.hops.counts.values()], "<i8").ravel()

    def on_backhaul(self, now_ms: float, envelope: Envelope, signer: int | None = None) -> None:
        """`signer` is the station whose key the connection proved."""
        checked = self._check(envelope, signer)
        if isinstance(checked, Event):
            self.note_invalid(now_ms, checked, len(envelope.data))
            return
        self.on_timer(now_ms)
        if self._is_free(envelope.sender, envelope.receiver):
            self.outbox.append(envelope._replace(delay_ms=0.0))
        else:
            self.hops.send(now_ms, envelope, checked)
        self.on_timer(now_ms)

    def on_timer(self, now_ms: float) -> None:
        if self._halted_at_ms == math.inf:
            self.hops.advance(now_ms)

    def note_invalid(self, now_ms: float, reason: Event, size: int) -> None:
        entry = record(now_ms, reason, NOBODY, NO_MESSAGE, size)
        self.to_coordinator.append(control.RelayReport(RELAY, entry))

    def note_undeliverable(self, now_ms: float, envelope: Envelope) -> None:
        if envelope.data:
            sent = Sent(envelope, backhaul.decode(envelope.data), now_ms)
            self.hops.record(now_ms, Event.RECEIVER_DOWN, sent)

    def _suffer(self, now_ms: float, order: control.Inject) -> None:
        fault = self._faults.setdefault(order.fault, ActiveFault(order.until_ms))
        node, *others = order.peers
        for other in others:
            if order.effect is control.Effect.CUT:
                self.hops.cut(now_ms, (node, other), fault)
                self.hops.cut(now_ms, (other, node), fault)
            elif isinstance(self.hops, ReliableHops):
                self.hops.partition((other, node), fault)

    def _check(self, envelope: Envelope, signer: int | None) -> Message | Event:
        if len(envelope.data) > backhaul.MAX_OWN_MESSAGE_BYTES:
            return Event.OVERSIZED
        try:
            message = backhaul.decode(envelope.data)
        except MessageError:
            return Event.MALFORMED
        sender, receiver = envelope.sender, envelope.receiver
        if message.sender != sender or signer not in (None, sender):
            return Event.FORGED
        if sender == receiver or max(sender, receiver) >= self._stations:
            return Event.MALFORMED
        return Event.OUT_OF_DATE if message.epoch < self._first_epoch else message
