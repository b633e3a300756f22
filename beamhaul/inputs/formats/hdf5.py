"""HDF5, and MATLAB v7.3, which is HDF5 with its axes reversed and its cells as references."""

import posixpath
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
_MATLAB_NUMBERS = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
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

    def note(name: str, item: Any) -> None:
        if not isinstance(item, h5py.Dataset) or name.startswith("#"):
            return
        if _is_a_link(item):
            variables[name] = Variable(item.shape or (), _LINK)
        elif item.dtype.hasobject or item.shape is None:
            variables[name] = Variable(item.shape or (), "text or references")
        else:
            reader = partial(read, name)
            variables[name] = tree.typed(item.shape, item.dtype, reader, reader)

    variables: dict[str, Variable] = {}
    with h5py.File(path, "r") as file:
        links: dict[str, Any] = {}
        file.visititems_links(links.__setitem__)
        for name, link in links.items():
            if isinstance(link, h5py.SoftLink):  # Its way might lead through another file.
                target = posixpath.normpath(posixpath.join("/", posixpath.dirname(name), link.path))
                link = links.get(target.lstrip("/"))
            if isinstance(link, h5py.HardLink):
                note(name, file[name])
    return Container(path.name, "HDF5", tree.struct_of(variables))


def read_matlab_v73(path: Path) -> Container:
    import h5py

    # An open file is locked, and its owner may want to save it again.
    @contextmanager
    def opened() -> Iterator[Struct]:
        with h5py.File(path, "r") as file:
            yield _MatlabTree(file).struct(file)

    return Container(path.name, "MATLAB v7.3", opened, from_matlab=True)


class _MatlabTree:
    """Visits only the entries that are asked for, since h5py is slow to open each."""

    def __init__(self, file: Any) -> None:
        import h5py

        self._h5py = h5py
        self._file = file

    def struct(self, group: Any) -> Struct:
        names = [name for name in group if not name.startswith("#")]
        return Struct(names, lambda name: self._node(self._member(group, name)))

    def _member(self, group: Any, name: str) -> Any:
        is_here = isinstance(group.get(name, getlink=True), self._h5py.HardLink)
        return group[name] if is_here else None

    def _node(self, item: Any) -> Node:
        if item is None or (isinstance(item, self._h5py.Dataset) and _is_a_link(item)):
            return Variable((), _LINK)
        attributes = item.attrs
        is_group = isinstance(item, self._h5py.Group)
        kind = attributes.get("MATLAB_class", "struct" if is_group else "double")
        kind = kind.decode() if isinstance(kind, bytes) else kind
        if is_group and "MATLAB_sparse" in attributes:
            return self._sparse(item)
        if is_group and kind == "struct":
            return self._struct_array(item) or self.struct(item)
        if attributes.get("MATLAB_empty"):
            return tree.typed((0, 0), np.dtype(float), partial(np.empty, (0, 0)))
        if is_group or kind not in {*_MATLAB_NUMBERS, "cell", "char"}:
            return Variable((), f"a MATLAB {kind}, not a plain array")
        if kind == "cell":
            return self._cells(item)
        if kind == "char":
            return Variable(item.shape[::-1], "text")

        def read(index: tuple[slice, ...] = ()) -> Any:
            return np.transpose(item[index[::-1]])

        return tree.typed(item.shape[::-1], item.dtype, read, read)

    def _cells(self, references: Any) -> Cells:
        @cache
        def listed() -> Any:
            limits.check_cells(references.size)
            return np.ravel(references[()])

        return Cells(references.shape[::-1], lambda index: self._node(self._file[listed()[index]]))

    def _struct_array(self, group: Any) -> Cells | None:
        """It is stored field by field, as references that have no class of their own."""
        first = next((self._member(group, name) for name in group), None)
        if not isinstance(first, self._h5py.Dataset):
            return None
        if not first.dtype.hasobject or "MATLAB_class" in first.attrs:
            return None
        fields = {name: self._cells(self._member(group, name)) for name in group}
        return tree.struct_array(first.shape[::-1], fields)

    def _sparse(self, group: Any) -> Variable:
        from scipy.sparse import csc_array

        values, rows, starts = (self._member(group, name) for name in ("data", "ir", "jc"))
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


def _is_a_link(dataset: Any) -> bool:
    return bool(dataset.external or dataset.is_virtual)
