"""NumPy files whose arrays may be too large for memory, and are read and written in parts."""

import mmap
import struct
import zipfile
from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

PartReader = Callable[[tuple[slice, ...]], NDArray[Any]]
"""Takes a slice for each axis, or for the first few."""

_MOST_MAPPED_BYTES = 64 << 20
_ZIP_ENTRY = struct.Struct("<26xHH")
"""It ends in the lengths of the name and the extra field, after which the data begin."""


def read_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """An array's shape, whether it is in Fortran's order, and its type."""
    npy = np.lib.format
    is_old = npy.read_magic(file) == (1, 0)
    return (npy.read_array_header_1_0 if is_old else npy.read_array_header_2_0)(file)


def part_reader(path: Path, entry: zipfile.ZipInfo | None = None) -> PartReader | None:
    """For a .npy, or for an entry of a .npz. None if that is compressed."""
    if entry and entry.compress_type != zipfile.ZIP_STORED:
        return None

    def read(index: tuple[slice, ...]) -> NDArray[Any]:
        with path.open("rb") as file:
            if entry:
                file.seek(entry.header_offset)
                file.seek(sum(_ZIP_ENTRY.unpack(file.read(_ZIP_ENTRY.size))), 1)
            shape, fortran_order, dtype = read_header(file)
            if dtype.hasobject:
                raise ValueError("it holds objects, not numbers")
            mapping, start = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ), file.tell()
        whole = np.ndarray(shape, dtype, mapping, start, order="F" if fortran_order else "C")
        return _copied(whole[index], mapping)

    return read


def _copied(view: NDArray[Any], mapping: mmap.mmap) -> NDArray[Any]:
    """The pages around each number come into memory with it, so they are let go bit by bit."""
    steps = np.multiply(view.strides, np.greater(view.shape, 1))
    if steps @ view.shape > _MOST_MAPPED_BYTES:
        axis = int(steps.argmax())
        halves = np.array_split(view, 2, axis)
        return np.concatenate([_copied(half, mapping) for half in halves], axis)
    copy = view.copy()
    mapping.madvise(mmap.MADV_DONTNEED)
    return copy


def append_array(path: Path, name: str, length: int, blocks: Iterator[NDArray[Any]]) -> None:
    """Add an array to a .npz. `blocks` are its parts along the first axis, of that `length`."""
    first = next(blocks)
    header = {"descr": first.dtype.str, "fortran_order": False, "shape": (length, *first.shape[1:])}
    entry = f"{name}.npy"
    with zipfile.ZipFile(path, "a") as archive, archive.open(entry, "w", force_zip64=True) as file:
        np.lib.format.write_array_header_1_0(file, header)
        for block in chain([first], blocks):
            file.write(np.ascontiguousarray(block, first.dtype).data.cast("B"))
