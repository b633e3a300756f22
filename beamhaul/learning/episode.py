"""A simulated run that stops at each update, and lets its caller make it."""

import threading
from collections.abc import Collection, Generator
from dataclasses import replace
from queue import SimpleQueue
from typing import NamedTuple

import numpy as np

from beamhaul.experiments.runner import Job
from beamhaul.inputs.channels.network import Network
from beamhaul.inputs.scenario.model import Scenario
from beamhaul.results.result import Result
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


Episode = Generator[Pause, Decision, None]


def episode(scenario: Scenario, network: Network, schedule: Schedule, messages: bool) -> Episode:
    """The run has a thread, since a station calls its algorithm and waits for the answer.

    Only one of the two threads works at any time, so the run repeats exactly. Closing or dropping
    the episode ends its thread.
    """
    decisions: SimpleQueue[Decision | None] = SimpleQueue()
    pauses: SimpleQueue[Pause | BaseException] = SimpleQueue()

    def pause_at(next_: View | Result) -> None:
        run, views = simulation.coordinator, []
        if isinstance(next_, Result):
            stations = filter(None, simulation.stations)
            views = [view_of(station.machine, run.ended_at_ms) for station in stations]
        pauses.put(Pause(next_, _utility(run), run.ledger.spending.ip_bytes, views))

    class WithPrices(Algorithm):
        name = "policy"
        decision: Decision | None = None

        def update(self, view: View) -> Complexes:
            pause_at(view)
            self.decision = decisions.get()
            if self.decision is None:
                raise _Abandoned
            return self.decision.beams

    class WithMessages(WithPrices):
        name = "policy"

        def message(self, view: View, peer: int) -> Payload:
            decision = self.decision
            return decision.message if decision and peer in decision.recipients else None

    def play() -> None:
        try:
            pause_at(job.execute(engine=lambda *_: simulation.run()))
        except BaseException as error:
            pauses.put(error)

    WithPrices.schedule = schedule
    job = Job.local(scenario, WithMessages if messages else WithPrices, "sim", network, False)
    settings = replace(job.plan.settings, reports_at_once=True)
    job = replace(job, plan=replace(job.plan, settings=settings))
    simulation = job.simulation(None)
    threading.Thread(target=play, daemon=True).start()
    try:
        while isinstance(pause := pauses.get(), Pause):
            decisions.put((yield pause))
        raise pause
    finally:
        decisions.put(None)


def _utility(run: Coordinator) -> float:
    """With demand, every user who has data counts, whether or not a beam serves it."""
    if not (run.queues and (demand := run.plan.settings.demand)):
        return float(run.air.objective())
    utility, rates = run.air.utility, run.air.full_rates() * (run.queues.backlog_bytes > 0)
    if utility.is_fair:  # A user at the cap counts as much as one whose file is done.
        shares = np.maximum(rates / demand.max_rate, _LEAST_SHARE_OF_CAP)
        rates = np.where(run.queues.backlog_bytes > 0, shares, 1.0)
    return float(utility.value(rates))
