"""A live run from its start to its folder. Each algorithm has a thread, and stations of its own.

The threads advance in step, and a change is given a time that none of them has reached. So all
suffer it at the same moment, as they would if the scenario had held it from the start.
"""

import math
import re
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import replace
from functools import partial
from typing import Any

from beamhaul.experiments.runner import Job
from beamhaul.inputs import limits
from beamhaul.inputs.backhaul.model import BackhaulModel
from beamhaul.live.meter import Meter
from beamhaul.live.scenario import Change, Kind, LiveScenario
from beamhaul.results.result import Comparison, Result
from beamhaul.results.run_folder import SCENARIO, RunFolder
from beamhaul.results.storage import Destination
from beamhaul.results.trace import correct_faults
from beamhaul.runtimes.planning import make_plan
from beamhaul.runtimes.processes import RunTick
from coordinator.clock import Clock, Tick, carry_on
from coordinator.core import Coordinator
from coordinator.plan import Plan
from coordinator.process.hosting import Lockstep
from coordinator.process.server import Server
from coordinator.records.ledger import TraceSink
from protocol.errors import InputError

_SLICE_MS = 10.0
"""The algorithms advance together by so much, a slice, and take up changes between slices."""
_WATCH_S = 0.1


class StoppingError(InputError):
    pass


class LiveRun:
    """`add`, `end` and `stop` may be called from any thread."""

    def __init__(
        self,
        scenario: LiveScenario,
        jobs: Sequence[Job],
        servers: Sequence[Server],
        destination: Destination,
    ) -> None:
        """`servers` have assembled, one for each job. With none, the jobs are simulated."""
        self.jobs = {job.algorithm.name: replace(job, is_live=True) for job in jobs}
        """Each change gives them their new scenario and plan."""
        self.destination, self.first_job = destination, jobs[0]
        asked = scenario.base.clock.slowdown
        self.slowdown = asked if isinstance(asked, float) else 1.0
        self.meters = {name: Meter(self.slowdown) for name in self.jobs}
        self._servers = dict(zip(self.jobs, servers, strict=False))
        self._real_faults: dict[str, list[dict[str, Any]]] = {name: [] for name in self.jobs}
        self._given_up = ""
        self._lock = threading.Lock()
        self._stopping = threading.Event()
        self._slices = threading.Barrier(len(jobs), self._grant_slice)
        self._granted_ms, self._slice_due_s = 0.0, -math.inf
        self._adopt(scenario)

    @property
    def now_ms(self) -> float:
        return float(min(meter.reading["t_ms"] for meter in self.meters.values()))

    @property
    def next_free_ms(self) -> float:
        """The earliest time that a change can be given."""
        return self._granted_ms + 1

    def add(self, kind: Kind, keys: dict[str, Any]) -> Change:
        """Raises `InputError`, and then changes nothing."""
        return self._edit(lambda at_ms: self.scenario.with_table(kind, keys, at_ms))[-1]

    def end(self, kind: Kind, id_: int) -> Change:
        return self._edit(lambda at_ms: self.scenario.without(kind, id_, at_ms))[id_ - 1]

    def stop(self) -> None:
        with self._lock:
            if not self.scenario.is_closed:
                self._adopt(self.scenario.closed(self.next_free_ms))
                self._store()
        self._stopping.set()

    def play(self, should_stop: Tick = carry_on) -> Comparison:
        """Until it is told to stop, or `should_stop` gives a reason."""
        with ThreadPoolExecutor(len(self.jobs)) as pool:
            runs = [pool.submit(self._play_one, name) for name in self.jobs]
            try:
                while wait(runs, _WATCH_S).not_done:
                    if should_stop():
                        self.stop()
            except BaseException:
                self._given_up = "interrupted again while it was stopping"
                raise
        self.destination.comparison.extend(run.result() for run in runs)
        return self.destination.comparison

    def _play_one(self, name: str) -> Result:
        job = self.jobs[name]
        folder = self.destination.draft / job.folder_name

        def engine(plan: Plan, trace: TraceSink | None, _: object, tick: RunTick) -> Coordinator:
            with self._lock:
                self._store()  # The folder exists by now, and a change may have come first.
            if server := self._servers.get(name):
                core = server.begin_run(plan, trace)
                return self._follow(name, Lockstep(server, core, partial(tick, core)), tick)
            return self._follow(name, job.simulation(trace), tick)

        try:
            result = job.execute(folder, lambda: self._given_up, engine)
        finally:  # The other algorithms' runs must end too.
            try:
                self.stop()
            finally:
                self._slices.abort()
        correct_faults(RunFolder(folder).trace, [fault.until_ms for fault in result.faults])
        return result

    def _follow(self, name: str, clock: Clock, tick: RunTick) -> Coordinator:
        core = clock.coordinator
        clock.run_until(0.0)
        while not clock.done:
            try:
                self._slices.wait()
                until_ms = self._granted_ms
            except threading.BrokenBarrierError:
                until_ms = math.inf
            if reason := tick(core):
                clock.abort(reason)
            if (plan := self.jobs[name].plan) is not core.plan and not core.has_ended:
                core.amend(plan)
            clock.run_until(until_ms)
            if core.history.unasked != self._real_faults[name]:
                with self._lock:
                    self._real_faults[name] = list(map(dict, core.history.unasked))
                    self._store()
            if not clock.done:
                self.meters[name].read(until_ms, self._slice_due_s, core, clock.traffic())
        return core

    def _grant_slice(self) -> None:
        """A host that has fallen behind the wall does not hurry afterwards."""
        now_s = time.monotonic()
        self._slice_due_s = max(self._slice_due_s + _SLICE_MS * self.slowdown / 1e3, now_s)
        self._stopping.wait(self._slice_due_s - now_s)
        with self._lock:
            self._granted_ms += _SLICE_MS

    def _edit(self, edited_at: Callable[[float], LiveScenario]) -> tuple[Change, ...]:
        with self._lock:
            if self.scenario.is_closed:
                raise StoppingError("the run is stopping")
            try:
                self._adopt(edited_at(self.next_free_ms))
            except InputError as error:  # The table's place in the scenario means nothing here.
                raise type(error)(re.sub(r"^(fault|link)\.\d+", r"the \1", str(error))) from None
            self._store()
            return self.scenario.changes

    def _adopt(self, scenario: LiveScenario) -> None:
        """The backhaul keeps its files as they were at the start: a ping's log may still grow."""
        current, first, jobs = scenario.current, self.first_job, {}
        backhaul = BackhaulModel(current, len(first.outline.cell_sizes), first.backhaul)
        simulated, encrypted = first.runtime == "sim", first.plan.encrypted
        for name, job in self.jobs.items():
            plan = make_plan(current, job.algorithm, job.outline, simulated, encrypted, backhaul)
            jobs[name] = replace(job, scenario=current, plan=_opened(plan), backhaul=backhaul)
        self.jobs, self.scenario = jobs, scenario

    def _store(self) -> None:
        """At every change, so that a run that is killed has its faults too."""
        for name, job in self.jobs.items():
            folder = self.destination.draft / job.folder_name
            if (folder / SCENARIO).exists():
                job.store_scenario(folder, self._real_faults[name])


def _opened(plan: Plan) -> Plan:
    links, settings = replace(plan.links, is_open=True), plan.settings
    if plan.topology is None:
        settings = replace(settings, links=links)
    opened = replace(plan, links=links, settings=settings, most_points=limits.LIVE_POINTS)
    return replace(opened, slowdown=0.0)  # The slices set the pace.
