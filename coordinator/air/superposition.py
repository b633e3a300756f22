"""The air where powers are not enough: users have several antennas, or stations send jointly.

Amplitudes that carry one stream add up, not powers. A helper's beam reaches the air only while the
user's data is reaching the helper. Where the backhaul carries only a share of a user's rate, the
helpers join in for that share of the time, and the user's own station sends alone for the rest.
"""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from coordinator.air.air import Air, Service
from coordinator.air.forwarding import Forwarding
from coordinator.air.receivers import Arrivals, Receivers, squared
from coordinator.plan import Plan
from protocol.arrays import NO_INDICES, Complexes, Flags, Indices, Reals
from protocol.errors import MessageError
from protocol.radio.utility import Utility, rates
from protocol.wire.control import Emission, Measurement, Request


class AmplitudeAir(Air):
    """A user without data is no listener. It measures only the stations' mean powers."""

    def __init__(
        self,
        cells: Sequence[Indices],
        utility: Utility,
        plan: Plan,
        directions: Complexes,
        forwarding: Forwarding | None,
    ) -> None:
        """`directions[B, U, L, R]` are always the users' latest."""
        super().__init__(cells, utility, plan)
        self.directions, self.forwarding = directions, forwarding
        self.emissions: dict[int, Emission] = {}
        self._sum: _Superposition | None = None

    def check(self, station: int, emission: Emission) -> None:
        _, _, guests, amplitudes, streams, listeners = emission
        subbands, antennas, layers = self.shape
        sent = np.concatenate([streams.ravel(), guests.ravel()])
        if not (
            emission.leakage.shape == self._wanted.shape
            and amplitudes.shape == (subbands, len(sent), len(listeners), antennas)
            and np.array_equal(listeners, np.intersect1d(listeners, np.arange(len(self.serving))))
            and np.isin(sent // layers, listeners).all()
            and (self.serving[streams // layers] == station).all()
            and (self.forwarding or not len(guests))
        ):
            raise MessageError("its amplitudes do not fit the network")

    def set_reference(self, station: int, powers: Reals) -> None:
        super().set_reference(station, powers)
        if self.forwarding and self._references is not None:
            self.forwarding.choose_helpers(self._references)

    def radiate(self, station: int, emission: Emission) -> None:
        self.emissions[station], self._leakage[station] = emission, emission.leakage
        self._sum = None

    def silence(self, station: int) -> None:
        self.emissions.pop(station, None)
        self._leakage[station], self._sum = 0.0, None

    def measurement(self, station: int, request: Request, settled: bool) -> Measurement:
        measurement = super().measurement(station, request, settled)
        if not self.forwarding:
            return measurement
        has_data = self.forwarding.has_data[station] | (self.serving == station)
        amplitudes = self._added_up().from_others(station, self._streams[station], has_data)
        return measurement._replace(amplitudes=amplitudes)

    def reception(self) -> tuple[Reals, Reals]:
        return self._added_up().reception()

    def all_outside(self) -> Reals:
        return self._added_up().outside

    def full_rates(self) -> Reals:
        return self._added_up().full_rates

    def service(self) -> Service:
        return self._added_up().service

    def _are_served(self) -> Reals:
        return self.user_rates()

    def _interference_at(self, station: int) -> Reals:
        return self._added_up().outside_by_station.take(self._streams[station], axis=-1)

    def _added_up(self) -> "_Superposition":
        changes = self.forwarding.changes if self.forwarding else 0
        if not self._sum or self._sum.forwarding_changes != changes:
            self._sum = _Superposition(self, self._plan, self._leakage * self._crosses)
        return self._sum


class _Superposition:
    """All stations' amplitudes at one instant, added up at the users who listen.

    Amplitudes are [B, V, R, S], as for `Receivers`. Results are for all users or streams.
    """

    def __init__(self, air: AmplitudeAir, plan: Plan, mean_powers: Reals) -> None:
        """`mean_powers[M, U]` are what other cells' users get where they did not listen."""
        emissions, forwarding = air.emissions, air.forwarding
        self.forwarding_changes = forwarding.changes if forwarding else 0
        self._plan, self._shape, self._directions = plan, plan.shape, air.directions
        self._emissions, self._forwarding = emissions, forwarding
        self._phases = forwarding.phases if forwarding else np.ones(len(mean_powers), complex)
        listeners = [emission.listeners for emission in emissions.values()]
        self._users = np.unique(np.concatenate([NO_INDICES, *listeners]))
        self._streams = self._shape.streams_of(self._users)
        self._stations = air.serving[self._streams // self._shape.layers]
        self._shares_cell = air.serving[self._users, None] == self._stations
        self._mean_powers = mean_powers
        for station, emission in emissions.items():
            mean_powers[station, emission.listeners] = 0.0
        self._noise = 1.0 + mean_powers.sum(axis=0)
        self._alone = self._joint = self._added_up(emissions, with_guests=False)
        if not plan.cells_interfere:
            self._alone *= self._shares_cell[:, None]
        if forwarding:
            self._joint = self._added_up(emissions, with_guests=True)
        self._with_all_helpers = self._receivers_of([Arrivals(self._joint)])

    @cached_property
    def service(self) -> Service:
        shape, plan, forwarding = self._shape, self._plan, self._forwarding
        has_data = forwarding.has_data if forwarding else 0.0
        if len(self._arrivals) == 1:
            return Service(shape.user_rates(self._full), self._full, has_data)
        jointly = np.minimum(self._rates(self._receivers, self._joint), self._full)
        jointly = self._shares * plan.capped(jointly)
        alone = (1.0 - self._shares) * plan.capped(self._rates(self._receivers, self._alone))
        user_rates = shape.user_rates(jointly + alone)
        forwarded = has_data * (shape.user_rates(jointly) / (user_rates + 1e-300))
        return Service(user_rates, jointly + alone, forwarded)

    @cached_property
    def full_rates(self) -> Reals:
        return self._shape.user_rates(self._plan.capped(self._full))

    @cached_property
    def outside(self) -> Reals:
        """All but what the own station would cause alone. Helpers may cancel some of that."""
        outside = self._receivers.outside
        if self._forwarding:
            outside = outside + self._receivers.inside(self._arrivals) - self._inside
        return self._spread(np.maximum(outside, 1.0), self._noise)

    @cached_property
    def outside_by_station(self) -> Reals:
        """[..., M, U·L]"""
        powers = squared(self._receivers.after_rejection(self._alone))
        is_its = self._stations[:, None] == np.arange(len(self._mean_powers))
        return self._spread((powers @ is_its.astype(float)).mT, self._mean_powers)

    def reception(self) -> tuple[Reals, Reals]:
        wanted = squared(self._receivers.along_directions(self._joint).diagonal(0, -2, -1))
        return self._spread(wanted), self.outside + self._spread(self._inside)

    def from_others(self, station: int, own: Indices, has_data: Flags) -> Complexes:
        """[..., U·L, N] What other stations deliver to its `own` streams, of each stream whose user
        it `has_data` for. It is in the station's own phase."""
        are_listening = np.flatnonzero(np.isin(own, self._streams))
        others = self._joint - self._added_up([station], with_guests=True)
        heard = self._receivers.along_directions(others)
        heard = heard[:, self._streams.searchsorted(own[are_listening])]
        heard *= has_data[self._streams // self._shape.layers] / self._phases[station]
        amplitudes = np.zeros((len(heard), len(has_data) * self._shape.layers, len(own)), complex)
        amplitudes[:, self._streams[:, None], are_listening] = heard.mT
        return amplitudes if self._shape.leading else amplitudes[0]

    @cached_property
    def _full(self) -> Reals:
        """The streams' rates if the backhaul carried all their data."""
        return self._rates(self._with_all_helpers, self._joint)

    @cached_property
    def _shares(self) -> Reals:
        """[U·L] Of the time in which the helpers join in."""
        if not self._forwarding:
            return np.ones(1)
        return self._forwarding.carried_shares(self.full_rates).repeat(self._shape.layers)

    @cached_property
    def _arrivals(self) -> list[Arrivals]:
        if (self._shares == 1.0).all():
            return [Arrivals(self._joint)]
        shares = self._shares[self._streams]
        return [Arrivals(self._joint, shares), Arrivals(self._alone, 1.0 - shares)]

    @cached_property
    def _receivers(self) -> Receivers:
        if len(self._arrivals) == 1:
            return self._with_all_helpers
        return self._receivers_of(self._arrivals)

    @cached_property
    def _inside(self) -> Reals:
        return self._receivers.inside([Arrivals(self._alone)])

    def _added_up(self, stations: Iterable[int], with_guests: bool) -> Complexes:
        (subbands, antennas, layers), forwarding = self._shape, self._forwarding
        total = np.zeros((subbands, len(self._streams), len(self._users), antennas), complex)
        for station in sorted(self._emissions.keys() & stations):
            emission = self._emissions[station]
            streams, rows = emission.streams, emission.amplitudes[:, : len(emission.streams)]
            if with_guests and forwarding:
                has_data = forwarding.has_data[station, emission.guests // layers]
                is_sent = np.concatenate([np.ones(len(streams), bool), has_data])
                streams = np.concatenate([streams, emission.guests])[is_sent]
                rows = emission.amplitudes[:, is_sent]
            if len(emission.listeners) < len(self._users):
                some, rows = rows, np.zeros((*rows.shape[:2], *total.shape[2:]), complex)
                rows[:, :, self._users.searchsorted(emission.listeners)] = some
            total[:, self._streams.searchsorted(streams)] += rows * self._phases[station]
        return np.ascontiguousarray(total.transpose(0, 2, 3, 1))

    def _receivers_of(self, arrivals: list[Arrivals]) -> Receivers:
        directions = self._directions[:, self._users]
        return Receivers(arrivals, self._noise[self._users], self._shares_cell, directions)

    def _rates(self, receivers: Receivers, amplitudes: Complexes) -> Reals:
        return self._spread(rates(receivers.sinrs(amplitudes), 1.0))

    def _spread(self, values: Reals, others: Reals | None = None) -> Reals:
        """[..., U·L] from the listeners' `values[B, ..., S]`. The rest have `others` or 0."""
        spread = np.zeros((*values.shape[:-1], len(self._noise) * self._shape.layers))
        if others is not None:
            spread[:] = others.repeat(self._shape.layers, axis=-1)
        spread[..., self._streams] = values
        return spread if self._shape.leading else spread[0]
