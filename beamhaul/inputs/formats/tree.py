"""What every format is read into: a tree of structs and cell arrays, with arrays as its leaves.

Its leaves are then gathered into flat variables: `dataset{s}.user{u}.h` is `dataset.user.h`.
"""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from types import EllipsisType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamhaul.inputs import limits
from bs_agent.radio.archive import PartReader
from protocol.errors import InputError

Shape = tuple[int, ...]
Reader = Callable[[], NDArray[Any]]
Route = tuple[str | int | EllipsisType, ...]
"""The way down to a variable: a field's name, one cell's index, or `...` for every cell."""

PICKLED = (
    "pickled Python objects, which are never loaded because they can run code. "
    "Save one numeric array, such as np.stack(arrays)"
)
_MOST_LISTED_SINGLY = 32
_MOST_SEARCHED = 1000
_UNLIKE = "no one array: a struct without fields, or cells that are not alike"


@dataclass(frozen=True)
class Variable:
    """An array, described without being loaded."""

    shape: Shape
    """As the program that saved it shows it."""
    kind: str
    """What it holds, in words."""
    read: Reader | None = None
    """None if it holds no numbers that can be read."""
    is_complex: bool = False
    item_bytes: int = 16
    outer: Shape = ()
    """The leading axes that were cell or struct arrays."""
    ragged: bool = False
    """Whether the cells differed in size, and were padded with zeros."""
    filled: Callable[[], NDArray[np.bool_]] | None = None
    """Which entries the file holds. None if it holds them all."""
    read_part: PartReader | None = None
    """None if the format can only be read whole."""

    @property
    def size(self) -> int:
        return math.prod(self.shape)


@dataclass(frozen=True)
class Struct:
    names: Collection[str]
    field: Callable[[str], "Node"]


@dataclass(frozen=True)
class Cells:
    """A cell array. A struct array is one whose entries are structs."""

    shape: Shape
    entry: Callable[[int], "Node"]
    """By MATLAB's linear index, in which the first axis runs fastest, from 0."""

    @property
    def size(self) -> int:
        return math.prod(self.shape)


Node = Variable | Struct | Cells


def struct_of(fields: Mapping[str, Node]) -> Struct:
    return Struct(fields.keys(), fields.__getitem__)


def struct_array(shape: Shape, fields: Mapping[str, Any]) -> Node:
    """From one cell array for each field."""
    if not all(isinstance(cells, Cells) and cells.shape == shape for cells in fields.values()):
        raise ValueError("a field of a struct array has another shape than the array")
    array = Cells(shape, lambda index: Struct(fields, lambda name: fields[name].entry(index)))
    return array.entry(0) if array.size == 1 else array


def numbers(shape: Shape, is_complex: bool, read: Reader, item_bytes: int = 16) -> Variable:
    kind = "complex numbers" if is_complex else "real numbers"
    return Variable(shape, kind, read, is_complex, item_bytes)


def typed(
    shape: Shape, dtype: np.dtype[Any], read: Callable[[], Any], read_part: PartReader | None = None
) -> Variable:
    """An array of a NumPy type, in which a complex number may be a record of its two parts."""
    names = dtype.names or ()
    is_a_pair = tuple(map(str.lower, names)) in (("real", "imag"), ("re", "im"), ("r", "i"))
    if dtype.hasobject:
        return Variable(shape, PICKLED)
    if not is_a_pair and dtype.kind not in "biufc":
        return Variable(shape, "text" if dtype.kind in "SU" else "records, not numbers")

    def as_numbers(stored: Any) -> NDArray[Any]:
        return np.asarray(stored[names[0]] + 1j * stored[names[1]] if is_a_pair else stored)

    is_complex = is_a_pair or dtype.kind == "c"
    whole = numbers(shape, is_complex, lambda: as_numbers(read()), dtype.itemsize)
    return replace(whole, read_part=read_part and (lambda index: as_numbers(read_part(index))))


def loaded(array: NDArray[Any]) -> Variable:
    return typed(array.shape, array.dtype, lambda: array, array.__getitem__)


def sparse(shape: Shape, is_complex: bool, compressed: Callable[[], Any]) -> Variable:
    """From a function that returns it as one of SciPy's sparse arrays."""

    def read() -> NDArray[Any]:
        columns = compressed().tocsc()
        columns.check_format(full_check=True)  # Else SciPy writes wherever the indices say.
        if (np.diff(columns.indptr) < 0).any():  # That check passes over an array without entries.
            raise ValueError("the columns of a sparse array are out of order")
        return np.asarray(columns.toarray())

    return numbers(shape, is_complex, read)


EMPTY = numbers((0, 0), False, lambda: np.empty((0, 0)))


def routes(name: str, node: Node, route: Route) -> Iterator[tuple[str, Route]]:
    """Each variable under `node`. A cell array's first filled entry stands for all of them."""
    limits.check_nesting(len(route))
    if isinstance(node, Struct) and node.names:
        for field in node.names:
            yield from routes(f"{name}.{field}", node.field(field), (*route, field))
    elif isinstance(node, Cells) and _is_a_mixed_list(node):
        for index in range(node.size):
            yield from routes(f"{name}{{{index + 1}}}", node.entry(index), (*route, index))
    elif isinstance(node, Cells):
        entries = map(node.entry, range(min(node.size, _MOST_SEARCHED)))
        first = next((entry for entry in entries if not _is_empty(entry)), EMPTY)
        yield from routes(name, first, (*route, ...))
    else:
        yield name, route


def gather(node: Node, route: Route, cells_above: int = 1) -> Variable:
    """The variable at the end of `route`, with a leading axis for each cell array on the way."""
    if _is_empty(node):
        return node if isinstance(node, Variable) else EMPTY
    if not route:
        return node if isinstance(node, Variable) else Variable((), _UNLIKE)
    step, rest = route[0], route[1:]
    if isinstance(node, Struct) and isinstance(step, str) and step in node.names:
        return gather(node.field(step), rest, cells_above)
    if isinstance(node, Cells) and isinstance(step, int) and step < node.size:
        return gather(node.entry(step), rest, cells_above)
    if isinstance(node, Cells) and step is ...:
        cells = cells_above * node.size
        limits.check_cells(cells)
        parts = [gather(node.entry(index), rest, cells) for index in range(node.size)]
        is_a_list = len(node.shape) == 2 and 1 in node.shape
        return stack(parts, (node.size,) if is_a_list else node.shape)
    return Variable((), _UNLIKE)


def stack(parts: Sequence[Variable], axes: Shape) -> Variable:
    """One array with `axes` in front. Parts that are short or empty are padded with zeros."""
    held = {place: part for place, part in enumerate(parts) if part.size}
    if not held:
        return EMPTY
    if unreadable := next((part for part in held.values() if part.read is None), None):
        return Variable(axes, unreadable.kind)
    if len({len(part.outer) for part in held.values()}) > 1:
        return Variable(axes, _UNLIKE)
    shapes = _aligned_shapes(list(held.values()))
    inner = tuple(map(max, zip(*set(shapes), strict=True)))
    if len(axes + inner) > limits.AXES:
        raise InputError(f"over the limit of {limits.AXES} axes")
    ragged = len(set(shapes)) > 1 or any(part.ragged for part in held.values())
    is_complex = any(part.is_complex for part in held.values())

    def assemble(dtype: type, readers: list[Any]) -> NDArray[Any]:
        """A part without a reader counts as ones."""
        whole: NDArray[Any] = np.zeros((len(parts), *inner), dtype)
        for place, shape, read in zip(held, shapes, readers, strict=True):
            whole[place, ...][tuple(map(slice, shape))] = np.reshape(read(), shape) if read else 1
        order = range(len(axes))  # The parts come with the first axis running fastest.
        return np.moveaxis(whole.reshape(axes[::-1] + inner), order, order[::-1])

    values, masks = [part.read for part in held.values()], [part.filled for part in held.values()]
    has_gaps = ragged or len(held) < len(parts) or any(masks)
    read = partial(assemble, complex if is_complex else float, values)
    return replace(
        numbers(axes + inner, is_complex, read),
        outer=axes + next(iter(held.values())).outer,
        ragged=ragged,
        filled=partial(assemble, bool, masks) if has_gaps else None,
    )


def _aligned_shapes(parts: list[Variable]) -> list[Shape]:
    """With the trailing ones that MATLAB drops, and with rows and columns turned one way."""
    first = parts[0]
    are_vectors = all(len(part.shape) == 2 and part.size == max(part.shape) for part in parts)
    if are_vectors and not first.outer and all(part.size == first.size for part in parts):
        return [first.shape] * len(parts)
    depth = max(len(part.shape) for part in parts)
    return [part.shape + (1,) * (depth - len(part.shape)) for part in parts]


def _is_empty(node: Node) -> bool:
    return not isinstance(node, Struct) and node.size == 0


def _is_a_mixed_list(cells: Cells) -> bool:
    """Such as `{H, noise, "note"}`, whose entries are separate things."""
    if cells.size > _MOST_LISTED_SINGLY:
        return False
    entries = [entry for entry in map(cells.entry, range(cells.size)) if not _is_empty(entry)]
    arrays = [entry for entry in entries if isinstance(entry, Variable) and entry.read]
    if not arrays:
        return len(set(map(type, entries))) > 1
    long_axes = [sum(length > 1 for length in array.shape) for array in arrays]
    return len(arrays) < len(entries) or max(long_axes) - min(long_axes) > 1
