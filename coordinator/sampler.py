"""The rate over time while channels move, from what stations deliver at agreed instants."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from coordinator.plan import Plan
from coordinator.series import Series
from protocol.arrays import Reals
from protocol.errors import MessageError
from protocol.radio.utility import Utility, rates
from protocol.wire.control import Join, Sample


class _Powers(NamedTuple):
    """At every user, at one instant."""

    wanted: Reals
    interference: Reals
    """With the noise."""


class Sampler:
    """An instant is added up once every running station has passed it. A dead one is silent."""

    def __init__(self, plan: Plan, members: Sequence[Join], utility: Utility) -> None:
        assert plan.settings.motion is not None
        self.motion = plan.settings.motion
        self._members = members
        self._utility = utility
        self._users = members[0].total_users
        self._next = [0] * len(members)
        self._open: dict[int, _Powers] = {}
        self._objectives = Series(plan.most_points)
        self.total_rates = np.zeros(self._users)
        """[U] Over the `counted` samples so far that came after the warm-up."""
        self.counted = 0

    def add(self, station: int, sample: Sample, running: Sequence[int]) -> None:
        if not self._next[station] <= sample.instant < self.motion.samples:
            raise MessageError("a sample is out of order")
        self._next[station] = sample.instant + 1
        if sample.instant < self._objectives.count:
            return  # From a station that had been given up for dead.
        if sample.instant not in self._open:
            self._open[sample.instant] = self._silence()
        wanted, interference = self._open[sample.instant]
        wanted[self._members[station].users] = sample.wanted
        interference += sample.leakage
        self._close_until(min([self._next[other] for other in running or [station]]))

    def note_silence_until(self, now_ms: float) -> None:
        """No station is running, so no sample will come to show that these instants have passed."""
        while self.motion.instant_ms(self._objectives.count) <= now_ms:
            self._close_until(self._objectives.count + 1)

    def mean_rates(self) -> Reals:
        """[U] Over the samples after the warm-up."""
        self._close_until(max(self._next))
        return self.total_rates / max(self.counted, 1)

    def record(self) -> dict[str, Any]:
        """A result's `motion`."""
        self._close_until(max(self._next))
        return {
            "doppler_hz": self.motion.doppler_hz,
            "warmup_s": self.motion.warmup_ms / 1e3,
            "times_s": self._objectives.times_s,
            "objectives": self._objectives.values,
        }

    def _silence(self) -> _Powers:
        return _Powers(wanted=np.zeros(self._users), interference=np.ones(self._users))

    def _close_until(self, end: int) -> None:
        for instant in range(self._objectives.count, end):
            user_rates = rates(*(self._open.pop(instant, None) or self._silence()))
            time_ms = self.motion.instant_ms(instant)
            self._objectives.add(time_ms, float(self._utility.value(user_rates)))
            if time_ms >= self.motion.warmup_ms:
                self.total_rates += user_rates
                self.counted += 1
