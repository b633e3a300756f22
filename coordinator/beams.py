"""Each station's last beams, as its radio would keep them through a crash."""

import math
from collections.abc import Sequence

import numpy as np

from protocol.arrays import Complexes
from protocol.wire.control import Join


class KeptBeams:
    def __init__(self, members: Sequence[Join]) -> None:
        self._members = members
        self.by_station = [np.zeros(len(m.users) * m.antennas, complex) for m in members]
        """Flat, and in units of the station's power limit."""

    def switch_off(self, station: int) -> None:
        self.by_station[station] = np.zeros_like(self.by_station[station])

    def by_user(self) -> Complexes:
        """[user, antenna] in the network's own units."""
        first = self._members[0]
        beams = np.zeros((first.total_users, first.antennas), complex)
        for member, flat in zip(self._members, self.by_station, strict=True):
            beams[member.users] = flat.reshape(-1, member.antennas) * math.sqrt(member.power)
        return beams
