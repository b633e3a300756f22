"""What counts as a turn under each schedule, and when a station's update is answered."""

from dataclasses import dataclass

from coordinator.air import Air
from coordinator.frame import Frame
from coordinator.logbook import Logbook
from coordinator.plan import Plan
from coordinator.referee import Referee
from coordinator.watchdog import Watchdog
from protocol.wire.control import Request, Role, Transmit


@dataclass(slots=True)
class Answer:
    """A measurement that is now due."""

    station: int
    request: Request
    settled: bool = True
    """False while inner iterations go on."""


class Turns:
    def __init__(
        self, plan: Plan, stations: int, air: Air, logbook: Logbook, watchdog: Watchdog
    ) -> None:
        self.referee = Referee(plan, stations, float(air.utility.scale))
        self.frame = Frame(stations, plan.settings.timeouts)
        self._air = air
        self._logbook = logbook
        self._watchdog = watchdog
        self._is_last_in_round = False
        self._updates_in_turn = 0

    def start(self) -> None:
        self.referee.start(self._log_turn(0.0, None))

    def note(self, now_ms: float, station: int, update: Transmit, running: int) -> list[Answer]:
        """An update has reached the air, while `running` stations are up."""
        self._logbook.note_update(update)
        turn, stop_rule = self.referee.next_turn, self.referee.stop_rule
        if update.role is Role.FRAME:
            stop_rule.note_frame(turn, station, update.unsettled, update.lag)
        elif update.gathered:
            stop_rule.note_update(turn, station, update.stale_peers)
        if update.unfinished:
            stop_rule.note_unfinished(station)

        if update.role in (Role.ROUND, Role.INNER):
            if update.role is Role.ROUND:
                self._is_last_in_round = True
            self.frame.add(now_ms, station, update.request)
            return self.close_frame(now_ms) if self.frame.complete else []
        self._logbook.feedback_rounds += 1
        self._updates_in_turn += 1
        if update.role is Role.TURN:
            self._end_turn(now_ms, station)
        elif self._updates_in_turn >= running:
            # Frames tick on through a fault, and must not use up the run before it heals.
            if now_ms < self._watchdog.healed_at_ms(now_ms):
                self.referee.max_turns += 1
            self._end_turn(now_ms, None)
        return [Answer(station, update.request)]

    def close_frame(self, now_ms: float) -> list[Answer]:
        self._logbook.feedback_rounds += 1
        settled = self._is_last_in_round or self.referee.inner_iterations_settled(
            float(self._air.objective())
        )
        self._is_last_in_round = False
        if settled:
            self._end_turn(now_ms, None)
        return [Answer(station, request, settled) for station, request in self.frame.close()]

    def _end_turn(self, now_ms: float, station: int | None) -> None:
        self._updates_in_turn = 0
        self.referee.end_turn(self._log_turn(now_ms, station))

    def _log_turn(self, now_ms: float, station: int | None) -> float:
        user_rates = self._air.user_rates()
        objective = float(self._air.utility.value(user_rates))
        self._logbook.note_turn(now_ms, objective, user_rates, station)
        return objective
