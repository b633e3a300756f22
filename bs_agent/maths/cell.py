"""A station's own channels, and the powers that its beams deliver through them."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from protocol.arrays import Complexes, Flags, Indices, Reals
from protocol.radio.utility import LN2, UTILITIES, Utility, UtilityName

# A channel 600 dB under the noise carries nothing, and dividing by it would overflow.
_NEGLIGIBLE_GAIN = 1e-60


def squared(values: Complexes) -> Reals:
    """|x|², element by element."""
    return (values * values.conj()).real


def total_power(beams: Complexes) -> Reals:
    """Σ‖w‖² over the users of `beams[..., N, K]`."""
    power: Reals = squared(beams).sum(axis=(-2, -1))
    return power


def real_antennas(channels: Complexes) -> Flags:
    """[K] for `channels[U, K]`. One that reaches nobody only pads a smaller station."""
    reach: Flags = (channels != 0).max(axis=0, initial=False)
    return reach if reach.any() else ~reach


class Transmission(NamedTuple):
    """A station's beams and the powers that they deliver."""

    beams: Complexes
    """[..., N, K]"""
    wanted: Reals
    """[..., N] S: what each own user receives of its own beam."""
    leakage: Reals
    """[..., U] What each user receives of this station's beams that are meant for others."""
    inside: Reals
    """[..., N] The same at the own users: the interference within the cell."""


class Cell:
    """All that a station knows of the radio network.

    `channels[..., U, K]` lead from this station to every user, `own[N]` are the indices of the
    users that it serves, and `weights[..., N]` are their weights in the objective.
    """

    has_data: Flags | bool = True
    """[N] With demand. A user without data counts as one whom the station cannot reach."""

    def __init__(
        self, channels: Complexes, own: Indices, weights: Reals, utility: UtilityName = "sum-rate"
    ) -> None:
        self.channels = channels
        self.own = own
        self.weights = weights
        self.utility_name = utility
        self.is_own = np.zeros((len(own), channels.shape[-2]))
        """[N, U] 1 where own user n is user u of the network."""
        self._own_places = np.arange(len(own)) * channels.shape[-2] + own
        """[N] Where those are, when it is flat."""
        self.is_own.put(self._own_places, 1.0)
        self.is_other, self._ones = 1.0 - self.is_own, np.ones(len(own))
        for shared in (self.is_own, self.is_other, self._own_places, self._ones):
            shared.setflags(write=False)

    @cached_property
    def conjugates(self) -> Complexes:
        """[..., U, K]"""
        conjugates = self.channels.conj()
        conjugates.flags.writeable = False
        return conjugates

    @cached_property
    def utility(self) -> Utility:
        """The own users' part of the objective."""
        return UTILITIES[self.utility_name](self.weights, self.reachable > 0)

    @cached_property
    def own_channels(self) -> Complexes:
        """[..., N, K]"""
        return self.channels.take(self.own, axis=-2)

    @cached_property
    def gains(self) -> Reals:
        """[..., N] ‖h‖² of each own user, kept above zero so that it can divide."""
        gains: Reals = squared(self.own_channels).sum(axis=-1)
        return np.maximum(gains, _NEGLIGIBLE_GAIN)

    @cached_property
    def reachable(self) -> Reals:
        """[..., N] 1 for a user who has data and whom the station can reach at all, else 0."""
        return ((self.gains > _NEGLIGIBLE_GAIN) & self.has_data).astype(float)

    @cached_property
    def _reaches_all(self) -> bool:
        return bool((self.gains > _NEGLIGIBLE_GAIN).all())

    @cached_property
    def worth(self) -> Reals:
        """[..., N] α/ln2 of each user who can be reached, else 0."""
        return self.weights * self.reachable / LN2

    @cached_property
    def directions(self) -> Complexes:
        """[..., N, K] Own channels at unit length; an arbitrary one for an unreachable user."""
        arbitrary = self.channels.shape[-1] ** -0.5
        scaled = self.own_channels / np.sqrt(self.gains)[..., None]
        return np.where(self.gains[..., None] > _NEGLIGIBLE_GAIN, scaled, arbitrary)

    def marginal_worth(self, wanted: Reals, interference: Reals) -> Reals:
        """[..., N] The slope of the objective in each own user's rate in nats."""
        if not self.utility.is_fair:
            return self.worth
        return self.utility.rate_weights(wanted, interference) / LN2

    def copy(self) -> "Cell":
        """A cell whose arrays can be written to without changing this one, or not at all."""
        twin = Cell.__new__(Cell)
        for name, value in vars(self).items():
            is_writable = isinstance(value, np.ndarray) and value.flags.writeable
            vars(twin)[name] = value.copy() if is_writable else value
        vars(twin).pop("utility", None)
        return twin

    def take(self, draws: Flags) -> "Cell":
        """The same cell for some of the draws along one batch axis."""
        return Cell(self.channels[draws], self.own, self.weights[draws], self.utility_name)

    def with_channels(self, channels: Complexes) -> "Cell":
        """The same users, as they are at another time or as the station estimates them."""
        moved = Cell.__new__(Cell)
        moved.own, moved.weights, moved.utility_name = self.own, self.weights, self.utility_name
        moved.is_own, moved.is_other, moved.has_data = self.is_own, self.is_other, self.has_data
        moved.channels, moved._own_places, moved._ones = channels, self._own_places, self._ones
        if self._reaches_all:  # That stays so, and saves working it out in every frame.
            moved._reaches_all, moved.utility = True, self.utility
            moved.reachable, moved.worth = self.reachable, self.worth
        channels.setflags(write=False)
        return moved

    def with_data_for(self, has_data: Flags) -> "Cell":
        twin = Cell.__new__(Cell)
        vars(twin).update(vars(self), has_data=has_data)
        for name in ("utility", "reachable", "worth"):
            vars(twin).pop(name, None)
        return twin

    def transmit(self, beams: Complexes) -> Transmission:
        """The powers |h[v]ᴴ w[u]|² that `beams[..., N, K]` deliver."""
        wanted, leakage = self.delivered(np.conjugate(beams) @ self.channels.mT)
        return Transmission(beams, wanted, leakage, leakage.take(self.own, -1))

    def delivered(self, amplitudes: Complexes) -> tuple[Reals, Reals]:
        """The wanted powers and the leakage, from each beam's `amplitudes[..., N, U]`."""
        wanted, unwanted = self.powers(amplitudes)
        # Summing the unwanted terms keeps their digits; total − wanted would cancel at high SINR.
        return wanted, self._ones @ unwanted

    def powers(self, amplitudes: Complexes) -> tuple[Reals, Reals]:
        """Each beam's at its own user, [..., N], and at every other user, [..., N, U]."""
        powers = np.abs(amplitudes).astype(float, order="C", copy=False)
        powers *= powers
        flat = powers.reshape(*powers.shape[:-2], self.is_own.size)
        wanted = flat.take(self._own_places, -1)
        flat.T[self._own_places] = 0.0
        return wanted, powers
