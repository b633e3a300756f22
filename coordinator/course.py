"""The stages of a run, and its close: each station audits the final beams, and reports."""

import math
from enum import Enum, auto

from coordinator.air import Air
from coordinator.attendance import Attendance, Presence
from coordinator.beams import KeptBeams
from coordinator.logbook import Logbook
from coordinator.referee import Ending
from coordinator.relay_watch import RelayWatch
from coordinator.stationarity import Stationarity, stationarity
from protocol.wire import control

Outbox = list[tuple[int, control.Down]]
"""(station, message) for the host to send."""

_OPENING_MS = 60_000.0
_CLOSING_MS = 5_000.0
"""Both are of wall time."""

DOWN_AT_THE_END = "down at the end"
"""Stored results say so only in their reason, so these words must stay."""


class Stage(Enum):
    OPENING = auto()
    RUNNING = auto()
    CLOSING = auto()
    DONE = auto()


class Course:
    def __init__(
        self,
        air: Air,
        beams: KeptBeams,
        attendance: Attendance,
        logbook: Logbook,
        outbox: Outbox,
        relay: RelayWatch | None,
        slowdown: float,
    ) -> None:
        self.stage = Stage.OPENING
        self.ending = Ending("failed", "")
        self.ended_at_ms = 0.0
        self.deadline_ms = _OPENING_MS / slowdown
        """When the current stage is given up."""
        self._closing_ms = _CLOSING_MS / slowdown
        self._air = air
        self._beams = beams
        self._attendance = attendance
        self._logbook = logbook
        self._outbox = outbox
        self._relay = relay
        self._finals: dict[int, control.Final] = {}

    @property
    def has_ended(self) -> bool:
        return self.stage in (Stage.CLOSING, Stage.DONE)

    def begin(self, duration_ms: float) -> None:
        self.stage, self.deadline_ms = Stage.RUNNING, duration_ms

    def fail(self, now_ms: float, reason: str) -> None:
        self._close(now_ms, Ending("failed", reason))

    def finish(self, now_ms: float, ending: Ending) -> None:
        if down := self._attendance.stations(Presence.DOWN):
            absences = f"{DOWN_AT_THE_END}: station {', '.join(map(str, down))}"
            ending = ending._replace(reason=f"{ending.reason}; {absences}")
        self._close(now_ms, ending)

    def note_final(self, station: int, final: control.Final) -> None:
        self._finals[station] = final
        self.end_if_all_reported()

    def end_if_all_reported(self) -> None:
        if self.stage is not Stage.CLOSING or self._attendance.dying:
            return
        if self._finals.keys() >= set(self._attendance.alive()):
            if self._relay and not self._relay.is_done:
                self._relay.collect()
            else:
                self.end()

    def end(self) -> None:
        self.stage, self.deadline_ms = Stage.DONE, math.inf

    def stationarity(self, channels_are_exact: bool) -> Stationarity:
        if len(self._finals) < len(self._beams.by_station):
            return Stationarity()
        utility = self._air.utility
        size, mean_weight = float(utility.size(self._air.objective())), float(utility.scale)
        sought = channels_are_exact and self._logbook.turns > 0
        return stationarity(self._finals.values(), size, mean_weight, sought)

    def _close(self, now_ms: float, ending: Ending) -> None:
        if self.has_ended:
            return
        self.ending = ending
        self.ended_at_ms = now_ms if self.stage is Stage.RUNNING else 0.0
        self.stage, self.deadline_ms = Stage.CLOSING, now_ms + self._closing_ms
        self._logbook.note(now_ms, "end", status=ending.status, reason=ending.reason)
        if self._relay:
            self._relay.order(control.Halt())
        prices = self._air.true_prices()
        for station in self._attendance.alive():
            beams, outside = self._beams.by_station[station], self._air.outside(station)
            self._outbox.append((station, control.Stop(beams, outside, prices)))
        self.end_if_all_reported()
