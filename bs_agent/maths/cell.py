"""A station's own channels, the powers that its beams deliver, and what those are worth."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from protocol.arrays import NO_REALS, Complexes, Flags, Indices, Reals
from protocol.radio.shape import RadioShape
from protocol.radio.utility import LN2, UTILITIES, Utility, UtilityName, rates

# A channel 600 dB under the noise carries nothing, and dividing by it would overflow.
_NEGLIGIBLE_GAIN = 1e-60
Rows = Flags | Indices | slice | int


def squared(values: Complexes) -> Reals:
    """|x|², element by element."""
    return (values * values.conj()).real


def total_power(beams: Complexes) -> Reals:
    """Σ‖w‖² over the users of `beams[..., N, K]`."""
    flat = _flat(beams, 2)
    power: Reals = np.vecdot(flat, flat).real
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

    def take(self, rows: Rows) -> "Transmission":
        return Transmission._make(part[rows] for part in self)

    def put(self, rows: Rows, other: "Transmission") -> None:
        for part, others_part in zip(self, other, strict=True):
            part[rows] = others_part


@dataclass(eq=False)
class Cell:
    """All that a station knows of the radio network.

    `channels[..., U, K]` lead from this station to every user, `own[N]` are the indices of the
    users that it serves, and `weights[..., N]` are their weights in the objective. With demand, a
    user without `has_data[..., N]` counts as one whom the station cannot reach.

    In a stack, each station has a row of every array, and so `own` is [S, N].
    """

    channels: Complexes
    own: Indices
    weights: Reals
    utility_name: UtilityName = "sum-rate"
    has_data: Flags | bool = True

    def __post_init__(self) -> None:
        self._own_places = self.own
        """Where the own users are in a flat array of all users."""
        if self.own.ndim > 1:
            self._own_places = self.own + _row_starts((len(self.own), 1), self.channels.shape[-2])

    @cached_property
    def is_own(self) -> Reals:
        """[N, U] 1 where own user n is user u of the network."""
        is_own: Reals = 1.0 * (self.own[..., None] == np.arange(self.channels.shape[-2]))
        return is_own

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
        channels = self.channels
        if self.own.ndim > 1:
            channels = channels.reshape(*channels.shape[:-3], -1, channels.shape[-1])
        return channels.take(self._own_places, axis=-2).astype(complex, copy=False)

    @cached_property
    def gains(self) -> Reals:
        """[..., N] ‖h‖² of each own user, kept above zero so that it can divide."""
        gains: Reals = np.vecdot(self.own_channels, self.own_channels).real
        return np.maximum(gains, _NEGLIGIBLE_GAIN)

    @cached_property
    def reachable(self) -> Reals:
        """[..., N] 1 for a user who has data and whom the station can reach at all, else 0."""
        return ((self.gains > _NEGLIGIBLE_GAIN) & self.has_data).astype(float)

    @cached_property
    def weights_per_nat(self) -> Reals:
        """[..., N] α/ln2 of each user who can be reached, else 0."""
        return self.weights * self.reachable / LN2

    @cached_property
    def directions(self) -> Complexes:
        """[..., N, K] Own channels at unit length; an arbitrary one for an unreachable user."""
        arbitrary = self.channels.shape[-1] ** -0.5
        scaled = self.own_channels / np.sqrt(self.gains)[..., None]
        return np.where(self.gains[..., None] > _NEGLIGIBLE_GAIN, scaled, arbitrary)

    def rate_slopes(self, wanted: Reals, interference: Reals) -> Reals:
        """[..., N] The slope of the objective in each own user's rate in nats."""
        if not self.utility.is_fair:
            return self.weights_per_nat
        return self.utility.rate_weights(wanted, interference) / LN2

    def at_own(self, values: Reals) -> Reals:
        """[..., N] The own users' among `values[..., U]`."""
        return _flat(values, self.own.ndim).take(self._own_places, -1)

    def with_own(self, values: Reals, own_values: Reals | float) -> Reals:
        """A copy of `values[..., U]` with others for the own users."""
        values = values.copy()
        if values.ndim == self.own.ndim:  # Much quicker than after an ellipsis.
            values.put(self._own_places, own_values)
        else:
            values[..., self.own] = own_values
        return values

    def copy(self) -> "Cell":
        """A cell whose arrays can be written to without changing this one, or not at all."""
        twin = Cell.__new__(Cell)
        for name, value in vars(self).items():
            is_writable = isinstance(value, np.ndarray) and value.flags.writeable
            vars(twin)[name] = value.copy() if is_writable else value
        vars(twin).pop("utility", None)
        return twin

    def take(self, rows: Rows) -> "Cell":
        """Some of the draws or subbands, or of a stack's stations."""
        own, has_data = self.own, self.has_data
        if own.ndim > 1:
            own, has_data = own[rows], has_data if isinstance(has_data, bool) else has_data[rows]
        channels = self.channels[rows]
        if isinstance(rows, int):  # What is done for one station alone needs all the digits.
            channels = channels.astype(complex, copy=False)
        return Cell(channels, own, self.weights[rows], self.utility_name, has_data)

    def weighed(self, shares: Reals | None) -> "Cell":
        """The cell in which streams stand for their users. Under the sum rate they do so anyway."""
        if shares is None or not self.utility.is_fair:
            return self
        cell = replace(self, weights=self.weights * shares)
        cell.own_channels, cell.gains = self.own_channels, self.gains
        return cell

    def narrowed(self, users: Indices) -> "Cell":
        """A stack's, in a network of only its own users and then `users[S, V]`."""
        places = np.concatenate([self.own, users], axis=-1)
        places += _row_starts((len(places), 1), self.channels.shape[-2])
        channels = self.channels.reshape(-1, self.channels.shape[-1]).take(places, axis=0)
        own = np.arange(self.own.shape[-1])[None].repeat(len(places), axis=0)
        return self.among(channels, own)

    def among(self, channels: Complexes, own: Indices) -> "Cell":
        """The same own users in another network."""
        cell = Cell(channels, own, self.weights, self.utility_name, self.has_data)
        cell.own_channels, cell.utility = self.own_channels, self.utility
        cell.gains, cell.reachable = self.gains, self.reachable
        return cell

    def transmit_within(self, beams: Complexes) -> Transmission:
        """Without the leakage to other cells, which is most of the work."""
        own = np.arange(beams.shape[-2])
        wanted, inside = delivered(amplitudes_of(beams, self.own_channels), own)
        return Transmission(beams, wanted, NO_REALS, inside)

    def transmit(self, beams: Complexes) -> Transmission:
        """The powers |h[v]ᴴ w[u]|² that `beams[..., N, K]` deliver."""
        wanted, leakage = delivered(amplitudes_of(beams, self.channels), self.own)
        return Transmission(beams, wanted, leakage, self.at_own(leakage))


def shares_of(shape: RadioShape, sent: Transmission, outside: Reals) -> Reals | None:
    """What each own stream carries of its user's rate; None if a user has only one."""
    if shape.per_user == 1:
        return None
    return shape.shares(rates(sent.wanted, outside + sent.inside))


def station_bound(
    cell: Cell, sent: Transmission, outside: Reals, prices: Reals, most_sinr: float = math.inf
) -> Reals:
    """A station's lower bound on the objective, less a constant that its beams do not change.

    It is the own users' utility minus Σ T[v] · leakage[v] over other cells' users.
    `outside[..., N]` is noise plus other cells' interference. `prices[..., U]` must be zero at
    the station's own users. An SINR over `most_sinr` is of no more use.
    """
    user_rates = rates(sent.wanted, outside + sent.inside)
    if most_sinr < math.inf:
        user_rates = np.minimum(user_rates, math.log2(1.0 + most_sinr))
    own_value = cell.utility.value(user_rates)
    bound: Reals = own_value - np.vecdot(prices, sent.leakage)
    return bound


def amplitudes_of(beams: Complexes, channels: Complexes) -> Complexes:
    """[..., N, U] The conjugates of what `beams` deliver. The channels set the precision."""
    return np.conjugate(beams, dtype=channels.dtype) @ channels.mT


def delivered(amplitudes: Complexes, own: Indices) -> tuple[Reals, Reals]:
    """The wanted powers and the leakage, from each beam's `amplitudes[..., N, U]`."""
    wanted, unwanted = received_powers(amplitudes, own)
    # Summing the unwanted terms keeps their digits; total − wanted would cancel at high SINR.
    return wanted, (_ones(own.shape[-1], unwanted.dtype) @ unwanted).astype(float, copy=False)


def received_powers(amplitudes: Complexes, own: Indices) -> tuple[Reals, Reals]:
    """Each beam's at its own user, [..., N], and at every other user, [..., N, U]."""
    powers = np.abs(amplitudes, order="C")
    powers *= powers
    flat, places = _flat(powers, own.ndim + 1), own + _row_starts(own.shape, powers.shape[-1])
    wanted = flat.take(places, -1).astype(float, copy=False)
    flat.T[places] = 0.0  # Much quicker than after an ellipsis.
    return wanted, powers


def _flat(values: NDArray[Any], axes: int) -> NDArray[Any]:
    """With the last so many axes as one. It is a view if they are contiguous."""
    if axes == 1:
        return values
    if axes == values.ndim:
        return values.ravel()
    return values.reshape(*values.shape[:-axes], math.prod(values.shape[-axes:]))


@lru_cache(maxsize=256)
def _row_starts(rows: tuple[int, ...], length: int) -> Indices:
    return length * np.arange(math.prod(rows)).reshape(rows)


@lru_cache(maxsize=256)
def _ones(length: int, precision: np.dtype[Any]) -> Reals:
    return np.ones(length, precision)
