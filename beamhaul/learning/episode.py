"""A simulated run that stops at each update, and lets its caller make it."""

import threading
import weakref
from collections.abc import Collection
from dataclasses import replace
from queue import SimpleQueue
from typing import NamedTuple

import numpy as np

from beamhaul.experiments.runner import Job
from beamhaul.inputs.channels.network import Network
from beamhaul.inputs.scenario.model import Scenario
from beamhaul.results.result import Result
from beamhaul.runtimes.sim import Simulation
from bs_agent.algorithms import Algorithm, Schedule, View
from bs_agent.schedules.views import view_of
from coordinator.core import Coordinator
from protocol.arrays import Complexes
from protocol.wire.payloads import Payload

_LEAST_SHARE_OF_CAP = 0.001


class Decision(NamedTuple):
    beams: Complexes
    message: Payload = None
    """It goes out whenever the schedule asks for one, until the station's next decision."""
    recipients: Collection[int] = ()


class Pause(NamedTuple):
    """Where the run stands when a station must decide, or when it is over."""

    next: View | Result
    utility: float
    """Of the rates on the air."""
    ip_bytes: int
    last_views: list[View]
    """At the end, those of the stations that are up."""


class _Abandoned(BaseException):
    """It must pass the guard, which would take any `Exception` for the algorithm's failure."""


class Episode:
    """The run has a thread, since a station calls its algorithm and waits for the answer.

    Only one of the two threads works at any time, so the run repeats exactly.
    """

    def __init__(
        self, scenario: Scenario, network: Network, schedule: Schedule, has_messages: bool
    ) -> None:
        self._run = _Run(scenario, network, schedule, has_messages)
        self.abandon = weakref.finalize(self, self._run.decisions.put, None)
        threading.Thread(target=self._run.play, daemon=True).start()

    def advance(self, decision: Decision | None) -> Pause:
        """The first call has no decision to give."""
        if decision:
            self._run.decisions.put(decision)
        pause = self._run.pauses.get()
        if isinstance(pause, BaseException):
            raise pause
        return pause


class _Run:
    """The thread's side. It holds no `Episode`, so that dropping one ends its thread."""

    def __init__(
        self, scenario: Scenario, network: Network, schedule: Schedule, has_messages: bool
    ) -> None:
        self.decisions: SimpleQueue[Decision | None] = SimpleQueue()
        self.pauses: SimpleQueue[Pause | BaseException] = SimpleQueue()
        job = Job.local(scenario, _stand_in(self, schedule, has_messages), "sim", network, False)
        settings = replace(job.plan.settings, reports_at_once=True)
        self._job = replace(job, plan=replace(job.plan, settings=settings))
        self._simulation: Simulation = self._job.simulation(None)

    def play(self) -> None:
        try:
            result = self._job.execute(engine=lambda *_: self._simulation.run())
            self.pauses.put(self._pause(result))
        except BaseException as error:
            self.pauses.put(error)

    def decide(self, view: View) -> Decision:
        self.pauses.put(self._pause(view))
        if (decision := self.decisions.get()) is None:
            raise _Abandoned
        return decision

    def _pause(self, next_: View | Result) -> Pause:
        run, views = self._simulation.coordinator, []
        if isinstance(next_, Result):
            stations = filter(None, self._simulation.stations)
            views = [view_of(station.machine, run.ended_at_ms) for station in stations]
        return Pause(next_, _utility(run), run.ledger.spending.ip_bytes, views)


def _utility(run: Coordinator) -> float:
    """With demand, every user who has data counts, whether or not a beam serves it."""
    if not (run.queues and (demand := run.plan.settings.demand)):
        return float(run.air.objective())
    utility, rates = run.air.utility, run.air.full_rates() * (run.queues.backlog_bytes > 0)
    if utility.is_fair:  # A user at the cap counts as much as one whose file is done.
        shares = np.maximum(rates / demand.max_rate, _LEAST_SHARE_OF_CAP)
        rates = np.where(run.queues.backlog_bytes > 0, shares, 1.0)
    return float(utility.value(rates))


def _stand_in(run: _Run, its_schedule: Schedule, has_messages: bool) -> type[Algorithm]:
    class WithPrices(Algorithm):
        name = "policy"
        schedule = its_schedule
        decision: Decision | None = None

        def update(self, view: View) -> Complexes:
            self.decision = run.decide(view)
            return self.decision.beams

    class WithMessages(WithPrices):
        name = "policy"

        def message(self, view: View, peer: int) -> Payload:
            if self.decision and peer in self.decision.recipients:
                return self.decision.message
            return None

    return WithMessages if has_messages else WithPrices
