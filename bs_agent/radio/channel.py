"""A station's radio while its users move. The station evolves its own channels, and no others."""

import math
from collections import deque

from bs_agent.algorithms.guard import AlgorithmError
from bs_agent.maths.cell import Cell, Transmission
from bs_agent.maths.fading import mean_ageing, quickest_fading
from bs_agent.radio.frame_clock import FrameClock
from bs_agent.radio.radio import Radio
from bs_agent.radio.station_data import StationData
from protocol.arrays import Complexes
from protocol.seeds import Stream, generator
from protocol.settings import StationSettings
from protocol.wire.control import Measurement, Sample, Transmit, Up

_ROUNDING_MS = 1e-6
_MOST_PREPARED = 3
_MOST_FRAMES_UNSAMPLED = 2
_MOST_UPDATES_AT_ONE_TIME = 1_000


class MovingRadio(Radio):
    """What reaches the air goes through the true channels of that instant."""

    def __init__(
        self,
        data: StationData,
        true_cell: Cell,
        cell: Cell,
        beams: Complexes,
        settings: StationSettings,
        outbox: list[Up],
    ) -> None:
        super().__init__(data, true_cell, cell, beams, settings, outbox)
        assert settings.motion is not None
        self._motion = settings.motion
        random = generator(settings.seed, Stream.FADING, data.station)
        mean_gains = data.reference_powers()
        fading = quickest_fading(data.h.shape[1], self._motion.doppler_hz, settings.frame_ms)
        self._fading = fading(true_cell.channels, mean_gains, self._motion.doppler_hz, random)
        self._estimator = data.estimator(settings.csi_error, settings.seed)
        self._clock = FrameClock(settings.frame_ms, data.station, data.stations)
        self._own_gains = mean_gains[cell.own]
        self._frame_ms = settings.frame_ms
        self._learnt_at_ms = 0.0
        self._planned_at_ms: deque[float] = deque()
        """For each update that is being computed, when its channels were learnt."""
        self._recently_due_ms: deque[float] = deque(maxlen=_MOST_UPDATES_AT_ONE_TIME)
        self._next_frame_ms = 0.0
        self._lag_ms = math.nan
        self._instant = 0
        self.next_sample_ms = self._motion.instant_ms(0)
        self._note_lag(0.0)

    def start(self, now_ms: float) -> None:
        while self.next_sample_ms < now_ms:
            self._pass_instant()
        self.advance(now_ms)
        self._set_alarm()

    def advance(self, now_ms: float) -> None:
        self.radiate(now_ms)
        if now_ms >= self._next_frame_ms - _ROUNDING_MS:
            self._learn_channels(self._clock.frame_at(now_ms))

    def radiate(self, now_ms: float) -> None:
        while self.next_sample_ms <= now_ms:
            delivered = self._delivered_at(self.next_sample_ms)
            self._outbox.append(Sample(self._instant, delivered.wanted, delivered.leakage))
            self._pass_instant()

    def follow(self, settings: StationSettings) -> None:
        assert settings.motion is not None
        self._motion = settings.motion

    def _hold(self, due_ms: float, message: Transmit, sent: Transmission) -> None:
        self._check_that_time_passes(due_ms)
        self._planned_at_ms.append(self._learnt_at_ms)
        super()._hold(due_ms, message, sent)

    def _check_that_time_passes(self, due_ms: float) -> None:
        recent_ms = self._recently_due_ms
        recent_ms.append(due_ms)
        if len(recent_ms) == recent_ms.maxlen and recent_ms[0] == due_ms:
            raise AlgorithmError(
                f"{len(recent_ms):,} updates took no time, so the run would never end; "
                "give them an effort of at least 1, or set sim.feedback_ms above 0"
            )

    def _learn_channels(self, frame: int) -> None:
        """Whatever its algorithm, a station does so as each of its frames begins."""
        self._next_frame_ms = self._clock.start_ms(frame + 1)
        if (start_ms := self._clock.start_ms(frame)) > self._learnt_at_ms:
            self._learnt_at_ms = start_ms
            self._fading.prepare([start_ms, start_ms + self._lag_ms, *self._instants_in_frame()])
            true_cell = self.cell.with_channels(self._fading.at(start_ms))
            self.cell = self._estimator.estimate(true_cell, frame)
            self.sent = self.cell.transmit(self.sent.beams)

    def _release(self, now_ms: float, message: Transmit, sent: Transmission) -> None:
        planned_at_ms = self._planned_at_ms.popleft()
        self.sent = sent if planned_at_ms == self._learnt_at_ms else self.cell.transmit(sent.beams)
        self._note_lag(now_ms - planned_at_ms)
        delivered = self._delivered_at(now_ms)
        self._outbox.append(message._replace(wanted=delivered.wanted, leakage=delivered.leakage))

    def _note_lag(self, lag_ms: float) -> None:
        """Beams reach the air so long after their channels were learnt, and stay for a frame."""
        if not abs(lag_ms - self._lag_ms) < _ROUNDING_MS:
            self._lag_ms = lag_ms
            ageing = mean_ageing(self._motion.doppler_hz, lag_ms, lag_ms + self._frame_ms)
            error = self._estimator.error + ageing
            self.uncertainty = error * self._own_gains if error else None

    def _instants_in_frame(self) -> list[float]:
        coming = map(self._motion.instant_ms, range(self._instant, self._instant + _MOST_PREPARED))
        return [time_ms for time_ms in coming if time_ms < self._next_frame_ms]

    def _pass_instant(self) -> None:
        self._instant += 1
        self.next_sample_ms = self._motion.instant_ms(self._instant)
        self._set_alarm()

    def _set_alarm(self) -> None:
        super()._set_alarm()
        self.wake_at_ms = min(self.wake_at_ms, self.next_sample_ms)

    def _delivered_at(self, time_ms: float) -> Transmission:
        return self.cell.transmit(self.sent.beams, through=self._fading.at(time_ms))


class SlowMotionRadio(MovingRadio):
    """While the air's answer is awaited, samples wait too, and are made up for when it comes.

    A busy host brings that answer late. A sample taken meanwhile would move the station's clock
    past the answer's time, and so put the host's delay into the result.
    """

    def accept(self, measurement: Measurement) -> bool:
        is_accepted = super().accept(measurement)
        self._set_alarm()
        return is_accepted

    def _set_alarm(self) -> None:
        super()._set_alarm()
        if not self._waiting and self._measurement.request != self._request:
            self.wake_at_ms += _MOST_FRAMES_UNSAMPLED * self._frame_ms
