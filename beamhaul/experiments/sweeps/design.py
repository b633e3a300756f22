"""From what the user asked for to a sweep's tasks, refusing what could only fail."""

import hashlib
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from beamhaul.experiments.sweeps.tasks import Task, digest_of, portable
from beamhaul.inputs import arguments, limits
from beamhaul.inputs.backhaul.model import BackhaulModel
from beamhaul.inputs.channels.network import Network
from beamhaul.inputs.channels.source import Arrays, StoredDraws, is_flat, stored_draws
from beamhaul.inputs.scenario.backhaul import BackhaulSection, Impairments
from beamhaul.inputs.scenario.files import load_scenario, plain_value, scenario_text
from beamhaul.inputs.scenario.model import FORMAT_VERSION, Scenario
from beamhaul.inputs.scenario.options import SECTIONS
from beamhaul.inputs.scenario.unused import warn_of_unused_settings
from beamhaul.results.grid import Grid, Place, as_saved
from beamhaul.results.result import Row
from beamhaul.results.run_folder import VERSIONS
from beamhaul.results.storage import SWEPT_ARRAYS
from beamhaul.runtimes.batch import keeps_draws_apart, objection_to
from beamhaul.runtimes.planning import files_read, make_plan
from beamhaul.wording import warn
from bs_agent.algorithms.base import Algorithm
from bs_agent.algorithms.defaults import JOINT_KEYS, keys_read_by
from bs_agent.algorithms.failures import AlgorithmError
from bs_agent.algorithms.loading import data_files_of
from bs_agent.algorithms.options import USERS_TABLE, option_files
from bs_agent.algorithms.registry import is_built_in, preset_of
from coordinator.plan import Plan
from protocol.errors import InputError

_DEFAULT_DRAWS = 100
_COEFFICIENTS_PER_BATCH = 400_000
_MOST_DRAWS_PER_BATCH = 250
_DRAWS_PER_SIMULATED_TASK = 5
_DRAWS_TRIED_FIRST = 3


@dataclass
class Design:
    """Raises `InputError` if an algorithm cannot run at some point of the varied keys' grid."""

    scenario: Scenario
    arrays: Arrays | None
    algorithms: Sequence[type[Algorithm]]
    asked_vary: Mapping[str, Iterable[Any]]
    asked_draws: int | None
    asked_runtime: str | None
    with_healthy: bool = False
    own_backhaul: list[int] | None = None
    """Of a ladder: the points at which the backhaul is the scenario's."""

    def __post_init__(self) -> None:
        arrays, algorithms = self.arrays, self.algorithms
        self.vary = {key: _values(key, values) for key, values in self.asked_vary.items()}
        if math.prod(map(len, self.vary.values())) > limits.SWEEP_POINTS:
            raise InputError(f"the varied keys make more than {limits.SWEEP_POINTS:,} combinations")
        points = [self.scenario_at(values) for values in Grid(self.vary, 0, ()).points]
        if self.with_healthy:  # Some points may have no faults, and then have no impact.
            struck = [number for number, each in enumerate(points) if each.fault]
            for number in struck or range(len(points)):
                points[number] = arguments.waiting_for_faults(points[number])
        self.scenarios = points
        stored = [stored_draws(each, arrays) for each in points]
        draws = _draw_count(self.asked_draws, stored)
        self.grid = Grid(self.vary, draws, [each.name for each in algorithms])
        self.runtime = _runtime(self)

        self.input_files: set[Path] = set()
        """Those of its channels, its backhaul and its options."""
        self._files_read: list[str] = []
        self._twins = [_twin_points(each, self.grid.points) for each in algorithms]
        self._portable = [portable(each) for each in algorithms]
        self._algorithms_files = [file for each in self._portable for file in each.code_files()]
        self._algorithms_files += [file for each in algorithms for file in data_files_of(each)]
        self._points = [self._prepare(point, in_file) for point, in_file in enumerate(stored)]
        is_given = arrays is not None or any(each.channels.file for each in points)
        if is_given and self.grid.draws > 1 and not any(stored):
            warn(
                "Every draw has the same channels, so the intervals say nothing of other networks. "
                "For that, the channels need a draw axis."
            )
        warn_of_unused_settings(points, algorithms, self.runtime)

    def scenario_at(self, values: Mapping[str, Any]) -> Scenario:
        return load_scenario(self.scenario, values)

    def tasks(self) -> Iterator[Task]:
        """The cut does not depend on the workers, so neither does any digit of the results."""
        for whole, size in self._points:
            if whole.algorithms:
                yield from (whole.part(first, size) for first in whole.draws[::size])

    def places(self, task: Task) -> set[Place]:
        """Those that its rows fill."""
        return {twin for place in task.places() for twin in self._twins_of(place)}

    def _twins_of(self, place: Place) -> list[Place]:
        """Itself, and any at which its run would only be repeated."""
        return [place._replace(point=point) for point in self._twins[place.algorithm][place.point]]

    def labelled(self, task: Task, rows: list[Row]) -> Iterator[tuple[Place, Row]]:
        """A task's rows, at each place that they fill and with what identifies it."""
        for place, row in zip(task.places(), rows, strict=True):
            name, seed = self.grid.algorithms[place.algorithm], self.scenario.seed + place.draw
            label = {"algorithm": name, "draw": place.draw, "seed": seed}
            for twin in self._twins_of(place):
                yield twin, label | row | self.grid.points[twin.point]

    def description(self) -> dict[str, Any]:
        """`sweep.json`."""
        options = arguments.with_whole_paths(self.scenario, self.algorithms).options
        changes: dict[str, Any] = {"options": {key: options[key] for key in self.scenario.options}}
        if self.arrays is not None:
            changes["channels"] = self.scenario.channels.model_copy(update={"file": SWEPT_ARRAYS})
        return {
            "format_version": FORMAT_VERSION,
            **VERSIONS,
            "name": self.scenario.name,
            "algorithms": self.grid.algorithms,
            "vary": self.vary,
            "draws": self.grid.draws,
            "runtime": self.runtime,
            "healthy": self.with_healthy,
            "own_backhaul": self.own_backhaul,
            "scenario": scenario_text(self.scenario.model_copy(update=changes), self.vary),
            "inputs": self._inputs_digest(),
            **({"files_read": list(dict.fromkeys(self._files_read))} if self._files_read else {}),
        }

    def _prepare(self, point: int, in_file: StoredDraws | None) -> tuple[Task, int]:
        """All of a point's draws as one task, and how many of them a worker gets at a time."""
        scenario, draws = self.scenarios[point], range(self.grid.draws)
        stored_at = in_file.used[: len(draws)] if in_file else []
        task = Task(point, scenario, self.arrays, draws, stored_at, self.runtime, self.with_healthy)
        network = _first_network(task)
        backhaul = BackhaulModel(scenario, len(network.h))
        files = list(backhaul.files)
        if scenario.demand and scenario.demand.arrivals:
            files.append(Path(scenario.demand.arrivals))
        if scenario.channels.file and self.arrays is None:
            files.append(Path(scenario.channels.file).expanduser())
        to_run = {}
        for number, algorithm in enumerate(self.algorithms):
            plan = make_plan(scenario, algorithm, network.outline, simulated=True)
            if point == 0 and self.runtime == "batch" and not is_built_in(algorithm):
                _check_batching(plan, algorithm, network)
            options = option_files(algorithm, arguments.scenario_for(algorithm, scenario).options)
            files += options.values()
            if point in self._twins[number]:
                # Whole paths, since a worker may be in any folder.
                paths = {f"{USERS_TABLE}.{name}": str(file) for name, file in options.items()}
                preset = {**preset_of(algorithm), **paths}
                to_run[number] = self._portable[number]._replace(preset=preset)
        files = [file.resolve() for file in files]
        self.input_files.update(files)
        self._files_read += network.cautions
        self._files_read += files_read(scenario, backhaul, network.outline)
        self._files_read += in_file.left_out_in_words() if in_file else []
        digests = {file: digest_of(file) for file in (*files, *self._algorithms_files)}
        return task._replace(algorithms=to_run, digests=digests), _draws_per_task(task, network)

    def _inputs_digest(self) -> str:
        """Of all that decides the results and is not in the scenario's text."""
        digest = hashlib.sha256(b"".join(each.fingerprint() for each in self._portable))
        if self.arrays is not None:
            digest.update(self.scenario.channels.model_dump_json(exclude_none=True).encode())
            for name, value in sorted(self.arrays.items()):
                digest.update(name.encode() + repr(value.shape).encode() + value.tobytes())
        for file in (*sorted(self.input_files), *self._algorithms_files):
            digest.update(digest_of(file))
        return digest.hexdigest()


def _values(key: str, values: Iterable[Any]) -> list[Any]:
    if key in ("algorithm", "seed"):
        flag = "--draws" if key == "seed" else "--algorithms"
        raise InputError(f"a sweep varies the {key} with {flag}")
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise InputError(f"vary needs a list of values for {key}, not {values!r}")
    listed = [plain_value(value) for value in values]
    if not listed or len(set(map(as_saved, listed))) < len(listed):
        raise InputError(f"the values of {key} must be at least one, and all different")
    return listed


def _draw_count(asked: int | None, in_files: list[StoredDraws | None]) -> int:
    stored = min((len(each.used) for each in in_files if each), default=None)
    if asked is not None and not 1 <= asked <= limits.SWEEP_DRAWS:
        raise InputError(f"draws must be from 1 to {limits.SWEEP_DRAWS:,}, not {asked}")
    if asked and stored and asked > stored:
        raise InputError(f"{asked} draws were asked for, but the channels hold {stored}")
    return int(asked or stored or _DEFAULT_DRAWS)


def _runtime(design: Design) -> str:
    asked, scenarios, arrays = design.asked_runtime, design.scenarios, design.arrays
    needs = list(filter(None, map(objection_to, design.algorithms)))
    if any(each.link or each.fault or each.backhaul.changes() for each in scenarios):
        needs.append("the scenario has an impaired backhaul or faults")
    if any(each.backhaul.is_relayed for each in scenarios):
        needs.append("the backhaul has a topology or a reliable transport")
    if any(each.is_timed for each in scenarios):
        needs.append("the runs last a set time")
    if any(each.csi.noise_db is not None or not is_flat(each, arrays) for each in scenarios):
        needs.append("the radio has subbands, users with several antennas, or csi.noise_db")
    if any(each.backhaul.within_site == "free" for each in scenarios):
        needs.append("sites are counted apart")
    if any(each.budget.model_dump(exclude={"turns"}, exclude_none=True) for each in scenarios):
        needs.append("the budget is of bytes or of time")
    # A timeout can pass on an ideal backhaul too, if it is short or an update is long.
    if any(s.schedule.on_timeout == "stale" and s.schedule.timeout_ms for s in scenarios):
        needs.append("stations may give up on prices after schedule.timeout_ms")
    if asked is None:
        gives_up = any(s.schedule.on_timeout == "stale" or s.stop.stall_s for s in scenarios)
        has_timeouts = gives_up or any(s.schedule.timeout_ms for s in scenarios)
        asks_for_bytes = any(s.backhaul.headers != BackhaulSection().headers for s in scenarios)
        return "sim" if needs or has_timeouts or asks_for_bytes else "batch"
    runtime = arguments.resolve_runtime(asked, ("batch", "sim", "processes"))
    if runtime == "batch" and needs:
        raise InputError(f"the batch runtime passes no messages, and {needs[0]}; use --runtime sim")
    return runtime


def _check_batching(plan: Plan, algorithm: type[Algorithm], network: Network) -> None:
    """A norm or a sum over the wrong axes would mix the draws, and give plausible numbers."""
    try:
        is_sound = keeps_draws_apart(plan, algorithm, network, seeds=(1, 2, 3))
    except (InputError, AlgorithmError):
        return  # The rows will say so.
    if not is_sound:
        raise InputError(
            f"{algorithm.name} says batched = True, but its beams for a draw depend on the other "
            "draws in the batch. Check the axes of its sums and norms, or use --runtime sim."
        )


def _first_network(task: Task) -> Network:
    """A single draw that cannot be read only fails its rows."""
    *first, last = task.draws[:_DRAWS_TRIED_FIRST]
    for index in first:
        with suppress(InputError):
            return task.draw(index)[1]
    return task.draw(last)[1]


def _draws_per_task(task: Task, network: Network) -> int:
    if task.scenario.is_timed:
        return 1  # Runs of a set duration take long, and a few should still use every worker.
    if task.runtime != "batch":
        return _DRAWS_PER_SIMULATED_TASK
    return min(max(_COEFFICIENTS_PER_BATCH // network.h.size, 1), _MOST_DRAWS_PER_BATCH)


def _twin_points(algorithm: type[Algorithm], points: Sequence[Row]) -> dict[int, list[int]]:
    """For each point at which it must run, all the points that this run stands for."""
    keys = [key for key in points[0] if _may_depend_on(algorithm, key)]
    groups: dict[str, list[int]] = defaultdict(list)
    for number, values in enumerate(points):
        groups[repr([values[key] for key in keys])].append(number)
    return {group[0]: group for group in groups.values()}


def _may_depend_on(algorithm: type[Algorithm], key: str) -> bool:
    table, _, name = key.partition(".")
    if table == "backhaul" and name in Impairments.model_fields:
        return algorithm.schedule.uses_backhaul
    if key not in JOINT_KEYS and (not name or table not in (*SECTIONS, USERS_TABLE)):
        return True
    if key in preset_of(algorithm):
        return False
    may_read_it = table == USERS_TABLE and not is_built_in(algorithm)  # In `self.options`.
    return key in keys_read_by(algorithm) or may_read_it
