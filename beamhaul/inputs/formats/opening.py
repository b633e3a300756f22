"""Telling a file's format by its content. A new format is a module, and a line of `_FORMATS`."""

from functools import lru_cache
from pathlib import Path

from beamhaul.disk import reading
from beamhaul.inputs.formats import hdf5, matlab, numpy_files, octave, text_table
from beamhaul.inputs.formats.container import Container, naming_damage
from beamhaul.inputs.formats.tree import PICKLED
from beamhaul.inputs.text import text_head
from protocol.errors import InputError

_HEAD_BYTES = (1 << 16) + 8

_FORMATS = (
    (numpy_files.is_npz, numpy_files.read_npz),
    (numpy_files.is_npy, numpy_files.read_npy),
    (hdf5.is_matlab_v73, hdf5.read_matlab_v73),
    (hdf5.is_hdf5, hdf5.read_hdf5),
    (matlab.is_v5, matlab.read_v5),
    (matlab.is_v4, matlab.read_v4),
)
_TEXT_FORMATS = (
    (octave.is_octave_text, octave.read_octave_text),
    (text_table.is_text, text_table.read_table),
)
"""These may be compressed with gzip."""

_BINARY_MARKS = (b"PK\x03\x04", b"\x93NUMPY", b"\x89HDF\r\n\x1a\n", b"MATLAB ")
_REFUSED = {
    b"\x80": f"holds {PICKLED}.",
    b"Octave-1-": "is in Octave's binary format. In Octave, run: save -v7 FILE.mat",
    b"version https://git-lfs": "is a Git LFS pointer; fetch the data with `git lfs pull`",
    b"\xd0\xcf\x11\xe0": "is a spreadsheet; save its sheet as CSV",
}


def open_container(path: Path) -> Container:
    with reading(f"the channel file {path}"), path.open("rb") as file:
        status, head = path.stat(), file.read(_HEAD_BYTES)
    return _open(path.absolute(), head, status.st_mtime_ns, status.st_size)


@lru_cache(maxsize=2)
def _open(path: Path, head: bytes, modified_ns: int, size: int) -> Container:
    """The cache spares a sweep a read for every draw."""
    with naming_damage(path.name):
        for recognises, read in _FORMATS:
            if recognises(head):
                return read(path)
        if head and any(mark.startswith(head) for mark in _BINARY_MARKS):
            raise InputError(f"{path.name} is cut short; copy or save it again")
        head = text_head(path, _HEAD_BYTES)
        if not head.strip():
            raise InputError(f"{path.name} is empty")
        if any(recognises(head) for recognises, _ in _FORMATS):
            raise InputError(f"{path.name} is a binary file inside gzip; unpack it with gunzip")
        for mark, reason in _REFUSED.items():
            if head.startswith(mark):
                raise InputError(f"{path.name} {reason}")
        for recognises, read in _TEXT_FORMATS:
            if recognises(head):
                return read(path)
        raise InputError(f"{path.name} is not a NumPy, MATLAB, Octave or HDF5 file, nor text")
