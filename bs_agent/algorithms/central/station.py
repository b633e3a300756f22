"""Every station's part: it reports, and follows the solver's orders or else is silent-bf."""

from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bs_agent.algorithms.base import Schedule, Step
from bs_agent.algorithms.baselines import SilentBf
from bs_agent.algorithms.central.messages import Codec, Order, Report
from bs_agent.algorithms.central.planner import NEGLIGIBLE, Planner, order_to_follow
from bs_agent.algorithms.options import Option
from bs_agent.algorithms.view import View
from bs_agent.maths.cell import real_antennas, squared
from bs_agent.maths.estimation import USE_FRAMES, RunningMean
from bs_agent.maths.quantisation import with_leakage
from protocol.arrays import Complexes, Flags, Reals


class CentralBf(SilentBf):
    """Sends channels to one station, which works out all beams."""

    name = "central-bf"
    schedule = Schedule.FRAMES
    colour = "#3f7fff"
    shares = "channels"
    sends_only_news = True
    takes_stacks = False

    options_table = "central"
    station = Option(0, "where the solver runs", at_least=0, names_station=True)
    bits = Option(
        8,
        "for the real and for the imaginary part of each coefficient sent",
        at_least=1,
        at_most=32,
    )

    def __init__(self, options: Mapping[str, Any]) -> None:
        super().__init__(options)
        self._planner: Planner | None = None
        self._orders: deque[Order] = deque()
        self._last_read: dict[int, bytes] = {}
        self._outbox: dict[int, bytes] = {}
        self._written: dict[int, bytes] = {}
        self._reported_guests: list[int] | None = None
        self._gains = RunningMean(np.zeros(()))
        self._local: tuple[Reals, Complexes] | None = None
        """The last local beams, after whom the station could reach then."""

    def update(self, view: View) -> Step:
        if view.station == self.station and not self._planner:
            self._planner = Planner(view, self.bits)
        self._outbox.clear()
        for sender, arrival in view.arrivals.items():
            if isinstance(data := arrival.payload, bytes) and data != self._last_read.get(sender):
                self._last_read[sender] = data
                self._read(view, sender, data)
        return self._follow(view) if view.surroundings.timed else self._settle(view)

    def recipients(self, view: View) -> list[int]:
        return list(self._outbox)

    def message(self, view: View, peer: int) -> bytes | None:
        """Another subband's message takes the place of the last, which may not have arrived."""
        if peer in self._outbox:
            self._written[peer] = self._outbox[peer]
        elif view.surroundings.links.unconfirmed_ms(peer) is None:
            self._written.pop(peer, None)
        return self._written.get(peer)

    def _settle(self, view: View) -> Step:
        """On fixed channels a report goes only when the guests change, and voids the last order."""
        if self._reported_guests != view.guests.tolist():
            self._reported_guests = view.guests.tolist()
            self._orders.clear()
            self._report(view, view.now_ms, np.zeros_like(view.sent.beams))
        steps, is_searching = 0, False
        if self._planner:
            orders, steps = self._planner.settle(view)
            self._give(view, orders)
            is_searching = self._planner.search is not None
        step = Step(self._beams(view, self._orders[-1])) if self._orders else super().update(view)
        unfinished = is_searching or bool(self._outbox)
        return replace(step, effort=max(steps, step.effort), unfinished=unfinished)

    def _follow(self, view: View) -> Step:
        """In a timed run it reports in every frame. The solver works beside the local step."""
        local, frame_ms = super().update(self._as_if_alone(view)), view.surroundings.frame_ms
        self._local = view.cell.reachable, local.beams
        self._report(view, view.known_at_ms, local.beams)
        if self._planner:
            self._give(view, self._planner.follow(view))
        use_ms = view.known_at_ms + USE_FRAMES * frame_ms
        while len(self._orders) > 1 and self._orders[1].for_ms <= use_ms:
            self._orders.popleft()
        order = order_to_follow(self._orders, use_ms, frame_ms, _own_with_data(view))
        if order and order.beats_local:
            return replace(local, sent=self._beams(view, order))
        return local

    def _as_if_alone(self, view: View) -> View:
        """Local steps go on from their own beams, or they would be no fair rival to the orders."""
        if self._local is None or (self._local[0] != view.cell.reachable).any():
            return view
        if np.array_equal(self._local[1], view.sent.beams):
            return view
        return replace(view, sent=view.cell.transmit(self._local[1]))

    def _read(self, view: View, sender: int, data: bytes) -> None:
        if self._planner:
            self._planner.take(sender, self._codec(view).report(data))
        else:
            self._orders.append(self._codec(view).order(data))

    def _report(self, view: View, time_ms: float, own_beams: Complexes) -> None:
        cell, has_data = view.cell, _own_with_data(view)
        # The solver makes its own prediction.
        sounded = cell.channels if view.sounded is None else view.sounded.astype(complex)
        has_data[view.guests] = True
        gains = squared(sounded if view.noise_left is None else cell.channels).mean(axis=1)
        is_heard = gains > 0 if view.surroundings.sounding.only_busy else True
        self._gains.add(gains if view.noise_left is None else gains + view.noise_left, is_heard)
        links = self._gains.mean > NEGLIGIBLE
        links[cell.own] = True
        if self._orders:
            links = self._orders[-1].wanted_links
        local_beams = np.zeros_like(cell.channels)
        local_beams[cell.own] = own_beams
        channels = sounded * (links | (has_data & links.any()))[:, None]
        report = Report(time_ms, has_data, self._gains.mean, channels, local_beams)
        data = self._codec(view).pack_report(report)
        if self._planner:
            self._read(view, view.station, data)
        else:
            self._outbox[self.station] = data

    def _give(self, view: View, orders: list[Order]) -> None:
        for station, order in enumerate(orders):
            if station == view.station:
                self._orders.append(order)
            else:
                self._outbox[station] = self._codec(view).pack_order(order)

    def _beams(self, view: View, order: Order) -> Complexes:
        beams: Complexes = order.beams * real_antennas(view.cell.channels)
        if order.leakage is not None:
            beams = with_leakage(beams, order.leakage, view.cell.channels, self.bits)
        beams /= max(float(np.linalg.norm(beams)), 1.0)  # Rounding may have added power.
        return beams if self.transmits_jointly else beams[view.cell.own]

    def _codec(self, view: View) -> Codec:
        users, antennas = view.cell.channels.shape
        return Codec(users, antennas, self.bits)


class CentralJoint(CentralBf):
    """Joint transmission, with beams that one station works out from all channels."""

    name = "central-joint"
    colour = "#a01040"
    shares = "users' data and channels"
    transmits_jointly = True
    forwards_only_what_fits = True


def _own_with_data(view: View) -> Flags:
    """[U]"""
    has_data = np.zeros(len(view.prices), bool)
    has_data[view.cell.own] = view.cell.reachable > 0
    return has_data
