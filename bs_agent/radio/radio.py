"""A station's end of the air: the beams it radiates, and what its users measure."""

import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bs_agent.algorithms.guard import Update
from bs_agent.algorithms.view import NeighbourReports
from bs_agent.maths.cell import Cell, Transmission
from bs_agent.radio.station_data import StationData
from protocol.arrays import NO_REALS, Complexes, Reals
from protocol.links.active_fault import ActiveFault
from protocol.settings import StationSettings
from protocol.wire.control import LongestTimeout, Measure, Measurement, Request, Role, Transmit, Up


@dataclass(slots=True)
class _Computing:
    due_ms: float
    message: Transmit
    sent: Transmission


class _Slowdown(NamedTuple):
    fault: ActiveFault
    extra_ms: float


class Radio:
    """An update reaches the air once its computing time has passed; `sent` is what is there now.

    `cell` and `sent` are as the station knows them. The air gets what `true_cell` delivers.
    """

    def __init__(
        self,
        data: StationData,
        true_cell: Cell,
        cell: Cell,
        beams: Complexes,
        settings: StationSettings,
        outbox: list[Up],
    ) -> None:
        self.true_cell = true_cell
        self.cell = cell
        self.sent = cell.transmit(beams)
        self.outside: Reals = np.ones(len(cell.own))
        self.uncertainty: Reals | None = None
        if settings.csi_error:
            self.uncertainty = settings.csi_error * data.reference_powers()[cell.own]
        self.wake_at_ms = math.inf
        self.next_sample_ms = math.inf
        self.computed_at_ms = 0.0
        """When the latest update is, or was, ready."""
        self._compute_ms = settings.compute_ms
        self._outbox = outbox
        self._request = Request(0)
        self._measurement = Measurement(self._request, self.outside)
        self._waiting: deque[_Computing] = deque()
        self._slowdowns: list[_Slowdown] = []

    def open(self, role: Role) -> None:
        sent = (
            self.sent if self.cell is self.true_cell else self.true_cell.transmit(self.sent.beams)
        )
        self._outbox.append(
            Transmit(self._request, role, sent.wanted, sent.leakage, sent.beams.flatten())
        )

    def start(self, now_ms: float) -> None:
        """The run's clock is running."""

    def advance(self, now_ms: float) -> None:
        """Called before anything else happens at `now_ms`."""

    def radiate(self, now_ms: float) -> None:
        """The beams on the air go on working, though the station may be paused."""

    def follow(self, settings: StationSettings) -> None:
        """A live run's settings have been amended."""

    def measure(self, now_ms: float) -> None:
        self._request = Request(self._request + 1)
        self._outbox.append(Measure(self._request))

    def transmit(
        self,
        now_ms: float,
        step: Update,
        role: Role,
        gathered: bool = False,
        units: int = 0,
        stale_ages_ms: dict[int, float] | None = None,
        unsettled: tuple[int, ...] = (),
        lag: int = 0,
    ) -> None:
        self._request = Request(self._request + 1)
        sent = step.sent
        message = Transmit(
            self._request,
            role,
            sent.wanted,
            sent.leakage,
            sent.beams.flatten(),
            gathered,
            units,
            bool(step.rejected),
            tuple(stale_ages_ms or ()),
            np.array(list(stale_ages_ms.values()), dtype=float) if stale_ages_ms else NO_REALS,
            unsettled,
            lag,
            bool(step.unfinished),
        )
        due_ms = now_ms + self._compute_ms * step.effort
        for slowdown in self._slowdowns:
            if now_ms < slowdown.fault.until_ms:
                due_ms += slowdown.extra_ms
        self.computed_at_ms = due_ms
        self._hold(due_ms, message, sent)
        self.send_due(now_ms)

    def accept(self, measurement: Measurement) -> bool:
        """Take the answer to the latest request. An earlier one describes beams now replaced."""
        if measurement.request != self._request:
            return False
        self.outside = measurement.outside
        self._measurement = measurement
        return True

    def neighbour_reports(self, stations: int) -> NeighbourReports:
        """As last measured, in a run whose stations send reference signals."""
        shape = (stations, len(self.cell.own))
        if not self._measurement.references.size:
            return NeighbourReports(np.zeros(shape), np.zeros(shape))
        return NeighbourReports(
            self._measurement.interference.reshape(shape),
            self._measurement.references.reshape(shape),
        )

    def announce_timeout(self, timeout_ms: float) -> None:
        self._outbox.append(LongestTimeout(timeout_ms))

    def slow_down(self, fault: ActiveFault, extra_ms: float) -> None:
        self._slowdowns.append(_Slowdown(fault, extra_ms))

    def send_due(self, now_ms: float) -> None:
        while self._waiting and self._waiting[0].due_ms <= now_ms:
            computed = self._waiting.popleft()
            self._release(now_ms, computed.message, computed.sent)
        self._set_alarm()

    def _hold(self, due_ms: float, message: Transmit, sent: Transmission) -> None:
        self._waiting.append(_Computing(due_ms, message, sent))

    def _release(self, now_ms: float, message: Transmit, sent: Transmission) -> None:
        self.sent = sent
        if self.cell is not self.true_cell:
            delivered = self.true_cell.transmit(sent.beams)
            message = message._replace(wanted=delivered.wanted, leakage=delivered.leakage)
        self._outbox.append(message)

    def _set_alarm(self) -> None:
        self.wake_at_ms = self._waiting[0].due_ms if self._waiting else math.inf
