"""The solver's station: it turns all stations' reports into an order for each."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import islice
from statistics import fmean

import numpy as np

from bs_agent.algorithms.central.messages import Order, Report
from bs_agent.algorithms.view import View, most_sinr
from bs_agent.maths.central_solver import Problem, Solver, search
from bs_agent.maths.estimation import USE_FRAMES, Predictor
from bs_agent.maths.fading import mean_ageing
from bs_agent.maths.quantisation import planned_leakage, quantisation_error
from protocol.arrays import Complexes, Flags, Reals
from protocol.radio.shape import RadioShape
from protocol.radio.utility import UTILITIES

NEGLIGIBLE = 0.01
"""A link is left out if its mean gain is under this share of what its user must suffer anyway."""
_SAMPLES = 24
"""Twice as many would take under 2 dB more off the predictions' errors."""
_SENT_AT_FRAMES = 0.125
"""So far into its frame, the solver has updated and heard its users, and sends."""
_STALE_FRAMES = 1.5
_SEARCH_STEPS_PER_FRAME = 12
_FRAMES_PER_VERDICT = 4
_JUDGED_AT_FRAMES = (0.3, 0.9)
"""Early and late in the beams' use. Its middle alone would hide that they age."""
_LEARNING_RATE = 0.4
_MOST_ADVANTAGE = 0.2
"""As a share of the rates. Under fairness one starved user would outweigh many frames."""


def order_to_follow(
    orders: Sequence[Order], use_ms: float, frame_ms: float, has_data: Flags
) -> Order | None:
    """The one for that instant, unless it knows nothing of an own user who `has_data[U]`."""
    order = min(reversed(orders), key=lambda each: abs(each.for_ms - use_ms), default=None)
    if order is None or abs(order.for_ms - use_ms) > _STALE_FRAMES * frame_ms:
        return None
    return None if (has_data & ~order.planned_users).any() else order


class Planner:
    """It plans only once it has heard from every station."""

    def __init__(self, view: View, bits: int) -> None:
        stations = len(view.peers) + 1
        self._is_own = view.serving == np.arange(stations)[:, None]
        self._rounding = quantisation_error(bits)
        shape, noise = view.cell.channels.shape, self._rounding + view.surroundings.csi_error
        self._reports: dict[int, Report] = {}
        self._gains, self._has_data = np.zeros(self._is_own.shape), np.zeros_like(self._is_own)
        # From one sample, the filter predicts nothing, and only says how much that has aged.
        samples = _SAMPLES if view.surroundings.predicts else 1
        aligns = view.surroundings.ignores_link_phases
        self._predictors = [Predictor(shape, samples, noise, aligns) for _ in range(stations)]
        self._has_channels = np.zeros(stations, bool)
        self._orders: list[deque[Order]] = [deque() for _ in range(stations)]
        self._solver = Solver(stations, np.ones(len(view.prices)))
        self.search: Iterator[Complexes | None] | None = None
        """The one under way, on fixed channels."""
        self._has_news = False
        self._frames = 0
        self._advantage = 0.0
        """Of its recent orders over the stations' local beams, in the objective."""

    def take(self, station: int, report: Report) -> None:
        if report.channels.any() or station not in self._reports:
            self._predictors[station].add(report.known_at_ms, report.channels)
            self._has_channels[station] = report.channels.any()
        self._reports[station], self._has_news = report, True
        self._gains[station], self._has_data[station] = report.gains, report.has_data

    def settle(self, view: View) -> tuple[list[Order], int]:
        """On fixed channels: the orders once a search has ended, and this frame's steps."""
        if self._has_news and len(self._reports) == len(self._is_own):
            self._has_news = False
            self.search = search(self._expected(view, [0.0] * len(self._is_own)))
        steps = list(islice(self.search or (), _SEARCH_STEPS_PER_FRAME))
        if not steps or steps[-1] is None:
            return [], len(steps)
        self.search = None
        orders = []
        for station, beams in enumerate(steps[-1]):
            report = self._reports[station]
            users, leakage = report.has_data, planned_leakage(report.channels, beams)
            orders.append(Order(view.now_ms, True, users, users, beams, leakage))
        return orders, len(steps)

    def follow(self, view: View) -> list[Order]:
        """In a timed run: the orders for when they will have reached the farthest station."""
        if len(self._reports) < len(self._is_own):
            return []
        frame_ms = view.surroundings.frame_ms
        delay_ms = float(view.surroundings.links.delays_ms.max())
        frames_ahead = math.ceil(delay_ms / frame_ms + _SENT_AT_FRAMES)
        for_ms = view.now_ms + (frames_ahead + USE_FRAMES) * frame_ms
        problem = self._expected(view, [for_ms] * len(self._is_own))
        in_use = mean_ageing(view.doppler_hz, -USE_FRAMES * frame_ms, USE_FRAMES * frame_ms)
        problem.errors[:] += (min(in_use, 1.0) + self._rounding) * self._gains
        beams, _ = self._solver.step(problem)
        self._frames += 1
        if self._frames % _FRAMES_PER_VERDICT == 0:
            advantage = fmean(self._hindsight(view, each) for each in _JUDGED_AT_FRAMES)
            self._advantage += _LEARNING_RATE * (advantage - self._advantage)
        links = self._links_that_matter(view, problem.errors)
        for station, orders in enumerate(self._orders):
            users = problem.serves[station]
            orders.append(Order(for_ms, self._advantage > 0, users, links[station], beams[station]))
            while orders[0].for_ms < view.now_ms - delay_ms - 4 * frame_ms:
                orders.popleft()
        return [orders[-1] for orders in self._orders]

    def _expected(self, view: View, times_ms: Sequence[float]) -> Problem:
        """With each station's channels as they should be at its instant."""
        gains, around = self._gains, view.surroundings
        ratios = around.sounding.errors(gains, self._is_own, around.shape.layers) / gains
        predictions = [
            predictor.at(time_ms, view.doppler_hz, own if around.sounding.noise else None)
            for predictor, time_ms, own in zip(self._predictors, times_ms, ratios, strict=True)
        ]
        channels, errors, _ = map(np.array, zip(*predictions, strict=True))
        is_busy = (self._has_data & self._is_own).any(axis=0)
        weights = view.surroundings.weights * np.ones(len(is_busy))
        utility = UTILITIES[view.cell.utility_name](weights, is_busy)
        serves, layered = self._has_data & is_busy, RadioShape(layers=around.shape.layers)
        return Problem(channels, errors * gains, serves, utility, most_sinr(view), layered)

    def _hindsight(self, view: View, age_frames: float) -> float:
        """By the latest reports, what its orders gained over local beams, or would have."""
        frame_ms = view.surroundings.frame_ms
        reports = [self._reports[station] for station in range(len(self._is_own))]
        times_ms = [each.known_at_ms + age_frames * frame_ms for each in reports]
        problem = self._expected(view, times_ms)
        local = np.array([report.local_beams for report in reports])
        ordered = local.copy()
        for station, report in enumerate(reports):
            has_data = report.has_data & self._is_own[station]
            use_ms = report.known_at_ms + USE_FRAMES * frame_ms
            if order := order_to_follow(self._orders[station], use_ms, frame_ms, has_data):
                ordered[station] = order.beams * problem.serves[station, :, None]
        with_orders = problem.value(*problem.reception(ordered))
        without = problem.value(*problem.reception(local))
        most = _MOST_ADVANTAGE * float(problem.utility.size(np.asarray(without)))
        return min(max(with_orders - without, -most), most)

    def _links_that_matter(self, view: View, errors: Reals) -> Flags:
        """[M, U] Channels that stand still and are known exactly are needed only once."""
        gains, around = self._gains, view.surroundings
        matter: Flags = (gains > NEGLIGIBLE * (1.0 + errors.sum(axis=0))) | self._is_own
        is_sounded = around.sounding.noise or around.sounding.only_busy
        if not (view.doppler_hz or around.csi_error or is_sounded):
            matter = ((gains > NEGLIGIBLE) | self._is_own) & ~self._has_channels[:, None]
        return matter
