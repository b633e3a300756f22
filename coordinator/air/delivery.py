"""The step from what users receive to the bytes that leave their queues.

The link is ideal: a user takes Shannon's rate at its true SINR, up to the cap, and loses nothing.
"""

from typing import NamedTuple

import numpy as np

from coordinator.air.air import Service
from coordinator.air.forwarding import Forwarding
from coordinator.air.queues import Queues
from coordinator.plan import Plan
from coordinator.records.history import Series
from coordinator.records.throughput import Tally

WINDOW_MS = 50.0


class _Window(NamedTuple):
    """The queues' totals at its start."""

    from_ms: float
    delivered_bytes: float
    busy_ms: float


class Delivery:
    def __init__(
        self, plan: Plan, queues: Queues, forwarding: Forwarding | None, throughputs: Series
    ) -> None:
        self.queues = queues
        self.tally = Tally(queues, plan.settings.horizon, plan.settings.frame_ms)
        self._most_files = plan.most_files
        self._forwarding = forwarding
        self._throughputs = throughputs
        self._last = Service(np.zeros_like(queues.backlog_bytes))
        self._window = _Window(0.0, 0.0, 0.0)

    def serve(self, time_ms: float, service: Service) -> None:
        """Up to a sampled instant. Each moment has the rates of the nearest one."""
        queues, window = self.queues, self._window
        self._serve_until((queues.served_until_ms + time_ms) / 2)
        self._last = service
        self._serve_until(time_ms)
        if queues.listed_files - queues.waiting_files > self._most_files:
            self.tally.forget_finished()
        busy_ms = queues.busy_ms - window.busy_ms
        if min(time_ms - window.from_ms, busy_ms) >= WINDOW_MS:
            delivered_bytes = queues.delivered_bytes - window.delivered_bytes
            self._throughputs.add(window.from_ms, 8e-3 * delivered_bytes / busy_ms)
            self._window = _Window(time_ms, queues.delivered_bytes, queues.busy_ms)

    def close(self, end_ms: float) -> None:
        if end_ms > self.queues.served_until_ms:
            self._serve_until(end_ms)

    def _serve_until(self, until_ms: float) -> None:
        queues, service = self.queues, self._last
        before = queues.measured_bytes.copy()
        queues.serve(until_ms, queues.demand.bytes_per_ms(service.rates))
        if self._forwarding and np.ndim(service.forwarded):
            self._forwarding.count(service.forwarded * (queues.measured_bytes - before))
