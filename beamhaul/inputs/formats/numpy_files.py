"""NumPy's .npy and .npz, and arrays from a script."""

import zipfile
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamhaul.inputs.formats.container import Container
from beamhaul.inputs.formats.tree import loaded, struct_of, typed
from bs_agent.radio.archive import part_reader, read_header
from protocol.errors import InputError

_ZIP_ADVICE = "Save a spreadsheet as CSV, and pickled tensors with np.save. Unpack anything else."


def is_npy(head: bytes) -> bool:
    return head.startswith(b"\x93NUMPY")


def is_npz(head: bytes) -> bool:
    return head.startswith((b"PK\3\4", b"PK\5\6"))


def read_npy(path: Path) -> Container:
    with path.open("rb") as file:
        shape, _, dtype = read_header(file)
    variable = typed(shape, dtype, partial(np.load, path, allow_pickle=False), part_reader(path))
    return Container(path.name, "NumPy .npy", struct_of({"array": variable}))


def read_npz(path: Path) -> Container:
    def read(member: str) -> Any:
        with np.load(path, allow_pickle=False) as archive:
            return archive[member]

    variables = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as file:
                    shape, _, dtype = read_header(file)
                read_part = part_reader(path, archive.getinfo(member))
                variables[member[:-4]] = typed(shape, dtype, partial(read, member), read_part)
        if archive.namelist() and not variables:
            raise InputError(f"{path.name} is a zip file without NumPy arrays. {_ZIP_ADVICE}")
    return Container(path.name, "NumPy .npz", struct_of(variables))


def of_arrays(name: str, arrays: Mapping[str, NDArray[Any]]) -> Container:
    return Container(name, "arrays", struct_of({key: loaded(each) for key, each in arrays.items()}))
