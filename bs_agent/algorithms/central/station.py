"""Every station's part: it reports, and follows the solver's orders or else is silent-bf."""

from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np

from bs_agent.algorithms.base import Schedule, Step
from bs_agent.algorithms.central.messages import Codec, Order, Report
from bs_agent.algorithms.central.planner import NEGLIGIBLE, USE_FRAMES, Planner, order_to_follow
from bs_agent.algorithms.options import Option
from bs_agent.algorithms.silent import SilentBf
from bs_agent.algorithms.view import View
from bs_agent.maths.cell import real_antennas, squared
from bs_agent.maths.estimation import RunningMean
from protocol.arrays import Complexes, Flags


class CentralBf(SilentBf):
    name = "central-bf"
    schedule = Schedule.FRAMES
    colour = "#56b4e9"

    options_table = "central"
    station = Option(0, "where the solver runs", at_least=0, names_station=True)
    bits = Option(
        8, "for the real and for the imaginary part of each coefficient sent", at_least=1, at_most=32
    )

    _planner: Planner | None = None
    _codec: Codec | None = None

    def repeat_ms(self) -> float | None:
        return None

    sends_only_news = True

    def update(self, view: View) -> Step:
        if self._codec is None:
            self._begin(view)
        assert self._codec is not None
        self._outbox: dict[int, bytes] = {}
        for sender, data in self._news(view):
            self._read(sender, data)
        has_data = np.zeros(len(view.prices), bool)
        has_data[view.cell.own] = view.cell.reachable > 0
        if not view.surroundings.moving:
            return self._on_fixed_channels(view, has_data)

        local = super().update(view)
        local_beams = np.zeros_like(view.cell.channels)
        local_beams[view.cell.own] = local.sent.beams
        self._report(view, has_data, local_beams)
        if self._planner:
            self._give(view, self._planner.follow(view, STEPS))
        frame_ms = view.surroundings.frame_ms
        use_ms = view.known_at_ms + USE_FRAMES * frame_ms
        while len(self._orders) > 1 and self._orders[1].for_ms <= use_ms:
            self._orders.popleft()
        order = order_to_follow(self._orders, use_ms, frame_ms, has_data)
        if order and order.beats_local:
            return local._replace(sent=self._beams(view, order))
        return local

    def recipients(self, view: View) -> list[int]:
        return list(self._outbox)

    def message(self, view: View, peer: int) -> bytes:
        return self._outbox[peer]

    def _on_fixed_channels(self, view: View, has_data: Flags) -> Step:
        """A report goes only when the station's guests change, and voids the last order."""
        if self._reported_guests != view.guests.tolist():
            self._reported_guests = view.guests.tolist()
            self._orders.clear()
            self._report(view, has_data, np.zeros_like(view.cell.channels))
        effort, is_busy = 0, False
        if self._planner:
            orders, effort = self._planner.settle(view)
            self._give(view, orders)
            is_busy = self._planner.is_searching
        step = Step(self._beams(view, self._orders[-1])) if self._orders else super().update(view)
        return step._replace(effort=max(effort, step.effort), unfinished=is_busy or bool(self._outbox))

    def _begin(self, view: View) -> None:
        self._codec = Codec(*view.cell.channels.shape, self.bits)
        self._planner = Planner(view, self.bits) if view.station == self.station else None
        self._orders: deque[Order] = deque()
        self._read_last: dict[int, Any] = {}
        self._reported_guests: list[int] | None = None
        self._gains = RunningMean(np.zeros(len(view.prices)))

    def _news(self, view: View) -> Iterator[tuple[int, Any]]:
        for sender, arrival in view.arrivals.items():
            if self._read_last.get(sender) is not arrival.payload:
                self._read_last[sender] = arrival.payload
                yield sender, arrival.payload

    def _read(self, sender: int, data: bytes) -> None:
        assert self._codec is not None
        if self._planner:
            self._planner.take(sender, self._codec.report(data))
        else:
            self._orders.append(self._codec.order(data))

    def _report(self, view: View, has_data: Flags, local_beams: Complexes) -> None:
        assert self._codec is not None
        channels, serves = view.cell.channels, has_data.copy()
        serves[view.guests] = True
        self._gains.add(squared(channels).mean(axis=1))
        links = self._gains.mean > NEGLIGIBLE
        if self._orders:
            links = self._orders[-1].wanted_links
        if links.any() or not self._orders:
            links = links | serves
        report = Report(view.known_at_ms, serves, self._gains.mean, channels * links[:, None], local_beams)
        data = self._codec.pack_report(report)
        if self._planner:
            self._read(view.station, data)
        else:
            self._outbox[self.station] = data

    def _give(self, view: View, orders: list[Order]) -> None:
        assert self._codec is not None
        for station, order in enumerate(orders):
            if station == view.station:
                self._orders.append(order)
            else:
                self._outbox[station] = self._codec.pack_order(order)

    def _beams(self, view: View, order: Order) -> Complexes:
        beams: Complexes = order.beams * real_antennas(view.cell.channels)
        return beams if self.transmits_jointly else beams[view.cell.own]


class CentralJoint(CentralBf):
    name = "central-joint"
    colour = "#1b4f72"
    transmits_jointly = True
STEPS=1
