"""One stop rule for every algorithm and runtime.

A run has converged when the objective has stayed within ε over the shortest stretch of turns in
which every station updated on fresh prices from every other. On a healthy backhaul that is the
paper's rule: the last M turns of a round robin, or the last outer iteration. On a broken one,
updates that were blocked or blind do not count.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from coordinator.plan import Plan
from protocol.wire.control import Progress, Role

Status = Literal["converged", "completed", "limit", "failed"]
Limit = Literal["stall", "turns", "blocked"]


class Ending(NamedTuple):
    status: Status
    reason: str
    is_by_budget: bool = False
    limit: Limit | None = None
    traceback: str | None = None
    """It is not None if a station's algorithm failed."""


def spent(key: str) -> Ending:
    return Ending("completed", f"budget.{key} was spent", is_by_budget=True)


NO_ITERATION = Ending("converged", "the beams need no iteration")
COMPLETED = Ending("completed", "it ran for its duration")
NO_TURN = Ending("limit", "it finished no turn in its duration")
_NEVER = 0
"""Turns count from 1."""


class StopRule:
    """It sees only the objective, so the `batch` runtime has one for each draw."""

    def __init__(self, plan: Plan, stations: int, mean_weight: float) -> None:
        self.objectives: list[float] = []
        """At the start, then after each turn. A run of a set duration keeps only the last."""
        self.next_turn = 0
        self.ending: Ending | None = None
        self.max_turns = plan.max_turns
        self._budget_turns = plan.budget.turns
        self._epsilon = plan.epsilon * mean_weight
        self._runs_its_duration = plan.settings.horizon.is_set
        self._is_on_frames = False
        self._inner_objective: float | None = None
        self._restarts_afresh = plan.silent_when_down
        self.expect(range(stations))

    def start(self, objective: float) -> None:
        self.objectives, self.next_turn = [objective], 1

    def expect(self, present: Sequence[int]) -> None:
        """A station has left or come back: these must all update again before the run can end."""
        self._spoilt_turn = self.next_turn if self._restarts_afresh else _NEVER
        """Beams were lost in it, or the run was held. Only later turns can show convergence."""
        self._updated = dict.fromkeys(present, _NEVER)
        """The last turn in which each station updated."""
        self._stale: dict[int, dict[int, int]] = {}
        """If that update lacked some peers' prices: the last turn that had each one's."""
        self._informed = dict(self._updated)
        """The turn since which the station has updated on fresh prices from every peer."""

    def note_update(self, station: int, stale_peers: Sequence[int] = ()) -> None:
        if station not in self._updated:
            return
        turn = self.next_turn
        before = self._stale.pop(station, None)
        self._informed[station] = turn
        if stale_peers and (stale := [peer for peer in stale_peers if peer in self._updated]):
            last_turns = {peer: (before or {}).get(peer, self._updated[station]) for peer in stale}
            self._stale[station] = last_turns
            self._informed[station] = min(last_turns.values())
        self._updated[station] = turn

    def note_progress(self, station: int, progress: Progress) -> None:
        self._is_on_frames = progress.role is Role.FRAME
        if self._is_on_frames and station in self._updated:
            # An exchange counts only once it is confirmed, `lag` frames later.
            self._stale[station] = dict.fromkeys(progress.unsettled, _NEVER)
            self.note_update(station, progress.unsettled)
            confirmed_turn = max(self.next_turn - progress.lag, _NEVER)
            self._informed[station] = min(self._informed[station], confirmed_turn)
        elif progress.gathered:
            self.note_update(station, progress.stale_peers)
        if progress.unfinished:
            self.note_unfinished(station)

    def note_unfinished(self, station: int) -> None:
        """The update just noted does not count, since its algorithm has more to do."""
        if station in self._informed:
            self._informed[station] = _NEVER

    def inner_iterations_settled(self, objective: float) -> bool:
        """After all stations have updated at once, on prices that they may use again."""
        before = self.objectives[-1] if self._inner_objective is None else self._inner_objective
        self._inner_objective = objective
        return abs(objective - before) < self._epsilon

    def end_turn(self, objective: float, is_held: bool = False) -> None:
        self.objectives.append(objective)
        self.next_turn += 1
        self._inner_objective = None
        if self.next_turn > self._budget_turns:
            self.ending = spent("turns")
        elif self._runs_its_duration:
            del self.objectives[:-1]
        elif is_held:
            self.max_turns += 1
            self._spoilt_turn = self.next_turn - 1
        elif self._has_converged():
            reason = f"the objective moved by less than {self._epsilon:g} in a full round"
            self.ending = Ending("converged", reason)
        elif len(self.objectives) > self.max_turns:
            reason = f"not converged after {self.max_turns} turns"
            self.ending = Ending("limit", reason, limit="turns")
            if blockage := self._blockage():
                self.ending = Ending("limit", f"{reason}; {blockage}", limit="blocked")

    def _has_converged(self) -> bool:
        history = self.objectives
        first_turn = min(self._informed.values(), default=_NEVER)
        has_moved = abs(history[-1] - history[first_turn - 1]) >= self._epsilon
        if has_moved or first_turn <= self._spoilt_turn:
            return False
        stretch = history[first_turn - 1 :]
        return max(stretch) - min(stretch) < self._epsilon

    def _blockage(self) -> str:
        """Which exchange has been failing the longest, if any has fallen behind."""
        overdue = self.max_turns - 2 * len(self._updated)
        idle = min(self._updated, key=self._updated.__getitem__, default=None)
        if idle is not None and self._updated[idle] < overdue:
            return f"station {idle} has not been updating"
        failing = [
            (last_turn, station, peer)
            for station, peers in self._stale.items()
            for peer, last_turn in peers.items()
            if last_turn < overdue
        ]
        if not failing:
            return ""
        _, station, peer = min(failing)
        blocked = f"station {station} has not been able to exchange prices with station {peer}"
        return f"{blocked}, or never stops sending" if self._is_on_frames else blocked
