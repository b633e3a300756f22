"""Runs, from a scenario to results and their folders."""

import math
import shutil
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from beamhaul.disk import write_together, write_whole, writing
from beamhaul.inputs import limits
from beamhaul.inputs.arguments import scenario_for
from beamhaul.inputs.backhaul.model import BackhaulModel
from beamhaul.inputs.channels.network import Network, Outline
from beamhaul.inputs.scenario.backhaul import LinkSection
from beamhaul.inputs.scenario.faults import FaultSection
from beamhaul.inputs.scenario.model import Scenario
from beamhaul.results import run_folder
from beamhaul.results.columns import OWN_ENCODING
from beamhaul.results.impact import impact_of
from beamhaul.results.remarks import NEEDLESS_RETRIES
from beamhaul.results.result import Result
from beamhaul.results.run_folder import CHANNELS, SCENARIO, VERSIONS, RunFolder, capturing
from beamhaul.results.storage import LOGS, RUN
from beamhaul.results.trace import TraceWriter
from beamhaul.runtimes.planning import aids_of, files_read, make_plan
from beamhaul.runtimes.processes import LocalCluster, RunTick
from beamhaul.runtimes.sim import Simulation
from beamhaul.wording import warn
from bs_agent.algorithms.base import Algorithm
from bs_agent.algorithms.baselines import Selfish
from bs_agent.algorithms.loading import source_of
from bs_agent.algorithms.registry import BUILT_IN, baselines
from coordinator.clock import Tick, carry_on
from coordinator.core import Coordinator
from coordinator.plan import Plan
from coordinator.process.server import AssemblyError
from coordinator.records.ledger import TraceSink
from coordinator.records.outcome import outcome_of, outcome_so_far
from protocol.errors import InputError
from protocol.sockets.interrupt import Interrupt
from protocol.wire.capture import CaptureSink

Engine = Callable[[Plan, TraceSink | None, CaptureSink | None, RunTick], Coordinator]
"""Carries a run to its end with real stations."""
_SAVE_EVERY_S = 2.0
_SHARE_FOR_SAVING = 0.03
_SHORTEST_FAULT_MS = 1e-3


@dataclass(frozen=True)
class Job:
    """A run that has passed every check and can start."""

    scenario: Scenario
    algorithm: type[Algorithm]
    runtime: str
    plan: Plan
    backhaul: BackhaulModel
    summary: dict[str, Any]
    outline: Outline
    network: Network | None = None
    channels_given: bool = False
    with_healthy: bool = False
    """Whether it is run again without its faults, for the result's `impact`."""
    is_live: bool = False
    """If so, its scenario changes, and is stored by the one who changes it."""
    watch: Callable[[str, Coordinator], None] | None = None
    """Called now and then with the algorithm's name, while the run is under way."""
    sibling: Path | None = None
    """The folder of an earlier run on the same channels."""

    @classmethod
    def local(
        cls,
        scenario: Scenario,
        algorithm: type[Algorithm],
        runtime: str,
        network: Network,
        given: bool = False,
        pcap: bool = False,
        with_healthy: bool = False,
    ) -> "Job":
        """For this host. `given` says that the channels are the user's, not a random model's."""
        if scenario.is_timed and not network.rays and network.h.size > limits.MOVING_COEFFICIENTS:
            raise InputError(
                f"at most {limits.MOVING_COEFFICIENTS:,} channel coefficients can move, "
                'unless they are those of network.fading = "clusters"'
            )
        if runtime == "processes":
            what = "stations (for so many, use --runtime sim)"
            limits.check_count("a run of processes", len(network.h), limits.STATION_PROCESSES, what)
            source_of(algorithm)
        backhaul = BackhaulModel(scenario, len(network.h))
        plan = make_plan(scenario, algorithm, network.outline, runtime == "sim", backhaul=backhaul)
        if pcap:
            plan = replace(plan, settings=replace(plan.settings, capture=True))
        summary, outline = network.summary(), network.outline
        job = cls(scenario, algorithm, runtime, plan, backhaul, summary, outline, network, given)
        return replace(job, with_healthy=with_healthy)

    @property
    def folder_name(self) -> str:
        return run_folder.folder_name(self.algorithm.name)

    def execute(
        self, out: Path | None = None, should_stop: Tick = carry_on, engine: Engine | None = None
    ) -> Result:
        """Without an `engine`, the run is simulated."""
        folder, trace = RunFolder(out) if out else None, None
        if folder:
            self._begin(folder)
            most_bytes = limits.LIVE_TRACE_BYTES if self.is_live else limits.RUN_TRACE_BYTES
            trace = TraceWriter(folder.trace, most_bytes if self.scenario.is_timed else math.inf)
        saves_at_s = time.monotonic() + _SAVE_EVERY_S

        def tick(run: Coordinator | None) -> str:
            nonlocal saves_at_s
            if trace:
                trace.flush()
            if self.watch and run and run.is_running:
                self.watch(self.algorithm.name, run)
            if folder and run and run.is_running and (began_s := time.monotonic()) > saves_at_s:
                self._store_real_faults(folder, run)
                folder.finish(self._result(**outcome_so_far(run)))
                took_s = time.monotonic() - began_s
                saves_at_s = began_s + max(_SAVE_EVERY_S, took_s / _SHARE_FOR_SAVING)
            return should_stop()

        try:
            with capturing(out) if out and self.plan.settings.capture else nullcontext() as capture:
                if engine:
                    ended = engine(self.plan, trace, capture, tick)
                else:
                    simulation = self.simulation(trace, capture)
                    ended = simulation.run(partial(tick, simulation.coordinator))
            result = self._result(**outcome_of(ended))
            if folder:
                self._store_real_faults(folder, ended)
        except AssemblyError as error:
            result = self._result(status="failed", reason=str(error))
        finally:
            if trace:
                trace.flush()
        if trace and trace.capped_at_ms is not None:
            result.trace_capped_at_s = trace.capped_at_ms / 1e3
        if result["needless_retries"]:
            warn(f"{result.algorithm} {NEEDLESS_RETRIES}")
        if self.with_healthy and result.status != "failed" and result.injected:
            healthy = self._without_faults(result).execute(None, should_stop, engine)
            if healthy.status == "failed":
                warn(f"without its faults, {result.algorithm} failed: {healthy.reason}")
            else:
                result.impact = impact_of(result, healthy)
        if folder:
            result.folder = folder.path
            folder.finish(result)
        return result

    def simulation(self, trace: TraceSink | None, capture: CaptureSink | None = None) -> Simulation:
        assert self.network is not None
        return Simulation(self.plan, self.network.station_data(), self.algorithm, trace, capture)

    def store_scenario(self, folder: Path, real_faults: Iterable[dict[str, Any]]) -> None:
        stations = len(self.outline.cell_sizes)
        own = scenario_for(self.algorithm, _with_real_faults(self.scenario, real_faults, stations))
        text = run_folder.stored_scenario_text(own, self.backhaul, self.channels_given)
        write_whole(folder / SCENARIO, text)

    def _begin(self, folder: RunFolder) -> None:
        """Write all that is known beforehand."""
        with writing(folder.path):
            folder.path.mkdir(exist_ok=True)
        folder.finish(self._result(status="failed", reason="the run did not reach its end"))
        scenario = scenario_for(self.algorithm, self.scenario)
        files = run_folder.scenario_files(scenario, self.backhaul, self.channels_given)
        if self.network:
            files[CHANNELS] = self.network.save
        if self.sibling and self.network and self.network.snapshots:
            with suppress(OSError):  # Channels over time are large, so the runs share one copy.
                (folder.path / CHANNELS).hardlink_to(self.sibling / CHANNELS)
                del files[CHANNELS]
        write_together(folder.path, files)

    def _store_real_faults(self, folder: RunFolder, run: Coordinator) -> None:
        if run.history.unasked and not self.is_live:
            self.store_scenario(folder.path, run.history.unasked)

    def _without_faults(self, result: Result) -> "Job":
        """It is kept going for as long, since a run's rate creeps up after it has converged."""
        last_ms = max(fault.until_ms or fault.from_ms for fault in result.injected)
        held_until_ms = max(self.plan.held_until_ms, last_ms + (self.plan.after_faults_ms or 0.0))
        settings = replace(self.plan.settings, capture=False)
        plan = replace(self.plan, settings=settings, faults=(), held_until_ms=held_until_ms)
        return replace(self, plan=plan, with_healthy=False, watch=None)

    def _result(self, **outcome: Any) -> Result:
        timeouts = self.plan.settings.timeouts
        outcome["backhaul"] = outcome.get("backhaul", {}) | {
            "topology": Path(self.scenario.backhaul.topology).name,
            "reliable": self.scenario.backhaul.reliable,
            "files_read": files_read(self.scenario, self.backhaul, self.outline),
        }
        kinds = outcome["backhaul"].get("by_kind", {})
        has_only_its_own = "message" in kinds and "prices" not in kinds
        return Result(
            name=self.scenario.name,
            algorithm=self.algorithm.name,
            schedule=self.algorithm.schedule.value,
            runtime=self.runtime,
            seed=self.scenario.seed,
            utility=self.scenario.utility,
            csi_error_db=self.scenario.csi.error_db,
            timeout_ms=timeouts.longest_at_start_ms + timeouts.host_margin_ms,
            encoding=OWN_ENCODING if has_only_its_own else self.plan.settings.encoding,
            network=self.summary,  # type: ignore[arg-type]
            **VERSIONS | aids_of(self.plan, self.algorithm) | outcome,
        )


def _with_real_faults(
    scenario: Scenario, incidents: Iterable[dict[str, Any]], stations: int
) -> Scenario:
    """With the tables that repeat in `sim` what a run's history has, but nobody asked for."""
    faults, links, schedule = list(scenario.fault), list(scenario.link), scenario.schedule
    for each in incidents:
        from_ms, until_ms = each["from_ms"], each["until_ms"]
        duration_ms = None if until_ms is None else max(until_ms - from_ms, _SHORTEST_FAULT_MS)
        if each["kind"] == "outage":
            times = {"start_ms": from_ms, "end_ms": duration_ms and from_ms + duration_ms}
            links.append(LinkSection.model_validate({"loss": 1, **times}))
            continue
        if each["kind"] == "lost":
            keys = {"kind": "crash", "stations": each["stations"]}
            if scenario.is_timed:
                schedule = schedule.model_copy(update={"crashed_radio": "silent"})
        else:
            sender, receiver = each["between"]
            senders = set(range(stations)) - {receiver} if sender == "relay" else {sender}
            keys = {"kind": "partition", "one_way": True, "stations": sorted(senders)}
            if receiver != "relay":
                keys["others"] = [receiver]
        times = {"at_ms": from_ms, "duration_ms": duration_ms}
        faults.append(FaultSection.model_validate(keys | times))
    return scenario.model_copy(update={"fault": faults, "link": links, "schedule": schedule})


def live_floor(algorithms: Sequence[type[Algorithm]], scenario: Scenario) -> list[type[Algorithm]]:
    """The baselines that a live run adds to them. selfish stands in for an absent silent-bf."""
    names = baselines(scenario.backhaul.within_site == "free")
    silent, *others = (BUILT_IN[name] for name in names)
    floor = [silent if silent in algorithms else Selfish, *others]
    return [each for each in floor if each not in algorithms]


def execute_in_turn(
    jobs: Sequence[Job],
    out: Path | None,
    compared: bool,
    engine: Engine | None,
    keeps: bool = False,
) -> list[Result]:
    """Compared runs each get a folder within `out`. Ctrl-C ends the run under way, then raises.

    With `keeps`, a run whose folder holds anything measured is not made again.
    """
    results: list[Result] = []
    with Interrupt() as interrupt:
        for job in jobs:
            folder = out / job.folder_name if out and compared else out
            job = replace(job, sibling=results[0].folder) if results else job
            kept = _measured_in(folder) if folder and keeps else None
            results.append(kept or job.execute(folder, lambda: interrupt.reason, engine))
            if interrupt.reason:
                where = f"; what was done so far is in {out}" if out else ""
                raise KeyboardInterrupt(interrupt.reason + where)
    return results


def _measured_in(folder: Path) -> Result | None:
    result = RunFolder(folder).result() if (folder / RUN).exists() else None
    return result if result and result.user_rates else None


def cluster_for(jobs: Sequence[Job], folder: Path | None) -> LocalCluster:
    """Station processes for jobs on one network, with their logs in `folder`."""
    assert jobs[0].network is not None
    files = dict.fromkeys(source_of(job.algorithm) for job in jobs)
    sources = [f"--algorithm={source}" for source in files if source]
    return LocalCluster(jobs[0].network.station_data(), folder and folder / "logs", sources)


def execute_here(jobs: Sequence[Job], out: Path | None, compared: bool) -> list[Result]:
    """On this host. The jobs share one network, and so one set of station processes."""
    if jobs[0].runtime == "sim":
        return execute_in_turn(jobs, out, compared, None)
    with cluster_for(jobs, out) as cluster:
        results = execute_in_turn(jobs, out, compared, cluster.run)
    if out and compared:
        with writing(out):
            for log in [log for pattern in LOGS for log in out.glob(pattern)]:
                for job in jobs:
                    (out / job.folder_name / "logs").mkdir(exist_ok=True)
                    shutil.copy(log, out / job.folder_name / "logs")
                log.unlink()
        with suppress(OSError):  # It may hold the user's own files too.
            (out / "logs").rmdir()
    return results
