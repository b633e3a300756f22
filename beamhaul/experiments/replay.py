"""Repeating a simulated run from its folder, and comparing the traces event by event."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from beamhaul.experiments.runner import Job
from beamhaul.inputs.arguments import AlgorithmChoice, resolve_algorithm
from beamhaul.inputs.channels.source import network_for
from beamhaul.inputs.scenario.model import Scenario
from beamhaul.results.run_folder import RunFolder
from beamhaul.results.trace import CAPPED, read_trace, trace_line
from bs_agent.algorithms.base import Algorithm
from bs_agent.algorithms.registry import BUILT_IN, plain
from coordinator.records.outcome import outcome_of
from protocol.errors import InputError

_END = "(the trace has ended)"


class Replay(NamedTuple):
    matched: int
    """How many events were the same."""
    difference: tuple[str, str] | None
    """The next event as it was recorded, and as it was replayed."""


def replay(path: Path, own: Sequence[AlgorithmChoice] = ()) -> Replay:
    """`own` must hold a user's own algorithm: a folder never says where to load code from."""
    folder = RunFolder(path)
    result, scenario = folder.result(), folder.scenario()
    # The stored channels are those of time 0, and do not hold the rays that they are the sum of.
    has_rays = scenario.network.fading == "clusters"
    network = network_for(scenario) if has_rays else folder.network(scenario)
    if result.runtime != "sim":
        raise InputError(
            f"{path} ran in wall time, which does not repeat. "
            f"To simulate it: beamhaul run {path / 'scenario.toml'} --runtime sim"
        )
    if network is None:
        raise InputError(f"{path} has lost its channels.npz")
    chosen = _algorithm_of(result.algorithm, scenario, own)
    job = Job.local(scenario, chosen, "sim", network)
    recorded = (trace_line(e) for e in read_trace(folder.trace) if e["event"] != CAPPED)
    is_capped = result.trace_capped_at_s is not None
    matched, difference = 0, None

    def check(event: dict[str, Any] | None) -> None:
        nonlocal matched, difference
        expected, line = next(recorded, _END), trace_line(event) if event else _END
        if difference or (expected == _END and (is_capped or line == _END)):
            return
        if expected == line:
            matched += 1
        else:
            difference = expected, line

    ended = job.simulation(check).run(lambda: "the replay differs" if difference else "")
    check(None)
    if is_capped and difference is None:
        stored, replayed = _totals(result.model_dump()), _totals(outcome_of(ended))
        difference = None if stored == replayed else (stored, replayed)
    return Replay(matched, difference)


def _totals(outcome: dict[str, Any]) -> str:
    """They stand for the events that a capped trace lacks."""
    counts = {name: outcome["backhaul"][name] for name in ("messages", "ip_bytes", "dropped")}
    return trace_line({"turns": outcome["turns"], "sum_rate": outcome["sum_rate"], **counts})


def _algorithm_of(name: str, scenario: Scenario, own: Sequence[AlgorithmChoice]) -> type[Algorithm]:
    """The stored scenario has a variant's options, so its plain algorithm will do."""
    if scenario.algorithm in BUILT_IN or not own:
        return resolve_algorithm(None, scenario)
    given = {each.name: each for each in (resolve_algorithm(choice, scenario) for choice in own)}
    if not (found := given.get(name) or given.get(scenario.algorithm)):
        raise InputError(
            f"this run is of {name!r}, but --algorithm gave {', '.join(given)}. "
            "Repeat --algorithm for each file."
        )
    return plain(found)
