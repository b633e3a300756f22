"""HDF5, and MATLAB v7.3, which is HDF5 with its axes reversed and its cells as references."""

import posixpath
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from beamhaul.inputs import limits
from beamhaul.inputs.formats import tree
from beamhaul.inputs.formats.container import Container
from beamhaul.inputs.formats.tree import Cells, Node, Struct, Variable

_MARK = b"\x89HDF\r\n\x1a\n"
_LINK = "a link to another file, which is not followed"


def is_hdf5(head: bytes) -> bool:
    """A block of the user's own may come first, of 512 bytes or of twice as many, and so on."""
    return any(head.startswith(_MARK, start) for start in (0, *(512 << n for n in range(12))))


def is_matlab_v73(head: bytes) -> bool:
    """Its version stands after the header's text, which not every writer words alike."""
    return head.startswith(b"MATLAB 7.3") or head[124:128] in (b"\0\2IM", b"\2\0MI")


def read_hdf5(path: Path) -> Container:
    import h5py

    def read(name: str, index: tuple[slice, ...] = ()) -> Any:
        with h5py.File(path, "r") as file:
            return file[name][index]

    variables: dict[str, Variable] = {}
    with h5py.File(path, "r") as file:
        links: dict[str, Any] = {}
        file.visititems_links(links.__setitem__)
        for name, link in links.items():
            if isinstance(link, h5py.SoftLink):  # Its way might lead through another file.
                target = posixpath.normpath(posixpath.join("/", posixpath.dirname(name), link.path))
                link = links.get(target.lstrip("/"))
            item = file[name] if isinstance(link, h5py.HardLink) else None
            if not isinstance(item, h5py.Dataset) or name.startswith("#"):
                continue
            if _is_a_link(item) or item.dtype.hasobject or item.shape is None:
                variables[name] = Variable((), _LINK if _is_a_link(item) else "text or references")
            else:
                reader = partial(read, name)
                variables[name] = tree.typed(item.shape, item.dtype, reader, reader)
    return Container(path.name, "HDF5", tree.struct_of(variables))


def read_matlab_v73(path: Path) -> Container:
    import h5py

    # An open file is locked, and its owner may want to save it again.
    @contextmanager
    def opened() -> Iterator[Struct]:
        with h5py.File(path, "r") as file:
            yield _struct(file, file)

    return Container(path.name, "MATLAB v7.3", opened, from_matlab=True)


def _is_a_link(item: Any) -> bool:
    return item is None or (_is_a_dataset(item) and bool(item.external or item.is_virtual))


def _is_a_dataset(item: Any) -> bool:
    return hasattr(item, "dtype")


def _member(group: Any, name: str) -> Any:
    """None if it is a link."""
    import h5py

    return group[name] if isinstance(group.get(name, getlink=True), h5py.HardLink) else None


def _struct(file: Any, group: Any) -> Struct:
    """Only the entries that are asked for are visited, since h5py is slow to open each."""
    names = [name for name in group if not name.startswith("#")]
    return Struct(names, lambda name: _node(file, _member(group, name)))


def _node(file: Any, item: Any) -> Node:
    if _is_a_link(item):
        return Variable((), _LINK)
    attributes, is_group = item.attrs, not _is_a_dataset(item)
    kind = attributes.get("MATLAB_class", "struct" if is_group else "double")
    kind = kind.decode() if isinstance(kind, bytes) else kind
    if is_group and "MATLAB_sparse" in attributes:
        return _sparse(item)
    if is_group and kind == "struct":
        # A struct array is stored field by field, as references that have no class of their own.
        first: Any = next((_member(item, name) for name in item), None)
        if _is_a_dataset(first) and first.dtype.hasobject and "MATLAB_class" not in first.attrs:
            fields = {name: _cells(file, _member(item, name)) for name in item}
            return tree.struct_array(first.shape[::-1], fields)
        return _struct(file, item)
    if attributes.get("MATLAB_empty"):
        return tree.EMPTY
    if is_group or not re.fullmatch(r"double|single|logical|u?int\d+|cell|char", kind):
        return Variable((), f"a MATLAB {kind}, not a plain array")
    if kind == "cell":
        return _cells(file, item)
    if kind == "char":
        return Variable(item.shape[::-1], "text")

    def read(index: tuple[slice, ...] = ()) -> Any:
        return np.transpose(item[index[::-1]])

    return tree.typed(item.shape[::-1], item.dtype, read, read)


def _cells(file: Any, references: Any) -> Cells:
    @cache
    def listed() -> Any:
        limits.check_cells(references.size)
        return np.ravel(references[()])

    return Cells(references.shape[::-1], lambda index: _node(file, file[listed()[index]]))


def _sparse(group: Any) -> Variable:
    from scipy.sparse import csc_array

    values, rows, starts = (_member(group, name) for name in ("data", "ir", "jc"))
    shape = (int(group.attrs["MATLAB_sparse"]), starts.size - 1)
    if values is None:
        return tree.sparse(shape, False, partial(csc_array, shape))
    if any(map(_is_a_link, (values, rows, starts))):
        return Variable(shape, _LINK)
    entries = tree.typed(values.shape, values.dtype, lambda: values[()])

    def compressed() -> Any:
        limits.check_array_bytes(16 * max(values.size, rows.size, starts.size))
        assert entries.read is not None
        return csc_array((entries.read(), rows[()], starts[()]), shape=shape)

    return tree.sparse(shape, entries.is_complex, compressed)
