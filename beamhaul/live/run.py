"""A live run from its start to its folder. Each algorithm has a thread, and stations of its own."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import replace

from beamhaul.disk import write_whole
from beamhaul.experiments.runner import Job
from beamhaul.inputs import limits
from beamhaul.inputs.backhaul.model import BackhaulModel
from beamhaul.inputs.scenario.model import Scenario
from beamhaul.inputs.variants import scenario_for
from beamhaul.live.controller import Controller
from beamhaul.live.meter import Meter
from beamhaul.live.scenario import LiveScenario
from beamhaul.results.result import Comparison, Result
from beamhaul.results.run_folder import stored_scenario_text, write_comparison
from beamhaul.results.storage import Destination
from beamhaul.results.trace import correct_faults
from coordinator.core import Coordinator
from coordinator.plan import Plan
from coordinator.process.server import Server, Tick, carry_on
from coordinator.process.slow_motion import find_slowdown
from coordinator.records.ledger import TraceSink
from coordinator.records.snapshot import snapshot_of

_WATCH_S = 0.1
_ROOM_FOR_THE_PAGE = 1.5
"""A browser and the server that feeds it share the host, and were not in the rehearsal."""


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
        self._given_up = ""

    def choose_pace(self, should_stop: Tick) -> None:
        """All algorithms rehearse at once, since they will share the host."""

        def late_share_at(slowdown: float) -> float:
            def rehearse(name: str) -> float:
                plan = self.controller.plans[name]
                return self._servers[name].rehearse(plan, slowdown, should_stop)

            with ThreadPoolExecutor(len(self.jobs)) as pool:
                return max(pool.map(rehearse, self._servers))

        slowdown = self.controller.scenario.base.clock.slowdown
        if not isinstance(slowdown, float):
            slowdown = find_slowdown(late_share_at) * _ROOM_FOR_THE_PAGE if self._servers else 1.0
        self.controller.set_slowdown(slowdown)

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
        job = replace(
            job, plan=self.controller.plans[name], most_trace_bytes=limits.LIVE_TRACE_BYTES
        )

        def engine(plan: Plan, trace: TraceSink | None, tick: Tick, _: object) -> Coordinator:
            self.controller.store()  # The folder now exists, and a change may have come first.
            if server := self._servers.get(name):
                return server.run(plan, trace, tick, self._steering(name))
            return self._simulate(job, trace, tick)

        try:
            result = job.execute(self.folder / job.folder_name, lambda: self._given_up, engine)
        finally:
            self.controller.note_end()
        correct_faults(
            self.folder / job.folder_name / "trace.jsonl", [each.until_ms for each in result.faults]
        )
        return result

    def _steering(self, name: str) -> Callable[[Coordinator, float], None]:
        def steer(core: Coordinator, now_ms: float) -> None:
            self._follow_changes(name, core)
            self.meters[name].read(now_ms, snapshot_of(core))
            self.controller.note_time(name, now_ms)

        return steer

    def _simulate(self, job: Job, trace: TraceSink | None, tick: Tick) -> Coordinator:
        name, simulation = job.algorithm.name, job.simulation(trace)
        simulation.run_until(0.0)
        while not simulation.done:
            until_ms = self.controller.await_slice()
            if reason := tick():
                simulation.coordinator.abort(simulation.now_ms, reason)
            self._follow_changes(name, simulation.coordinator)
            simulation.run_until(until_ms)
            if not simulation.done:
                self.meters[name].read(until_ms, simulation.snapshot())
                self.controller.note_time(name, until_ms)
        return simulation.coordinator

    def _follow_changes(self, name: str, core: Coordinator) -> None:
        plan = self.controller.plans[name]
        if plan is not core.plan and not core.has_ended:
            core.amend(plan)

    def _store_scenario(self, scenario: Scenario, backhaul: BackhaulModel) -> None:
        """At every change, so that a run that is killed has its faults too."""
        for job in self.jobs:
            if (path := self.folder / job.folder_name / "scenario.toml").exists():
                own = scenario_for(job.algorithm, scenario)
                write_whole(path, stored_scenario_text(own, backhaul, job.channels_given))
