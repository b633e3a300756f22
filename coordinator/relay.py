"""The coordinator's dealings with the relay: its orders, and its counts by hop."""

from dataclasses import fields

from coordinator.faults.kinds import Ends
from coordinator.records.ledger import Ledger
from coordinator.stations import Outbox
from protocol.errors import MessageError
from protocol.links.topology import Hop, HopCounts
from protocol.settings import RelaySettings
from protocol.wire import control
from protocol.wire.envelopes import RELAY

_COUNTS_PER_HOP = len(fields(HopCounts))


class RelayHandle:
    def __init__(self, settings: RelaySettings, first_epoch: int, outbox: Outbox) -> None:
        self.is_ready = False
        self.is_done = False
        """It has sent its counts, or never will."""
        self.hops: dict[Hop, HopCounts] = {}
        self.ip_bytes_so_far: dict[Hop, int] = {}
        """In a live run."""
        self.is_reliable = settings.links.reliable
        self._topology = settings.topology
        self._outbox = outbox
        self._is_collecting = False
        self.order(control.Configure(settings.encode(), first_epoch, first_epoch))

    def order(self, message: control.Down) -> None:
        if not self.is_done:
            self._outbox.append((RELAY, message))

    def cut(self, between: Ends, until_ms: float, fault: int) -> None:
        ends = tuple(map(self._topology.labels.index, between))
        self.order(control.Inject(control.Effect.CUT, until_ms, peers=ends, fault=fault))

    def collect(self) -> None:
        if not self._is_collecting:
            self._is_collecting = True
            self.order(control.Collect())

    def on_message(self, message: control.Up, ledger: Ledger) -> None:
        if isinstance(message, control.Ready):
            self.is_ready = True
        elif isinstance(message, control.RelayReport):
            if message.receiver >= self._topology.stations and message.receiver != RELAY:
                raise MessageError("it reports on a station that there is not")
            ledger.add(message.receiver, message.records)
        elif isinstance(message, control.HopProgress):
            ip_bytes = message.ip_bytes.tolist()
            self.ip_bytes_so_far = dict(zip(self._topology.hops, ip_bytes, strict=False))
        elif isinstance(message, control.HopReport):
            if len(message.counts) != len(self._topology.hops) * _COUNTS_PER_HOP:
                raise MessageError("the counts do not fit the topology")
            rows = message.counts.reshape(-1, _COUNTS_PER_HOP).tolist()
            self.hops = dict(zip(self._topology.hops, (HopCounts(*r) for r in rows), strict=True))
            self.is_done = True
        else:
            raise MessageError("it is a station's message")
