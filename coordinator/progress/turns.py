"""What counts as a turn under each schedule, and when a station's update is answered."""

import math
from collections import deque
from typing import NamedTuple

from coordinator.air.plane import AirPlane
from coordinator.faults.injector import Injector
from coordinator.plan import Plan
from coordinator.progress.barrier import Barrier
from coordinator.progress.hold import held_until_ms
from coordinator.progress.stop_rule import StopRule
from coordinator.progress.watchdog import Watchdog
from coordinator.records.history import History
from protocol.wire.control import Request, Role, Transmit

_TURNS_TO_USE_DATA = 2
"""A helper's update in the turn after its guests change may have been begun before."""


class Answer(NamedTuple):
    """A measurement that is now due."""

    station: int
    request: Request
    settled: bool = True
    """False while inner iterations go on."""


class Turns:
    def __init__(
        self, plan: Plan, stations: int, air_plane: AirPlane, history: History, faults: Injector
    ) -> None:
        self.stop_rule = StopRule(plan, stations, float(air_plane.air.utility.scale))
        self.barrier = Barrier(stations, plan.settings.timeouts)
        self.watchdog = Watchdog(plan)
        self.frame_ends_at_ms = math.inf
        self._frame_requests: dict[int, Request] = {}
        """Users measure a frame's beams together, so no report depends on the stations' order."""
        self._plan = plan
        self._faults = faults
        self._air = air_plane.air
        self._seeks_convergence = not plan.settings.horizon.is_set
        self._forwarding = air_plane.forwarding if self._seeks_convergence else None
        self._history = history
        self._is_last_in_round = False
        self._updates_in_turn = 0
        self._turns_ms = deque([0.0], maxlen=_TURNS_TO_USE_DATA + 1)

    def start(self) -> None:
        self.stop_rule.start(self._log_turn(0.0, None))

    def note_timeout(self, station: int, timeout_ms: float) -> None:
        self.barrier.note_timeout(station, timeout_ms)
        self.watchdog.note_timeout(timeout_ms)

    def note(self, now_ms: float, station: int, update: Transmit, running: int) -> list[Answer]:
        """An update has reached the air, while `running` stations are up."""
        progress = update.progress
        self.watchdog.note_progress(now_ms)
        self._history.note_update(progress)
        if progress.role is Role.FRAME:
            return self._note_frame(now_ms, station, update, running)
        if progress.gathered:
            self.stop_rule.note_update(station, progress.stale_peers)
        if progress.unfinished:
            self.stop_rule.note_unfinished(station)
        if progress.role is Role.TURN:
            self._history.feedback_rounds += 1
            self._end_turn(now_ms, station)
            return [Answer(station, update.request)]
        if progress.role is Role.ROUND:
            self._is_last_in_round = True
        self.barrier.add(now_ms, station, update.request)
        return self.close_barrier(now_ms) if self.barrier.complete else []

    def answer_frame(self) -> list[Answer]:
        requests, self._frame_requests, self.frame_ends_at_ms = self._frame_requests, {}, math.inf
        return [Answer(*each) for each in sorted(requests.items())]

    def withdraw(self, station: int) -> None:
        self.barrier.withdraw(station)
        self._frame_requests.pop(station, None)

    def close_barrier(self, now_ms: float) -> list[Answer]:
        self._history.feedback_rounds += 1
        settled = self._is_last_in_round or self.stop_rule.inner_iterations_settled(
            float(self._air.objective())
        )
        self._is_last_in_round = False
        if settled:
            self._end_turn(now_ms, None)
        return [Answer(station, request, settled) for station, request in self.barrier.close()]

    def _note_frame(
        self, now_ms: float, station: int, update: Transmit, running: int
    ) -> list[Answer]:
        if self._seeks_convergence:
            self.stop_rule.note_frame(station, update.progress.unsettled, update.progress.lag)
            if update.progress.unfinished:
                self.stop_rule.note_unfinished(station)
        self._history.feedback_rounds += 1
        self._updates_in_turn += 1
        if self._updates_in_turn >= running:
            self._end_turn(now_ms, None)
        if not self._frame_requests:  # No update that takes a step more comes so soon.
            self.frame_ends_at_ms = now_ms + self._plan.settings.compute_ms / 2
        self._frame_requests[station] = update.request
        return self.answer_frame() if len(self._frame_requests) >= running else []

    def _end_turn(self, now_ms: float, station: int | None) -> None:
        self._updates_in_turn = 0
        self.stop_rule.end_turn(self._log_turn(now_ms, station), self._is_held(now_ms))

    def _is_held(self, now_ms: float) -> bool:
        if self._forwarding and not self._forwarding.is_steady_since(self._turns_ms[0]):
            return True
        if now_ms < self.watchdog.healed_at_ms(now_ms):
            return True
        return now_ms < held_until_ms(self._plan, self._faults, takes_turns=True)

    def _log_turn(self, now_ms: float, station: int | None) -> float:
        user_rates = self._air.user_rates()
        objective = float(self._air.utility_now().value(user_rates))
        self._turns_ms.append(now_ms)
        self._history.note_turn(now_ms, objective, user_rates, station)
        return objective
