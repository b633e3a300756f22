"""The outline of a variable in a MATLAB v5 file, as MathWorks' "MAT-File Format" describes it.

SciPy cannot list a file that holds an object. It also believes every size and nests without
limit, so a damaged file can end the process. This walk passes over the values and checks the rest.
"""

import math
import struct
from typing import NamedTuple

from beamhaul.inputs import limits

MATRIX, COMPRESSED = 14, 15
"""The types of element that hold a variable."""
CELL, STRUCT, OBJECT, CHAR, SPARSE, DOUBLE, SINGLE = range(1, 8)
NUMERIC = range(DOUBLE, 16)
FUNCTION, OPAQUE = 16, 17
SLACK_BYTES = 1 << 20
"""Octave states too small a size for some variables, so a little more is unpacked."""

_VALUE_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_COMPLEX_FLAG = 0x800


class Header(NamedTuple):
    name: str
    kind: int
    shape: tuple[int, ...]
    is_complex: bool
    total_bytes: int


class Walk:
    def __init__(self, data: bytes, order: str) -> None:
        """`order` is the file's byte order, as `struct` writes it."""
        self._data = memoryview(data)
        self._order = order
        self._at = 0
        self._cells = 0

    def header(self) -> Header:
        tag, length = self._two_words()
        if tag != MATRIX:
            raise ValueError("an array is missing")
        if length == 0:
            return Header("", DOUBLE, (0, 0), False, 0)
        self._two_words()
        flags, _ = self._two_words()
        kind = flags & 0xFF
        shape = () if kind == OPAQUE else self._integers()
        name = bytes(self._values()).decode("latin-1")
        return Header(name, kind, shape, bool(flags & _COMPLEX_FLAG), 8 + length)

    def check(self, depth: int = 1) -> None:
        limits.check_nesting(depth)
        header = self.header()
        if header.total_bytes == 0:
            return
        inner = self._pass_own_values(header)
        self._cells += inner
        limits.check_cells(self._cells)
        for _ in range(inner):
            self.check(depth + 1)

    def _pass_own_values(self, header: Header) -> int:
        """Returns how many arrays follow inside this one."""
        size, parts = math.prod(header.shape), 2 if header.is_complex else 1
        if header.kind in NUMERIC or header.kind == SPARSE:
            self._pass(parts + 2 if header.kind == SPARSE else parts)
            return 0
        if header.kind == CHAR:
            if not self._values():
                limits.check_cells(size)  # SciPy makes up that many spaces.
            return 0
        if header.kind == CELL:
            return size
        if header.kind in (FUNCTION, OPAQUE):
            self._pass(2 if header.kind == OPAQUE else 0)
            return 1
        if header.kind not in (STRUCT, OBJECT):
            raise ValueError(f"unknown class of array {header.kind}")
        self._pass(1 if header.kind == OBJECT else 0)
        limits.check_cells(size)
        (name_bytes,) = self._integers()
        return size * (len(self._values()) // max(name_bytes, 1))

    def _pass(self, count: int) -> None:
        for _ in range(count):
            self._values()

    def _integers(self) -> tuple[int, ...]:
        values = self._values()
        return struct.unpack(f"{self._order}{len(values) // 4}I", values)

    def _values(self) -> memoryview:
        tag, length = self._two_words()
        start = self._at
        if tag >> 16:  # Up to four bytes fit into the tag itself.
            tag, length, start = tag & 0xFFFF, tag >> 16, start - 4
        else:
            self._at += length + -length % 8
        if tag not in _VALUE_TYPES or start + length > min(self._at, len(self._data)):
            raise ValueError("an array's values are missing")
        return self._data[start : start + length]

    def _two_words(self) -> tuple[int, int]:
        first, second = struct.unpack_from(f"{self._order}II", self._data, self._at)
        self._at += 8
        return first, second
