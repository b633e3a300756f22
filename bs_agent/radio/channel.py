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
from protocol.arrays import Complexes, Flags, Indices, Reals
from protocol.settings import StationSettings
from protocol.wire.control import Directions


def frame_at(time_ms: float, frame_ms: float) -> int:
    """All stations' frames begin at the same instants, as in a TDD network."""
    return math.floor(time_ms / frame_ms + 1e-9)


class Channel:
    """The true channels and their estimate. In `batch` they lead with an axis of draws."""

    def __init__(
        self, given: Cell, estimate: Complexes, uncertainty: Reals | None, error: float = 0.0
    ) -> None:
        self.given = given
        """The true channels at time 0."""
        self.estimate = estimate
        """[U, K] What the station plans on."""
        self.has_data: Flags | bool = True
        self.uncertainty = uncertainty
        """[N] The variance by which each known coefficient of an own user is off, if at all."""
        self.error = error
        """That variance for any user, over its mean gain."""
        self.is_exact = estimate is given.channels

    @cached_property
    def known(self) -> Cell:
        given, channels = self.given, self.estimate.astype(complex, copy=False)
        return Cell(channels, given.own, given.weights, given.utility_name, self.has_data)

    def release(self) -> None:
        """Let go of `known`, which is large, and out of date once `estimate` or `has_data` is."""
        vars(self).pop("known", None)

    def take(self, draws: Flags) -> "Channel":
        given = self.given.take(draws)
        estimate = given.channels if self.is_exact else self.estimate[draws]
        uncertainty = None if self.uncertainty is None else self.uncertainty[draws]
        return Channel(given, estimate, uncertainty, self.error)


class StationChannel(Channel):
    """One station's. Unless a subclass moves them, they stand still and are learnt once."""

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
        self.sounded = estimate
        """[U, K] The source of `estimate`, if that is a prediction."""
        super().__init__(given, estimate, None, settings.csi_error)
        self._note_uncertainty(self.error * self.references[self._own_users])

    @classmethod
    def at(cls, stack: Sequence[Self], time_ms: float) -> Complexes:
        """[S, U, B·R·K] The true channels."""
        return np.array([channel._links for channel in stack])

    def links_at(self, time_ms: float, users: Indices) -> Complexes:
        """[B, V, R, K] Those to some of the users."""
        return by_subband(self.at([self], time_ms)[0, users], self.shape)

    @classmethod
    def learn(cls, stack: Sequence[Self], now_ms: float) -> None:
        """Bring each `estimate` up to date."""

    def note_lag(self, lag_ms: float) -> None:
        """Beams reach the air so long after the instant that they were planned for."""

    def _note_uncertainty(self, variances: Reals) -> None:
        """`variances[N]` are the own users', apart from the noise of their sounding."""
        if self.sounder:
            variances = (
                variances.repeat(self.shape.layers) + self.sounder.noise_left[self.given.own]
            )
        self.uncertainty = variances if self.error or self._is_noisy else None
