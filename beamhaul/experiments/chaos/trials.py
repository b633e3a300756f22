"""Running an algorithm under one schedule of troubles, and judging how it fared."""

import signal
import threading
import time
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal, NamedTuple

from beamhaul.experiments.chaos.schedules import Trouble, with_troubles
from beamhaul.experiments.runner import Job
from beamhaul.inputs.channels.source import network_for
from beamhaul.inputs.scenario.files import load_scenario
from beamhaul.inputs.scenario.model import Scenario
from beamhaul.results.result import Result
from bs_agent.algorithms.base import Algorithm
from protocol.errors import BeamhaulWarning, InputError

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
            further = self._judge_draw(troubles, draw)
            clean += further is None
            if 2 * clean >= _FURTHER_DRAWS:
                return None
        return finding

    def _judge_draw(self, troubles: list[Trouble], draw: int) -> Finding | None:
        try:
            healthy = self.healthy(draw)
            return _finding(self._run(troubles, draw) if troubles else healthy, healthy)
        except _EndlessLoop as error:
            reason = "it seems to loop without end"
            *_, place, _ = traceback.extract_tb(error.__traceback__)
            return Finding("stall", reason, "".join(traceback.format_list([place])).rstrip())
        except InputError:
            raise
        except Exception as error:
            return Finding("crash", f"Beamhaul itself raised {error!r}", traceback.format_exc())

    def _run(self, troubles: list[Trouble], draw: int) -> Result:
        scenario = with_troubles(self._scenario, troubles)
        scenario = scenario.model_copy(update={"seed": scenario.seed + draw})

        def renew_patience() -> str:
            _allow(self._patience_s)
            return ""

        with _loops_interrupted(), warnings.catch_warnings():
            warnings.simplefilter("ignore", BeamhaulWarning)
            job = Job.local(scenario, self._algorithm, "sim", network_for(scenario), given=False)
            renew_patience()
            return job.execute(should_stop=renew_patience)


def _finding(result: Result, healthy: Result) -> Finding | None:
    if result.status == "failed":
        return Finding("crash", result.reason, result.traceback)
    if result.backhaul.unrecorded_messages:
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


def _can_interrupt() -> bool:
    """Dask runs tasks in other threads, which signals do not reach."""
    return threading.current_thread() is threading.main_thread()


def _allow(cpu_s: float) -> None:
    if _can_interrupt():
        signal.setitimer(signal.ITIMER_VIRTUAL, cpu_s)


@contextmanager
def _loops_interrupted() -> Iterator[None]:
    def interrupt(*_: object) -> None:
        raise _EndlessLoop

    if _can_interrupt():
        signal.signal(signal.SIGVTALRM, interrupt)
    try:
        yield
    finally:
        _allow(0.0)
