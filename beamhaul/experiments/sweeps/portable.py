"""An algorithm as it travels to a worker, and the user's code that it is made of."""

import pickletools
import re
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle

from bs_agent.algorithms.base import Algorithm
from bs_agent.algorithms.imports import own_files, own_imports
from bs_agent.algorithms.loading import files_of, load_algorithm, source_of
from bs_agent.algorithms.registry import is_built_in, plain, preset_of, variant
from protocol.errors import InputError


class PortableAlgorithm(NamedTuple):
    name: str
    source: str | type[Algorithm]
    """The file that a worker loads it from, or its class."""
    preset: Mapping[str, Any]

    def load(self) -> type[Algorithm]:
        algorithm = load_algorithm(self.source) if isinstance(self.source, str) else self.source
        return variant(algorithm, self.name, self.preset)

    def code_files(self) -> list[Path]:
        """Its file, if it has one, and the user's own modules that it uses."""
        if isinstance(self.source, str):
            return list(files_of(self.source).values())
        texts = {value for value in self._pickled() if isinstance(value, str)}
        modules = {text.partition(".")[0] for text in texts if text in sys.modules} - {"__main__"}
        files = [path for module in modules for path in own_files(module, sys.path).values()]
        return sorted({*files, *own_imports(*files).values()})

    def fingerprint(self) -> bytes:
        """Of the code that is in no file. cloudpickle's random name for a class is left out."""
        parts = map(repr, self._pickled())
        return "".join(part for part in parts if not re.fullmatch("'[0-9a-f]{32}'", part)).encode()

    def _pickled(self) -> list[object]:
        """The values in the pickle of a notebook's class, which is only read, never loaded."""
        if isinstance(self.source, str) or is_built_in(self.source):
            return []
        return [value for _, value, _ in pickletools.genops(cloudpickle.dumps(self.source))]


def portable(algorithm: type[Algorithm]) -> PortableAlgorithm:
    """A class from a notebook has no file, and travels to the worker by value."""
    source: str | type[Algorithm] = plain(algorithm)
    with suppress(InputError):
        source = source_of(algorithm) or source
    return PortableAlgorithm(algorithm.name, source, preset_of(algorithm))
