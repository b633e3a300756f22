"""A station's own channels: as they are at any instant, and as the station knows them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from bs_agent.maths.cell import Cell, real_antennas, squared
from bs_agent.maths.estimation import RunningMean
from bs_agent.maths.fading import Fading, mean_ageing, mean_square, quickest_fading
from bs_agent.maths.phases import change_but_for_phase
from bs_agent.maths.prediction import USE_FRAMES, Predictor
from bs_agent.maths.quantisation import quantisation_error
from bs_agent.radio.frame_clock import frame_at
from bs_agent.radio.snapshots import Playback
from bs_agent.radio.station_data import StationData, normalise
from protocol.arrays import Complexes, Flags, Reals
from protocol.seeds import Stream, generator
from protocol.settings import StationSettings

_ROUNDING_MS = 1e-6
_FRAMES_PER_REFERENCE = 16
_PREDICTED_FROM_SAMPLES = 4
_LEAST_NOISE = quantisation_error(8)
"""Fading without noise could be predicted far better than any real channel."""


class FadingRow(NamedTuple):
    """A station's place in the fading of its stack."""

    fading: Fading
    row: int


class Channel:
    """Channels that stand still. In the `batch` runtime they lead with an axis of draws."""

    def __init__(
        self, given: Cell, estimate: Complexes, uncertainty: Reals | None, error: float = 0.0
    ) -> None:
        self.given = given
        """The true channels at time 0."""
        self.estimate = self.sounded = estimate
        """[U, K] What the station plans on. If that is a prediction, `sounded` is its source."""
        self.has_data: Flags | bool = True
        self._known = given.channels, given
        self.uncertainty = uncertainty
        """[N] The variance by which each known coefficient of an own user is off, if at all."""
        self.error = error
        """That variance for any user, over its mean gain."""
        self.is_exact = estimate is given.channels
        self.doppler_hz = 0.0
        """As far as the station knows."""
        self.known_at_ms = 0.0
        """The instant that `sounded` describes."""
        self.learns_at_ms = math.inf
        """When `learn` is next due."""
        self.new_references: Reals | None = None
        """[U] Mean gains that the air has not been told of yet."""

    @property
    def known(self) -> Cell:
        estimate, cell = self._known
        if estimate is not self.estimate or cell.has_data is not self.has_data:
            channels = self.estimate.astype(complex, copy=False)
            cell = Cell(channels, cell.own, cell.weights, cell.utility_name, self.has_data)
            self._known = self.estimate, cell
        return cell

    @classmethod
    def at(cls, stack: Sequence[Self], time_ms: float) -> Complexes:
        """[S, U, K] The true channels."""
        return np.array([channel.given.channels for channel in stack])

    @classmethod
    def learn(cls, stack: Sequence[Self], now_ms: float) -> None:
        """Bring each `estimate` up to date."""

    def note_lag(self, lag_ms: float) -> None:
        """Beams reach the air so long after the instant that they were planned for."""

    def take(self, draws: Flags) -> "Channel":
        given = self.given.take(draws)
        estimate = given.channels if self.is_exact else self.estimate[draws]
        uncertainty = None if self.uncertainty is None else self.uncertainty[draws]
        return Channel(given, estimate, uncertainty, self.error)


class MovingChannel(Channel, ABC):
    """Whatever its algorithm, a station learns such channels as each frame begins."""

    def __init__(self, data: StationData, settings: StationSettings, doppler_hz: float) -> None:
        given = data.cell(settings.utility)
        self._estimator = data.estimator(settings.csi_error, settings.seed)
        super().__init__(given, self._estimator.blurred(given.channels), None)
        self.is_exact, self.doppler_hz = False, doppler_hz
        self.learns_at_ms = settings.frame_ms - _ROUNDING_MS
        self._frame_ms = settings.frame_ms
        self._lag_ms = 0.0
        self._predictor = None
        self._predicted_error: float | None = None
        self._expect_errors()
        if settings.predicts:
            noise, aligns = settings.csi_error + _LEAST_NOISE, settings.ignores_link_phases
            self._predictor = Predictor(data.h.shape, _PREDICTED_FROM_SAMPLES, noise, aligns)
            self._predict(self._predictor)

    @abstractmethod
    def _sound(self, frame: int, true: Complexes) -> Complexes:
        """[U, K] What the station finds as that frame begins."""

    @abstractmethod
    def _errors(self, from_ms: float, until_ms: float) -> tuple[float, Reals]:
        """`error` and `uncertainty` for beams that are in use between these ages."""

    @classmethod
    def learn(cls, stack: Sequence[Self], now_ms: float) -> None:
        frame_ms = stack[0]._frame_ms
        frame = frame_at(now_ms + _ROUNDING_MS, frame_ms)
        start_ms, end_ms = frame * frame_ms, (frame + 1) * frame_ms - _ROUNDING_MS
        channels = cls.at(stack, start_ms)
        channels.flags.writeable = False
        for channel, true in zip(stack, channels, strict=True):
            channel.known_at_ms, channel.learns_at_ms = start_ms, end_ms
            channel.estimate = channel.sounded = channel._sound(frame, true)
            if channel._predictor:
                channel._predict(channel._predictor)

    def note_lag(self, lag_ms: float) -> None:
        if abs(lag_ms - self._lag_ms) >= _ROUNDING_MS:
            self._lag_ms = lag_ms
            self._expect_errors()

    def _predict(self, predictor: Predictor) -> None:
        """For the time in which the next beams will be on the air."""
        if self.uncertainty is not None:
            predictor.add(self.known_at_ms, self.sounded)
            use_ms, half_ms = self.known_at_ms + USE_FRAMES * self._frame_ms, self._frame_ms / 2
            self.estimate, errors = predictor.at(use_ms, self.doppler_hz)
            self._predicted_error = errors.min() + mean_ageing(self.doppler_hz, -half_ms, half_ms)
            self._expect_errors()

    def _expect_errors(self) -> None:
        """The beams stay for a frame."""
        error, uncertainty = self._errors(self._lag_ms, self._lag_ms + self._frame_ms)
        self.error = error and (self._predicted_error or error)
        self.uncertainty = uncertainty * (self.error / error) if error else None


class FadingChannel(MovingChannel):
    """Our own model of fading. The station knows its Doppler shift and its mean gains."""

    def __init__(self, data: StationData, settings: StationSettings, place: FadingRow) -> None:
        self._fading, self._row = place
        self._own_gains = data.reference_powers()[data.own_users()]
        super().__init__(data, settings, settings.doppler_hz or 0.0)

    @classmethod
    def at(cls, stack: Sequence[Self], time_ms: float) -> Complexes:
        fading, rows = stack[0]._fading, [channel._row for channel in stack]
        if not time_ms:  # The given channels, to the last digit.
            return fading.start[rows]
        if rows == list(range(len(fading.start))):
            return fading.at(time_ms)
        return np.concatenate([fading.at(time_ms, slice(row, row + 1)) for row in rows])

    def _sound(self, frame: int, true: Complexes) -> Complexes:
        return self._estimator.blurred(true, frame)

    def _errors(self, from_ms: float, until_ms: float) -> tuple[float, Reals]:
        error = self._estimator.error + mean_ageing(self.doppler_hz, from_ms, until_ms)
        return error, error * self._own_gains


class RecordedChannel(MovingChannel):
    """Channels from a file. Mean gains and ageing come from the frames that it has seen."""

    def __init__(self, data: StationData, settings: StationSettings, playback: Playback) -> None:
        self._data, self._playback = data, playback
        self._ignores_phases = settings.ignores_link_phases
        self._gains = RunningMean(data.reference_powers())
        self._drift = RunningMean(np.zeros(len(data.h)))
        """[U] The variance of a coefficient's change over one frame."""
        self._last_frame: int | None = None
        super().__init__(data, settings, 0.0)

    @classmethod
    def at(cls, stack: Sequence[Self], time_ms: float) -> Complexes:
        if not time_ms:
            return super().at(stack, time_ms)
        return np.array(
            [normalise(c._playback.at(time_ms), c._data.power, c._data.noise) for c in stack]
        )

    def _sound(self, frame: int, true: Complexes) -> Complexes:
        antennas = real_antennas(true).sum()
        self._gains.add(squared(true).sum(axis=1) / antennas)
        gains = self._gains.mean
        self._estimator = self._estimator._replace(mean_gains=gains)
        sounded = self._estimator.blurred(true, frame)
        if self._last_frame == frame - 1:
            if self._ignores_phases:
                change = change_but_for_phase(self.sounded, sounded)
            else:
                change = squared(sounded - self.sounded).sum(axis=1)
            self._drift.add(change / antennas - 2 * self._estimator.error * gains)
        self._last_frame = frame
        drift = max(self._over_gains(self._drift.mean), 0.0)
        self.doppler_hz = math.sqrt(drift / mean_ageing(1.0, self._frame_ms, self._frame_ms))
        self._expect_errors()
        if self._gains.count % _FRAMES_PER_REFERENCE == 0:
            self.new_references = gains
        return sounded

    def _errors(self, from_ms: float, until_ms: float) -> tuple[float, Reals]:
        gains, growth = self._gains.mean, mean_square(from_ms, until_ms) / self._frame_ms**2
        variances = self._estimator.error * gains + growth * np.maximum(self._drift.mean, 0.0)
        return self._over_gains(variances), variances[self.given.own]

    def _over_gains(self, variances: Reals) -> float:
        """The mean over the users who have a path."""
        gains = self._gains.mean
        return float(np.mean(variances[gains > 0] / gains[gains > 0])) if gains.any() else 0.0


def fading_of(stack: Sequence[StationData], settings: StationSettings) -> Fading | None:
    if settings.doppler_hz is None:
        return None
    start = np.array([normalise(data.h, data.power, data.noise) for data in stack])
    gains = np.array([data.reference_powers() for data in stack])
    randoms = [generator(settings.seed, Stream.FADING, data.station) for data in stack]
    kind = quickest_fading(start.shape[-1], gains, settings.doppler_hz, settings.frame_ms)
    return kind(start, gains, settings.doppler_hz, randoms)


def channel_of(data: StationData, settings: StationSettings, place: FadingRow | None) -> Channel:
    """Without a `place`, the station is a stack of its own."""
    if settings.interval_ms and data.snapshots:
        return RecordedChannel(data, settings, Playback(data.snapshots, settings.interval_ms))
    if not place and (fading := fading_of([data], settings)):
        place = FadingRow(fading, 0)
    if place:
        return FadingChannel(data, settings, place)
    given = data.cell(settings.utility)
    if not settings.csi_error:
        return Channel(given, given.channels, None)
    estimator = data.estimator(settings.csi_error, settings.seed)
    estimate = estimator.blurred(given.channels)
    return Channel(given, estimate, estimator.uncertainty(given.own), estimator.error)
