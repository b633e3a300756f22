"""The work that one worker does at a time: some draws of one point, for every algorithm."""

import gc
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import zip_longest
from pathlib import Path
from typing import Any, NamedTuple

from beamhaul import __version__
from beamhaul.experiments.runner import Job, execute_here
from beamhaul.experiments.sweeps.inputs import mismatch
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
from bs_agent.algorithms.loading import load_algorithm, source_of
from bs_agent.algorithms.variants import plain, preset_of, variant
from protocol.errors import InputError, out_of_memory


class PortableAlgorithm(NamedTuple):
    name: str
    source: str | type[Algorithm]
    """The file that a worker loads it from, or its class."""
    preset: Mapping[str, Any]

    def load(self) -> type[Algorithm]:
        algorithm = load_algorithm(self.source) if isinstance(self.source, str) else self.source
        return variant(algorithm, self.name, self.preset)


class Task(NamedTuple):
    point: int
    values: dict[str, Any]
    scenario: Scenario
    arrays: Arrays | None
    algorithms: dict[int, PortableAlgorithm]
    """By their numbers in the sweep."""
    draws: range
    stored_at: Sequence[int]
    """Each draw's place in the channels' file; empty if they have no draw axis."""
    runtime: str
    digests: dict[Path, bytes]
    """Of the files that it reads."""
    version: str
    with_healthy: bool = False

    def places(self) -> list[Place]:
        """Of its rows, in order."""
        return [Place(self.point, draw, each) for draw in self.draws for each in self.algorithms]

    def run(self) -> list[Row]:
        return run_task(self)

    def failed(self, reason: object) -> list[Row]:
        return [label | failure(reason) for label in self.labels()]

    def labels(self) -> Iterator[Row]:
        """What identifies each of its rows, in order."""
        for draw in self.draws:
            for algorithm in self.algorithms.values():
                seed = self.scenario.seed + draw
                yield self.values | {"algorithm": algorithm.name, "draw": draw, "seed": seed}


def portable(algorithm: type[Algorithm]) -> PortableAlgorithm:
    """A class from a notebook has no file, and travels to the worker by value."""
    source: str | type[Algorithm] = plain(algorithm)
    with suppress(InputError):
        source = source_of(algorithm) or source
    return PortableAlgorithm(algorithm.name, source, preset_of(algorithm))


def draw_scenario(scenario: Scenario, draw: int, stored_at: int | None) -> Scenario:
    changes: dict[str, Any] = {"seed": scenario.seed + draw}
    if stored_at is not None:
        changes["channels"] = scenario.channels.model_copy(update={"draw": stored_at})
    return scenario.model_copy(update=changes)


def failure(reason: object) -> Row:
    return {
        "status": "failed",
        "reason": str(reason),
        "traceback": getattr(reason, "traceback", ""),
    }


def run_task(task: Task) -> list[Row]:
    """A draw that fails becomes a row with its reason, and spoils no other.

    Beside its columns, a row may have its run's `history` and `traceback`.
    """
    if task.version != __version__:
        return task.failed(f"the worker has Beamhaul {__version__}, not {task.version}")
    if reason := mismatch(task.digests):
        return task.failed(reason)
    draws: dict[int, tuple[Scenario, Network]] = {}
    unreadable: dict[int, Row] = {}
    for draw, stored_at in zip_longest(task.draws, task.stored_at):
        scenario = draw_scenario(task.scenario, draw, stored_at)
        try:
            draws[draw] = scenario, network_for(scenario, task.arrays)
        except InputError as error:
            unreadable[draw] = failure(error)
    rows: dict[str, dict[int, Row]] = {}
    for algorithm in task.algorithms.values():
        try:
            computed = _run_draws(task, algorithm.load(), list(draws.values()))
        except InputError as error:  # This worker may lack a library that the file imports.
            computed = [failure(error)] * len(draws)
        rows[algorithm.name] = unreadable | dict(zip(draws, computed, strict=True))
    return [label | rows[label["algorithm"]][label["draw"]] for label in task.labels()]


def _run_draws(
    task: Task, algorithm: type[Algorithm], draws: list[tuple[Scenario, Network]]
) -> list[Row]:
    runtime = task.runtime
    if runtime == "batch" and len(draws) > 1:
        with suppress(InputError, AlgorithmError, MemoryError):  # One by one shows whose fault.
            return _in_batch(algorithm, draws)
    rows = []
    for scenario, network in draws:
        if scenario.is_timed:
            gc.collect()  # The last run's stations hold large arrays, in cycles of references.
        try:
            if runtime == "batch":
                rows += _in_batch(algorithm, [(scenario, network)])
            else:
                job = Job.local(
                    scenario,
                    algorithm,
                    runtime,
                    network,
                    given=False,
                    with_healthy=task.with_healthy,
                )
                if runtime == "sim":
                    result = job.execute()
                else:
                    (result,) = execute_here([job], out=None, compared=False)
                rows.append(
                    result.row() | {"history": history_of(result), "traceback": result.traceback}
                )
        except (InputError, AlgorithmError) as error:
            rows.append(failure(error))
        except MemoryError as error:
            rows.append(failure(out_of_memory(error)))
    return rows


def _in_batch(algorithm: type[Algorithm], draws: list[tuple[Scenario, Network]]) -> list[Row]:
    scenarios, networks = zip(*draws, strict=True)
    cells = {network.serving.tobytes(): network for network in networks}
    # One plan serves for all. The others are made to refuse cells that the algorithm cannot take.
    plans = [
        make_plan(scenarios[0], algorithm, each.outline, simulated=True) for each in cells.values()
    ]
    outcomes = run_batch(plans[0], algorithm, networks, [scenario.seed for scenario in scenarios])
    return [outcome.row for outcome in outcomes]
