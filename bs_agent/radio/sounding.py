"""What a station hears when users sound: whom, along which directions, and with how much noise."""

import numpy as np

from bs_agent.maths.cell import real_antennas
from bs_agent.maths.layers import strongest_directions
from bs_agent.radio.station_data import StationData
from protocol.arrays import Complexes, Indices, Reals
from protocol.seeds import Stream, generator
from protocol.settings import StationSettings
from protocol.wire.control import Directions, Sounding


class Sounder:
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
