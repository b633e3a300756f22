"""The rates over a run of a set duration, from the air at instants that all stations agree on."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from coordinator.air.air import Air
from coordinator.records.history import History
from protocol.arrays import Reals
from protocol.settings import Horizon
from protocol.wire.control import Sample


class Sampler:
    """An instant is added up once every running station has passed it. A dead one is silent."""

    def __init__(self, horizon: Horizon, air: Air, history: History) -> None:
        self.horizon = horizon
        self._objectives = history.sampled_objectives
        self._rates = history.rate_changes
        self.total_rates = np.zeros_like(air.utility.weights)
        """[U] Over the `counted` samples so far that came after the warm-up."""
        self.counted = 0
        self._next: dict[int, int] = defaultdict(int)
        """Each station's next instant."""
        self._open: dict[int, Air] = defaultdict(air.emptied)

    def add(self, station: int, sample: Sample, running: Sequence[int]) -> None:
        # A process may have run ahead of its own crash, or of the stop of a live run.
        if not self._next[station] <= sample.instant < self.horizon.samples:
            return
        self._next[station] = sample.instant + 1
        if sample.instant >= self._objectives.count:  # Else it had been given up for dead.
            self._open[sample.instant].radiate(station, sample.emission)
            self._close_until(min([self._next[other] for other in running or [station]]))

    def note_silence_until(self, now_ms: float) -> None:
        """No station is running, so no sample will come to show that these instants have passed."""
        while self.horizon.instant_ms(self._objectives.count) <= now_ms:
            self._close_until(self._objectives.count + 1)

    def mean_rates(self) -> Reals:
        """[U] Over the samples after the warm-up. It closes the instants that are still open."""
        self._close_until(max(self._next.values(), default=0))
        return self.total_rates / max(self.counted, 1)

    def _close_until(self, end: int) -> None:
        for instant in range(self._objectives.count, end):
            air, time_ms = self._open[instant], self.horizon.instant_ms(instant)
            del self._open[instant]
            user_rates = air.user_rates()
            self._objectives.add(time_ms, float(air.utility.value(user_rates)))
            self._rates.add(time_ms, float(air.utility.as_rate(user_rates)))
            if time_ms >= self.horizon.warmup_ms:
                self.total_rates += user_rates
                self.counted += 1
