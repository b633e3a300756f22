"""A station's own channels: as they are at any instant, and as the station knows them."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np

from bs_agent.maths.cell import Cell
from bs_agent.maths.layers import by_subband
from bs_agent.radio.sounding import Sounder
from bs_agent.radio.station_data import StationData
from protocol.arrays import NO_REALS, Complexes, Flags, Indices, Reals
from protocol.radio.shape import FLAT
from protocol.settings import StationSettings
from protocol.wire.control import Directions


def frame_at(time_ms: float, frame_ms: float) -> int:
    """All stations' frames begin at the same instants, as in a TDD network."""
    return math.floor(time_ms / frame_ms + 1e-9)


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
        self.references = NO_REALS
        """[U] The mean gains of the cell's reference signal. New ones come as a new array."""
        self.new_directions: Directions | None = None
        """Those that the air has not been told of yet."""
        self.shape, self.links = FLAT, given.channels
        """[U, B·R·K] `given`, before it became streams."""
        self.sounder: Sounder | None = None

    @staticmethod
    def still(data: StationData, settings: StationSettings) -> "Channel":
        given = data.cell(settings.utility)
        channel = Channel(given, given.channels, None, settings.csi_error)
        channel._begin(data, settings)
        if settings.csi_error or settings.sounding.noise:
            variances = settings.csi_error * channel.references
            channel.uncertainty = channel._with_noise(variances[data.own_users()])
        return channel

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
        return np.array([channel.links for channel in stack])

    def links_at(self, time_ms: float, users: Indices) -> Complexes:
        """[B, V, R, K] Those to some of the users."""
        return by_subband(self.at([self], time_ms)[0, users], self.shape)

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

    def _begin(self, data: StationData, settings: StationSettings) -> None:
        """The station's first estimate."""
        self.shape, self.references = data.shape, data.reference_powers()
        if not self.shape.is_flat and self.learns_at_ms == math.inf:
            self.links = data.links()
        if settings.sounding.is_modelled(data.shape):
            self.sounder = Sounder(data, settings)
            links = self.links_at(0.0, self.sounder.heard)
            self.estimate = self.sounder.hear(links, self.references)
        elif settings.csi_error:
            self.estimate = data.estimator(settings.csi_error, settings.seed).blurred(self.links)
        self.sounded, self.is_exact = self.estimate, self.estimate is self.given.channels

    def _with_noise(self, variances: Reals) -> Reals:
        """Each own stream's uncertainty, from the `variances[N]` that its user has otherwise."""
        if not self.sounder:
            return variances
        return variances.repeat(self.shape.layers) + self.sounder.noise_left[self.given.own]
