"""Who has joined, and whether their files describe one network, and who is told of whom."""

import secrets
from collections.abc import Collection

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
        self._addresses: dict[int, str] = {}
        self._secret = secrets.token_bytes(32)

    def absent(self, present: Collection[int]) -> list[int]:
        """The stations' numbers as far as they are known, and then any relay's."""
        expected = [*range(self.stations or 0), *([RELAY] if self._relayed else [])]
        return [member for member in expected if member not in present]

    @property
    def complete(self) -> bool:
        return bool(self.members) and not self.absent(self._addresses)

    def in_order(self) -> list[Join]:
        return [self.members[station] for station in sorted(self.members)]

    def admit(self, join: Join | JoinAsRelay, signer: int | None) -> int:
        """Returns the member's number. Raises `InputError` with the reason if it cannot come in."""
        member = join.station if isinstance(join, Join) else RELAY
        if signer not in (None, member):
            raise InputError(f"the key of {name_of(signer)} cannot join as {name_of(member)}")
        Address.parse(join.address)
        if isinstance(join, Join):
            self._check(join)
            self.stations, self.members[member] = join.stations, join
        elif not self._relayed:
            raise InputError(
                "this scenario's backhaul is a mesh with no reliable transport, so it has no relay"
            )
        self._addresses[member] = join.address
        return member

    def directory_for(self, member: int, newcomer: int | None) -> Directory | None:
        """All whom `member` talks to; or only the `newcomer`, if it talks to that."""
        if self._relayed and member != RELAY:
            if newcomer not in (None, RELAY):
                return None
            keys = keys_of(member, len(self.members), self._secret)
            return Directory((RELAY,), (self._addresses[RELAY],), keys)
        stations = tuple(sorted(self.members) if newcomer is None else [newcomer])
        return Directory(stations, tuple(self._addresses[station] for station in stations))

    def _check(self, join: Join) -> None:
        if self.stations not in (None, join.stations):
            raise InputError(
                f"this run has {self.stations} stations, but the agent's file is one of "
                f"{join.stations}"
            )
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
        for other in self.members.values():
            is_same_cell = join.station != other.station or np.array_equal(join.users, other.users)
            if _network_of(join) != _network_of(other) or not is_same_cell:
                raise InputError(
                    f"station {join.station}'s file is of another network than those already joined"
                )


def _network_of(join: Join) -> tuple[object, ...]:
    return join.network, join.total_users, join.antennas, join.snapshots, join.shape
