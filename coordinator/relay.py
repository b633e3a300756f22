"""The coordinator's dealings with the relay: its orders, and its counts by hop."""

from dataclasses import fields, replace
from itertools import starmap
from typing import Any

import numpy as np

from coordinator.plan import Plan
from coordinator.stations import Outbox
from protocol.errors import MessageError
from protocol.links.plan import Hop, HopCounts, LinkPlan
from protocol.settings import RelaySettings
from protocol.wire import control
from protocol.wire.envelopes import RELAY


class RelayHandle:
    def __init__(self, plan: Plan, first_epoch: int, outbox: Outbox) -> None:
        assert plan.topology is not None
        self.settings = RelaySettings(plan.topology, plan.links)
        self.is_ready = self._is_collecting = False
        self.is_done = False
        """It has sent its counts, or never will."""
        self.outage: dict[str, Any] | None = None
        """Its entry in the history, while the relay's process is gone."""
        self._first_epoch, self._outbox = first_epoch, outbox
        self._counts = np.zeros((len(plan.topology.hops), len(fields(HopCounts))), np.int64)
        self._earlier_counts = self._counts
        """The last that the relay's dead processes reported."""
        self.order(control.Configure(self.settings.encode(), first_epoch, first_epoch))

    @property
    def hops(self) -> dict[Hop, HopCounts]:
        counts = starmap(HopCounts, self._counts.tolist())
        return dict(zip(self.settings.topology.hops, counts, strict=True))

    def order(self, message: control.Down) -> None:
        if not (self.is_done or self.outage):
            self._outbox.append((RELAY, message))

    def amend(self, links: LinkPlan) -> None:
        self.settings = replace(self.settings, links=links)
        self.order(control.Amend(self.settings.encode()))

    def restart(self, now_ms: float) -> None:
        assert self.outage is not None
        self.outage["until_ms"], self.outage, self._earlier_counts = now_ms, None, self._counts
        epoch = self._first_epoch
        self.order(control.Configure(self.settings.encode(), epoch, epoch + 1))

    def collect(self) -> None:
        if not self._is_collecting:
            self._is_collecting = True
            self.order(control.Collect())

    def note_counts(self, report: control.HopReport) -> None:
        if report.counts.shape != (self._counts.size,):
            raise MessageError("the counts do not fit the topology")
        if not (self.is_done or self.outage):
            self._counts = self._earlier_counts + report.counts.reshape(self._counts.shape)
            self.is_done = report.is_final
