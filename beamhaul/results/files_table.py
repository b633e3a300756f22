"""`files.csv`: every file that arrived in a run with demand."""

import math
import warnings
from pathlib import Path

import numpy as np

from beamhaul.disk import drafting
from coordinator.air.queues import Files
from protocol.errors import InputError

FILES = "files.csv"


def write_files(folder: Path, files: Files) -> None:
    with drafting(folder / FILES) as draft, draft.open("w") as table:
        table.write(",".join(Files._fields) + "\n")
        for user, arrived_ms, finished_ms, size, delivered in zip(*files, strict=True):
            finished = "" if math.isnan(finished_ms) else finished_ms
            table.write(f"{user},{arrived_ms},{finished},{size},{delivered}\n")


def read_files(folder: Path) -> Files | None:
    """None if there is no such table."""
    if not (folder / FILES).exists():
        return None
    try:
        with warnings.catch_warnings(action="ignore"):  # A run may have had no file.
            table = np.genfromtxt(folder / FILES, delimiter=",", names=True, ndmin=1)
        user, arrived_ms, finished_ms, size, delivered = (table[name] for name in Files._fields)
    except (OSError, ValueError, IndexError):
        raise InputError(f"{folder / FILES} is damaged") from None
    return Files(user.astype(int), arrived_ms, finished_ms, size.astype(int), delivered.astype(int))
