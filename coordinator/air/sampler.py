"""What users are delivered in a run of a set duration, from the air at instants that all agree on.

Each moment has the SINRs of the nearest sampled instant. Without a modem the link is ideal: each
stream takes Shannon's rate at its true SINR, up to the cap, and loses nothing.
"""

import math
from collections import defaultdict

import numpy as np

from coordinator.air.air import Air, Service
from coordinator.air.forwarding import Forwarding
from coordinator.air.modem import SLOT_MS, Modem
from coordinator.air.queues import Queues
from coordinator.members import Presence, Stations
from coordinator.plan import Plan
from coordinator.records.history import History, Series
from coordinator.records.throughput import Tally
from protocol.arrays import Reals
from protocol.wire.control import Sample


class Sampler:
    """An instant is added up once every running station has passed it. A dead one is silent."""

    def __init__(
        self,
        plan: Plan,
        air: Air,
        stations: Stations,
        history: History,
        queues: Queues | None,
        forwarding: Forwarding | None,
    ) -> None:
        """`air` is its own, and is given the emissions of one instant after another."""
        users = len(air.utility.weights)
        self.horizon = plan.settings.horizon
        self.objectives = Series(plan.most_points)
        """At each instant that has been added up."""
        self.total_rates = np.zeros(users)
        """[U] Over the `counted` samples so far that came after the warm-up."""
        self.total_objective_rate = 0.0
        self.counted = 0
        self.modem = Modem(plan, users) if plan.modem else None
        self.tally = Tally(queues, plan) if queues else None
        self._plan, self._air, self._stations, self._history = plan, air, stations, history
        self._queues, self._forwarding = queues, forwarding
        self._next = [0] * len(stations)
        """Each station's next instant."""
        self._samples: dict[int, dict[int, Sample]] = defaultdict(dict)
        """By instant and station."""
        self._sampled_at_ms = 0.0
        self._service = Service(np.zeros(users), np.zeros(users))
        """Of that instant, with the users' rates capped."""

    def add(self, station: int, sample: Sample) -> None:
        # A process may have run ahead of its own crash, or of the stop of a live run.
        if not self._next[station] <= sample.instant < self.horizon.samples:
            return
        self._next[station] = sample.instant + 1
        if sample.instant < self.objectives.count:  # It had been given up for dead.
            return
        self._samples[sample.instant][station] = sample
        # The last to pass an instant is mostly the last station.
        if self._next[-1] > self.objectives.count or self._stations.presence[-1] is not Presence.UP:
            running = self._stations.that_are(Presence.UP) or [station]
            self._close_until(min(self._next[each] for each in running))

    def note_silence_until(self, now_ms: float) -> None:
        """No station is running, so no sample will come to show that these instants have passed."""
        while self.horizon.instant_ms(self.objectives.count) <= now_ms:
            self._close_until(self.objectives.count + 1)

    def close(self, end_ms: float) -> None:
        """The run is over, and no more samples will come."""
        self._close_until(max(self._next))
        if end_ms > self._sampled_at_ms:
            self._serve_until(end_ms)
        if self._queues and end_ms > self._queues.served_until_ms:  # A slot was cut short.
            self._send(self._queues, end_ms, np.zeros_like(self.total_rates))

    def mean_rates(self) -> Reals:
        """[U] After the warm-up. With demand, they are what the users have really been sent."""
        if self.modem and not self._queues:
            return self.modem.mean_rates()
        return self.as_mean_rates(self._queues.measured_bytes if self._queues else self.total_rates)

    def as_mean_rates(self, totals: Reals) -> Reals:
        """In bit/s/Hz, from sums of sampled rates, or with demand of bytes."""
        if not self._queues:
            return totals / max(self.counted, 1)
        measured_ms = max(self._queues.served_until_ms - self.horizon.warmup_ms, 1e-9)
        return 8e-3 * totals / (measured_ms * self._plan.bandwidth_mhz)

    def _close_until(self, end: int) -> None:
        for instant in range(self.objectives.count, end):
            samples, time_ms = self._samples.pop(instant, {}), self.horizon.instant_ms(instant)
            for station in range(len(self._stations)):
                if station in samples:
                    self._air.radiate(station, samples[station].emission)
                else:
                    self._air.silence(station)
            service, utility = self._air.service(), self._air.utility_now()
            user_rates = self._serve(time_ms, samples) if time_ms < math.inf else service.rates
            offered = user_rates if self.modem and not self._queues else service.rates
            objective_rate = float(utility.as_rate(offered))
            self.objectives.add(time_ms, float(utility.value(offered)))
            self._history.rate_changes.add(time_ms, objective_rate)
            if time_ms >= self.horizon.warmup_ms:
                self.total_rates += user_rates
                self.total_objective_rate += objective_rate
                self.counted += 1
                if self._forwarding and not self._queues:
                    self._forwarding.count(service.forwarded * user_rates)

    def _serve(self, time_ms: float, samples: dict[int, Sample]) -> Reals:
        """Up to a sampled instant. Returns the rates that the users take there."""
        if self._sampled_at_ms:
            self._serve_until((self._sampled_at_ms + time_ms) / 2)
        service, self._sampled_at_ms = self._air.service(), time_ms
        rates = self._plan.shape.user_rates(self._plan.capped(service.stream_rates))
        self._service = service._replace(rates=rates)
        if self.modem:
            expected = np.zeros((2, *service.stream_rates.shape))
            for station, sample in samples.items():
                expected[..., self._stations.streams[station]] = sample.expected
            self.modem.tune(time_ms, service.stream_rates, expected, self._air.all_outside())
        self._serve_until(time_ms)
        if self.modem:
            rates = self.modem.recent_rates.copy()
        if self.tally:
            self.tally.note(time_ms)
        return rates * (self._queues.backlog_bytes > 0) if self._queues else rates

    def _serve_until(self, until_ms: float) -> None:
        queues, modem = self._queues, self.modem
        if queues and not modem:
            self._send(queues, until_ms, self._service.rates)
        while modem and (end_ms := modem.until_ms + SLOT_MS) <= until_ms:
            if queues:
                self._send(queues, end_ms, modem.send_slot(queues.current_file_arrived_ms < end_ms))
            else:
                modem.send_slot(None)

    def _send(self, queues: Queues, until_ms: float, rates: Reals) -> None:
        before = queues.measured_bytes.copy()
        queues.serve(until_ms, rates * (125.0 * self._plan.bandwidth_mhz))
        if self._forwarding:
            self._forwarding.count(self._service.forwarded * (queues.measured_bytes - before))
