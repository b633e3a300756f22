"""MATLAB v4, and v5 to v7. SciPy reads the values, once their outline has been checked."""

import io
import struct
import zlib
from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from beamhaul.inputs import limits
from beamhaul.inputs.formats import matlab_outline as outline
from beamhaul.inputs.formats import tree
from beamhaul.inputs.formats.container import Container
from beamhaul.inputs.formats.tree import Cells, Node, Struct, Variable

_FILE_HEADER_BYTES = 128
_ENOUGH_FOR_A_HEADER = 1 << 16
_V4_HEADER_BYTES = 20
_V4_ITEM_BYTES = (8, 4, 4, 2, 2, 1)
_OBJECT = "a MATLAB object, not a plain array"


class _Element(NamedTuple):
    """Where a variable is in a v5 file."""

    start: int
    stored_bytes: int
    is_compressed: bool


def is_v5(head: bytes) -> bool:
    return head.startswith(b"MATLAB 5") or head[124:128] in (b"\0\1IM", b"\1\0MI")


def is_v4(head: bytes) -> bool:
    return _v4_variable_bytes(head) is not None


def read_v5(path: Path) -> Container:
    with path.open("rb") as file:
        file_header = file.read(_FILE_HEADER_BYTES)
        order = {b"IM": "<", b"MI": ">"}[file_header[126:]]
        variables = {}
        for element in _elements(file, path.stat().st_size, order):
            header = outline.Walk(_unpack(file, element, _ENOUGH_FOR_A_HEADER), order).header()
            if header.name:  # MATLAB keeps the insides of its objects in one without a name.
                variables[header.name] = element, header

    def value(name: str) -> Any:
        from scipy.io import loadmat

        element, header = variables[name]
        limits.check_array_bytes(header.total_bytes)
        with path.open("rb") as file:
            data = _unpack(file, element, header.total_bytes + outline.SLACK_BYTES)
        outline.Walk(data, order).check()
        data = file_header + data
        return loadmat(io.BytesIO(data), variable_names=[name])[name]

    @cache
    def variable(name: str) -> Node:
        header = variables[name][1]
        if header.kind in outline.NUMERIC:
            item_bytes = 8 if header.kind == outline.SINGLE else 16
            return tree.numbers(header.shape, header.is_complex, partial(value, name), item_bytes)
        if header.kind == outline.SPARSE:
            return tree.sparse(header.shape, header.is_complex, partial(value, name))
        if header.kind in (outline.CELL, outline.STRUCT):
            return _node(value(name))
        return Variable(header.shape, "text" if header.kind == outline.CHAR else _OBJECT)

    return Container(path.name, "MATLAB v5", Struct(variables.keys(), variable), from_matlab=True)


def read_v4(path: Path) -> Container:
    from scipy.io import loadmat

    size, start = path.stat().st_size, 0
    limits.check_array_bytes(size)
    with path.open("rb") as file:
        while start < size:
            file.seek(start)
            length = _v4_variable_bytes(file.read(_ENOUGH_FOR_A_HEADER))
            if length is None or start + length > size:
                raise ValueError(f"no whole variable at byte {start}")
            start += length
        variables = {name: _node(value) for name, value in loadmat(file).items()}
    return Container(path.name, "MATLAB v4", tree.struct_of(variables), from_matlab=True)


def _elements(file: IO[bytes], size: int, order: str) -> Iterator[_Element]:
    start = _FILE_HEADER_BYTES
    while start < size:
        file.seek(start)
        kind, length = struct.unpack(f"{order}II", file.read(8))
        if kind not in (outline.MATRIX, outline.COMPRESSED) or start + 8 + length > size:
            raise ValueError(f"no whole variable at byte {start}")
        if kind == outline.COMPRESSED:
            yield _Element(start + 8, length, is_compressed=True)
        else:
            yield _Element(start, length + 8, is_compressed=False)
        start += 8 + length


def _unpack(file: IO[bytes], element: _Element, most: int) -> bytes:
    """The element's first `most` bytes. Deflate never makes data twice as long."""
    file.seek(element.start)
    stored = file.read(min(element.stored_bytes, 2 * most))
    return zlib.decompressobj().decompress(stored, most) if element.is_compressed else stored


def _v4_variable_bytes(data: bytes) -> int | None:
    """The format has no mark. A variable starts with five integers and its name."""
    if len(data) < _V4_HEADER_BYTES:
        return None
    for order in "<>":
        code, rows, columns, is_complex, name_bytes = struct.unpack_from(f"{order}5I", data)
        precision, kind = divmod(code % 1000, 10)
        name = data[_V4_HEADER_BYTES : _V4_HEADER_BYTES + name_bytes]
        is_known = code < 2000 and precision < len(_V4_ITEM_BYTES) and kind < 3 and is_complex < 2
        if is_known and len(name) == name_bytes > 1 and name.endswith(b"\0"):
            parts = 2 if is_complex and kind != 2 else 1  # A sparse one has a column more instead.
            values = rows * columns * parts * _V4_ITEM_BYTES[precision]
            return int(_V4_HEADER_BYTES + name_bytes + values)
    return None


def _node(value: Any) -> Node:
    """From what `loadmat` returns."""
    if hasattr(value, "tocsc"):
        return tree.sparse(value.shape, value.dtype.kind == "c", lambda: value)
    if value is None:
        return tree.struct_of({})
    if type(value) is not np.ndarray:  # Objects and function handles come as its subclasses.
        return Variable((), _OBJECT)
    if not value.dtype.hasobject:
        return tree.loaded(value)
    entries, fields = value.ravel(order="F"), value.dtype.names
    if fields is None:
        return Cells(value.shape, lambda index: _node(entries[index]))

    def record(index: int) -> Struct:
        return Struct(fields, lambda name: _node(entries[index][name]))

    return record(0) if value.size == 1 else Cells(value.shape, record)
