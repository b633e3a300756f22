"""The whole network's beams, for a solver that has been sent every station's channels.

It iterates on the KKT conditions, as ICBF does, with the antennas of all stations that serve a user
taken as one array. Each station keeps its own power limit, and so its own multiplier μ.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bs_agent.maths.cell import squared
from bs_agent.maths.multiplier import best_sinr
from protocol.arrays import Complexes, Flags, Reals
from protocol.radio.shape import FLAT, RadioShape
from protocol.radio.utility import LN2, Utility, rates

_TINY = 1e-60
_DAMPING = 0.5
_FIRST_SHARE = 0.3
"""A new user's price is taken to be this share of the highest that it can be."""
_STARTS, _MOST_STEPS = 3, 300
_SETTLED = 1e-4
_STILL_STEPS, _CYCLE_STEPS = 8, 30
"""A start ends when the rates stay within that share, or gain less than it, for so many steps."""
_LEAST_MULTIPLIER = 1e-11
"""As a share of a matrix's trace. A smaller one would leave a solve no digits."""


class Problem(NamedTuple):
    channels: Complexes
    """[M, U, K]"""
    errors: Reals
    """[M, U] The variance by which each coefficient is off."""
    serves: Flags
    """[M, U] Which stations have data for each user."""
    utility: Utility
    most_sinr: float = math.inf
    shape: RadioShape = FLAT
    """Fairness is among users, whatever their layers. Each subband is a problem of its own."""

    def reception(self, beams: Complexes) -> tuple[Reals, Reals]:
        """[U] The wanted power and the interference to expect of `beams[M, U, K]`."""
        users = self.channels.shape[1]
        amplitudes = np.zeros((users, users), complex)
        powers = np.vecdot(beams, beams).real
        for station, is_sent in enumerate(powers > 0):
            amplitudes[is_sent] += beams[station, is_sent].conj() @ self.channels[station].T
        received = squared(amplitudes)
        wanted = received.diagonal().copy()
        np.fill_diagonal(received, 0.0)
        leaked = self.errors * (powers.sum(axis=1, keepdims=True) - powers)
        return wanted, 1.0 + received.sum(axis=0) + leaked.sum(axis=0)

    def value(self, wanted: Reals, interference: Reals) -> float:
        stream_rates = rates(np.minimum(wanted, self.most_sinr * interference), interference)
        if self.utility.is_fair:
            stream_rates = self.shape.user_rates(stream_rates).repeat(self.shape.layers)
        return float(self.utility.value(stream_rates))


class Solver:
    """Each step goes on from the last, so it can follow a problem that changes."""

    def __init__(self, stations: int, interference: Reals) -> None:
        """`interference[U]` is a first guess, from which the prices start."""
        self._multipliers = np.ones(stations)
        self._prices = np.zeros_like(interference)
        self._interference = interference
        self._wanted = np.zeros_like(interference)

    def step(self, problem: Problem) -> tuple[Complexes, float]:
        """The beams [M, U, K], and the objective to expect of them."""
        utility, is_served = problem.utility, problem.serves.any(axis=0)
        if utility.is_fair and problem.shape.layers > 1:
            shares = problem.shape.shares(rates(self._wanted, self._interference))
            utility = type(utility)(utility.weights * shares, utility.covered)
        worth = utility.weights * is_served / LN2
        guesses = _FIRST_SHARE * worth / self._interference
        self._prices = np.where(self._prices > 0, self._prices * is_served, guesses)
        aims = self._aims(problem)
        reach_of_each = np.vecdot(problem.channels, aims).real
        reach = np.maximum(reach_of_each.sum(axis=0), _TINY)
        # The matrices hold each user's own price too, which is no cost of its own beam.
        gain = reach / np.maximum(1.0 - self._prices * reach, 1e-12)
        best = best_sinr(utility, worth * gain / self._interference)
        sinr = np.minimum(best, problem.most_sinr)
        beams = aims * (np.sqrt(sinr * self._interference) / reach)[:, None]
        powers = squared(beams).sum(axis=(1, 2))
        beams /= np.sqrt(np.maximum(powers, 1.0))[:, None, None]

        # A station's power falls with μ by μ's share in its costs, and faster at a low sum rate.
        costs = reach_of_each * (self._interference / (reach * gain))
        slope = costs @ (sinr if utility.is_fair else sinr + (sinr > 0))
        elasticity = self._multipliers * powers * slope / ((costs @ sinr) ** 2 + _TINY)
        change = powers.clip(0.1, 10.0) ** (_DAMPING / elasticity.clip(0.02, 100.0))
        self._multipliers *= change.clip(0.2, 5.0)

        self._wanted, self._interference = problem.reception(beams)
        prices = utility.prices(self._wanted, self._interference) * (sinr + _TINY) / (best + _TINY)
        # Under the sum rate, users who are switched off at once would all come back at once.
        self._prices += (1.0 if utility.is_fair else _DAMPING) * (prices - self._prices)
        return beams, problem.value(self._wanted, self._interference)

    def _aims(self, problem: Problem) -> Complexes:
        """[M, U, K] (Σ_v T[v] h[v] h[v]ᴴ + μ)⁻¹ h[u], over the antennas that serve user u."""
        channels, antennas = problem.channels, problem.channels.shape[-1]
        costs = np.vecdot(channels, channels).real * self._prices
        self._multipliers = np.maximum(self._multipliers, _LEAST_MULTIPLIER * costs.sum(1) + _TINY)
        loading = self._multipliers + problem.errors @ self._prices
        weighted = np.ascontiguousarray(channels.mT) * np.sqrt(self._prices)
        users_of = defaultdict(list)
        for user in np.flatnonzero(self._prices).tolist():
            users_of[problem.serves[:, user].tobytes()].append(user)
        aims = np.zeros_like(channels)
        for users in users_of.values():
            cluster = np.flatnonzero(problem.serves[:, users[0]])
            rows = weighted[cluster].reshape(-1, len(self._prices))
            priced = rows.compress(costs[cluster].any(axis=0), axis=1)
            matrix = priced @ priced.conj().T
            matrix.reshape(-1)[:: len(matrix) + 1] += loading[cluster].repeat(antennas)
            solved = np.linalg.solve(matrix, rows[:, users] / np.sqrt(self._prices[users]))
            aims[cluster[:, None], users] = solved.reshape(len(cluster), antennas, -1).mT
        return aims


def search(problem: Problem) -> Iterator[Complexes | None]:
    """None after each step, and at last the best beams met from a few starts."""
    stations, users = problem.serves.shape
    random = np.random.default_rng(0)
    best_value, best_beams = -math.inf, np.zeros_like(problem.channels)
    guess = np.ones(users)
    for _ in range(_STARTS):
        solver = Solver(stations, guess)
        values: list[float] = []
        while len(values) < _MOST_STEPS:
            beams, value = solver.step(problem)
            if value > best_value:
                best_value, best_beams = value, beams
            values.append(value)
            yield None
            if _has_settled(values, float(problem.utility.size(np.asarray(value)))):
                break
        guess = 1.0 + problem.reception(best_beams)[1] * 10 ** random.uniform(-1, 2, users)
    yield best_beams


def _has_settled(values: list[float], size: float) -> bool:
    is_still = len(values) > _STILL_STEPS and np.ptp(values[-_STILL_STEPS:]) <= _SETTLED * size
    earlier = max(values[:-_CYCLE_STEPS], default=-math.inf)
    return bool(is_still) or max(values) - earlier <= _SETTLED * size
