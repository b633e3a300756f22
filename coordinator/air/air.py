"""The air: the radio channel, as far as users can measure it.

It knows no channel coefficient. It only adds up the emissions that stations declare.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from coordinator.plan import Plan
from protocol.arrays import NO_REALS, Flags, Indices, Reals
from protocol.errors import MessageError
from protocol.radio.utility import Utility, rates
from protocol.wire.control import MOST_NEIGHBOURS, Emission, Measurement, Request


def serving_of(cells: Sequence[Indices]) -> Indices:
    serving = np.zeros(sum(map(len, cells)), np.int64)
    for station, own in enumerate(cells):
        serving[own] = station
    return serving


class Service(NamedTuple):
    rates: Reals
    stream_rates: Reals
    """[..., U·L] What they are the sums of."""
    forwarded: Reals | Flags | float = 0.0
    """[M, U] The share of each user's bits that each helper needs too."""


class Air:
    """All stations' emissions at one instant. Arrays may lead with an axis of draws."""

    def __init__(self, cells: Sequence[Indices], utility: Utility, plan: Plan) -> None:
        """`cells` lists each station's users."""
        weights = utility.weights
        self.utility, self.shape = utility, plan.shape
        self._cells, self._streams = cells, list(map(plan.shape.streams_of, cells))
        self._plan = plan
        self._wanted = np.zeros_like(weights)
        self._leakage = np.zeros((len(cells), *weights.shape))
        """[M, ..., U] What each user receives of each station's beams for others."""
        self.serving = serving_of(cells)
        self._own = self.serving, ..., np.arange(weights.shape[-1])
        self._crosses = np.full((len(cells), weights.shape[-1]), float(plan.cells_interfere))
        """[M, U] 1 where that comes from another cell."""
        self._crosses[self._own] = 0.0
        self._crosses = self._crosses.reshape(len(cells), *[1] * (weights.ndim - 1), -1)
        self._outside: Reals | None = None
        self._service: Service | None = None
        """These two are kept until an emission changes."""
        self._references: Reals | None = None
        self._neighbours: dict[int, Reals] = {}
        """[M, N] For each cell, the reference powers of the stations that its users report on."""

    def check(self, station: int, emission: Emission) -> None:
        shapes = emission.wanted.shape, emission.leakage.shape
        has_amplitudes = any(each.size for each in emission[2:])
        if has_amplitudes or shapes != (self._cells[station].shape, self._wanted.shape):
            raise MessageError("its emission does not fit the network")

    def set_reference(self, station: int, powers: Reals) -> None:
        if powers.shape != self._wanted.shape:
            raise MessageError("the reference powers do not fit the network")
        if self._references is None:
            self._references = np.zeros_like(self._leakage)
        self._references[station] = powers
        self._neighbours.clear()

    def radiate(self, station: int, emission: Emission) -> None:
        self._leakage[station] = emission.leakage
        # Transposed, the users lead, which NumPy indexes much faster than after an ellipsis.
        self._wanted.T[self._cells[station]] = emission.wanted.T
        self._outside = self._service = None

    def silence(self, station: int) -> None:
        nothing = Emission(np.zeros(len(self._cells[station])), np.zeros_like(self._wanted))
        self.radiate(station, nothing)

    def outside(self, station: int) -> Reals:
        """Noise plus other cells' interference at the station's own users."""
        return self.all_outside().take(self._streams[station], -1)

    def all_outside(self) -> Reals:
        if self._outside is None:
            self._outside = np.add.reduce(self._leakage * self._crosses, initial=1.0)
        return self._outside

    def measurement(self, station: int, request: Request, settled: bool) -> Measurement:
        """The users tell stations apart only if those send reference signals."""
        outside, interference, references = self.outside(station), NO_REALS, NO_REALS
        if self._references is not None:
            if station not in self._neighbours:
                powers = self._references.take(self._cells[station], axis=-1)
                strongest = _strongest_neighbours(powers, station)
                self._neighbours[station] = strongest.repeat(self.shape.layers, axis=1)
                self._neighbours[station].flags.writeable = False
            references = self._neighbours[station]
            interference = self._interference_at(station) * (references > 0)
        return Measurement(request, outside, settled, interference, references)

    def reception(self) -> tuple[Reals, Reals]:
        """Each stream's wanted power, and its interference and noise, as its station reckons."""
        return self._wanted, self.all_outside() + self._leakage[self._own].T

    def service(self) -> Service:
        if self._service is None:
            user_rates = rates(*self.reception())
            self._service = Service(user_rates, user_rates)
        return self._service

    def user_rates(self) -> Reals:
        return self.service().rates

    def full_rates(self) -> Reals:
        """What the users would take if the backhaul carried all their data."""
        return self._plan.capped(self.user_rates())

    def objective(self) -> Reals:
        return self.utility_now().value(self.user_rates())

    def utility_now(self) -> Utility:
        """With demand, it is over the users who are being served."""
        if not self._plan.settings.demand:
            return self.utility
        return type(self.utility)(self.utility.weights, self._are_served() > 0)

    def true_prices(self) -> Reals:
        """Of all users and over the mean weight, for the audit of a finished run."""
        utility, reception, layers = self.utility, self.reception(), self.shape.layers
        if self.shape.per_user > 1:
            weights = utility.weights.repeat(layers)
            if utility.is_fair:
                weights = self.shape.shares(rates(*reception)) * weights
            utility = type(utility)(weights, utility.covered.repeat(layers))
        return utility.prices(*reception) / self.utility.scale[..., None]

    def _interference_at(self, station: int) -> Reals:
        """[..., M, N] Each station's, at the own users of this one."""
        return self._leakage.take(self._cells[station], axis=-1)

    def _are_served(self) -> Reals:
        """[U] Over 0 for those who are."""
        return self._wanted


def _strongest_neighbours(powers: Reals, station: int) -> Reals:
    """`powers[M, N]` has every station's reference power at the own users of `station`."""
    stations, users = powers.shape
    # Among equals, a cell's users start at different places, and so hear more between them.
    starts = station + 1 + MOST_NEIGHBOURS * np.arange(users)
    others = np.where(np.arange(stations)[:, None] == station, 0.0, powers)
    order = np.lexsort(((np.arange(stations)[:, None] - starts) % stations, -others), axis=0)
    np.put_along_axis(others, order[MOST_NEIGHBOURS:], 0.0, axis=0)
    return others
