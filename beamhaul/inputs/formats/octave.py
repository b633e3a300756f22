"""Octave's default text format. No library reads it without Octave itself."""

import io
import math
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamhaul.inputs import limits
from beamhaul.inputs.formats import tree
from beamhaul.inputs.formats.container import Container
from beamhaul.inputs.formats.tree import Cells, Node, Shape, Variable
from beamhaul.inputs.text import read_unpacked
from protocol.errors import InputError

_FIRST_VARIABLE = re.compile(rb"[#%] name: .*\n[#%] type: ")
_KEYWORD = re.compile(rb"\s*[#%] (\w+): ?(.*)\n")
_NAME_OR_LENGTH = re.compile(rb"^[#%] (name|length): ", re.M)
_COMMENT = re.compile(rb"[#%]|\Z")
_SCALAR = re.compile(r"((float )?(complex )?|u?int\d+ )scalar|bool")
_MATRIX = re.compile(r"((float )?(complex )?|u?int\d+ |bool |null_)matrix")
_PARTS_AS_NUMBERS = bytes.maketrans(b"(,)", b"   ")


def is_octave_text(head: bytes) -> bool:
    return bool(_FIRST_VARIABLE.search(head)) or head.startswith(b"# Created by Octave")


def read_octave_text(path: Path) -> Container:
    data = read_unpacked(path, limits.OCTAVE_TEXT_BYTES)
    if data.endswith(b"\r\n"):
        data = data.replace(b"\r\n", b"\n")
    parser = _Parser(data)
    try:
        variables = parser.all_variables()
    except InputError as error:
        raise InputError(f"{path.name}, line {parser.line}: {error}") from None
    except ValueError as error:
        raise ValueError(f"line {parser.line}: {error}") from None
    return Container(path.name, "Octave text", tree.struct_of(variables), from_matlab=True)


class _Parser:
    """Finds each array's numbers, and leaves them as text until they are asked for."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        first = _FIRST_VARIABLE.search(data)
        self._at = first.start() if first else data.find(b"\n") + 1
        self._cells = 0

    @property
    def line(self) -> int:
        return self._data.count(b"\n", 0, self._at) + 1

    def all_variables(self) -> dict[str, Node]:
        variables, end = {}, len(self._data.rstrip())
        while self._at < end:
            self._cells = 0
            name, node = self._variable(depth=1)
            variables[name] = node
        return variables

    def _variable(self, depth: int) -> tuple[str, Node]:
        limits.check_nesting(depth)
        name = self._keyword("name")
        return name, self._value(self._keyword("type").removeprefix("global "), depth)

    def _value(self, kind: str, depth: int) -> Node:
        is_complex = "complex" in kind
        if _SCALAR.fullmatch(kind):
            return self._matrix((1, 1), is_complex, by_rows=True)
        if _MATRIX.fullmatch(kind):
            by_rows = self._next_keyword() == "rows"
            return self._matrix(self._shape(), is_complex, by_rows)
        if kind.endswith("diagonal matrix"):
            return self._diagonal(self._shape(), is_complex)
        if kind.startswith("sparse "):
            return self._sparse(self._count("nnz"), self._shape(), is_complex)
        if kind in ("range", "double_range"):
            return self._range()
        if kind.endswith("string"):
            return self._text()
        if kind == "cell":
            shape = self._shape()
            entries = [node for _, node in self._several(math.prod(shape), depth)]
            return Cells(shape, entries.__getitem__)
        if kind in ("scalar struct", "struct"):
            shape = self._shape()
            fields = dict(self._several(self._count("length"), depth))
            return (
                tree.struct_of(fields) if kind == "scalar struct" else _struct_array(shape, fields)
            )
        if kind == "lazy_index":
            return self._variable(depth + 1)[1]
        self._pass_object(depth)
        return Variable((), f"an Octave {kind}, not a plain array")

    def _several(self, count: int, depth: int) -> list[tuple[str, Node]]:
        self._cells += count
        limits.check_cells(self._cells)
        return [self._variable(depth + 1) for _ in range(count)]

    def _matrix(self, shape: Shape, is_complex: bool, by_rows: bool) -> Variable:
        size = math.prod(shape)
        text = self._numbers(lines=min(shape[0], size) if by_rows else size)

        def read() -> NDArray[Any]:
            return _parse(text, is_complex).reshape(shape, order="C" if by_rows else "F")

        return tree.numbers(shape, is_complex, read)

    def _diagonal(self, shape: Shape, is_complex: bool) -> Variable:
        from scipy.sparse import diags_array

        text = self._numbers(lines=min(shape))
        return tree.sparse(
            shape, is_complex, lambda: diags_array(_parse(text, is_complex), shape=shape)
        )

    def _sparse(self, entries: int, shape: Shape, is_complex: bool) -> Variable:
        from scipy.sparse import coo_array

        text = self._numbers(lines=entries)

        def compressed() -> Any:
            table = _parse(text, False).reshape(entries, 4 if is_complex else 3)
            values = table[:, 2] + 1j * table[:, 3] if is_complex else table[:, 2]
            rows, columns = table[:, :2].T.astype(int) - 1
            return coo_array((values, (rows, columns)), shape=shape)

        return tree.sparse(shape, is_complex, compressed)

    def _range(self) -> Variable:
        self._line()  # It names the three numbers.
        base, limit, step = map(float, self._line().split()[:3])
        steps = (limit - base) / step if step else math.nan
        if not math.isfinite(steps):
            return Variable((), "a range without an end")
        count = max(math.floor(steps + 1e-10) + 1, 0)
        return tree.numbers((1, count), False, lambda: base + step * np.arange(count)[None])

    def _text(self) -> Variable:
        """Text is passed by its length, since it may hold lines that look like a variable."""
        if self._next_keyword() == "ndims":
            shape = self._shape()
            self._pass(math.prod(shape))
            return Variable(shape, "text")
        rows, length = self._count("elements"), 0
        for _ in range(rows):
            length = self._count("length")
            self._pass(length)
        return Variable((rows, length), "text")

    def _pass_object(self, depth: int) -> None:
        """A function handle or an object may be followed by variables that are its own."""
        found = _NAME_OR_LENGTH.search(self._data, self._at)
        self._at = found.start() if found else len(self._data)
        if found and found[1] == b"length":
            self._several(self._count("length"), depth)

    def _numbers(self, lines: int) -> memoryview:
        start, comment = self._at, _COMMENT.search(self._data, self._at)
        assert comment is not None
        if self._data.count(b"\n", start, comment.start()) < lines:
            raise ValueError(f"{lines:,} lines of numbers should follow")
        self._at = comment.start()
        return memoryview(self._data)[start : self._at]

    def _shape(self) -> Shape:
        if self._next_keyword() == "rows":
            return self._count("rows"), self._count("columns")
        axes = self._count("ndims")
        shape = tuple(map(_whole, self._line().split()))
        if len(shape) != axes or axes < 2:
            raise ValueError(f"{axes} lengths should follow")
        return shape

    def _count(self, key: str) -> int:
        return _whole(self._keyword(key))

    def _keyword(self, key: str) -> str:
        found = _KEYWORD.match(self._data, self._at)
        if not found or found[1].decode() != key:
            raise ValueError(f"'# {key}:' should follow")
        self._at = found.end()
        return found[2].decode(errors="replace").strip()

    def _next_keyword(self) -> str:
        found = _KEYWORD.match(self._data, self._at)
        return found[1].decode() if found else ""

    def _line(self) -> str:
        start, end = self._at, self._data.find(b"\n", self._at)
        if end < 0:
            raise ValueError("the last line has no end")
        self._at = end + 1
        return self._data[start:end].decode(errors="replace")

    def _pass(self, length: int) -> None:
        self._at += length
        if self._at > len(self._data):
            raise ValueError(f"{length:,} characters should follow")


def _whole(text: str) -> int:
    if not text.isdecimal():
        raise ValueError(f"{text!r:.40} is not a count")
    return int(text)


def _parse(text: memoryview, is_complex: bool) -> NDArray[Any]:
    plain = bytes(text).translate(_PARTS_AS_NUMBERS).replace(b"NA", b"NaN")
    values = np.loadtxt(io.BytesIO(plain), ndmin=1).ravel()
    return values.view(complex) if is_complex else values


def _struct_array(shape: Shape, fields: dict[str, Node]) -> Node:
    """It is stored as one cell array for each field."""
    columns = {name: cells for name, cells in fields.items() if isinstance(cells, Cells)}
    if len(columns) < len(fields) or any(cells.shape != shape for cells in columns.values()):
        raise ValueError("a field of a struct array has another shape than the array")

    array = tree.struct_array(shape, columns)
    return array.entry(0) if array.size == 1 else array
