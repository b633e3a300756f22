"""What a sweep consists of, cut into tasks in one fixed order."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from beamhaul import __version__
from beamhaul.experiments.sweeps.inputs import class_fingerprint, code_files, digest_of
from beamhaul.experiments.sweeps.tasks import PortableAlgorithm, Task, portable
from beamhaul.inputs.channels.source import Arrays
from beamhaul.inputs.scenario.files import scenario_text
from beamhaul.inputs.scenario.model import FORMAT_VERSION, Scenario
from beamhaul.results.grid import Grid
from beamhaul.results.storage import SWEPT_ARRAYS
from beamhaul.results.versions import VERSIONS
from bs_agent.algorithms.base import Algorithm
from bs_agent.algorithms.registry import BUILT_IN
from protocol.errors import InputError


@dataclass(frozen=True)
class Point:
    """One combination of the varied keys' values."""

    values: dict[str, Any]
    """Of the varied keys."""
    scenario: Scenario
    draws_per_task: int
    draws_are_stored: bool
    backhaul_files: Sequence[Path]
    files_read: Sequence[str]
    """How those were read."""


@dataclass(frozen=True)
class Design:
    scenario: Scenario
    arrays: Arrays | None
    algorithms: Sequence[type[Algorithm]]
    vary: dict[str, list[Any]]
    points: list[Point]
    draws: int
    runtime: str

    @cached_property
    def grid(self) -> Grid:
        return Grid(self.vary, self.draws, [algorithm.name for algorithm in self.algorithms])

    def tasks(self) -> Iterator[Task]:
        """The cut does not depend on the workers, so neither does any digit of the results."""
        for number, point in enumerate(self.points):
            files = [*self._files_of(point), *self._code_files]
            for first in range(0, self.draws, point.draws_per_task):
                yield Task(
                    point=number,
                    values=point.values,
                    scenario=point.scenario,
                    arrays=self.arrays,
                    algorithms=self._portable,
                    draws=range(first, min(first + point.draws_per_task, self.draws)),
                    draws_are_stored=point.draws_are_stored,
                    runtime=self.runtime,
                    digests={file: self._digests[file] for file in files},
                    version=__version__,
                )

    @property
    def stored_scenario(self) -> Scenario:
        if self.arrays is None:
            return self.scenario
        channels = self.scenario.channels.model_copy(update={"file": SWEPT_ARRAYS})
        return self.scenario.model_copy(update={"channels": channels})

    def description(self) -> dict[str, Any]:
        """`sweep.json`."""
        scenario = self.stored_scenario
        description: dict[str, Any] = {
            "format_version": FORMAT_VERSION,
            **VERSIONS,
            "name": scenario.name,
            "algorithms": self.grid.algorithms,
            "vary": self.vary,
            "draws": self.draws,
            "runtime": self.runtime,
            "scenario": scenario_text(scenario, self.vary),
            "inputs": self._inputs_digest(),
        }
        if notes := [note for point in self.points for note in point.files_read]:
            description["files_read"] = list(dict.fromkeys(notes))
        return description

    def input_files(self) -> set[Path]:
        return {file for point in self.points for file in self._files_of(point)}

    def _files_of(self, point: Point) -> list[Path]:
        files = list(point.backhaul_files)
        if (name := point.scenario.channels.file) and self.arrays is None:
            files.append(Path(name).expanduser())
        return [file.resolve() for file in files]

    @cached_property
    def _portable(self) -> tuple[PortableAlgorithm, ...]:
        return tuple(map(portable, self.algorithms))

    @cached_property
    def _code_files(self) -> list[Path]:
        return [file for _, source in self._portable for file in code_files(source)]

    @cached_property
    def _digests(self) -> dict[Path, bytes]:
        try:
            return {file: digest_of(file) for file in (*self.input_files(), *self._code_files)}
        except OSError as error:
            raise InputError(f"cannot read {error.filename}: {error.strerror}") from None

    def _inputs_digest(self) -> str:
        """Of all that decides the results and is not in the scenario's text."""
        digest = hashlib.sha256()
        for _, source in self._portable:
            if not isinstance(source, str) and source not in BUILT_IN.values():
                digest.update(class_fingerprint(source))
        if self.arrays is not None:
            digest.update(self.scenario.channels.model_dump_json(exclude_none=True).encode())
            for name, value in sorted(self.arrays.items()):
                digest.update(name.encode() + repr(value.shape).encode() + value.tobytes())
        for file in (*sorted(self.input_files()), *self._code_files):
            digest.update(self._digests[file])
        return digest.hexdigest()
