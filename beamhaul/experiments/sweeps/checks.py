"""From what the user asked for to a sweep's design, refusing what could only fail."""

import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from beamhaul.experiments.sweeps.design import Design, Point
from beamhaul.experiments.sweeps.tasks import draw_scenario
from beamhaul.inputs import limits
from beamhaul.inputs.arguments import resolve_runtime
from beamhaul.inputs.backhaul.model import BackhaulModel
from beamhaul.inputs.channels.network import Network
from beamhaul.inputs.channels.source import Arrays, network_for, stored_draws
from beamhaul.inputs.scenario.backhaul import BackhaulSection
from beamhaul.inputs.scenario.files import load_scenario, plain_value
from beamhaul.inputs.scenario.model import Scenario
from beamhaul.inputs.scenario.unused import warn_of_unused_settings
from beamhaul.results.grid import Grid
from beamhaul.runtimes.batch import keeps_draws_apart, objection_to
from beamhaul.runtimes.planning import make_plan
from bs_agent.algorithms.base import Algorithm
from bs_agent.algorithms.guard import AlgorithmError
from bs_agent.algorithms.registry import BUILT_IN
from protocol.errors import BeamhaulWarning, InputError

DEFAULT_DRAWS = 100

_COEFFICIENTS_PER_BATCH = 400_000
_MOST_DRAWS_PER_BATCH = 250
_DRAWS_PER_SIMULATED_TASK = 5
_DRAWS_TRIED_FIRST = 3


def design_sweep(
    scenario: Scenario,
    arrays: Arrays | None,
    algorithms: Sequence[type[Algorithm]],
    vary: Mapping[str, Iterable[Any]],
    draws: int | None,
    runtime: str | None,
) -> Design:
    """Raises `InputError` for whatever would make every draw fail."""
    varied = {key: _values(key, values) for key, values in vary.items()}
    if math.prod(map(len, varied.values())) > limits.SWEEP_POINTS:
        raise InputError(f"the varied keys make more than {limits.SWEEP_POINTS:,} combinations")
    settings = Grid(varied, 0, ()).points
    scenarios = [load_scenario(scenario, values) for values in settings]
    stored = [stored_draws(each, arrays) for each in scenarios]
    draws = _draw_count(draws, min(filter(None, stored), default=None))
    runtime = _runtime(runtime, scenarios, algorithms)

    points, objections = [], []
    for values, each, count in zip(settings, scenarios, stored, strict=True):
        is_stored = count is not None
        network, refused = _try_first_draws(each, arrays, algorithms, is_stored, draws)
        files, notes = [], []
        if network and len(refused) < len(algorithms):
            backhaul = BackhaulModel(each, len(network.h))
            files, notes = backhaul.files, backhaul.how_it_was_read()
        per_task = _draws_per_task(each, network, runtime)
        points.append(Point(values, each, per_task, is_stored, files, notes))
        objections.append(refused)
    for algorithm in algorithms:
        if all(algorithm.name in refused for refused in objections):
            raise objections[0][algorithm.name]
        if runtime == "batch" and algorithm not in BUILT_IN.values():
            _check_batching(algorithm, points[0], arrays)
    warn_of_unused_settings(scenarios, algorithms, runtime)
    return Design(scenario, arrays, algorithms, varied, points, draws, runtime)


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
    asked: str | None, scenarios: list[Scenario], algorithms: Sequence[type[Algorithm]]
) -> str:
    needs = [objection for algorithm in algorithms if (objection := objection_to(algorithm))]
    if any(each.link or each.fault or each.backhaul.changes() for each in scenarios):
        needs.append("the scenario has an impaired backhaul or faults")
    if any(each.backhaul.is_relayed for each in scenarios):
        needs.append("the backhaul has a topology")
    if any(each.motion.speed_kmh is not None for each in scenarios):
        needs.append("the channels move")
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
    scenario = draw_scenario(point.scenario, 0, point.draws_are_stored)
    try:
        network = network_for(scenario, arrays)
        plan = make_plan(scenario, algorithm, network.cell_sizes, simulated=True)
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
    stored: bool,
    draws: int,
) -> tuple[Network | None, dict[str, InputError]]:
    """The first draw that can be read, and why each algorithm that cannot run on it cannot."""
    for draw in range(min(draws, _DRAWS_TRIED_FIRST)):
        try:
            network = network_for(draw_scenario(scenario, draw, stored), arrays)
            break
        except InputError as error:
            refused = {algorithm.name: error for algorithm in algorithms}
    else:
        return None, refused
    for caution in network.cautions:  # A sweep prints no run's summary. Python shows each once.
        warnings.warn(caution, BeamhaulWarning, stacklevel=1)
    refused = {}
    for algorithm in algorithms:
        try:
            make_plan(scenario, algorithm, network.cell_sizes, simulated=True)
        except InputError as error:
            refused[algorithm.name] = error
    return network, refused


def _draws_per_task(scenario: Scenario, network: Network | None, runtime: str) -> int:
    if scenario.motion.speed_kmh is not None:
        return 1  # Runs of a set duration take long, and a few should still use every worker.
    if runtime != "batch":
        return _DRAWS_PER_SIMULATED_TASK
    fitting = _COEFFICIENTS_PER_BATCH // network.h.size if network else 1
    return min(max(fitting, 1), _MOST_DRAWS_PER_BATCH)
