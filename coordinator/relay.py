"""The coordinator's dealings with the relay: its orders, and its counts by hop."""

from dataclasses import fields
from itertools import starmap
from typing import Any

import numpy as np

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
        self.outage: dict[str, Any] | None = None
        """Its entry in the history, while the relay's process is gone."""
        self.is_reliable = settings.links.reliable
        self._topology = settings.topology
        self._outbox = outbox
        self._is_collecting = False
        self._settings, self._first_epoch = settings.encode(), first_epoch
        self._counts = np.zeros((len(self._topology.hops), _COUNTS_PER_HOP), np.int64)
        self._earlier_counts = self._counts
        """The last that the relay's dead processes reported."""
        self.order(control.Configure(self._settings, first_epoch, first_epoch))

    @property
    def hops(self) -> dict[Hop, HopCounts]:
        counts = starmap(HopCounts, self._counts.tolist())
        return dict(zip(self._topology.hops, counts, strict=True))

    def order(self, message: control.Down) -> None:
        if not (self.is_done or self.outage):
            self._outbox.append((RELAY, message))

    def amend(self, settings: RelaySettings) -> None:
        self._settings = settings.encode()
        self.order(control.Amend(self._settings))

    def restart(self, now_ms: float) -> None:
        assert self.outage is not None
        self.outage["until_ms"], self.outage, self._earlier_counts = now_ms, None, self._counts
        self.order(control.Configure(self._settings, self._first_epoch, self._first_epoch + 1))
        self.order(control.Start(now_ms))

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
        elif isinstance(message, control.HopProgress | control.HopReport):
            if message.counts.shape != (self._counts.size,):
                raise MessageError("the counts do not fit the topology")
            if not (self.is_done or self.outage):
                self._counts = self._earlier_counts + message.counts.reshape(self._counts.shape)
                self.is_done = isinstance(message, control.HopReport)
        else:
            raise MessageError("it is a station's message")
