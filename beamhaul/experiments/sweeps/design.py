"""From what the user asked for to a sweep's tasks, refusing what could only fail."""

import hashlib
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from beamhaul import __version__
from beamhaul.experiments.sweeps.inputs import class_fingerprint, code_files, digest_of
from beamhaul.experiments.sweeps.tasks import PortableAlgorithm, Task, draw_scenario, portable
from beamhaul.experiments.sweeps.twins import twin_points
from beamhaul.inputs import limits
from beamhaul.inputs.arguments import resolve_runtime, waiting_for_faults
from beamhaul.inputs.backhaul.model import BackhaulModel
from beamhaul.inputs.channels.network import Network
from beamhaul.inputs.channels.source import Arrays, is_flat, network_for, stored_draws
from beamhaul.inputs.scenario.backhaul import BackhaulSection
from beamhaul.inputs.scenario.files import load_scenario, plain_value, scenario_text
from beamhaul.inputs.scenario.model import FORMAT_VERSION, Scenario
from beamhaul.inputs.scenario.unused import warn_of_unused_settings
from beamhaul.inputs.variants import scenario_for, with_whole_paths
from beamhaul.results.grid import Grid, Place
from beamhaul.results.run_folder import VERSIONS
from beamhaul.results.storage import SWEPT_ARRAYS
from beamhaul.runtimes.batch import keeps_draws_apart, objection_to
from beamhaul.runtimes.planning import files_read, make_plan
from beamhaul.wording import warn
from bs_agent.algorithms.base import Algorithm
from bs_agent.algorithms.failures import AlgorithmError
from bs_agent.algorithms.loading import data_files_of
from bs_agent.algorithms.options import USERS_TABLE, option_files
from bs_agent.algorithms.registry import BUILT_IN, is_built_in
from protocol.errors import InputError

DEFAULT_DRAWS = 100

_COEFFICIENTS_PER_BATCH = 400_000
_MOST_DRAWS_PER_BATCH = 250
_DRAWS_PER_SIMULATED_TASK = 5
_DRAWS_TRIED_FIRST = 3


class Point(NamedTuple):
    """One combination of the varied keys' values."""

    values: dict[str, Any]
    scenario: Scenario
    draws_per_task: int
    stored_at: list[int]
    files: list[Path]
    """Those of its channels, its backhaul and its options."""
    files_read: list[str]
    """How they were read."""


@dataclass(frozen=True)
class Design:
    scenario: Scenario
    arrays: Arrays | None
    algorithms: Sequence[type[Algorithm]]
    vary: dict[str, list[Any]]
    points: list[Point]
    draws: int
    runtime: str
    with_healthy: bool
    own_backhaul: list[int] | None = None
    """Of a ladder: the points at which the backhaul is the scenario's."""

    @cached_property
    def grid(self) -> Grid:
        return Grid(self.vary, self.draws, [algorithm.name for algorithm in self.algorithms])

    def tasks(self) -> Iterator[Task]:
        """The cut does not depend on the workers, so neither does any digit of the results."""
        for number, point in enumerate(self.points):
            files = [*point.files, *self._algorithms_files]
            algorithms = self._to_run_at(number)
            for first in range(0, self.draws if algorithms else 0, point.draws_per_task):
                end = min(first + point.draws_per_task, self.draws)
                yield Task(
                    point=number,
                    values=point.values,
                    scenario=point.scenario,
                    arrays=self.arrays,
                    algorithms=algorithms,
                    draws=range(first, end),
                    stored_at=point.stored_at[first:end],
                    runtime=self.runtime,
                    digests={file: self._digests[file] for file in files},
                    version=__version__,
                    with_healthy=self.with_healthy,
                )

    def twins_of(self, place: Place) -> list[Place]:
        """The places that a task's run fills: its own, and any that would only repeat it."""
        return [place._replace(point=point) for point in self._twins[place.algorithm][place.point]]

    @property
    def stored_scenario(self) -> Scenario:
        options = with_whole_paths(self.scenario, self.algorithms).options
        changes: dict[str, Any] = {
            "options": {name: options[name] for name in self.scenario.options}
        }
        if self.arrays is not None:
            changes["channels"] = self.scenario.channels.model_copy(update={"file": SWEPT_ARRAYS})
        return self.scenario.model_copy(update=changes)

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
            "healthy": self.with_healthy,
            "own_backhaul": self.own_backhaul,
            "scenario": scenario_text(scenario, self.vary),
            "inputs": self._inputs_digest(),
        }
        if notes := [note for point in self.points for note in point.files_read]:
            description["files_read"] = list(dict.fromkeys(notes))
        return description

    def input_files(self) -> set[Path]:
        return {file for point in self.points for file in point.files}

    def _to_run_at(self, point: int) -> dict[int, PortableAlgorithm]:
        """With the whole paths of their options' files, since a worker may be in any folder."""
        chosen = {}
        for number, (algorithm, each) in enumerate(
            zip(self.algorithms, self._portable, strict=True)
        ):
            if point in self._twins[number]:
                files = _option_files(algorithm, self.points[point].scenario)
                paths = {f"{USERS_TABLE}.{name}": str(file) for name, file in files.items()}
                chosen[number] = each._replace(preset={**each.preset, **paths})
        return chosen

    @cached_property
    def _twins(self) -> list[dict[int, list[int]]]:
        return [twin_points(algorithm, self.grid.points) for algorithm in self.algorithms]

    @cached_property
    def _portable(self) -> tuple[PortableAlgorithm, ...]:
        return tuple(map(portable, self.algorithms))

    @cached_property
    def _algorithms_files(self) -> list[Path]:
        data = [file for algorithm in self.algorithms for file in data_files_of(algorithm)]
        return [file for each in self._portable for file in code_files(each.source)] + data

    @cached_property
    def _digests(self) -> dict[Path, bytes]:
        try:
            return {
                file: digest_of(file) for file in (*self.input_files(), *self._algorithms_files)
            }
        except OSError as error:
            raise InputError(f"cannot read {error.filename}: {error.strerror}") from None

    def _inputs_digest(self) -> str:
        """Of all that decides the results and is not in the scenario's text."""
        digest = hashlib.sha256()
        for _, source, _ in self._portable:
            if not isinstance(source, str) and source not in BUILT_IN.values():
                digest.update(class_fingerprint(source))
        if self.arrays is not None:
            digest.update(self.scenario.channels.model_dump_json(exclude_none=True).encode())
            for name, value in sorted(self.arrays.items()):
                digest.update(name.encode() + repr(value.shape).encode() + value.tobytes())
        for file in (*sorted(self.input_files()), *self._algorithms_files):
            digest.update(self._digests[file])
        return digest.hexdigest()


def design_sweep(
    scenario: Scenario,
    arrays: Arrays | None,
    algorithms: Sequence[type[Algorithm]],
    vary: Mapping[str, Iterable[Any]],
    draws: int | None,
    runtime: str | None,
    with_healthy: bool = False,
    scenario_at: Callable[[Scenario, Mapping[str, Any]], Scenario] = load_scenario,
) -> Design:
    """Raises `InputError` for whatever would make every draw fail."""
    varied = {key: _values(key, values) for key, values in vary.items()}
    if math.prod(map(len, varied.values())) > limits.SWEEP_POINTS:
        raise InputError(f"the varied keys make more than {limits.SWEEP_POINTS:,} combinations")
    settings = Grid(varied, 0, ()).points
    scenarios = [scenario_at(scenario, values) for values in settings]
    if with_healthy:  # Some points may have no faults, and then have no impact.
        has_faults = any(each.fault for each in scenarios)
        scenarios = [waiting_for_faults(s) if s.fault or not has_faults else s for s in scenarios]
    stored = [stored_draws(each, arrays) for each in scenarios]
    draws = _draw_count(draws, min((len(each.used) for each in stored if each), default=None))
    runtime = _runtime(runtime, scenarios, arrays, algorithms)

    points, objections = [], []
    for values, each, in_file in zip(settings, scenarios, stored, strict=True):
        stored_at = in_file.used if in_file else []
        network, refused = _try_first_draws(each, arrays, algorithms, stored_at, draws)
        files, notes = [], []
        if network and len(refused) < len(algorithms):
            backhaul = BackhaulModel(each, len(network.h))
            notes = [
                *network.cautions,
                *files_read(each, backhaul, len(network.serving), network.length),
            ]
            files = backhaul.files
        notes += in_file.left_out_in_words() if in_file else []
        if each.demand and each.demand.arrivals:
            files.append(Path(each.demand.arrivals))
        if each.channels.file and arrays is None:
            files.append(Path(each.channels.file).expanduser())
        files += [path for one in algorithms for path in _option_files(one, each).values()]
        files = [file.resolve() for file in files]
        per_task = _draws_per_task(each, network, runtime)
        points.append(Point(values, each, per_task, stored_at, files, notes))
        objections.append(refused)
    for algorithm in algorithms:
        if all(algorithm.name in refused for refused in objections):
            raise objections[0][algorithm.name]
        if runtime == "batch" and not is_built_in(algorithm):
            _check_batching(algorithm, points[0], arrays)
    is_given = arrays is not None or any(each.channels.file for each in scenarios)
    if is_given and draws > 1 and not any(stored):
        warn(
            "Every draw has the same channels, so the intervals say nothing of other networks. "
            "For that, the channels need a draw axis."
        )
    warn_of_unused_settings(scenarios, algorithms, runtime)
    return Design(scenario, arrays, algorithms, varied, points, draws, runtime, with_healthy)


def _option_files(algorithm: type[Algorithm], scenario: Scenario) -> dict[str, Path]:
    return option_files(algorithm, scenario_for(algorithm, scenario).options)


def _values(key: str, values: Iterable[Any]) -> list[Any]:
    if key in ("algorithm", "seed"):
        flag = "--draws" if key == "seed" else "--algorithms"
        raise InputError(f"a sweep varies the {key} with {flag}")
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise InputError(f"vary needs a list of values for {key}, not {values!r}")
    listed = [plain_value(value) for value in values]
    if not listed or not Grid({key: listed}, 0, ()).tells_points_apart:
        raise InputError(f"the values of {key} must be at least one, and all different")
    return listed


def _draw_count(asked: int | None, stored: int | None) -> int:
    if asked is not None and not 1 <= asked <= limits.SWEEP_DRAWS:
        raise InputError(f"draws must be from 1 to {limits.SWEEP_DRAWS:,}, not {asked}")
    if asked and stored and asked > stored:
        raise InputError(f"{asked} draws were asked for, but the channels hold {stored}")
    return int(asked or stored or DEFAULT_DRAWS)


def _runtime(
    asked: str | None,
    scenarios: list[Scenario],
    arrays: Arrays | None,
    algorithms: Sequence[type[Algorithm]],
) -> str:
    needs = [objection for algorithm in algorithms if (objection := objection_to(algorithm))]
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
        has_timeouts = any(
            s.schedule.on_timeout == "stale" or s.schedule.timeout_ms or s.stop.stall_s
            for s in scenarios
        )
        asks_for_bytes = any(s.backhaul.headers != BackhaulSection().headers for s in scenarios)
        return "sim" if needs or has_timeouts or asks_for_bytes else "batch"
    runtime = resolve_runtime(asked, ("batch", "sim", "processes"))
    if runtime == "batch" and needs:
        raise InputError(f"the batch runtime passes no messages, and {needs[0]}; use --runtime sim")
    return runtime


def _check_batching(algorithm: type[Algorithm], point: Point, arrays: Arrays | None) -> None:
    """A norm or a sum over the wrong axes would mix the draws, and give plausible numbers."""
    scenario = draw_scenario(point.scenario, 0, next(iter(point.stored_at), None))
    try:
        network = network_for(scenario, arrays)
        plan = make_plan(scenario, algorithm, network.outline, simulated=True)
        if keeps_draws_apart(plan, algorithm, network, seeds=(1, 2, 3)):
            return
    except (InputError, AlgorithmError):
        return  # The rows will say so.
    raise InputError(
        f"{algorithm.name} says batched = True, but its beams for a draw depend on the other draws "
        "in the batch. Check the axes of its sums and norms, or use --runtime sim."
    )


def _try_first_draws(
    scenario: Scenario,
    arrays: Arrays | None,
    algorithms: Sequence[type[Algorithm]],
    stored_at: list[int],
    draws: int,
) -> tuple[Network | None, dict[str, InputError]]:
    """The first draw that can be read, and why each algorithm that cannot run on it cannot."""
    for draw in range(min(draws, _DRAWS_TRIED_FIRST)):
        try:
            place = stored_at[draw] if stored_at else None
            network = network_for(draw_scenario(scenario, draw, place), arrays)
            break
        except InputError as error:
            refused = {algorithm.name: error for algorithm in algorithms}
    else:
        return None, refused
    refused = {}
    for algorithm in algorithms:
        try:
            make_plan(scenario, algorithm, network.outline, simulated=True)
        except InputError as error:
            refused[algorithm.name] = error
    return network, refused


def _draws_per_task(scenario: Scenario, network: Network | None, runtime: str) -> int:
    if scenario.is_timed:
        return 1  # Runs of a set duration take long, and a few should still use every worker.
    if runtime != "batch":
        return _DRAWS_PER_SIMULATED_TASK
    fitting = _COEFFICIENTS_PER_BATCH // network.h.size if network else 1
    return min(max(fitting, 1), _MOST_DRAWS_PER_BATCH)
