"""MATLAB v4, and v5 to v7. SciPy reads the values, once their outline has been checked."""

import io
import math
import struct
import zlib
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from beamhaul.inputs import limits
from beamhaul.inputs.formats import tree
from beamhaul.inputs.formats.container import Container
from beamhaul.inputs.formats.tree import Cells, Node, Shape, Struct, Variable

# As MathWorks' "MAT-File Format" numbers the types of element, and the classes of array.
_MATRIX, _COMPRESSED = 14, 15
_VALUE_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _DOUBLE, _SINGLE = range(1, 8)
_NUMERIC, _FUNCTION, _OPAQUE = range(_DOUBLE, 16), 16, 17
_COMPLEX_FLAG = 0x800
_BYTE_ORDERS = {b"IM": "<", b"MI": ">"}

_FILE_HEADER_BYTES = 128
_ENOUGH_FOR_A_HEADER = 1 << 16
_SLACK_BYTES = 1 << 20
"""Octave states too small a size for some variables, so a little more is unpacked."""
_NO_ARRAY = "a MATLAB object, not a plain array"


def is_v4(head: bytes) -> bool:
    """The format has no mark. A variable starts with five integers and its name."""
    for order in "<>":
        code, _, _, is_complex, name_bytes = struct.unpack_from(f"{order}5I", head.ljust(20))
        if code < 2000 and is_complex < 2 and head[20:].find(b"\0") == name_bytes - 1 > 0:
            return True
    return False


def is_v5(head: bytes) -> bool:
    return head.startswith(b"MATLAB 5") or head[124:128] in (b"\0\1IM", b"\1\0MI")


def read_v4(path: Path) -> Container:
    from scipy.io import loadmat

    limits.check_array_bytes(path.stat().st_size)
    stored = loadmat(io.BytesIO(path.read_bytes()))  # In memory, no size reads past the end.
    variables = {name: _node(value) for name, value in stored.items()}
    return Container(path.name, "MATLAB v4", tree.struct_of(variables), from_matlab=True)


def read_v5(path: Path) -> Container:
    starts, start = {}, _FILE_HEADER_BYTES
    while start != path.stat().st_size:
        data, end = _extract(path, start, _ENOUGH_FOR_A_HEADER)
        if name := _Outline(data).name:  # Objects keep their insides in one without a name.
            starts[name] = start
        start = end
    variables = Struct(starts, cache(lambda name: _variable(path, starts[name])))
    return Container(path.name, "MATLAB v5", variables, from_matlab=True)


def _extract(path: Path, start: int, most: int) -> tuple[bytes, int]:
    """A file of one variable, cut off after about `most` bytes; and where the next one starts."""
    with path.open("rb") as file:
        header = file.read(_FILE_HEADER_BYTES)
        file.seek(start)
        kind, length = struct.unpack(f"{_BYTE_ORDERS[header[126:]]}II", tag := file.read(8))
        end = start + len(tag) + length
        if kind not in (_MATRIX, _COMPRESSED) or end > path.stat().st_size:
            raise ValueError(f"no whole variable at byte {start}")
        stored = file.read(min(length, 2 * most))  # Deflate never makes data twice as long.
    if kind == _COMPRESSED:
        return header + zlib.decompressobj().decompress(stored, most), end
    return header + tag + stored, end


def _variable(path: Path, start: int) -> Node:
    array = _Outline(_extract(path, start, _ENOUGH_FOR_A_HEADER)[0])

    def value() -> Any:
        from scipy.io import loadmat

        limits.check_array_bytes(array.length)
        data, _ = _extract(path, start, array.length + _SLACK_BYTES)
        _Outline(data).check()
        return loadmat(io.BytesIO(data), variable_names=[array.name])[array.name]

    if array.kind in _NUMERIC:
        item_bytes = 8 if array.kind == _SINGLE else 16
        return tree.numbers(array.shape, array.is_complex, value, item_bytes)
    if array.kind == _SPARSE:
        return tree.sparse(array.shape, array.is_complex, value)
    if array.kind in (_CELL, _STRUCT):
        return _node(value())
    return Variable(array.shape, "text" if array.kind == _CHAR else _NO_ARRAY)


def _node(value: Any) -> Node:
    """From what `loadmat` returns."""
    if hasattr(value, "tocsc"):
        return tree.sparse(value.shape, value.dtype.kind == "c", lambda: value)
    if value is None:
        return tree.struct_of({})
    if type(value) is not np.ndarray:  # Objects and function handles come as its subclasses.
        return Variable((), _NO_ARRAY)
    if not value.dtype.hasobject:
        return tree.loaded(value)
    entries, fields = value.ravel(order="F"), value.dtype.names
    if fields is None:
        return Cells(value.shape, lambda index: _node(entries[index]))
    records = Cells(value.shape, lambda n: Struct(fields, lambda name: _node(entries[n][name])))
    return records.entry(0) if value.size == 1 else records


class _Outline:
    """A walk over a variable and the arrays inside it. Its attributes describe the current one.

    SciPy cannot list a file that holds an object. It also believes every size and nests without
    limit, so a damaged file can end the process. This walk passes the values and checks the rest.
    """

    def __init__(self, data: bytes) -> None:
        self._data, self._order = memoryview(data), _BYTE_ORDERS[data[126:128]]
        self._at, self._cells = _FILE_HEADER_BYTES, 0
        self._enter_array()

    def check(self, depth: int = 1) -> None:
        limits.check_nesting(depth)
        inner = self._pass_own_values() if self.length else 0
        self._cells += inner
        limits.check_cells(self._cells)
        for _ in range(inner):
            self._enter_array()
            self.check(depth + 1)

    def _enter_array(self) -> None:
        tag, self.length = self._two_words()
        if tag != _MATRIX:
            raise ValueError("an array is missing")
        self.name = ""
        if self.length:  # An empty array has nothing more.
            self._two_words()
            flags, _ = self._two_words()
            self.kind, self.is_complex = flags & 0xFF, bool(flags & _COMPLEX_FLAG)
            self.shape = () if self.kind == _OPAQUE else self._integers()
            self.name = bytes(self._values()).decode("latin-1")

    def _pass_own_values(self) -> int:
        """Returns how many arrays follow inside this one."""
        size = math.prod(self.shape)
        # A sparse array begins with its indices, and an object with the names of its class.
        for _ in range({_SPARSE: 2, _OPAQUE: 2, _OBJECT: 1}.get(self.kind, 0)):
            self._values()
        if self.kind in (_SPARSE, *_NUMERIC):
            for _ in range(2 if self.is_complex else 1):
                self._values()
            return 0
        if self.kind == _CHAR:
            limits.check_cells(0 if self._values() else size)  # SciPy makes up that many spaces.
            return 0
        if self.kind in (_STRUCT, _OBJECT):
            limits.check_cells(size)
            (name_bytes,) = self._integers()
            return size * (len(self._values()) // max(name_bytes, 1))
        if self.kind not in (_CELL, _FUNCTION, _OPAQUE):
            raise ValueError(f"unknown class of array {self.kind}")
        return size if self.kind == _CELL else 1

    def _integers(self) -> Shape:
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

    def _two_words(self) -> tuple[int, ...]:
        self._at += 8
        return struct.unpack_from(f"{self._order}II", self._data, self._at - 8)
