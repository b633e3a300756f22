"""Who has joined, and whether their files describe one network, and who is told of whom."""

import secrets

import numpy as np

from coordinator.stations import name_of
from protocol.errors import InputError
from protocol.sockets.addresses import Address
from protocol.wire.control import Directory, Join, JoinAsRelay
from protocol.wire.envelopes import RELAY, keys_of

_MOST_USERS = _MOST_ANTENNAS = 1 << 16
_MOST_SUBBANDS = 1 << 10


class Roster:
    def __init__(self, stations: int | None, relayed: bool) -> None:
        """With None, the first station to join says how many there are."""
        self.stations = stations
        self.members: dict[int, Join] = {}
        self._relayed = relayed
        self._relay_address: str | None = None
        self._secret = secrets.token_bytes(32)

    @property
    def expected(self) -> set[int]:
        """The stations' numbers as far as they are known, and any relay's."""
        return {*range(self.stations or 0), *([RELAY] if self._relayed else [])}

    @property
    def complete(self) -> bool:
        return len(self.members) == self.stations and self._relayed == bool(self._relay_address)

    def in_order(self) -> list[Join]:
        return [self.members[station] for station in sorted(self.members)]

    def admit(self, join: Join, signer: int | None) -> None:
        """Raise `InputError` with the reason if the station cannot be let in."""
        if signer not in (None, join.station):
            raise InputError(f"the key of {name_of(signer)} cannot join as station {join.station}")
        if self.stations not in (None, join.stations):
            raise InputError(
                f"this run has {self.stations} stations, but the agent's file is one of "
                f"{join.stations}"
            )
        Address.parse(join.address)
        sound = (
            join.station < join.stations
            and 0 < join.total_users <= _MOST_USERS
            and 0 < join.antennas <= _MOST_ANTENNAS
            and 0 < min(join.shape) <= max(join.shape) <= _MOST_SUBBANDS
            and len(join.users) == len(join.weights)
            and bool(((join.users >= 0) & (join.users < join.total_users)).all())
            and bool(np.isin(join.covered, join.users).all())
        )
        if not sound:
            raise InputError("the agent's description of its cell makes no sense")
        if not all(self._agree(join, other) for other in self.members.values()):
            raise InputError(
                f"station {join.station}'s file is of another network than those already joined"
            )
        self.stations = join.stations
        self.members[join.station] = join

    def admit_relay(self, join: JoinAsRelay, signer: int | None) -> None:
        if signer not in (None, RELAY):
            raise InputError(f"the key of station {signer} cannot join as the relay")
        if not self._relayed:
            raise InputError(
                "this scenario's backhaul is a mesh with no reliable transport, so it has no relay"
            )
        Address.parse(join.address)
        self._relay_address = join.address

    def directory_for(self, member: int, newcomer: int | None) -> Directory | None:
        """All whom `member` talks to; or only the `newcomer`, if it talks to that."""
        if self._relay_address and member != RELAY:
            if newcomer not in (None, RELAY):
                return None
            keys = keys_of(member, len(self.members), self._secret)
            return Directory((RELAY,), (self._relay_address,), keys)
        stations = tuple(sorted(self.members) if newcomer is None else [newcomer])
        return Directory(stations, tuple(self.members[station].address for station in stations))

    @staticmethod
    def _agree(join: Join, other: Join) -> bool:
        same_sizes = _sizes(join) == _sizes(other)
        same_cell = join.station != other.station or np.array_equal(join.users, other.users)
        return join.network == other.network and same_sizes and same_cell


def _sizes(join: Join) -> tuple[int, ...]:
    return join.total_users, join.antennas, join.snapshots, *join.shape
