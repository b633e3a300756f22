"""Applies the user's changes to a live run, and keeps its algorithms in step.

A change is given a time that none of them has reached. So all suffer it at the same moment, as
they would if the scenario had held it from the start.
"""

import math
import re
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from beamhaul.experiments.runner import Job
from beamhaul.inputs import limits
from beamhaul.inputs.backhaul.model import BackhaulModel
from beamhaul.inputs.scenario.model import Scenario
from beamhaul.live.scenario import Change, Kind, LiveScenario
from beamhaul.runtimes.planning import make_plan
from coordinator.plan import Plan
from protocol.errors import InputError

_SLICE_MS = 10.0
"""The runs advance together by so much, a slice, and take up changes between slices."""
_SLICES_MEASURED = 50


class StoppingError(InputError):
    pass


class Controller:
    """Its methods may be called from any thread."""

    def __init__(
        self,
        scenario: LiveScenario,
        jobs: Sequence[Job],
        store: Callable[[Scenario, BackhaulModel], None] = lambda *_: None,
    ) -> None:
        """`store` is given the scenario after every change."""
        self._store = store
        self.scenario = scenario
        asked = scenario.base.clock.slowdown
        self.slowdown = asked if isinstance(asked, float) else 1.0
        self._jobs = jobs
        self._is_simulated = jobs[0].runtime == "sim"
        self.plans = self._plans(scenario)
        """By algorithm. Each change puts another dictionary here."""
        self._lock = threading.Lock()
        self._stopping = threading.Event()
        self._reached_ms = dict.fromkeys(self.plans, 0.0)
        self._granted_ms = 0.0
        self._slice_due_s = -math.inf
        self._slices_began_s: deque[float] = deque(maxlen=_SLICES_MEASURED + 1)
        self._slices = threading.Barrier(len(jobs), self._grant_slice)

    @property
    def now_ms(self) -> float:
        return min(self._reached_ms.values())

    @property
    def measured_slowdown(self) -> float:
        """A run that the host cannot keep up with just goes slower than it was told."""
        began_s = self._slices_began_s.copy()
        if len(began_s) < 2:
            return self.slowdown
        return 1e3 * (began_s[-1] - began_s[0]) / (len(began_s) - 1) / _SLICE_MS

    def next_free_ms(self) -> float:
        """The earliest time that a change can be given."""
        return self._granted_ms + 1

    def backhaul_of(self, scenario: LiveScenario) -> BackhaulModel:
        """With its files as they were at the start: a ping's log may well still be growing."""
        first = self._jobs[0]
        return BackhaulModel(scenario.current, len(first.summary["users_per_cell"]), first.backhaul)

    # For the user.

    def add(self, kind: Kind, keys: dict[str, Any]) -> Change:
        """Raises `InputError`, and then changes nothing."""
        edited = self._edit(lambda scenario, at_ms: scenario.with_table(kind, keys, at_ms))
        return edited.changes[-1]

    def end(self, kind: Kind, id_: int) -> Change:
        edited = self._edit(lambda scenario, at_ms: scenario.without(kind, id_, at_ms))
        return edited.changes[id_ - 1]

    def stop(self) -> None:
        with self._lock:
            if not self.scenario.is_closed:
                self._adopt(self.scenario.closed(self.next_free_ms()))
        self._stopping.set()

    # For the algorithms' runs.

    def store(self) -> None:
        with self._lock:
            self._store(self.scenario.current, self.backhaul_of(self.scenario))

    def note_time(self, algorithm: str, now_ms: float) -> None:
        self._reached_ms[algorithm] = now_ms

    def await_slice(self) -> float:
        """Once all runs are ready for it: the time up to which they may go."""
        try:
            self._slices.wait()
        except threading.BrokenBarrierError:
            return math.inf
        return self._granted_ms

    def note_end(self) -> None:
        """One algorithm's run is over, so the others' must end too."""
        try:
            self.stop()
        finally:
            self._slices.abort()

    def _grant_slice(self) -> None:
        """A host that has fallen behind the wall does not hurry afterwards."""
        now_s = time.monotonic()
        self._slice_due_s = max(self._slice_due_s + _SLICE_MS * self.slowdown / 1e3, now_s)
        self._stopping.wait(self._slice_due_s - now_s)
        self._slices_began_s.append(self._slice_due_s)
        with self._lock:
            self._granted_ms += _SLICE_MS

    def _edit(self, edited: Callable[[LiveScenario, float], LiveScenario]) -> LiveScenario:
        with self._lock:
            if self.scenario.is_closed:
                raise StoppingError("the run is stopping")
            try:
                self._adopt(edited(self.scenario, self.next_free_ms()))
            except InputError as error:  # The table's place in the scenario means nothing here.
                raise type(error)(re.sub(r"^(fault|link)\.\d+", r"the \1", str(error))) from None
            return self.scenario

    def _adopt(self, scenario: LiveScenario) -> None:
        self.plans, self.scenario = self._plans(scenario), scenario
        self._store(scenario.current, self.backhaul_of(scenario))

    def _plans(self, scenario: LiveScenario) -> dict[str, Plan]:
        current, backhaul, plans = scenario.current, self.backhaul_of(scenario), {}
        for job in self._jobs:
            simulated, encrypted = self._is_simulated, job.plan.encrypted
            plan = make_plan(current, job.algorithm, job.outline, simulated, encrypted, backhaul)
            plans[job.algorithm.name] = _opened(plan)
        return plans


def _opened(plan: Plan) -> Plan:
    links, settings = replace(plan.links, is_open=True), plan.settings
    if plan.topology is None:
        settings = replace(settings, links=links)
    # The slices set the pace.
    return replace(
        plan, links=links, settings=settings, most_points=limits.LIVE_POINTS, slowdown=0.0
    )
