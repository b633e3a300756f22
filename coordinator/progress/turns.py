"""What counts as a turn under each schedule, and when a station's update is answered.

Updates that stations make at once are answered together. That keeps them in step, and no user's
report depends on their order.
"""

import math
from collections import deque

from coordinator.air.plane import AirPlane
from coordinator.faults.injector import Injector
from coordinator.members import Stations
from coordinator.plan import Plan
from coordinator.progress.stop_rule import StopRule
from coordinator.progress.watchdog import Watchdog
from coordinator.records.history import History
from protocol.wire.control import Request, Role, Transmit

_TURNS_TO_USE_DATA = 2
"""A helper's update in the turn after its guests change may have been begun before."""
Answer = tuple[int, Request, bool]
"""A measurement that is due: the station, its request, and whether inner iterations are over."""


class Turns:
    def __init__(
        self, plan: Plan, stations: Stations, plane: AirPlane, history: History, faults: Injector
    ) -> None:
        self.stop_rule = StopRule(plan, len(stations), float(stations.utility.scale))
        self.watchdog = Watchdog(plan, stations, faults)
        self.answers_at_ms = math.inf
        """When those who wait are answered, though others have not updated."""
        self._settings, self._stations, self._history = plan.settings, stations, history
        self._air, self._forwarding = plane.air, plane.forwarding
        self._seeks_convergence = not plan.settings.horizon.is_set
        self._waiting: dict[int, Request] = {}
        self._waiting_since_ms = 0.0
        self._awaited = set(range(len(stations)))
        """In a round: those who took part in the last, or have since shown that they gather."""
        self._timeouts_ms = [plan.settings.timeouts.longest_at_start_ms] * len(stations)
        self._is_on_frames = self._is_last_in_round = False
        self._updates_in_turn = 0
        self._turns_ms = deque([0.0], maxlen=_TURNS_TO_USE_DATA + 1)

    def start(self) -> None:
        self.stop_rule.start(self._log_turn(0.0, None))

    def note_timeout(self, station: int, timeout_ms: float) -> None:
        """The station is gathering messages, and waits this long for each."""
        self.watchdog.timeout_ms = max(self.watchdog.timeout_ms, timeout_ms)
        self._timeouts_ms[station] = timeout_ms
        self._awaited.add(station)
        if self._waiting:
            self._set_alarm()

    def note(self, now_ms: float, station: int, update: Transmit) -> list[Answer]:
        """An update has reached the air."""
        progress, running = update.progress, self._stations.running
        self.watchdog.updated_at_ms = now_ms
        self._history.note_update(progress)
        self._is_on_frames = progress.role is Role.FRAME
        if self._seeks_convergence:
            self.stop_rule.note_progress(station, progress)
        if progress.role is Role.TURN:
            self._history.air_use["feedback_rounds"] += 1
            self._end_turn(now_ms, station)
            return [(station, update.request, True)]
        if not self._waiting:
            self._waiting_since_ms = now_ms
            self._set_alarm()
        self._waiting[station] = update.request
        if self._is_on_frames:
            self._history.air_use["feedback_rounds"] += 1
            self._updates_in_turn += 1
            if self._updates_in_turn >= running:
                self._end_turn(now_ms, None)
        else:
            self._is_last_in_round |= progress.role is Role.ROUND
            self._awaited.add(station)
        awaited = running if self._is_on_frames else len(self._awaited)
        return self.answer_waiting(now_ms) if len(self._waiting) >= awaited else []

    def withdraw(self, station: int) -> None:
        self._waiting.pop(station, None)
        if not self._waiting:
            self.answers_at_ms = math.inf

    def answer_waiting(self, now_ms: float) -> list[Answer]:
        requests, self._waiting, self.answers_at_ms = self._waiting, {}, math.inf
        settled = True
        if not self._is_on_frames:
            self._history.air_use["feedback_rounds"] += 1
            if not self._is_last_in_round:
                settled = self.stop_rule.inner_iterations_settled(float(self._air.objective()))
            self._awaited, self._is_last_in_round = set(requests), False
            if settled:
                self._end_turn(now_ms, None)
        return [(station, request, settled) for station, request in sorted(requests.items())]

    def _set_alarm(self) -> None:
        timeouts = self._settings.timeouts
        if self._is_on_frames:  # No update that takes a step more comes so soon.
            self.answers_at_ms = self._waiting_since_ms + self._settings.compute_ms / 2
        elif timeouts.retries is not None:  # By then, any station has given up waiting.
            limit_ms = (timeouts.retries + 2) * max(self._timeouts_ms) + timeouts.host_margin_ms
            self.answers_at_ms = self._waiting_since_ms + limit_ms

    def _end_turn(self, now_ms: float, station: int | None) -> None:
        self._updates_in_turn = 0
        objective = self._log_turn(now_ms, station)
        self.stop_rule.end_turn(objective, self._seeks_convergence and self._is_held(now_ms))

    def _is_held(self, now_ms: float) -> bool:
        if self._forwarding and not self._forwarding.is_steady_since(self._turns_ms[0]):
            return True
        return self.watchdog.holds(now_ms)

    def _log_turn(self, now_ms: float, station: int | None) -> float:
        objective = float(self._air.objective())
        self._turns_ms.append(now_ms)
        self._history.note_turn(now_ms, objective, self._air.user_rates(), station)
        return objective
