"""The air where powers are not enough: users have several antennas, or stations send jointly."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from coordinator.air.air import Air, Reception, Service, serving_of
from coordinator.air.forwarding import Forwarding
from coordinator.air.receivers import Arrivals, Receivers, squared
from coordinator.plan import Plan
from protocol.arrays import NO_INDICES, Complexes, Indices, Reals
from protocol.errors import MessageError
from protocol.radio.emission import Emission
from protocol.radio.utility import Utility, rates
from protocol.wire.control import Measurement, Request


class AmplitudeAir(Air):
    """Amplitudes that carry one stream add up, not powers.

    A helper's beam reaches the air only while the user's data is reaching the helper. Where the
    backhaul carries only a share of a user's rate, the helpers join in for that share of the time,
    and the user's own station sends its part alone for the rest.

    A user without data is no listener. It measures only the stations' mean powers.
    """

    def __init__(
        self,
        cells: Sequence[Indices],
        utility: Utility,
        plan: Plan,
        directions: Complexes,
        forwarding: Forwarding | None,
        phases: Complexes,
    ) -> None:
        """`phases[M]` turn each station's signal, and it does not know."""
        super().__init__(cells, utility, plan)
        self.directions, self.forwarding, self.phases = directions, forwarding, phases
        self.serving = serving_of(cells)
        self.emissions: dict[int, Emission] = {}
        self._sum: _Sum | None = None

    def emptied(self) -> "AmplitudeAir":
        shared = self.directions, self.forwarding, self.phases
        return AmplitudeAir(self._cells, self.utility, self._plan, *shared)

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
        self._sum = self._outside = None

    def silence(self, station: int) -> None:
        self.emissions.pop(station, None)
        self._leakage[station], self._sum, self._outside = 0.0, None, None

    def measurement(self, station: int, request: Request, settled: bool) -> Measurement:
        measurement = super().measurement(station, request, settled)
        if not self.forwarding:
            return measurement
        total, own = self._added_up(), self.shape.streams_of(self._cells[station])
        has_data = (self.forwarding.has_data[station] | (self.serving == station))[total.users]
        others = total.joint - total.placed([station], with_guests=True)
        heard = total.receivers.along_directions(others) * has_data.repeat(self.shape.layers)
        amplitudes = np.zeros((len(heard), total.all_streams, len(own)), complex)
        are_listening = np.isin(own, total.streams).nonzero()[0]
        rows = heard[:, total.streams.searchsorted(own[are_listening])] / self.phases[station]
        amplitudes[:, total.streams[:, None], are_listening] = rows.mT
        return measurement._replace(amplitudes=amplitudes if len(heard) > 1 else amplitudes[0])

    def combine(self) -> Reception:
        total, nothing = self._added_up(), np.zeros(len(self.serving))
        wanted = squared(total.receivers.along_directions(total.joint).diagonal(0, -2, -1))
        inside = total.receivers.inside([Arrivals(total.alone)])
        return Reception(
            total.spread(wanted, nothing), self.all_outside() + total.spread(inside, nothing)
        )

    def all_outside(self) -> Reals:
        """All but what the own station would cause alone. Helpers may cancel some of that."""
        total = self._added_up()
        if total.outside is None:
            outside = total.receivers.outside
            if self.forwarding:
                alone = total.receivers.inside([Arrivals(total.alone)])
                outside = np.maximum(outside + total.receivers.inside(total.arrivals) - alone, 1.0)
            total.outside = total.spread(outside, super().all_outside())
        return total.outside

    def full_rates(self) -> Reals:
        return self._added_up().full_rates

    def user_rates(self) -> Reals:
        return self.service().rates

    def service(self) -> Service:
        return self._added_up().service

    def _are_served(self) -> Reals:
        return self.user_rates()

    def _interference_at(self, station: int) -> Reals:
        return self._added_up().by_station.take(self._streams[station], axis=-1)

    def _added_up(self) -> "_Sum":
        changes = self.forwarding.changes if self.forwarding else 0
        if not self._sum or self._sum.forwarding_changes != changes:
            self._sum = _Sum(
                self, changes, self._leakage * self._crosses, self._plan.cells_interfere
            )
        return self._sum


class _Sum:
    """Of all emissions, for the users who listen to any. Amplitudes are [B, V, R, S]."""

    def __init__(
        self, air: AmplitudeAir, forwarding_changes: int, mean_powers: Reals, cells_interfere: bool
    ) -> None:
        self.forwarding_changes = forwarding_changes
        self.outside: Reals | None = None
        self._air, shape = air, air.shape
        listeners = [emission.listeners for emission in air.emissions.values()]
        self.users = np.unique(np.concatenate([NO_INDICES, *listeners]))
        self.streams, self.all_streams = (
            shape.streams_of(self.users),
            len(air.serving) * shape.layers,
        )
        self._stations = air.serving[self.streams // shape.layers]
        self._shares_cell = air.serving[self.users, None] == self._stations
        self._mean_powers = mean_powers
        """[M, U] For those who did not listen to a station."""
        for station, emission in air.emissions.items():
            mean_powers[station, emission.listeners] = 0.0
        self.alone = self.joint = self.placed(list(air.emissions), with_guests=False)
        if not cells_interfere:
            self.alone *= self._shares_cell[:, None]
        if air.forwarding:
            self.joint = self.placed(list(air.emissions), with_guests=True)
        self._full = self._receivers_of([Arrivals(self.joint)])

    def placed(self, stations: list[int], with_guests: bool) -> Complexes:
        air, users = self._air, self.users
        subbands, antennas, layers = air.shape
        total = np.zeros((len(self.streams), subbands, len(users), antennas), complex)
        for station in stations:
            if not (emission := air.emissions.get(station)):
                continue
            streams, rows = emission.streams, emission.amplitudes.swapaxes(0, 1)
            if with_guests and air.forwarding:
                streams = np.concatenate([streams, emission.guests])
                is_sent = air.forwarding.has_data[station, streams // layers]
                is_sent[: len(emission.streams)] = True
                streams, rows = streams[is_sent], rows[is_sent]
            rows = rows[: len(streams)] * air.phases[station]
            if len(emission.listeners) < len(users):
                some, rows = rows, np.zeros((len(rows), *total.shape[1:]), complex)
                rows[:, :, users.searchsorted(emission.listeners)] = some
            total[self.streams.searchsorted(streams)] += rows
        return np.ascontiguousarray(total.transpose(1, 2, 3, 0))

    def spread(self, values: Reals, others: Reals) -> Reals:
        """[..., U·L] from the listeners' `values[B, ..., S]`, and `others[..., U]`."""
        spread = np.empty((*values.shape[:-1], self.all_streams))
        spread[:] = others.repeat(self._air.shape.layers, axis=-1)
        spread[..., self.streams] = values
        return spread if len(spread) > 1 else spread[0]

    @cached_property
    def full_rates(self) -> Reals:
        return self._air.shape.user_rates(self._air.capped(self._jointly))

    @cached_property
    def arrivals(self) -> list[Arrivals]:
        if (self._shares == 1.0).all():
            return [Arrivals(self.joint)]
        shares = self._shares[self.streams]
        return [Arrivals(self.joint, shares), Arrivals(self.alone, 1.0 - shares)]

    @cached_property
    def receivers(self) -> Receivers:
        return self._full if len(self.arrivals) == 1 else self._receivers_of(self.arrivals)

    @cached_property
    def by_station(self) -> Reals:
        """[..., M, U·L] Each one's part in `outside`."""
        powers = squared(self.receivers.after_rejection(self.alone))
        is_its = self._stations[:, None] == np.arange(len(self._mean_powers))
        return self.spread((powers @ is_its.astype(float)).mT, self._mean_powers)

    @cached_property
    def service(self) -> Service:
        air = self._air
        has_data = air.forwarding.has_data if air.forwarding else 0.0
        if len(self.arrivals) == 1:
            return Service(air.shape.user_rates(self._jointly), self._jointly, has_data)
        jointly = air.capped(np.minimum(self._rates(self.receivers, self.joint), self._jointly))
        alone = air.capped(self._rates(self.receivers, self.alone))
        jointly *= self._shares
        stream_rates = jointly + (1.0 - self._shares) * alone
        user_rates = air.shape.user_rates(stream_rates)
        forwarded = has_data * (air.shape.user_rates(jointly) / (user_rates + 1e-300))
        return Service(user_rates, stream_rates, forwarded)

    @cached_property
    def _jointly(self) -> Reals:
        return self._rates(self._full, self.joint)

    @cached_property
    def _shares(self) -> Reals:
        """[U·L] Of the time in which the helpers join in."""
        if not self._air.forwarding:
            return np.ones(1)
        return self._air.forwarding.carried_shares(self.full_rates).repeat(self._air.shape.layers)

    def _rates(self, receivers: Receivers, amplitudes: Complexes) -> Reals:
        return self.spread(
            rates(receivers.sinrs(amplitudes), 1.0), np.zeros(len(self._air.serving))
        )

    def _receivers_of(self, arrivals: list[Arrivals]) -> Receivers:
        noise = 1.0 + self._mean_powers[:, self.users].sum(axis=0)
        return Receivers(arrivals, noise, self._shares_cell, self._air.directions[:, self.users])
