"""What a station and the solver tell each other. Arrays have a row for every user."""

from typing import NamedTuple

import msgpack
import numpy as np

from bs_agent.maths.quantisation import pack_rows, unpack_rows
from protocol.arrays import Complexes, Flags, Reals


class Report(NamedTuple):
    """To the solver."""

    known_at_ms: float
    """On fixed channels, when it was written."""
    has_data: Flags
    gains: Reals
    """The mean of |h|², to the nearest power of 2."""
    channels: Complexes
    """0 where they are left out."""
    local_beams: Complexes
    """What the station would send by itself; 0 on fixed channels."""


class Order(NamedTuple):
    """From the solver."""

    for_ms: float
    """The instant that the beams are planned for."""
    beats_local: bool
    planned_users: Flags
    wanted_links: Flags
    """The channels that the next reports should hold."""
    beams: Complexes


class Codec(NamedTuple):
    users: int
    antennas: int
    bits: int

    def pack_report(self, report: Report) -> bytes:
        octaves = np.log2(report.gains.clip(2.0**-128, 2.0**127)).round().astype(np.int8)
        rows = [self._pack(report.channels), self._pack(report.local_beams)]
        fields = [report.known_at_ms, _pack_flags(report.has_data), octaves.tobytes(), *rows]
        return bytes(msgpack.packb(fields))

    def report(self, data: bytes) -> Report:
        known_at_ms, has_data, octaves, channels, local_beams = msgpack.unpackb(data)
        gains = np.exp2(np.frombuffer(octaves, np.int8, self.users), dtype=float)
        rows = self._rows(*channels), self._rows(*local_beams)
        return Report(float(known_at_ms), self._flags(has_data), gains, *rows)

    def pack_order(self, order: Order) -> bytes:
        flags = map(_pack_flags, (order.planned_users, order.wanted_links))
        fields = [order.for_ms, order.beats_local, *flags, self._pack(order.beams)]
        return bytes(msgpack.packb(fields))

    def order(self, data: bytes) -> Order:
        for_ms, beats_local, users, links, rows = msgpack.unpackb(data)
        beams = self._rows(*rows)
        beams /= max(float(np.linalg.norm(beams)), 1.0)  # Rounding may have added power.
        return Order(float(for_ms), beats_local, self._flags(users), self._flags(links), beams)

    def _pack(self, rows: Complexes) -> list[bytes]:
        is_sent = np.count_nonzero(rows, axis=1) > 0
        return [_pack_flags(is_sent), pack_rows(rows[is_sent], self.bits)]

    def _rows(self, flags: bytes, packed: bytes) -> Complexes:
        rows, is_sent = np.zeros((self.users, self.antennas), complex), self._flags(flags)
        rows[is_sent] = unpack_rows(packed, (int(is_sent.sum()), self.antennas), self.bits)
        return rows

    def _flags(self, packed: bytes) -> Flags:
        return np.unpackbits(np.frombuffer(packed, np.uint8), count=self.users).view(bool)


def _pack_flags(flags: Flags) -> bytes:
    return np.packbits(flags).tobytes()
