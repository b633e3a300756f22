"""The rates over a run of a set duration, from the air at instants that all stations agree on."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from coordinator.air.air import Air
from coordinator.air.delivery import Delivery
from coordinator.air.forwarding import Forwarding
from coordinator.air.queues import Queues
from coordinator.plan import Plan
from coordinator.records.history import History
from coordinator.stations import Presence
from protocol.arrays import Indices, Reals
from protocol.wire.control import Sample


class Sampler:
    """An instant is added up once every running station has passed it. A dead one is silent."""

    def __init__(
        self,
        plan: Plan,
        air: Air,
        streams: Sequence[Indices],
        history: History,
        queues: Queues | None,
        forwarding: Forwarding | None,
    ) -> None:
        self.horizon = plan.settings.horizon
        self._objectives = history.sampled_objectives
        self._rates = history.rate_changes
        self.total_rates = np.zeros_like(air.utility.weights)
        """[U] Over the `counted` samples so far that came after the warm-up."""
        self.total_objective_rate = 0.0
        self.counted = 0
        self._queues = queues
        self._forwarding = forwarding
        self._bandwidth_mhz, users = plan.bandwidth_mhz, len(self.total_rates)
        self.delivery = Delivery(plan, users, queues, forwarding, history.throughputs)
        self._streams = streams
        all_streams = 2, *plan.shape.leading, users * plan.shape.layers
        self._expected: dict[int, Reals] = defaultdict(lambda: np.zeros(all_streams))
        self._next: dict[int, int] = defaultdict(int)
        """Each station's next instant."""
        self._open: dict[int, Air] = defaultdict(air.emptied)

    def add(self, station: int, sample: Sample, presence: Sequence[Presence]) -> None:
        # A process may have run ahead of its own crash, or of the stop of a live run.
        if not self._next[station] <= sample.instant < self.horizon.samples:
            return
        self._next[station] = sample.instant + 1
        if sample.instant >= self._objectives.count:  # Else it had been given up for dead.
            self._open[sample.instant].radiate(station, sample.emission)
            if self.delivery.modem:
                self._expected[sample.instant][..., self._streams[station]] = sample.expected
            # The last to pass an instant is mostly the last station.
            if (
                presence[-1] is Presence.UP
                and self._next[len(presence) - 1] <= self._objectives.count
            ):
                return
            running = [each for each, own in enumerate(presence) if own is Presence.UP]
            self._close_until(min(map(self._next.__getitem__, running or [station])))

    def note_silence_until(self, now_ms: float) -> None:
        """No station is running, so no sample will come to show that these instants have passed."""
        while self.horizon.instant_ms(self._objectives.count) <= now_ms:
            self._close_until(self._objectives.count + 1)

    def close(self, end_ms: float) -> None:
        """The run is over, and no more samples will come."""
        self._close_until(max(self._next.values(), default=0))
        self.delivery.close(end_ms)

    def mean_rates(self) -> Reals:
        """[U] After the warm-up. With demand, they are what the users have really been sent."""
        if self.delivery.modem and not self._queues:
            return self.delivery.modem.mean_rates()
        return self.as_mean_rates(self._queues.measured_bytes if self._queues else self.total_rates)

    def as_mean_rates(self, totals: Reals) -> Reals:
        """In bit/s/Hz, from sums of sampled rates, or with demand of bytes."""
        if not (queues := self._queues):
            return totals / max(self.counted, 1)
        measured_ms = max(queues.served_until_ms - self.horizon.warmup_ms, 1e-9)
        return 8e-3 * totals / (measured_ms * self._bandwidth_mhz)

    def _close_until(self, end: int) -> None:
        for instant in range(self._objectives.count, end):
            air, time_ms = self._open[instant], self.horizon.instant_ms(instant)
            del self._open[instant]
            service, utility = air.service(), air.utility_now()
            user_rates = offered = service.rates
            if time_ms < math.inf:
                user_rates = self.delivery.serve(time_ms, air, self._expected[instant])
                del self._expected[instant]
            if self.delivery.modem and not self._queues:
                offered = user_rates
            self._objectives.add(time_ms, float(utility.value(offered)))
            self._rates.add(time_ms, objective_rate := float(utility.as_rate(offered)))
            if time_ms >= self.horizon.warmup_ms:
                self.total_rates += user_rates
                self.total_objective_rate += objective_rate
                self.counted += 1
                if self._forwarding and not self._queues:
                    self._forwarding.count(service.forwarded * user_rates)
