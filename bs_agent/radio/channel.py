"""A station's own channels: as they are at any instant, and as the station knows them."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np

from bs_agent.maths.cell import Cell, real_antennas
from bs_agent.maths.estimation import strongest_directions
from bs_agent.radio.station_data import StationData
from protocol.arrays import Complexes, Flags, Indices, Reals
from protocol.seeds import Stream, generator
from protocol.settings import StationSettings
from protocol.wire.control import Directions, Sounding


def frame_at(time_ms: float, frame_ms: float) -> int:
    """All stations' frames begin at the same instants, as in a TDD network."""
    return math.floor(time_ms / frame_ms + 1e-9)


class Sounder:
    """What a station hears when users sound: whom, along which directions, and how noisily."""

    def __init__(self, data: StationData, settings: StationSettings) -> None:
        self._shape, self._rules = data.shape, settings.sounding
        self._csi_error = settings.csi_error
        self._random = generator(settings.seed, Stream.SOUNDING, data.station)
        self._is_own = data.serving == data.station
        self._antennas = real_antennas(data.h.reshape(-1, data.antennas))
        self._everybody = np.arange(len(data.h))
        self.listeners = self._everybody[:0] if settings.demand else self._everybody
        """The users who had data as the frame began."""
        self.is_listening = np.full(len(data.h) * data.shape.layers, not settings.demand)
        """[U·L] Whether each stream is a listener's."""
        self._directions = data.first_directions[:, self.heard]
        self._own_directions = data.first_directions.copy()
        """The latest that it has worked out. Only the own users' are kept up to date."""
        self.noise_left: Reals = np.zeros(len(data.h) * data.shape.layers)
        """[U·L] The variance by which each coefficient of `hear` is off."""
        self.noise_ratios = self.noise_left
        """[U·L] That of the sounding's own errors, over the mean gain."""
        self.busy_frames = np.zeros_like(self.noise_left)
        """[U·L] For how many frames on end each has been among the listeners."""

    @property
    def heard(self) -> Indices:
        return self.listeners if self._rules.only_busy else self._everybody

    def follow(self, sounding: Sounding) -> None:
        self.listeners, self._directions = sounding
        self.is_listening = np.zeros_like(self.is_listening)
        self.is_listening[self._shape.streams_of(self.listeners)] = True
        self.busy_frames = (self.busy_frames + 1) * self.is_listening

    def hear(self, links: Complexes, mean_gains: Reals) -> Complexes:
        """[..., U·L, K] from the `links[B, V, R, K]` of those who are heard. The others' are 0."""
        subbands, _, layers = self._shape
        streams = self._directions.astype(links.dtype) @ links
        if self._rules.noise or self._csi_error:
            self._add_noise(streams, mean_gains)
        found = np.zeros((subbands, len(mean_gains), layers, links.shape[-1]), links.dtype)
        found[:, self.heard] = streams
        found = found.reshape(*self._shape.leading, -1, links.shape[-1])
        found.flags.writeable = False
        return found

    def directions_of(self, users: Indices, links: Complexes) -> Directions:
        """For the own ones among `users`, whose true channels are `links[B, V, R, K]`."""
        places = self._is_own[users].nonzero()[0]
        own = users[places]
        directions = strongest_directions(links[:, places], self._own_directions[:, own])
        self._own_directions[:, own] = directions
        return Directions(own, directions)

    def _add_noise(self, streams: Complexes, mean_gains: Reals) -> None:
        """Each estimate is then shrunk by gain/(gain + error), which leaves the least error."""
        layers = self._shape.layers
        errors = self._rules.errors(mean_gains, self._is_own, layers)
        kept = mean_gains / (mean_gains + errors + 1e-300)
        self.noise_left = (kept * errors).repeat(layers)
        self.noise_ratios = (errors / (mean_gains + 1e-100)).repeat(layers)

        noise = self._random.standard_normal((*streams.shape, 2), np.float32).view(np.complex64)
        sizes = np.sqrt((errors + self._csi_error * mean_gains)[self.heard] / 2)
        streams += noise[..., 0] * (sizes[:, None, None] * self._antennas).astype(streams.dtype)
        streams *= kept[self.heard, None, None].astype(streams.dtype)


class Channel:
    """Unless a subclass moves them, they stand still and are learnt once."""

    has_data: Flags | bool = True
    doppler_hz = 0.0
    """As far as the station knows."""
    known_at_ms = 0.0
    """The instant that `sounded` describes."""
    learns_at_ms = math.inf
    """When `learn` is next due."""
    new_directions: Directions | None = None
    """Those that the air has not been told of yet."""

    def __init__(self, data: StationData, settings: StationSettings) -> None:
        given, self.shape = data.cell(settings.utility), data.shape
        self.given = given
        """The true channels at time 0."""
        self.uncertainty: Reals | None = None
        """[N] The variance by which each known coefficient of an own user is off, if at all."""
        self.error = settings.csi_error
        """That variance for any user, over its mean gain."""
        self._links = given.channels if data.shape.is_flat else data.links()
        self._estimator = data.estimator(settings.csi_error, settings.seed)
        self._own_users = data.own_users()
        self._is_noisy = bool(settings.sounding.noise)
        self.references = self._estimator.mean_gains
        """[U] The mean gains of the cell's reference signal. New ones come as a new array."""
        self.sounder = None
        if settings.sounding.is_modelled(data.shape):
            self.sounder = Sounder(data, settings)
            estimate = self.sounder.hear(self.links_at(0.0, self.sounder.heard), self.references)
        else:
            estimate = self._estimator.blurred(given.channels)
        self.estimate = self.sounded = estimate
        """[U, K] What the station plans on; and its source, if that is a prediction."""
        self.is_exact = estimate is given.channels
        self._note_uncertainty(self.error * self.references[self._own_users])

    @cached_property
    def known(self) -> Cell:
        given, channels = self.given, self.estimate.astype(complex, copy=False)
        return Cell(channels, given.own, given.weights, given.utility_name, self.has_data)

    def release(self) -> None:
        """Let go of `known`, which is large, and out of date once `estimate` or `has_data` is."""
        vars(self).pop("known", None)

    @classmethod
    def at(cls, stack: Sequence[Self], time_ms: float) -> Complexes:
        """[S, U, B·R·K] The true channels."""
        return np.array([channel._links for channel in stack])

    def links_at(self, time_ms: float, users: Indices) -> Complexes:
        """[B, V, R, K] Those to some of the users."""
        return self.shape.by_subband(self.at([self], time_ms)[0, users])

    @classmethod
    def learn(cls, stack: Sequence[Self], now_ms: float) -> None:
        """Bring each `estimate` up to date."""

    def note_lag(self, lag_ms: float) -> None:
        """Beams reach the air so long after the instant that they were planned for."""

    def _note_uncertainty(self, variances: Reals) -> None:
        """`variances[N]` are the own users', apart from the noise of their sounding."""
        if self.sounder:
            noise_left = self.sounder.noise_left[self.given.own]
            variances = variances.repeat(self.shape.layers) + noise_left
        self.uncertainty = variances if self.error or self._is_noisy else None
