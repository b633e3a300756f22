"""A live run from its start to its folder. Each algorithm has a thread, and stations of its own."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import replace
from typing import Any

from beamhaul.experiments.runner import Begin, Job
from beamhaul.inputs.backhaul.model import BackhaulModel
from beamhaul.inputs.scenario.model import Scenario
from beamhaul.live.controller import Controller
from beamhaul.live.meter import Meter
from beamhaul.live.scenario import LiveScenario
from beamhaul.results.result import Comparison, Result
from beamhaul.results.run_folder import write_comparison
from beamhaul.results.storage import Destination
from beamhaul.results.trace import correct_faults
from coordinator.clock import Clock, Tick, carry_on
from coordinator.core import Coordinator
from coordinator.plan import Plan
from coordinator.process.lockstep import Lockstep
from coordinator.process.server import Server
from coordinator.records.ledger import TraceSink

_WATCH_S = 0.1


class LiveRun:
    def __init__(
        self,
        scenario: LiveScenario,
        jobs: Sequence[Job],
        servers: Sequence[Server],
        destination: Destination,
    ) -> None:
        """`servers` have assembled, one for each job. With none, the jobs are simulated."""
        self.jobs = jobs
        self.destination = destination
        self.folder = destination.draft
        self.controller = Controller(scenario, jobs, self._store_scenario)
        self.meters = {job.algorithm.name: Meter() for job in jobs}
        self._servers = dict(zip(self.meters, servers, strict=False))
        self._real_faults: dict[str, list[dict[str, Any]]] = {name: [] for name in self.meters}
        self._given_up = ""

    def play(self, should_stop: Tick = carry_on) -> Comparison:
        """Until the controller is told to stop, or `should_stop` gives a reason."""
        write_comparison(self.folder, list(self.meters))
        with ThreadPoolExecutor(len(self.jobs)) as pool:
            runs = [pool.submit(self._play_one, job) for job in self.jobs]
            try:
                while wait(runs, _WATCH_S).not_done:
                    if should_stop():
                        self.controller.stop()
            except BaseException:
                self._given_up = "interrupted again while it was stopping"
                raise
        return Comparison([run.result() for run in runs], self.folder)

    def _play_one(self, job: Job) -> Result:
        name = job.algorithm.name
        job = replace(job, plan=self.controller.plans[name], is_live=True)

        def engine(
            plan: Plan, trace: TraceSink | None, should_stop: Tick, begin: Begin, _: object
        ) -> Coordinator:
            self.controller.store()  # The folder now exists, and a change may have come first.
            if server := self._servers.get(name):
                core = server.begin_run(plan, trace)
                return self._follow(name, Lockstep(server, core, tick := begin(core)), tick)
            simulation = job.simulation(trace)
            return self._follow(name, simulation, begin(simulation.coordinator))

        try:
            result = job.execute(self.folder / job.folder_name, lambda: self._given_up, engine)
        finally:
            self.controller.note_end()
        correct_faults(
            self.folder / job.folder_name / "trace.jsonl", [each.until_ms for each in result.faults]
        )
        return result

    def _follow(self, name: str, clock: Clock, tick: Tick) -> Coordinator:
        core = clock.coordinator
        clock.run_until(0.0)
        while not clock.done:
            until_ms = self.controller.await_slice()
            if reason := tick():
                clock.abort(reason)
            if (plan := self.controller.plans[name]) is not core.plan and not core.has_ended:
                core.amend(plan)
            clock.run_until(until_ms)
            if core.history.unasked != self._real_faults[name]:
                self._real_faults[name] = list(map(dict, core.history.unasked))
                self.controller.store()
            if not clock.done:
                self.meters[name].read(until_ms, clock.snapshot())
                self.controller.note_time(name, until_ms)
        return core

    def _store_scenario(self, scenario: Scenario, backhaul: BackhaulModel) -> None:
        """At every change, so that a run that is killed has its faults too."""
        for job in self.jobs:
            if ((folder := self.folder / job.folder_name) / "scenario.toml").exists():
                real_faults = self._real_faults[job.algorithm.name]
                replace(job, scenario=scenario).store_scenario(folder, backhaul, real_faults)
