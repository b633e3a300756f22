"""The files that decide a sweep's results beside its scenario, and their digests."""

import hashlib
import pickletools
import re
import sys
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path

import cloudpickle

from bs_agent.algorithms.base import Algorithm
from bs_agent.algorithms.imports import own_files, own_imports
from bs_agent.algorithms.loading import files_of
from bs_agent.algorithms.registry import BUILT_IN


def code_files(source: str | type[Algorithm]) -> list[Path]:
    """An algorithm's file, if it has one, and the user's own modules that it uses."""
    if isinstance(source, str):
        return list(files_of(source).values())
    if source in BUILT_IN.values():
        return []
    # A notebook's class travels by value, and names the modules that it uses.
    texts = {argument for argument in _pickled(source) if isinstance(argument, str)}
    modules = {text.partition(".")[0] for text in texts if text in sys.modules} - {"__main__"}
    files = [path for module in modules for path in own_files(module, sys.path).values()]
    return sorted({*files, *own_imports(*files).values()})


def class_fingerprint(algorithm: type[Algorithm]) -> bytes:
    """Of a class without a file. cloudpickle's own random name for it is left out."""
    parts = (repr(part) for part in _pickled(algorithm))
    return "".join(part for part in parts if not re.fullmatch("'[0-9a-f]{32}'", part)).encode()


def _pickled(algorithm: type[Algorithm]) -> list[object]:
    """The values in its pickle, which is only read here, never loaded."""
    return [argument for _, argument, _ in pickletools.genops(cloudpickle.dumps(algorithm))]


def digest_of(file: Path) -> bytes:
    status = file.stat()
    return _digest(file, status.st_mtime_ns, status.st_ctime_ns, status.st_size)


def mismatch(digests: Mapping[Path, bytes]) -> str | None:
    """Why the files on this machine are not those that the sweep began with, if they are not."""
    for file, expected in digests.items():
        try:
            if digest_of(file) != expected:
                return f"{file} on the worker differs from the file that the sweep began with"
        except OSError as error:
            return f"the worker cannot read {file}: {error.strerror}"
    return None


@lru_cache(maxsize=1024)
def _digest(file: Path, *state: int) -> bytes:
    """`state` changes with the file, so that a large one is not read again for every task."""
    with file.open("rb") as content:
        return hashlib.file_digest(content, "sha256").digest()
