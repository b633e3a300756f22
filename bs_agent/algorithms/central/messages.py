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
    leakage: Complexes | None = None
    """[U, beams that are not 0] On fixed channels: the amplitudes planned at a few users."""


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
        rows = self._rows(channels, self.antennas), self._rows(local_beams, self.antennas)
        return Report(float(known_at_ms), self._flags(has_data), gains, *rows)

    def pack_order(self, order: Order) -> bytes:
        flags = map(_pack_flags, (order.planned_users, order.wanted_links))
        rows = [self._pack(each) for each in (order.beams, order.leakage) if each is not None]
        return bytes(msgpack.packb([order.for_ms, order.beats_local, *flags, *rows]))

    def order(self, data: bytes) -> Order:
        for_ms, beats_local, users, links, rows, *more = msgpack.unpackb(data)
        beams = self._rows(rows, self.antennas)
        leakage = self._rows(more[0], int(beams.any(axis=1).sum())) if more else None
        flags = self._flags(users), self._flags(links)
        return Order(float(for_ms), beats_local, *flags, beams, leakage)

    def _pack(self, rows: Complexes) -> list[bytes]:
        is_sent = np.count_nonzero(rows, axis=1) > 0
        return [_pack_flags(is_sent), pack_rows(rows[is_sent], self.bits)]

    def _rows(self, packed: list[bytes], width: int) -> Complexes:
        rows, is_sent = np.zeros((self.users, width), complex), self._flags(packed[0])
        rows[is_sent] = unpack_rows(packed[1], (int(is_sent.sum()), width), self.bits)
        return rows

    def _flags(self, packed: bytes) -> Flags:
        return np.unpackbits(np.frombuffer(packed, np.uint8), count=self.users).view(bool)


def _pack_flags(flags: Flags) -> bytes:
    return np.packbits(flags).tobytes()
