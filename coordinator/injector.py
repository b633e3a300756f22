"""Carrying out a scenario's faults: telling those who suffer them, and keeping the record."""

from collections.abc import Sequence

from coordinator.attendance import Attendance, Presence
from coordinator.course import Course, Outbox, Stage
from coordinator.fault_schedule import BegunFault, FaultSchedule
from coordinator.faults import Cut, Fault
from coordinator.logbook import Logbook
from coordinator.membership import Membership
from coordinator.relay_watch import RelayWatch
from coordinator.watchdog import Watchdog
from protocol.wire.control import Down, Effect, Heal, Start


class Injector:
    def __init__(
        self,
        schedule: FaultSchedule,
        course: Course,
        attendance: Attendance,
        membership: Membership,
        watchdog: Watchdog,
        logbook: Logbook,
        relay: RelayWatch | None,
        outbox: Outbox,
    ) -> None:
        self._schedule = schedule
        self._course = course
        self._attendance = attendance
        self._membership = membership
        self._watchdog = watchdog
        self._logbook = logbook
        self._relay = relay
        self._outbox = outbox
        self._entries: dict[int, int] = {}
        """Each fault's place in the logbook."""

    def begin_due(self, now_ms: float) -> None:
        for begun in self._schedule.begin_due(now_ms, self._logbook.turns):
            if self._course.stage is Stage.RUNNING:
                self._inject(now_ms, begun)

    def amend(self, faults: Sequence[Fault]) -> None:
        for begun in self._schedule.amend(faults):
            self._move_end(begun)

    def restart(self, now_ms: float, station: int) -> None:
        """Start a station's new process, under the faults that still hold for it."""
        orders = self._schedule.lasting_orders(now_ms, station)
        pauses = [order for order in orders if order.effect is Effect.FREEZE]
        others = [order for order in orders if order not in pauses]
        in_turn: list[Down] = [*others, Start(now_ms), *pauses]
        self._outbox.extend((station, order) for order in in_turn)

    def _inject(self, now_ms: float, begun: BegunFault) -> None:
        fault, until_ms = begun.fault, begun.until_ms
        between = fault.between if isinstance(fault, Cut) else None
        self._entries[begun.number] = len(self._logbook.faults)
        self._logbook.note_fault(now_ms, fault.kind, fault.stations, until_ms, between)
        if between and self._relay:
            self._relay.cut(between, until_ms, begun.number)
        self._watchdog.note_fault(begun)
        for station in self._attendance.alive():
            is_opening = self._attendance.presence[station] is Presence.OPENING
            if is_opening and fault.outlasts_restart:
                continue  # It is told when it restarts.
            if order := begun.order_for(station):
                self._outbox.append((station, order))
        if fault.effect is Effect.KILL:
            for station in fault.stations:
                self._membership.crash(now_ms, station, until_ms)

    def _move_end(self, begun: BegunFault) -> None:
        fault, heal = begun.fault, Heal(begun.number, begun.until_ms)
        self._logbook.faults[self._entries[begun.number]]["until_ms"] = begun.until_ms
        if isinstance(fault, Cut) and self._relay:
            self._relay.order(heal)
        for station in self._attendance.alive():
            if begun.order_for(station):
                self._outbox.append((station, heal))
        if fault.effect is Effect.KILL:
            for station in fault.stations:
                self._attendance.move_hold(station, self._schedule.down_until_ms(station))
