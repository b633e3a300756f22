"""A station's channels in a run of a set duration: from a model of ours, or from a file."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from bs_agent.maths.cell import real_antennas, squared
from bs_agent.maths.estimation import USE_FRAMES, Predictor, RunningMean, change_but_for_phase
from bs_agent.maths.fading import Fading, mean_ageing, mean_square, quickest_fading
from bs_agent.maths.quantisation import quantisation_error
from bs_agent.maths.rays import Rays, RaySum
from bs_agent.radio.channel import Channel, frame_at
from bs_agent.radio.snapshots import Playback
from bs_agent.radio.station_data import StationData, normalise
from protocol.arrays import Complexes, Indices, Reals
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


class MovingChannel(Channel):
    """Whatever its algorithm, a station learns such channels as each frame begins.

    Under a model of ours, it knows their Doppler shift and their mean gains.
    """

    def __init__(self, data: StationData, settings: StationSettings) -> None:
        super().__init__(data, settings)
        if not data.shape.is_flat:  # Nothing reads those of time 0 again, and they are large.
            self._links = np.broadcast_to(0j, self.given.channels.shape)
            self.given = replace(self.given, channels=self._links)
        self.learns_at_ms = settings.frame_ms - _ROUNDING_MS
        self.is_exact, self.doppler_hz = False, settings.doppler_hz or 0.0
        self._frame_ms = settings.frame_ms
        self._lag_ms = 0.0
        self._predictor = None
        self._predicted_error: float | None = None
        self._expect_errors()
        if settings.predicts:
            noise, aligns = settings.csi_error + _LEAST_NOISE, settings.ignores_link_phases
            rows = len(data.h) * data.shape.per_user, data.antennas
            self._predictor = Predictor(rows, _PREDICTED_FROM_SAMPLES, noise, aligns)
            self._predict(self._predictor)

    @classmethod
    def learn(cls, stack: Sequence[Self], now_ms: float) -> None:
        frame_ms = stack[0]._frame_ms
        frame = frame_at(now_ms + _ROUNDING_MS, frame_ms)
        start_ms, end_ms = frame * frame_ms, (frame + 1) * frame_ms - _ROUNDING_MS
        if stack[0].sounder:
            found = [channel._hear(frame, start_ms) for channel in stack]
        else:
            channels = cls.at(stack, start_ms)
            channels.flags.writeable = False
            found = [each._sound(frame, true) for each, true in zip(stack, channels, strict=True)]
        for channel, sounded in zip(stack, found, strict=True):
            channel.known_at_ms, channel.learns_at_ms = start_ms, end_ms
            channel.estimate = channel.sounded = sounded
            channel.release()
            if channel._predictor:
                channel._predict(channel._predictor)

    def _hear(self, frame: int, start_ms: float) -> Complexes:
        """In the place of `_sound`, if the station has a sounder."""
        assert self.sounder is not None
        links = self.links_at(start_ms, self.sounder.heard)
        if self.shape.user_antennas > 1:
            self.new_directions = self.sounder.directions_of(self.sounder.heard, links)
        return self.sounder.hear(links, self._estimator.mean_gains)

    def note_lag(self, lag_ms: float) -> None:
        if abs(lag_ms - self._lag_ms) >= _ROUNDING_MS:
            self._lag_ms = lag_ms
            self._expect_errors()

    def _predict(self, predictor: Predictor) -> None:
        """For the time in which the next beams will be on the air."""
        if self.uncertainty is not None:
            predictor.add(self.known_at_ms, self.sounded.reshape(-1, self.sounded.shape[-1]))
            use_ms, half_ms = self.known_at_ms + USE_FRAMES * self._frame_ms, self._frame_ms / 2
            sounder = self.sounder if self._is_noisy else None
            ratios = np.tile(sounder.noise_ratios, self.shape.subbands) if sounder else None
            predicted, errors, ageing = predictor.at(use_ms, self.doppler_hz, ratios)
            self.estimate = predicted.reshape(self.sounded.shape)
            self._predicted_error = ageing.min() + mean_ageing(self.doppler_hz, -half_ms, half_ms)
            if sounder:  # The filter has averaged some of the noise out.
                gains = self._estimator.mean_gains.repeat(self.shape.layers)
                sounder.noise_left = gains * np.maximum(errors - ageing.min(), 0.0)[: len(gains)]
            self._expect_errors()

    def _expect_errors(self) -> None:
        """The beams stay for a frame."""
        error, uncertainty = self._errors(self._lag_ms, self._lag_ms + self._frame_ms)
        self.error = error and (self._predicted_error or error)
        self._note_uncertainty(uncertainty * (error and self.error / error))

    def _sound(self, frame: int, true: Complexes) -> Complexes:
        """[U, K] What the station finds as that frame begins."""
        return self._estimator.blurred(true, frame)

    def _errors(self, from_ms: float, until_ms: float) -> tuple[float, Reals]:
        """`error` and `uncertainty` for beams that are in use between these ages."""
        error = self._estimator.error + mean_ageing(self.doppler_hz, from_ms, until_ms)
        return error, error * self._estimator.mean_gains[self._own_users]


class FadingChannel(MovingChannel):
    """Each coefficient fades by itself."""

    def __init__(self, data: StationData, settings: StationSettings, place: FadingRow) -> None:
        self._fading, self._row = place
        super().__init__(data, settings)

    @classmethod
    def at(cls, stack: Sequence[Self], time_ms: float) -> Complexes:
        fading, rows = stack[0]._fading, [channel._row for channel in stack]
        if not time_ms:  # The given channels, to the last digit.
            return fading.start[rows]
        if rows == list(range(len(fading.start))):
            return fading.at(time_ms)
        return np.concatenate([fading.at(time_ms, slice(row, row + 1)) for row in rows])


class RayChannel(MovingChannel):
    def __init__(self, data: StationData, settings: StationSettings, rays: Rays) -> None:
        doppler_hz, scales = settings.doppler_hz or 0.0, np.sqrt(data.power / data.noise)
        rays = rays._replace(amplitudes=rays.amplitudes * scales[:, None, None, None])
        self._rays = RaySum(rays, data.shape, data.antennas, doppler_hz, settings.frame_ms)
        self._everybody = np.arange(len(data.h))
        super().__init__(data, settings)

    @classmethod
    def at(cls, stack: Sequence[Self], time_ms: float) -> Complexes:
        links = np.array([each._rays.at(time_ms, each._everybody).swapaxes(0, 1) for each in stack])
        return links.reshape(*links.shape[:2], -1)

    def links_at(self, time_ms: float, users: Indices) -> Complexes:
        if self.shape.is_flat or not self.sounder:
            return super().links_at(time_ms, users)
        if users is self.sounder.listeners:
            return self._rays.at(time_ms, users)
        return self._rays.exactly_at(time_ms, users)  # These are asked for only once.


class RecordedChannel(MovingChannel):
    """Channels from a file. Mean gains and ageing come from the frames that it has seen."""

    def __init__(self, data: StationData, settings: StationSettings, playback: Playback) -> None:
        self._data, self._playback = data, playback
        self._ignores_phases = settings.ignores_link_phases
        self._gains = RunningMean(data.reference_powers())
        self._drift = RunningMean(np.zeros(len(data.h)))
        """[U] The variance of a coefficient's change over one frame."""
        self._last: tuple[int, Complexes] | None = None
        """The latest frame that it has sounded after the first, and what it found."""
        super().__init__(data, settings)

    @classmethod
    def at(cls, stack: Sequence[Self], time_ms: float) -> Complexes:
        if not time_ms:
            return np.array([channel._data.links() for channel in stack])
        recorded = [(channel._playback.at(time_ms), channel._data) for channel in stack]
        return np.array([normalise(h, data.power, data.noise) for h, data in recorded])

    def _hear(self, frame: int, start_ms: float) -> Complexes:
        self._sound(frame, self.at([self], start_ms)[0])  # For the mean gains and the ageing.
        sounded = super()._hear(frame, start_ms)
        self._expect_errors()
        return sounded

    def _sound(self, frame: int, true: Complexes) -> Complexes:
        antennas = real_antennas(true).sum()
        self._gains.add(squared(true).sum(axis=1) / antennas)
        gains = self._gains.mean
        self._estimator = self._estimator._replace(mean_gains=gains)
        sounded = self._estimator.blurred(true, frame)
        if self._last and self._last[0] == frame - 1:
            if self._ignores_phases:
                change = change_but_for_phase(self._last[1], sounded)
            else:
                change = squared(sounded - self._last[1]).sum(axis=1)
            self._drift.add(change / antennas - 2 * self._estimator.error * gains)
        self._last = frame, sounded
        drift = max(self._over_gains(self._drift.mean), 0.0)
        self.doppler_hz = math.sqrt(drift / mean_ageing(1.0, self._frame_ms, self._frame_ms))
        self._expect_errors()
        if self._gains.count % _FRAMES_PER_REFERENCE == 0:
            self.references = gains
        return sounded

    def _errors(self, from_ms: float, until_ms: float) -> tuple[float, Reals]:
        gains, growth = self._gains.mean, mean_square(from_ms, until_ms) / self._frame_ms**2
        variances = self._estimator.error * gains + growth * np.maximum(self._drift.mean, 0.0)
        return self._over_gains(variances), variances[self._own_users]

    def _over_gains(self, variances: Reals) -> float:
        """The mean over the users who have a path."""
        gains = self._gains.mean
        return float(np.mean(variances[gains > 0] / gains[gains > 0])) if gains.any() else 0.0


def fading_of(stack: Sequence[StationData], settings: StationSettings) -> dict[int, FadingRow]:
    """By station. It is empty unless each coefficient fades by itself."""
    if settings.doppler_hz is None or stack[0].rays:
        return {}
    start = np.array([data.links() for data in stack])
    gains = np.array([data.reference_powers() for data in stack])
    randoms = [generator(settings.seed, Stream.FADING, data.station) for data in stack]
    kind = quickest_fading(start.shape[-1], gains, settings.doppler_hz, settings.frame_ms)
    fading = kind(start, gains, settings.doppler_hz, randoms)
    return {data.station: FadingRow(fading, row) for row, data in enumerate(stack)}


def channel_of(data: StationData, settings: StationSettings, place: FadingRow | None) -> Channel:
    """Without a `place`, the station is a stack of its own."""
    if settings.interval_ms and data.snapshots:
        return RecordedChannel(data, settings, Playback(data.snapshots, settings.interval_ms))
    if settings.doppler_hz is not None and data.rays:
        return RayChannel(data, settings, data.rays)
    place = place or fading_of([data], settings).get(data.station)
    return FadingChannel(data, settings, place) if place else Channel(data, settings)
