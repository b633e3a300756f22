"""The step from what users receive to what they are delivered.

Without a modem the link is ideal: each stream takes Shannon's rate at its true SINR, up to the cap,
and loses nothing.
"""

from typing import NamedTuple

import numpy as np

from coordinator.air.air import Air
from coordinator.air.forwarding import Forwarding
from coordinator.air.modem import SLOT_MS, Modem
from coordinator.air.queues import Queues
from coordinator.plan import Plan
from coordinator.records.history import Series
from coordinator.records.throughput import Tally
from protocol.arrays import Flags, Reals

WINDOW_MS = 50.0


class _Window(NamedTuple):
    """The queues' totals at its start."""

    from_ms: float
    delivered_bytes: float
    busy_ms: float


class Delivery:
    """Each moment has the SINRs of the nearest sampled instant."""

    def __init__(
        self,
        plan: Plan,
        users: int,
        queues: Queues | None,
        forwarding: Forwarding | None,
        throughputs: Series,
    ) -> None:
        self.modem = Modem(plan, users) if plan.modem else None
        self.tally = queues and Tally(queues, plan.settings.horizon, plan.settings.frame_ms)
        self._queues = queues
        self._plan = plan
        self._bytes_per_ms = 125.0 * plan.bandwidth_mhz
        """At 1 bit/s/Hz."""
        self._forwarding = forwarding
        self._throughputs = throughputs
        self._sampled_at_ms = 0.0
        self._rates = np.zeros(users)
        self._forwarded: Reals | Flags | float = 0.0
        self._window = _Window(0.0, 0.0, 0.0)

    def serve(self, time_ms: float, air: Air, expected: Reals) -> Reals:
        """Up to a sampled instant. Returns the rates that the users take there."""
        if self._sampled_at_ms:
            self._serve_until((self._sampled_at_ms + time_ms) / 2)
        service, self._sampled_at_ms = air.service(), time_ms
        self._rates = air.shape.user_rates(self._plan.capped(service.stream_rates))
        self._forwarded = service.forwarded
        if self.modem:
            self.modem.tune(time_ms, service, expected, air.all_outside())
        self._serve_until(time_ms)
        rates = self.modem.recent_rates.copy() if self.modem else self._rates
        if not self._queues:
            return rates
        self._keep_records(time_ms, self._queues)
        return rates * (self._queues.backlog_bytes > 0)

    def close(self, end_ms: float) -> None:
        if end_ms > self._sampled_at_ms:
            self._serve_until(end_ms)
        if self._queues and end_ms > self._queues.served_until_ms:  # A slot was cut short.
            self._send(self._queues, end_ms, np.zeros_like(self._rates))

    def _serve_until(self, until_ms: float) -> None:
        queues, modem = self._queues, self.modem
        if queues and not modem:
            self._send(queues, until_ms, self._rates)
        while modem and (end_ms := modem.until_ms + SLOT_MS) <= until_ms:
            if queues:
                self._send(queues, end_ms, modem.send_slot(queues.current_file_arrived_ms < end_ms))
            else:
                modem.send_slot(None)

    def _send(self, queues: Queues, until_ms: float, rates: Reals) -> None:
        before = queues.measured_bytes.copy()
        queues.serve(until_ms, rates * self._bytes_per_ms)
        if self._forwarding and np.ndim(self._forwarded):
            self._forwarding.count(self._forwarded * (queues.measured_bytes - before))

    def _keep_records(self, time_ms: float, queues: Queues) -> None:
        if self.tally and queues.listed_files - queues.waiting_files > self._plan.most_files:
            self.tally.forget_finished()
        window = self._window
        now = _Window(time_ms, float(queues.user_bytes.sum()), float(queues.busy_ms.sum()))
        if min(time_ms - window.from_ms, busy_ms := now.busy_ms - window.busy_ms) >= WINDOW_MS:
            delivered_bytes = now.delivered_bytes - window.delivered_bytes
            self._throughputs.add(window.from_ms, 8e-3 * delivered_bytes / busy_ms)
            self._window = now
