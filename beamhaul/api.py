"""The Python API. Bad input raises `InputError`; a run that fails is a result that says why."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from beamhaul.experiments.ladder import SCENARIO, SCHEMES, Ladder
from beamhaul.experiments.runner import Job, execute_here
from beamhaul.experiments.sweeps.design import Design
from beamhaul.experiments.sweeps.folder import fill_folder, resumable, sweep_folder
from beamhaul.experiments.sweeps.workers import Progress, open_workers
from beamhaul.inputs import arguments
from beamhaul.inputs.arguments import AlgorithmChoice, ChannelSource, PathLike
from beamhaul.inputs.channels.source import Arrays, network_for
from beamhaul.inputs.scenario.files import ScenarioSource
from beamhaul.inputs.scenario.model import Scenario
from beamhaul.inputs.scenario.unused import warn_of_unused_settings
from beamhaul.reports.run_report import write_run_reports
from beamhaul.results.result import Comparison, Result
from beamhaul.results.run_folder import RunFolder, read_comparison
from beamhaul.results.storage import Output, folder_for, run_output
from beamhaul.results.sweep import Sweep
from bs_agent.algorithms.base import Algorithm
from bs_agent.algorithms.registry import baselines
from protocol.errors import InputError


def run(
    scenario: ScenarioSource = None,
    *,
    algorithm: AlgorithmChoice | None = None,
    runtime: str = "processes",
    channels: ChannelSource | None = None,
    seed: int | None = None,
    settings: Mapping[str, Any] | None = None,
    out: Output | None = None,
    overwrite: bool = False,
    pcap: bool = False,
    healthy: bool = False,
) -> Result:
    """Run one algorithm.

    Args:
        scenario: A TOML file, a dictionary of the same keys, or None for the defaults.
        algorithm: A built-in name, an `Algorithm` class, its `.py` file, or `exec:PROGRAM`.
        runtime: "processes" or "sim".
        channels: A channel file, an array `h[station, user, antenna]`, or a dictionary of the
            arrays that a channel file would hold.
        seed: In place of the scenario's.
        settings: Changes to the scenario by dotted key, such as `{"backhaul.delay_ms": 10}`.
        out: The folder to write the run to. Without it, nothing is written.
        overwrite: Whether an earlier run in `out` may be replaced.
        pcap: Whether to write every message to `backhaul.pcap` in `out`, for Wireshark.
        healthy: Whether to run it without its faults too, and give the result an `impact`.
    """
    resolved, arrays = arguments.resolve_scenario(scenario, channels, seed, settings)
    chosen = arguments.resolve_algorithm(algorithm, resolved)
    return _execute(resolved, arrays, [chosen], runtime, out, overwrite, pcap, healthy, False)[0]


def compare(
    scenario: ScenarioSource = None,
    *,
    algorithms: str | Sequence[AlgorithmChoice] | None = None,
    runtime: str = "processes",
    channels: ChannelSource | None = None,
    seed: int | None = None,
    settings: Mapping[str, Any] | None = None,
    out: Output | None = None,
    overwrite: bool = False,
    pcap: bool = False,
    healthy: bool = False,
    _after_runs: Callable[[Scenario], None] | None = None,
) -> Comparison:
    """Run several algorithms on the same channels from the same start. Arguments as for `run`.

    By default: the paper's algorithms, lean-bf, and the baselines that a gain is stated against.
    """
    resolved, arrays = arguments.resolve_scenario(scenario, channels, seed, settings)
    if algorithms is None:
        needed = baselines(resolved.backhaul.within_site == "free")
        algorithms = list(dict.fromkeys([*arguments.COMPARED_BY_DEFAULT, *needed]))
    chosen = arguments.resolve_algorithms(algorithms, resolved)
    return _execute(
        resolved, arrays, chosen, runtime, out, overwrite, pcap, healthy, True, _after_runs
    )


def _execute(
    scenario: Scenario,
    arrays: Arrays | None,
    algorithms: Sequence[type[Algorithm]],
    runtime: str,
    out: Output | None,
    overwrite: bool,
    pcap: bool,
    healthy: bool,
    compared: bool,
    after_runs: Callable[[Scenario], None] | None = None,
) -> Comparison:
    """`after_runs` is called before the reports are written."""
    if pcap and out is None:
        raise InputError("pcap=True needs a folder to write to; set `out`")
    if healthy:
        scenario = arguments.waiting_for_faults(scenario)
    runtime, network = arguments.resolve_runtime(runtime), network_for(scenario, arrays)
    given = arrays is not None or scenario.channels.file is not None
    jobs = [
        Job.local(scenario, each, runtime, network, given, pcap, healthy) for each in algorithms
    ]
    warn_of_unused_settings([scenario], algorithms, runtime)
    if out is None:
        return Comparison(execute_here(jobs, None, compared))
    names = [each.name for each in algorithms]
    with run_output(out, names, compared, overwrite) as (draft, _, comparison):
        comparison += execute_here(jobs, draft, compared)
        if after_runs:
            after_runs(scenario)
        write_run_reports(comparison if compared else comparison[0])
    return comparison


def sweep(
    scenario: ScenarioSource = None,
    *,
    algorithms: str | Sequence[AlgorithmChoice] = ("s-bf", "icbf"),
    vary: Mapping[str, Iterable[Any]] | None = None,
    draws: int | None = None,
    runtime: str | None = None,
    channels: ChannelSource | None = None,
    seed: int | None = None,
    settings: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    out: Output | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    healthy: bool = False,
    _design: type[Design] = Design,
) -> Sweep:
    """Run every algorithm on every draw, at every combination of the varied keys.

    Args:
        vary: Dotted scenario keys, each with its values.
        draws: Draw d takes the seed plus d. Default: 100, or the channels' whole draw axis.
        runtime: "batch", "sim" or "processes". Default: batch if it can serve, else sim.
        workers: How many local processes. Default: one a core.
        scheduler: The address of a Dask scheduler, in place of local workers.
        out: As for `run`. If it holds the same sweep, or fewer draws of it, that goes on.
        progress: Called with the number of runs done and the number in all.

    The other arguments are as for `run`.
    """
    resolved, arrays = arguments.resolve_scenario(scenario, channels, seed, settings)
    chosen = arguments.resolve_algorithms(algorithms, resolved)
    design = _design(resolved, arrays, chosen, vary or {}, draws, runtime, healthy)
    scratch = None
    if out is None:
        scratch = TemporaryDirectory(prefix="beamhaul-")
        out = scratch.name
    with open_workers(workers, scheduler) as pool:
        folder = folder_for(out, "ladder" if _design is Ladder else "sweep")
        with sweep_folder(design, folder, overwrite) as draft:
            with resumable(draft):
                reused = fill_folder(design, draft, pool, progress or (lambda done, total: None))
            if not scratch:
                _report(Sweep(draft))
    return Sweep(folder, scratch, reused)


def ladder(
    scenario: ScenarioSource = None,
    *,
    algorithms: str | Sequence[AlgorithmChoice] = SCHEMES,
    **as_for_sweep: Any,
) -> Sweep:
    """Sweep the kinds of cooperation over latencies, and draw each one's gain against its traffic.

    Without a scenario or channels it takes 21 urban sectors. It adds no-interference and the
    baselines to `algorithms`, and takes 4 draws by default. The rest is as for `sweep`.
    """
    if scenario is None and as_for_sweep.get("channels") is None:
        scenario = SCENARIO
    return sweep(scenario, algorithms=algorithms, _design=Ladder, **as_for_sweep)


def report(folder: PathLike) -> Path:
    """Write a folder's `report.html` anew, and return its path."""
    try:
        return _report(load(folder))
    except (KeyError, IndexError, TypeError) as error:
        raise InputError(f"the files in {folder} do not fit together ({error!r})") from error


def load(folder: PathLike) -> Result | Comparison | Sweep:
    """Open what `run`, `compare` or `sweep` wrote. Nothing in the folder is executed."""
    path = Path(folder).expanduser()
    if (path / "sweep.json").exists():
        return Sweep(path)
    if (path / "comparison.json").exists():
        return read_comparison(path)
    if (path / "result.json").exists():
        return RunFolder(path).result()
    state = "holds no run, comparison or sweep" if path.is_dir() else "is not a folder"
    raise InputError(f"{path} {state}")


def _report(outcome: Result | Comparison | Sweep) -> Path:
    if not isinstance(outcome, Sweep):
        return write_run_reports(outcome)
    from beamhaul.reports.sweep_report import write_sweep_report  # It loads matplotlib: slow.

    outcome.write_statistics()
    return write_sweep_report(outcome)
