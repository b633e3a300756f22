"""Octave's default text format. No library reads it without Octave itself."""

import io
import math
import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamhaul.inputs import limits
from beamhaul.inputs.formats import tree
from beamhaul.inputs.formats.container import Container
from beamhaul.inputs.formats.tree import Cells, Node, Shape, Struct, Variable
from beamhaul.inputs.text import read_unpacked

_HEADER = re.compile(
    rb"\s*[#%] name: (?P<name>.*)\n[#%] type: (global )?(?P<kind>.*)\n"
    rb"([#%] nnz: (?P<entries>\d+)\n)?"
    rb"([#%] (?P<by_rows>rows: \d+\n[#%] columns: \d+)\n|[#%] ndims: \d+\n(?P<axes>( \d+){2,})\n)?"
)
_FIRST_VARIABLE = re.compile(rb"[#%] name: .*\n[#%] type: ")
_COUNT = re.compile(rb"\s*[#%] (?:length|elements): (\d+)\n")
_RANGE = re.compile(rb".*\n(\S+) (\S+) (\S+).*\n")
_NAME_OR_LENGTH = re.compile(rb"^[#%] (name|length): |\Z", re.M)
_NUMBERS = re.compile(rb"[^#%]*")
_ARRAY = re.compile(r"(?!permutation).*(scalar|matrix|bool)")
_PARTS_AS_NUMBERS = bytes.maketrans(b"(,)", b"   ")


def is_octave_text(head: bytes) -> bool:
    return bool(_FIRST_VARIABLE.search(head)) or head.startswith(b"# Created by Octave")


def read_octave_text(path: Path) -> Container:
    data = read_unpacked(path, limits.OCTAVE_TEXT_BYTES)
    parser = _Parser(data.replace(b"\r\n", b"\n") if data.endswith(b"\r\n") else data)
    return Container(path.name, "Octave text", parser.all_variables(), from_matlab=True)


class _Parser:
    """Finds each array's numbers, and leaves them as text until they are asked for."""

    def __init__(self, data: bytes) -> None:
        self._data, self._cells = data, 0
        first = _FIRST_VARIABLE.search(data)
        self._at = first.start() if first else data.find(b"\n") + 1

    def all_variables(self) -> Struct:
        variables, end = [], len(self._data.rstrip())
        while self._at < end:
            self._cells = 0
            variables.append(self._variable(depth=1))
        return tree.struct_of(dict(variables))

    def _variable(self, depth: int) -> tuple[str, Node]:
        limits.check_nesting(depth)
        header = self._take(_HEADER, "a variable's name and type")
        return header["name"].decode(errors="replace").strip(), self._value(header, depth)

    def _inner(self, count: int, depth: int) -> list[tuple[str, Node]]:
        self._cells += count
        limits.check_cells(self._cells)
        return [self._variable(depth + 1) for _ in range(count)]

    def _value(self, header: re.Match[bytes], depth: int) -> Node:
        kind, lengths = header["kind"].decode().strip(), header["by_rows"] or header["axes"]
        shape = tuple(map(int, re.findall(rb"\d+", lengths))) if lengths else (1, 1)
        if _ARRAY.fullmatch(kind):
            return self._array(header, kind, shape)
        if kind in ("range", "double_range"):
            return self._range()
        if kind.endswith("string"):
            return self._text(shape if lengths else None)
        if kind == "cell":
            entries = [node for _, node in self._inner(math.prod(shape), depth)]
            return Cells(shape, entries.__getitem__)
        if kind == "scalar struct":
            return tree.struct_of(dict(self._inner(self._count(), depth)))
        if kind == "struct":
            return tree.struct_array(shape, dict(self._inner(self._count(), depth)))
        if kind == "lazy_index":
            return self._variable(depth + 1)[1]
        # A function handle or an object may be followed by variables that are its own.
        found = next(_NAME_OR_LENGTH.finditer(self._data, self._at))
        self._at = found.start()
        if found[1] == b"length":
            self._inner(self._count(), depth)
        return Variable((), f"an Octave {kind}, not a plain array")

    def _array(self, header: re.Match[bytes], kind: str, shape: Shape) -> Variable:
        """A line holds a row, one number, or the row, column and value of a sparse entry."""
        lines = min(shape[0], math.prod(shape)) if header["by_rows"] else math.prod(shape)
        lines = min(shape) if "diagonal" in kind else int(header["entries"] or lines)
        start, end = self._take(_NUMBERS, "numbers").span()
        if self._data.count(b"\n", start, end) < lines:
            raise ValueError(f"{lines:,} lines of numbers should end here")
        text, order = memoryview(self._data)[start:end], "C" if header["by_rows"] else "F"
        return tree.numbers(shape, "complex" in kind, partial(_parse, text, kind, shape, order))

    def _text(self, shape: Shape | None) -> Variable:
        """Text is passed by its length, since it may hold lines that look like a variable."""
        rows, length = 1 if shape else self._count(), 0
        for _ in range(rows):
            length = math.prod(shape) if shape else self._count()
            self._at += length
        if self._at > len(self._data):
            raise ValueError(f"{length:,} characters should follow")
        return Variable(shape or (rows, length), "text")

    def _range(self) -> Variable:
        base, limit, step = map(float, self._take(_RANGE, "a range's three numbers").groups())
        steps = (limit - base) / step if step else math.nan
        if not math.isfinite(steps):
            return Variable((), "a range without an end")
        count = max(math.floor(steps + 1e-10) + 1, 0)
        return tree.numbers((1, count), False, lambda: base + step * np.arange(count)[None])

    def _count(self) -> int:
        return int(self._take(_COUNT, "a length")[1])

    def _take(self, pattern: re.Pattern[bytes], what: str) -> re.Match[bytes]:
        if not (found := pattern.match(self._data, self._at)):
            raise ValueError(f"{what} should follow")
        self._at = found.end()
        return found


def _parse(text: memoryview, kind: str, shape: Shape, order: Any) -> NDArray[Any]:
    plain = bytes(text).translate(_PARTS_AS_NUMBERS).replace(b"NA", b"NaN")
    numbers = np.loadtxt(io.BytesIO(plain), ndmin=1).ravel()
    dtype = complex if "complex" in kind else float
    if "sparse" in kind:
        table = numbers.reshape(-1, 4 if dtype is complex else 3)
        places, numbers = table[:, :2].T.astype(int) - 1, table[:, 2:].ravel()
    elif "diagonal" in kind:
        places = np.array(np.diag_indices(min(shape)))
    else:
        return numbers.view(dtype).reshape(shape, order=order)
    dense: NDArray[Any] = np.zeros(shape, dtype)
    dense.reshape(-1)[np.ravel_multi_index(tuple(places), shape)] = numbers.view(dtype)
    return dense
