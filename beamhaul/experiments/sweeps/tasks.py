"""The work that one worker does at a time: some draws of one point, for every algorithm."""

import gc
import hashlib
import pickletools
import re
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle

from beamhaul.disk import reading
from beamhaul.experiments.runner import Job, execute_here
from beamhaul.inputs.channels.network import Network
from beamhaul.inputs.channels.source import Arrays, network_for
from beamhaul.inputs.scenario.model import Scenario
from beamhaul.results.grid import Place
from beamhaul.results.histories import history_of
from beamhaul.results.result import Row
from beamhaul.runtimes.batch import run_batch
from beamhaul.runtimes.planning import make_plan
from bs_agent.algorithms.base import Algorithm
from bs_agent.algorithms.failures import AlgorithmError
from bs_agent.algorithms.imports import own_files, own_imports
from bs_agent.algorithms.loading import files_of, load_algorithm, source_of
from bs_agent.algorithms.registry import is_built_in, plain, preset_of, variant
from protocol.errors import InputError, out_of_memory

Draw = tuple[Scenario, Network]


class PortableAlgorithm(NamedTuple):
    """An algorithm as it travels to a worker."""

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


class Task(NamedTuple):
    point: int
    scenario: Scenario
    arrays: Arrays | None
    draws: range
    stored_at: Sequence[int]
    """Each draw's place in the channels' file; empty if they have no draw axis."""
    runtime: str
    with_healthy: bool
    algorithms: Mapping[int, PortableAlgorithm] = {}
    """By their numbers in the sweep."""
    digests: Mapping[Path, bytes] = {}
    """Of the files that it reads, as they were when the sweep began."""

    def places(self) -> list[Place]:
        """Of its rows, in order."""
        return [Place(self.point, draw, each) for draw in self.draws for each in self.algorithms]

    def part(self, first: int, count: int) -> "Task":
        cut = slice(first, first + count)
        return self._replace(draws=self.draws[cut], stored_at=self.stored_at[cut])

    def draw(self, index: int) -> Draw:
        """Raises `InputError` if its channels cannot be read."""
        changes: dict[str, Any] = {"seed": self.scenario.seed + self.draws[index]}
        if self.stored_at:
            place = {"draw": self.stored_at[index]}
            changes["channels"] = self.scenario.channels.model_copy(update=place)
        scenario = self.scenario.model_copy(update=changes)
        return scenario, network_for(scenario, self.arrays)

    def failed(self, reason: object) -> list[Row]:
        return [_failure(reason)] * len(self.places())

    def run(self) -> list[Row]:
        """A draw that fails becomes a row with its reason, and spoils no other.

        Beside its columns, a row may have its run's `history` and `traceback`.
        """
        try:
            if other := [file for file, began in self.digests.items() if digest_of(file) != began]:
                raise InputError(f"{other[0]} differs from the file that the sweep began with")
        except InputError as error:
            return self.failed(f"on the worker, {error}")
        draws: dict[int, Draw] = {}
        unreadable: dict[int, Row] = {}
        for index, draw in enumerate(self.draws):
            try:
                draws[draw] = self.draw(index)
            except InputError as error:
                unreadable[draw] = _failure(error)
        rows = {}
        for number, algorithm in self.algorithms.items():
            try:
                computed = _run_draws(self, algorithm.load(), list(draws.values()))
            except InputError as error:  # This worker may lack a library that the file imports.
                computed = [_failure(error)] * len(draws)
            rows[number] = unreadable | dict(zip(draws, computed, strict=True))
        return [rows[place.algorithm][place.draw] for place in self.places()]


def _run_draws(task: Task, algorithm: type[Algorithm], draws: list[Draw]) -> list[Row]:
    if task.runtime == "batch" and len(draws) > 1:
        with suppress(InputError, AlgorithmError, MemoryError):  # One by one shows whose fault.
            return _in_batch(algorithm, draws)
    return [_run_draw(task, algorithm, *draw) for draw in draws]


def _run_draw(task: Task, algorithm: type[Algorithm], scenario: Scenario, network: Network) -> Row:
    if scenario.is_timed:
        gc.collect()  # The last run's stations hold large arrays, in cycles of references.
    try:
        if task.runtime == "batch":
            return _in_batch(algorithm, [(scenario, network)])[0]
        job = Job.local(scenario, algorithm, task.runtime, network, with_healthy=task.with_healthy)
        result = job.execute() if task.runtime == "sim" else execute_here([job], None, False)[0]
        return result.row() | {"history": history_of(result), "traceback": result.traceback}
    except (InputError, AlgorithmError) as error:
        return _failure(error)
    except MemoryError as error:
        return _failure(out_of_memory(error))


def _in_batch(algorithm: type[Algorithm], draws: list[Draw]) -> list[Row]:
    scenarios, networks = zip(*draws, strict=True)
    outlines = {network.serving.tobytes(): network.outline for network in networks}
    # One plan serves for all. The others are made to refuse cells that the algorithm cannot take.
    plans = [make_plan(scenarios[0], algorithm, each, simulated=True) for each in outlines.values()]
    outcomes = run_batch(plans[0], algorithm, networks, [scenario.seed for scenario in scenarios])
    return [outcome.row for outcome in outcomes]


def _failure(reason: object) -> Row:
    traceback = getattr(reason, "traceback", "")
    return {"status": "failed", "reason": str(reason), "traceback": traceback}


def digest_of(file: Path) -> bytes:
    with reading(file):
        status = file.stat()
        return _digest(file, status.st_mtime_ns, status.st_ctime_ns, status.st_size)


@lru_cache(maxsize=1024)
def _digest(file: Path, *state: int) -> bytes:
    """`state` changes with the file, so that a large one is not read again for every task."""
    with file.open("rb") as content:
        return hashlib.file_digest(content, "sha256").digest()
