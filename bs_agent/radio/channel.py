"""A station's own channels: as they are at any instant, and as the station knows them."""

import math

from bs_agent.maths.cell import Cell, Transmission
from bs_agent.maths.fading import mean_ageing, quickest_fading
from bs_agent.radio.frame_clock import FrameClock
from bs_agent.radio.station_data import StationData
from protocol.arrays import Flags, Reals
from protocol.radio.emission import Emission
from protocol.seeds import Stream, generator
from protocol.settings import StationSettings

_ROUNDING_MS = 1e-6


class Channel:
    """Channels that stand still. In the `batch` runtime they lead with an axis of draws."""

    def __init__(
        self, given: Cell, known: Cell, uncertainty: Reals | None, error: float = 0.0
    ) -> None:
        self.given = given
        """The true channels at time 0."""
        self.known = known
        self.uncertainty = uncertainty
        """[N] The variance by which each known coefficient of an own user is off, if at all."""
        self.error = error
        """That variance for any user, over its mean gain."""
        self.known_at_ms = 0.0
        """The instant that `known` describes."""
        self.learns_at_ms = math.inf
        """When `learn` is next due."""

    def emission(self, sent: Transmission, time_ms: float = 0.0) -> Emission:
        """What beams planned on the known channels really deliver at that instant."""
        if self.known is not self.given:
            sent = self.given.transmit(sent.beams)
        return Emission(sent.wanted, sent.leakage)

    def learn(self, now_ms: float, coming_ms: list[float]) -> None:
        """Bring `known` up to date. `coming_ms` are instants at which emissions will be wanted."""

    def note_lag(self, lag_ms: float) -> None:
        """Beams reach the air so long after the instant that they were planned for."""

    def take(self, draws: Flags) -> "Channel":
        given = self.given.take(draws)
        known = given if self.known is self.given else self.known.take(draws)
        return Channel(
            given, known, None if self.uncertainty is None else self.uncertainty[draws], self.error
        )


class FadingChannel(Channel):
    """Channels that move. Whatever its algorithm, a station learns them as each frame begins."""

    def __init__(self, data: StationData, settings: StationSettings, doppler_hz: float) -> None:
        given, mean_gains = data.cell(settings.utility), data.reference_powers()
        self._estimator = data.estimator(settings.csi_error, settings.seed)
        super().__init__(given, self._estimator.estimate(given), None)
        self.learns_at_ms = 0.0
        random = generator(settings.seed, Stream.FADING, data.station)
        fading = quickest_fading(data.h.shape[1], doppler_hz, settings.frame_ms)
        self._fading = fading(given.channels, mean_gains, doppler_hz, random)
        self._clock = FrameClock(settings.frame_ms, data.station, data.stations)
        self._own_gains = mean_gains[given.own]
        self._doppler_hz = doppler_hz
        self._frame_ms = settings.frame_ms
        self._lag_ms = math.nan
        self.note_lag(0.0)

    def emission(self, sent: Transmission, time_ms: float = 0.0) -> Emission:
        if time_ms == 0:  # The given channels, to the last digit.
            return super().emission(sent)
        delivered = self.known.transmit(sent.beams, through=self._fading.at(time_ms))
        return Emission(delivered.wanted, delivered.leakage)

    def learn(self, now_ms: float, coming_ms: list[float]) -> None:
        frame = self._clock.frame_at(now_ms)
        start_ms, end_ms = self._clock.start_ms(frame), self._clock.start_ms(frame + 1)
        self.learns_at_ms = end_ms - _ROUNDING_MS
        if start_ms > self.known_at_ms:
            self.known_at_ms = start_ms
            in_frame_ms = [time_ms for time_ms in coming_ms if time_ms < end_ms]
            self._fading.prepare([start_ms, start_ms + self._lag_ms, *in_frame_ms])
            true_cell = self.known.with_channels(self._fading.at(start_ms))
            self.known = self._estimator.estimate(true_cell, frame)

    def note_lag(self, lag_ms: float) -> None:
        if not abs(lag_ms - self._lag_ms) < _ROUNDING_MS:
            self._lag_ms = lag_ms
            # The beams then stay for a frame.
            ageing = mean_ageing(self._doppler_hz, lag_ms, lag_ms + self._frame_ms)
            self.error = error = self._estimator.error + ageing
            self.uncertainty = error * self._own_gains if error else None


def channel_of(data: StationData, settings: StationSettings) -> Channel:
    if settings.doppler_hz is not None:
        return FadingChannel(data, settings, settings.doppler_hz)
    given, estimator = (
        data.cell(settings.utility),
        data.estimator(settings.csi_error, settings.seed),
    )
    return Channel(
        given, estimator.estimate(given), estimator.uncertainty(given.own), estimator.error
    )
