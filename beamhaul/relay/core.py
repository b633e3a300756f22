"""The relay for one run, as a pure state machine like a station's.

Events and the run's time go in. Messages collect in `to_coordinator` and `outbox`, and
`wake_at_ms` says when `on_timer` is due.
"""

import math
from dataclasses import astuple

import numpy as np

from beamhaul.relay.hops import Hops
from beamhaul.relay.reliable import ReliableHops
from protocol.links.plan import ActiveFault
from protocol.settings import RelaySettings
from protocol.wire import backhaul, control
from protocol.wire.envelopes import RELAY, Envelope, screened
from protocol.wire.records import NOBODY, Event, record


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
            self.to_coordinator.append(self.report(is_final=True))

    def report(self, is_final: bool) -> control.HopReport:
        counts = np.array([astuple(hop) for hop in self.hops.counts.values()], "<i8")
        return control.HopReport(counts.ravel(), is_final)

    def on_backhaul(self, now_ms: float, envelope: Envelope) -> None:
        sender, receiver, data = envelope[:3]
        # The key, the envelope and the message must all be of one station.
        signer = sender if envelope.signer in (None, sender) else NOBODY
        size_limit = backhaul.MAX_OWN_MESSAGE_BYTES
        message = screened(data, signer, receiver, self._stations, self._first_epoch, size_limit)
        if isinstance(message, Event):
            entry = record(now_ms, message, size=len(data))
            self.to_coordinator.append(control.RelayReport(RELAY, entry))
            return
        self.on_timer(now_ms)
        if self._is_free(sender, receiver):
            self.outbox.append(envelope._replace(delay_ms=0.0))
        else:
            self.hops.send(now_ms, envelope, message)
        self.on_timer(now_ms)

    def on_timer(self, now_ms: float) -> None:
        if self._halted_at_ms == math.inf:
            self.hops.advance(now_ms)

    def note_unsent(self, now_ms: float, envelope: Envelope) -> None:
        if envelope.data:
            entry = envelope.record_if_lost(now_ms)
            self.to_coordinator.append(control.RelayReport(envelope.receiver, entry))

    def _suffer(self, now_ms: float, order: control.Inject) -> None:
        fault = self._faults.setdefault(order.fault, ActiveFault(order.until_ms))
        node, *others = order.peers
        for other in others:
            if order.effect is control.Effect.CUT:
                self.hops.cut(now_ms, (node, other), fault)
                self.hops.cut(now_ms, (other, node), fault)
            elif isinstance(self.hops, ReliableHops):
                self.hops.partition((other, node), fault)
