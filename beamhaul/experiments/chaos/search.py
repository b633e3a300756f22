"""Trying schedules of troubles on an algorithm, judging how it fared, and shrinking a failure."""

import signal
import threading
import time
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from random import Random
from typing import Literal, NamedTuple

from beamhaul.experiments.chaos import schedules
from beamhaul.experiments.chaos.schedules import Trouble, Troublemaker, with_troubles
from beamhaul.experiments.runner import Job
from beamhaul.experiments.sweeps.tasks import PortableAlgorithm, portable
from beamhaul.experiments.sweeps.workers import Progress, WorkerError, Workers
from beamhaul.inputs.channels.source import network_for
from beamhaul.inputs.scenario.files import load_scenario
from beamhaul.inputs.scenario.model import Scenario
from beamhaul.results.result import Result
from bs_agent.algorithms.base import Algorithm
from coordinator.clock import Tick, carry_on
from protocol.errors import BeamhaulWarning, InputError

_PER_NETWORK = 10
_LEAST_SHARE = 0.95
_FURTHER_DRAWS = 8
_LONGER = 4
_PATIENCE_S = 5.0
"""Of CPU time, for a thousand events, on top of ten times what the whole healthy run took."""


class Finding(NamedTuple):
    kind: Literal["crash", "stall", "no recovery", "lost count"]
    reason: str
    traceback: str = ""
    may_be_chance: bool = False
    """Any push can send an iteration to another local optimum, or into a cycle."""


class _EndlessLoop(BaseException):
    """No `except Exception` in an algorithm catches it."""


class Trials:
    """Of one algorithm on one scenario. Each draw's healthy run is made once."""

    def __init__(self, scenario: Scenario, algorithm: type[Algorithm]) -> None:
        self._scenario, self._algorithm = scenario, algorithm
        self._healthy: dict[int, Result] = {}
        self._patience_s = 0.0
        """No limit, until a healthy run has shown what to expect."""

    def healthy(self, draw: int = 0) -> Result:
        if draw not in self._healthy:
            began_s = time.process_time()
            self._healthy[draw] = self._run([], draw)
            self._patience_s = _PATIENCE_S + 10 * (time.process_time() - began_s)
        return self._healthy[draw]

    def judge(self, troubles: list[Trouble]) -> Finding | None:
        """In a run of a set duration, what may be a slow recovery must outlast a longer run."""
        finding = self._recurring(troubles)
        can_last_longer = self._scenario.is_timed and not self._scenario.channels.interval_ms
        if finding and finding.may_be_chance and can_last_longer:
            longer_ms = _LONGER * 1e3 * self.healthy().elapsed_s
            longer = load_scenario(self._scenario, {"motion.duration_ms": longer_ms})
            return Trials(longer, self._algorithm)._recurring(troubles) and finding
        return finding

    def _recurring(self, troubles: list[Trouble]) -> Finding | None:
        """What may be chance counts only if most further draws show it too."""
        finding = self._judge_draw(troubles, 0)
        honest = [each for each in troubles if each.table.get("kind") != "corrupt"]
        if finding and finding.kind == "no recovery" and honest != troubles:
            # A lie outlasts its fault, since nobody knows to take it back.
            return self._recurring(honest)
        if not (finding and finding.may_be_chance):
            return finding
        clean = 0
        for draw in range(1, _FURTHER_DRAWS + 1):
            clean += self._judge_draw(troubles, draw) is None
            if 2 * clean >= _FURTHER_DRAWS:
                return None
        return finding

    def _judge_draw(self, troubles: list[Trouble], draw: int) -> Finding | None:
        try:
            healthy = self.healthy(draw)
            return _finding(self._run(troubles, draw) if troubles else healthy, healthy)
        except _EndlessLoop as error:
            *_, place, _ = traceback.format_tb(error.__traceback__)
            return Finding("stall", "it seems to loop without end", place.rstrip())
        except InputError:
            raise
        except Exception as error:
            return Finding("crash", f"Beamhaul itself raised {error!r}", traceback.format_exc())

    def _run(self, troubles: list[Trouble], draw: int) -> Result:
        scenario = with_troubles(self._scenario, troubles)
        scenario = scenario.model_copy(update={"seed": scenario.seed + draw})
        with warnings.catch_warnings(action="ignore", category=BeamhaulWarning):
            job = Job.local(scenario, self._algorithm, "sim", network_for(scenario))
            with _watchdog(self._patience_s) as renew:
                return job.execute(should_stop=renew)


def _finding(result: Result, healthy: Result) -> Finding | None:
    if result.status == "failed":
        return Finding("crash", result.reason, result.traceback)
    if result["unrecorded_messages"]:
        return Finding("lost count", "the ledger of messages does not balance")
    if result.limit == "stall":
        return Finding("stall", result.reason)
    if result.status == "limit" and healthy.succeeded:
        used_all_turns = result.limit == "turns"
        return Finding("stall", result.reason, may_be_chance=used_all_turns or bool(result.motion))
    if (rate := _final_rate(result)) < _LEAST_SHARE * (expected := _final_rate(healthy)):
        reason = f"the rate ends at {rate / expected:.0%} of what it is without the faults"
        return Finding("no recovery", reason, may_be_chance=True)
    return None


def _final_rate(result: Result) -> float:
    """In a timed run, the mean over its last quarter."""
    if not result.motion:
        return result.objective_rate
    last = [rate for t_ms, rate in result.rate_changes if t_ms >= 750 * result.elapsed_s]
    return sum(last) / max(len(last), 1)


@contextmanager
def _watchdog(cpu_s: float) -> Iterator[Tick]:
    """Raises `_EndlessLoop` if the tick is not called for so long. With 0, it never does."""
    if threading.current_thread() is not threading.main_thread():
        yield carry_on  # Dask runs tasks in other threads, which signals do not reach.
        return

    def interrupt(*_: object) -> None:
        raise _EndlessLoop

    def renew() -> str:
        signal.setitimer(signal.ITIMER_VIRTUAL, cpu_s)
        return ""

    signal.signal(signal.SIGVTALRM, interrupt)
    try:
        renew()
        yield renew
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)


class Failure(NamedTuple):
    number: int
    """Of the schedule, from 0."""
    finding: Finding
    healthy: Scenario
    troubles: list[Trouble]


class Batch(NamedTuple):
    """Schedules on one network, which so share its healthy run."""

    given: Scenario | None
    algorithm: PortableAlgorithm
    seed: int
    numbers: range

    def run(self) -> list[Failure]:
        algorithm, dice = self.algorithm.load(), Random(f"{self.seed} {self.numbers.start}")
        network = self.given or schedules.random_network(dice, algorithm)
        scenario = schedules.with_random_policies(dice, network)
        trials = Trials(scenario, algorithm)
        if finding := trials.judge([]):
            return [Failure(self.numbers.start, finding, scenario, [])]
        healthy = trials.healthy()
        stations = len(healthy.network.users_per_cell)
        maker = Troublemaker(dice, scenario, stations, 1e3 * healthy.elapsed_s)
        failures = []
        for number in self.numbers:
            troubles = maker.schedule()
            if finding := trials.judge(troubles):
                failures.append(Failure(number, finding, scenario, troubles))
        return failures

    def failed(self, reason: object) -> list[Failure]:
        raise WorkerError(f"at schedules {self.numbers[0]} to {self.numbers[-1]}, {reason}")


def failures(
    given: Scenario | None,
    algorithm: type[Algorithm],
    count: int,
    seed: int,
    workers: Workers,
    progress: Progress,
) -> Iterator[Failure]:
    """In the order of the schedules, whatever the number of workers."""
    packed, numbers = portable(algorithm), range(count)
    parts = (numbers[first : first + _PER_NETWORK] for first in numbers[::_PER_NETWORK])
    for batch, found in workers.map(Batch(given, packed, seed, each) for each in parts):
        yield from found
        progress(batch.numbers.stop, count)


def shrunk(failure: Failure, algorithm: type[Algorithm]) -> Failure:
    """It fails in the same way, and no table, station or impairment can go without ending that."""
    trials = Trials(failure.healthy, algorithm)
    while True:
        for troubles in schedules.smaller(failure.troubles):
            finding = trials.judge(troubles)
            if finding and finding.kind == failure.finding.kind:
                failure = failure._replace(finding=finding, troubles=troubles)
                break
        else:
            return failure
