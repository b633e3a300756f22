"""How a user's data is spread over subbands, layers and stations, and how it adds up again.

To an algorithm, each layer of a user is a *stream*: a user with one antenna. Layer l of user u is
stream u·L + l. With several subbands, arrays lead with an axis of them. Each is a problem of its
own, with an even share of the power and of the noise.
"""

from typing import NamedTuple

import numpy as np

from protocol.arrays import Complexes, Flags, Indices, Reals

_LEAST_SHARE = 1e-3
"""Of an even share. A stream with no weight at all could never come back."""


class RadioShape(NamedTuple):
    subbands: int = 1
    user_antennas: int = 1
    layers: int = 1

    @property
    def is_flat(self) -> bool:
        """One subband, and one antenna a user, as in the paper."""
        return self.subbands == self.user_antennas == 1

    @property
    def leading(self) -> tuple[int, ...]:
        """The lengths of the axes that come before the streams'."""
        return (self.subbands,) if self.subbands > 1 else ()

    @property
    def per_antenna(self) -> int:
        """How many coefficients lead from one antenna of a station to one user."""
        return self.subbands * self.user_antennas

    @property
    def per_user(self) -> int:
        """How many beams, and prices, a user has."""
        return self.subbands * self.layers

    def streams_of(self, users: Indices) -> Indices:
        if self.layers == 1:
            return users
        return (users[:, None] * self.layers + np.arange(self.layers)).ravel()

    def by_subband(self, links: Complexes) -> Complexes:
        """[B, V, R, K] from `links[V, B·R·K]`."""
        antennas = links.shape[-1] // self.per_antenna
        return links.reshape(len(links), self.subbands, self.user_antennas, antennas).swapaxes(0, 1)

    def user_rates(self, stream_rates: Reals) -> Reals:
        """[U] In bit/s/Hz of the whole band."""
        if self.per_user == 1:
            return stream_rates
        rates: Reals = stream_rates.reshape(self.subbands, -1, self.layers).sum(axis=(0, 2))
        return rates / self.subbands

    def shares(self, stream_rates: Reals) -> Reals:
        """What each stream carries of its user's rate. On average a subband's add up to 1.

        By Jensen's inequality, log Σ r ≥ Σ θ·log(r/θ) for any shares θ, with equality for these.
        So fairness among streams that are weighted by their shares is fairness among their users.
        """
        if not stream_rates.size:
            return stream_rates
        users = stream_rates.shape[-1] // self.layers
        parts = stream_rates.reshape(-1, self.subbands, users, self.layers)
        parts = parts + _LEAST_SHARE * parts.mean(axis=(1, 3), keepdims=True) + 1e-100
        shares: Reals = self.subbands * parts / parts.sum(axis=(1, 3), keepdims=True)
        return shares.reshape(stream_rates.shape)


FLAT = RadioShape()


def helpers(references: Reals, joint_stations: int) -> Flags:
    """[M, user] Who helps under joint transmission. The air and the stations must agree on it.

    They are those whose reference signals each user hears best. Its own station's must be 0.
    """
    ranks = (-references).argsort(axis=0, kind="stable").argsort(axis=0)
    return (ranks < joint_stations - 1) & (references > 0)
