"""A station's own channels: as they are at any instant, and as the station knows them."""

import math
from abc import ABC, abstractmethod

import numpy as np

from bs_agent.maths.cell import Cell, Transmission, real_antennas, squared
from bs_agent.maths.estimation import RunningMean
from bs_agent.maths.fading import mean_ageing, mean_square, quickest_fading
from bs_agent.maths.phases import change_but_for_phase
from bs_agent.radio.frame_clock import FrameClock
from bs_agent.radio.snapshots import Playback
from bs_agent.radio.station_data import StationData, normalise
from protocol.arrays import Complexes, Flags, Reals
from protocol.radio.emission import Emission
from protocol.seeds import Stream, generator
from protocol.settings import StationSettings

_ROUNDING_MS = 1e-6
_FRAMES_PER_REFERENCE = 16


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
        self.doppler_hz = 0.0
        """As far as the station knows."""
        self.known_at_ms = 0.0
        """The instant that `known` describes."""
        self.learns_at_ms = math.inf
        """When `learn` is next due."""
        self.new_references: Reals | None = None
        """[U] Mean gains that the air has not been told of yet."""

    def emission(self, sent: Transmission, time_ms: float = 0.0) -> Emission:
        """What beams planned on the known channels really deliver at that instant."""
        if self.known is not self.given:
            sent = self.given.transmit(sent.beams)
        return Emission(sent.wanted, sent.leakage)

    def at(self, time_ms: float) -> Complexes:
        """[U, K] The true channels."""
        return self.given.channels

    def amplitudes(self, beams: Complexes, time_ms: float) -> Complexes:
        """[beam, U] The conjugates of what `beams` deliver. The channels set the precision."""
        channels = self.at(time_ms)
        amplitudes: Complexes = beams.astype(channels.dtype, copy=False).conj().dot(channels.T)
        return amplitudes

    def learn(self, now_ms: float) -> None:
        """Bring `known` up to date."""

    def note_lag(self, lag_ms: float) -> None:
        """Beams reach the air so long after the instant that they were planned for."""

    def take(self, draws: Flags) -> "Channel":
        given = self.given.take(draws)
        known = given if self.known is self.given else self.known.take(draws)
        return Channel(
            given, known, None if self.uncertainty is None else self.uncertainty[draws], self.error
        )


class MovingChannel(Channel, ABC):
    """Whatever its algorithm, a station learns such channels as each frame begins."""

    def __init__(self, data: StationData, settings: StationSettings) -> None:
        given = data.cell(settings.utility)
        self._estimator = data.estimator(settings.csi_error, settings.seed)
        super().__init__(given, self._estimator.estimate(given), None)
        self.learns_at_ms = 0.0
        self._clock = FrameClock(settings.frame_ms, data.station, data.stations)
        self._frame_ms = settings.frame_ms
        self._lag_ms = 0.0

    @abstractmethod
    def _learn_frame(self, frame: int) -> None:
        """Set `known` for the frame that begins at `known_at_ms`."""

    @abstractmethod
    def _expect_ages(self, from_ms: float, until_ms: float) -> None:
        """Set `error` and `uncertainty` for beams that are in use between these ages."""

    def emission(self, sent: Transmission, time_ms: float = 0.0) -> Emission:
        if time_ms == 0:  # The given channels, to the last digit.
            return super().emission(sent)
        if not np.count_nonzero(sent.leakage) and not sent.beams.any():  # An idle station.
            return Emission(sent.wanted, sent.leakage)
        return Emission(*self.known.delivered(self.amplitudes(sent.beams, time_ms)))

    def learn(self, now_ms: float) -> None:
        frame = self._clock.frame_at(now_ms)
        start_ms, end_ms = self._clock.start_ms(frame), self._clock.start_ms(frame + 1)
        self.learns_at_ms = end_ms - _ROUNDING_MS
        if start_ms > self.known_at_ms:
            self.known_at_ms = start_ms
            self._learn_frame(frame)

    def note_lag(self, lag_ms: float) -> None:
        if abs(lag_ms - self._lag_ms) >= _ROUNDING_MS:
            self._lag_ms = lag_ms
            self._expect_ages(lag_ms, lag_ms + self._frame_ms)  # The beams stay for a frame.


class FadingChannel(MovingChannel):
    """Our own model of fading. The station knows its Doppler shift and its mean gains."""

    def __init__(self, data: StationData, settings: StationSettings, doppler_hz: float) -> None:
        super().__init__(data, settings)
        mean_gains = data.reference_powers()
        random = generator(settings.seed, Stream.FADING, data.station)
        fading = quickest_fading(data.h.shape[1], doppler_hz, settings.frame_ms)
        self._fading = fading(self.given.channels, mean_gains, doppler_hz, random)
        self._own_gains = mean_gains[self.given.own]
        self.doppler_hz = doppler_hz
        self._expect_ages(0.0, self._frame_ms)

    def at(self, time_ms: float) -> Complexes:
        return self._fading.at(time_ms)

    def _learn_frame(self, frame: int) -> None:
        cell = self.known.with_channels(self.at(self.known_at_ms).astype(complex, copy=False))
        self.known = self._estimator.estimate(cell, frame)

    def _expect_ages(self, from_ms: float, until_ms: float) -> None:
        self.error = self._estimator.error + mean_ageing(self.doppler_hz, from_ms, until_ms)
        self.uncertainty = self.error * self._own_gains if self.error else None


class RecordedChannel(MovingChannel):
    """Channels from a file. Mean gains and ageing come from the frames that it has seen."""

    def __init__(self, data: StationData, settings: StationSettings, playback: Playback) -> None:
        super().__init__(data, settings)
        self._data, self._playback = data, playback
        self._is_joint = settings.joint_stations > 0
        self._gains = RunningMean(data.reference_powers())
        self._drift = RunningMean(np.zeros(len(data.h)))
        """[U] The variance of a coefficient's change over one frame."""
        self._last_frame: int | None = None
        self._expect_ages(0.0, self._frame_ms)

    def at(self, time_ms: float) -> Complexes:
        return normalise(self._playback.at(time_ms), self._data.power, self._data.noise)

    def _learn_frame(self, frame: int) -> None:
        channels, before = self.at(self.known_at_ms), self.known
        antennas = real_antennas(channels).sum()
        self._gains.add(squared(channels).sum(axis=1) / antennas)
        self._estimator = self._estimator._replace(mean_gains=self._gains.mean)
        if self._estimator.error:
            channels = self._estimator.blurred(channels, frame)
            channels.flags.writeable = False
        if self._last_frame == frame - 1:
            if self._is_joint:
                change = squared(channels - before.channels).sum(axis=1)
            else:
                change = change_but_for_phase(before.channels, channels)
            self._drift.add(change / antennas - 2 * self._estimator.error * self._gains.mean)
        self._last_frame = frame
        # A cell of its own, since a user's path may open or close.
        cell = Cell(channels, before.own, before.weights, before.utility_name)
        cell.has_data, self.known = before.has_data, cell
        self._expect_ages(self._lag_ms, self._lag_ms + self._frame_ms)
        if self._gains.count % _FRAMES_PER_REFERENCE == 0:
            self.new_references = self._gains.mean

    def _expect_ages(self, from_ms: float, until_ms: float) -> None:
        gains, growth = self._gains.mean, mean_square(from_ms, until_ms) / self._frame_ms**2
        variances = self._estimator.error * gains + growth * np.maximum(self._drift.mean, 0.0)
        heard = gains > 0
        self.error = float(np.mean(variances[heard] / gains[heard])) if heard.any() else 0.0
        if heard.any():
            drift = float(np.mean(self._drift.mean[heard] / gains[heard]))
            self.doppler_hz = math.sqrt(
                max(drift, 0.0) / mean_ageing(1.0, self._frame_ms, self._frame_ms)
            )
        self.uncertainty = variances[self.known.own] if self.error else None


def channel_of(data: StationData, settings: StationSettings) -> Channel:
    if settings.interval_ms and data.snapshots:
        return RecordedChannel(data, settings, Playback(data.snapshots, settings.interval_ms))
    if settings.doppler_hz is not None:
        return FadingChannel(data, settings, settings.doppler_hz)
    given = data.cell(settings.utility)
    if not settings.csi_error:
        return Channel(given, given, None)
    estimator = data.estimator(settings.csi_error, settings.seed)
    return Channel(
        given, estimator.estimate(given), estimator.uncertainty(given.own), estimator.error
    )
