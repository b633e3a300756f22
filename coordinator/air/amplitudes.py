"""The air under joint transmission: amplitudes that carry one user's data add up, not powers."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from coordinator.air.air import Air, Reception, Service
from coordinator.air.forwarding import Forwarding
from coordinator.plan import Plan
from protocol.arrays import NO_INDICES, Complexes, Indices, Reals
from protocol.errors import MessageError
from protocol.radio.emission import Emission
from protocol.radio.utility import Utility, rates
from protocol.wire.control import Measurement, Request


class _Sum(NamedTuple):
    forwarding_changes: int
    amplitudes: Complexes
    reception: Reception
    service: Service


class JointAir(Air):
    """A helper's beam reaches the air only while the user's data is reaching the helper.

    Where the backhaul carries only a share of a user's rate, the helpers join in for that share of
    the time, and the user's own station sends its part alone for the rest.
    """

    def __init__(
        self,
        cells: Sequence[Indices],
        utility: Utility,
        plan: Plan,
        forwarding: Forwarding,
        phases: Complexes,
    ) -> None:
        """`phases[M]` turn each station's signal, and it does not know."""
        super().__init__(cells, utility, plan)
        self._forwarding, self._phases = forwarding, phases
        self._alone = np.zeros((len(self._wanted), len(self._wanted)), complex)
        """[u, v] What user v receives of user u's data from u's own station."""
        self._helping = [(NO_INDICES, self._alone[:0])] * len(cells)
        """Each station's guests, and such a row for each."""
        self._sum: _Sum | None = None

    def emptied(self) -> "JointAir":
        return JointAir(self._cells, self.utility, self._plan, self._forwarding, self._phases)

    def check(self, station: int, emission: Emission) -> None:
        super().check(station, emission._replace(guests=emission.guests[:0]))
        users, guests = len(self._wanted), emission.guests
        shape = len(self._cells[station]) + len(guests), users
        if emission.amplitudes.shape != shape or ((guests < 0) | (guests >= users)).any():
            raise MessageError("its amplitudes do not fit the network")

    def set_reference(self, station: int, powers: Reals) -> None:
        super().set_reference(station, powers)
        assert self._references is not None
        self._forwarding.choose_helpers(self._references)

    def radiate(self, station: int, emission: Emission) -> None:
        super().radiate(station, emission)
        own = self._cells[station]
        rows = emission.amplitudes.reshape(-1, len(self._wanted)) * self._phases[station]
        self._alone[own] = rows[: len(own)] if len(rows) else 0.0
        self._helping[station] = emission.guests, rows[len(own) :]
        self._sum = None

    def measurement(self, station: int, request: Request, settled: bool) -> Measurement:
        own, has_data = self._cells[station], self._forwarding.has_data[station]
        amplitudes = self._added_up().amplitudes[:, own] * has_data[:, None]
        amplitudes[own] = (self._added_up().amplitudes[own] - self._alone[own])[:, own]
        guests, rows = self._helping[station]
        amplitudes[guests] -= rows[:, own] * has_data[guests, None]
        amplitudes /= self._phases[station]
        return super().measurement(station, request, settled)._replace(amplitudes=amplitudes)

    def combine(self) -> Reception:
        return self._added_up().reception

    def service(self) -> Service:
        return self._added_up().service

    def full_rates(self) -> Reals:
        wanted, unwanted = _powers(self._added_up().amplitudes)
        return self._usable(wanted, 1.0 + unwanted.sum(axis=0))

    def user_rates(self) -> Reals:
        return self._added_up().service.rates

    def _all_outside(self) -> Reals:
        """All but what the own station would cause alone. Helpers may cancel some of that."""
        return np.maximum(self.combine().interference - self._inside(), 1.0)

    def _added_up(self) -> _Sum:
        if not self._sum or self._sum.forwarding_changes != self._forwarding.changes:
            amplitudes = self._amplitudes()
            self._sum = _Sum(self._forwarding.changes, amplitudes, *self._received(amplitudes))
        return self._sum

    def _amplitudes(self) -> Complexes:
        """[u, v] From all stations."""
        amplitudes, (guests, rows) = self._alone.copy(), zip(*self._helping, strict=True)
        users = np.concatenate(guests)
        helpers = np.repeat(np.arange(len(guests)), list(map(len, guests)))
        sent = np.flatnonzero(self._forwarding.has_data[helpers, users])
        if sent.size:
            sent = sent[users[sent].argsort(kind="stable")]
            served, starts = np.unique(users[sent], return_index=True)
            amplitudes[served] += np.add.reduceat(np.concatenate(rows)[sent], starts)
        return amplitudes

    def _received(self, amplitudes: Complexes) -> tuple[Reception, Service]:
        has_data = self._forwarding.has_data
        wanted, unwanted = _powers(amplitudes)
        interference = 1.0 + unwanted.sum(axis=0)
        full_rates = self._usable(wanted, interference)
        shares = self._forwarding.carried_shares(full_rates)
        if (shares == 1.0).all():
            return Reception(wanted, interference), Service(rates(wanted, interference), has_data)
        interference = 1.0 + shares @ unwanted + (1.0 - shares) @ _powers(self._alone)[1]
        jointly = shares * np.minimum(self._usable(wanted, interference), full_rates)
        user_rates = jointly + (1.0 - shares) * self._usable(self._wanted, interference)
        forwarded = has_data * (jointly / (user_rates + 1e-300))
        return Reception(wanted, interference), Service(user_rates, forwarded)


def _powers(amplitudes: Complexes) -> tuple[Reals, Reals]:
    """The diagonal's, and the others' with 0 in its place."""
    powers = (amplitudes * amplitudes.conj()).real
    wanted = powers.diagonal().copy()
    np.fill_diagonal(powers, 0.0)
    return wanted, powers
