"""The air where powers are not enough: users have several antennas, or stations send jointly."""

import copy
from collections.abc import Sequence

import numpy as np

from coordinator.air.air import Air, Reception, Service
from coordinator.air.superposition import Scene, Superposition
from protocol.arrays import Indices, Reals
from protocol.errors import MessageError
from protocol.radio.emission import Emission
from protocol.radio.utility import Utility
from protocol.wire.control import Measurement, Request


class AmplitudeAir(Air):
    """A user without data is no listener. It measures only the stations' mean powers."""

    def __init__(self, cells: Sequence[Indices], utility: Utility, scene: Scene) -> None:
        super().__init__(cells, utility, scene.plan)
        self._scene = scene
        self._emissions: dict[int, Emission] = {}
        self._sum: Superposition | None = None

    def emptied(self) -> "AmplitudeAir":
        empty = copy.copy(self)
        empty._emissions, empty._leakage, empty._sum = {}, np.zeros_like(self._leakage), None
        return empty

    def check(self, station: int, emission: Emission) -> None:
        _, _, guests, amplitudes, streams, listeners = emission
        subbands, antennas, layers = self.shape
        sent = np.concatenate([streams.ravel(), guests.ravel()])
        if not (
            emission.leakage.shape == self._wanted.shape
            and amplitudes.shape == (subbands, len(sent), len(listeners), antennas)
            and np.array_equal(
                listeners, np.intersect1d(listeners, np.arange(len(self._scene.serving)))
            )
            and np.isin(sent // layers, listeners).all()
            and (self._scene.serving[streams // layers] == station).all()
            and (self._scene.forwarding or not len(guests))
        ):
            raise MessageError("its amplitudes do not fit the network")

    def set_reference(self, station: int, powers: Reals) -> None:
        super().set_reference(station, powers)
        if self._scene.forwarding and self._references is not None:
            self._scene.forwarding.choose_helpers(self._references)

    def radiate(self, station: int, emission: Emission) -> None:
        self._emissions[station], self._leakage[station] = emission, emission.leakage
        self._sum = None

    def silence(self, station: int) -> None:
        self._emissions.pop(station, None)
        self._leakage[station], self._sum = 0.0, None

    def measurement(self, station: int, request: Request, settled: bool) -> Measurement:
        measurement = super().measurement(station, request, settled)
        if not (forwarding := self._scene.forwarding):
            return measurement
        has_data = forwarding.has_data[station] | (self._scene.serving == station)
        amplitudes = self._added_up().from_others(station, self._streams[station], has_data)
        return measurement._replace(amplitudes=amplitudes)

    def combine(self) -> Reception:
        return self._added_up().reception()

    def all_outside(self) -> Reals:
        return self._added_up().outside

    def full_rates(self) -> Reals:
        return self._added_up().full_rates

    def user_rates(self) -> Reals:
        return self.service().rates

    def service(self) -> Service:
        return self._added_up().service

    def _are_served(self) -> Reals:
        return self.user_rates()

    def _interference_at(self, station: int) -> Reals:
        return self._added_up().outside_by_station.take(self._streams[station], axis=-1)

    def _added_up(self) -> Superposition:
        changes = self._scene.forwarding.changes if self._scene.forwarding else 0
        if not self._sum or self._sum.forwarding_changes != changes:
            self._sum = Superposition(self._scene, self._emissions, self._leakage * self._crosses)
        return self._sum
