"""NumPy's .npy and .npz, and arrays from a script."""

import zipfile
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from beamhaul.inputs.formats.container import Container
from beamhaul.inputs.formats.tree import Shape, Variable, struct_of, typed
from bs_agent.radio.archive import PartReader, part_reader, read_header
from protocol.errors import InputError

PICKLED = (
    "pickled Python objects, which are never loaded because they can run code. "
    "Save one numeric array, such as np.stack(arrays)"
)
SPREADSHEET = "is a spreadsheet; save its sheet as CSV"


def is_npy(head: bytes) -> bool:
    return head.startswith(b"\x93NUMPY")


def is_npz(head: bytes) -> bool:
    return head.startswith((b"PK\3\4", b"PK\5\6"))


def read_npy(path: Path) -> Container:
    with path.open("rb") as file:
        variable = _from_header(file, partial(np.load, path, allow_pickle=False), part_reader(path))
    return Container(path.name, "NumPy .npy", struct_of({"array": variable}))


def read_npz(path: Path) -> Container:
    def read(member: str) -> Any:
        with np.load(path, allow_pickle=False) as archive:
            return archive[member]

    variables = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            if member.endswith(".pkl"):
                raise InputError(f"{path.name} holds {PICKLED}.")
            if member in ("xl/workbook.xml", "content.xml"):
                raise InputError(f"{path.name} {SPREADSHEET}")
            if member.endswith(".npy"):
                read_part = part_reader(path, archive.getinfo(member))
                with archive.open(member) as file:
                    variables[member[:-4]] = _from_header(file, partial(read, member), read_part)
        if archive.namelist() and not variables:
            raise InputError(f"{path.name} is a zip archive without NumPy arrays; unpack it")
    return Container(path.name, "NumPy .npz", struct_of(variables))


def of_arrays(name: str, arrays: Mapping[str, NDArray[Any]]) -> Container:
    variables = {
        key: _variable(array.shape, array.dtype, partial(np.asarray, array), array.__getitem__)
        for key, array in arrays.items()
    }
    return Container(name, "arrays", struct_of(variables))


def _from_header(
    file: IO[bytes], read: Callable[[], Any], read_part: PartReader | None
) -> Variable:
    shape, _, dtype = read_header(file)
    return _variable(shape, dtype, read, read_part)


def _variable(
    shape: Shape, dtype: np.dtype[Any], read: Callable[[], Any], read_part: PartReader | None
) -> Variable:
    return Variable(shape, PICKLED) if dtype.hasobject else typed(shape, dtype, read, read_part)
