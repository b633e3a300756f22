"""Runs, from a scenario to results and their folders."""

import math
import shutil
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from beamhaul.disk import writing
from beamhaul.inputs import limits
from beamhaul.inputs.backhaul.model import BackhaulModel
from beamhaul.inputs.channels.network import Network
from beamhaul.inputs.scenario.model import Scenario
from beamhaul.inputs.variants import scenario_for
from beamhaul.results.columns import OWN_ENCODING
from beamhaul.results.impact import impact_of
from beamhaul.results.remarks import NEEDLESS_RETRIES
from beamhaul.results.result import Result
from beamhaul.results.run_folder import (
    VERSIONS,
    RunFolder,
    capturing,
    folder_name,
    write_comparison,
)
from beamhaul.results.storage import LOGS, remove_if_empty
from beamhaul.results.trace import TraceWriter
from beamhaul.runtimes.planning import aids_of, files_read, make_plan
from beamhaul.runtimes.processes import LocalCluster, check_fits
from beamhaul.runtimes.sim import Simulation
from beamhaul.wording import warn
from bs_agent.algorithms.base import Algorithm
from bs_agent.algorithms.loading import source_of
from coordinator.core import Coordinator
from coordinator.plan import Plan
from coordinator.process.server import AssemblyError, Tick, carry_on
from coordinator.records.ledger import TraceSink
from coordinator.records.outcome import outcome_of
from protocol.errors import InputError
from protocol.sockets.interrupt import Interrupt
from protocol.wire.capture import CaptureSink

Engine = Callable[[Plan, TraceSink | None, Tick, CaptureSink | None], Coordinator]
"""Carries a run to its end with real stations."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C or SIGTERM ended the work. What had been done is in `folder`, if there is one."""

    def __init__(self, reason: str, folder: Path | None) -> None:
        super().__init__(reason)
        self.folder = folder


@dataclass(frozen=True)
class Job:
    """A run that has passed every check and can start."""

    scenario: Scenario
    algorithm: type[Algorithm]
    runtime: str
    plan: Plan
    backhaul: BackhaulModel
    summary: dict[str, Any]
    network: Network | None
    channels_given: bool
    most_trace_bytes: float = math.inf
    sibling: Path | None = None
    """The folder of an earlier run on the same channels."""
    with_healthy: bool = False
    """Whether it is run again without its faults, for the result's `impact`."""

    @classmethod
    def local(
        cls,
        scenario: Scenario,
        algorithm: type[Algorithm],
        runtime: str,
        network: Network,
        given: bool,
        pcap: bool = False,
        with_healthy: bool = False,
    ) -> "Job":
        """For this host. `given` says that the channels are the user's, not a random model's."""
        if scenario.is_timed and network.h.size > limits.MOVING_COEFFICIENTS:
            raise InputError(
                f"at most {limits.MOVING_COEFFICIENTS:,} channel coefficients can move"
            )
        if runtime == "processes":
            check_fits(len(network.h))
            source_of(algorithm)
        backhaul = BackhaulModel(scenario, len(network.h))
        plan = make_plan(
            scenario,
            algorithm,
            network.cell_sizes,
            simulated=runtime == "sim",
            backhaul=backhaul,
            snapshots=network.length,
        )
        if pcap:
            plan = replace(plan, settings=replace(plan.settings, capture=True))
        return cls(
            scenario,
            algorithm,
            runtime,
            plan,
            backhaul,
            network.summary(),
            network,
            given,
            with_healthy=with_healthy,
        )

    @property
    def folder_name(self) -> str:
        return folder_name(self.algorithm.name)

    def execute(
        self, out: Path | None = None, should_stop: Tick = carry_on, engine: Engine | None = None
    ) -> Result:
        """Without an `engine`, the run is simulated."""
        folder, trace = RunFolder(out, self.sibling) if out else None, None
        if folder:
            scenario = scenario_for(self.algorithm, self.scenario)
            unfinished = self._result(status="failed", reason="the run did not reach its end")
            folder.begin(scenario, self.backhaul, self.network, self.channels_given, unfinished)
            trace = TraceWriter(folder.trace, self.most_trace_bytes)

        def tick() -> str:
            if trace:
                trace.flush()
            return should_stop()

        try:
            with capturing(out) if out and self.plan.settings.capture else nullcontext() as capture:
                if engine:
                    ended = engine(self.plan, trace, tick, capture)
                else:
                    ended = self.simulation(trace, capture).run(tick)
            result = self._result(**outcome_of(ended))
        except AssemblyError as error:
            result = self._result(status="failed", reason=str(error))
        finally:
            if trace:
                trace.flush()
        if trace and trace.capped_at_ms is not None:
            result.trace_capped_at_s = trace.capped_at_ms / 1e3
        if result.needless_retries:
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
        feedback_ms = self.scenario.sim.feedback_ms
        return Simulation(
            self.plan, self.network.station_data(), self.algorithm, feedback_ms, trace, capture
        )

    def _without_faults(self, result: Result) -> "Job":
        """It is kept going for as long, since a run's rate creeps up after it has converged."""
        last_ms = max(fault.until_ms or fault.from_ms for fault in result.injected)
        held_until_ms = max(self.plan.held_until_ms, last_ms + (self.plan.after_faults_ms or 0.0))
        settings = replace(self.plan.settings, capture=False)
        plan = replace(self.plan, settings=settings, faults=(), held_until_ms=held_until_ms)
        return replace(self, plan=plan, with_healthy=False)

    def _result(self, **outcome: Any) -> Result:
        timeouts = self.plan.settings.timeouts
        users, snapshots = sum(self.summary["users_per_cell"]), self.summary["snapshots"]
        outcome["backhaul"] = outcome.get("backhaul", {}) | {
            "topology": Path(self.scenario.backhaul.topology).name,
            "reliable": self.scenario.backhaul.reliable,
            "files_read": files_read(self.scenario, self.backhaul, users, snapshots),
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


def execute_in_turn(
    jobs: Sequence[Job], out: Path | None, compared: bool, engine: Engine | None
) -> list[Result]:
    """Compared runs each get a folder within `out`. Ctrl-C ends the run under way, then raises."""
    if out and compared:
        write_comparison(out, [job.algorithm.name for job in jobs])
    results: list[Result] = []
    with Interrupt() as interrupt:
        for job in jobs:
            folder = out / job.folder_name if out and compared else out
            job = replace(job, sibling=results[0].folder) if results else job
            results.append(job.execute(folder, lambda: interrupt.reason, engine))
            if interrupt.reason:
                raise Interrupted(interrupt.reason, out)
    return results


def execute_here(jobs: Sequence[Job], out: Path | None, compared: bool) -> list[Result]:
    """On this host. The jobs share one network, and so one set of station processes."""
    network = jobs[0].network
    if jobs[0].runtime == "sim" or network is None:
        return execute_in_turn(jobs, out, compared, None)
    files = dict.fromkeys(source_of(job.algorithm) for job in jobs)
    sources = [f"--algorithm={source}" for source in files if source]
    with LocalCluster(network.station_data(), out and out / "logs", sources) as cluster:
        results = execute_in_turn(jobs, out, compared, cluster.run)
    if out and compared:
        with writing(out):
            for log in [log for pattern in LOGS for log in out.glob(pattern)]:
                for job in jobs:
                    (out / job.folder_name / "logs").mkdir(exist_ok=True)
                    shutil.copy(log, out / job.folder_name / "logs")
                log.unlink()
            remove_if_empty([out / "logs"])
    return results
