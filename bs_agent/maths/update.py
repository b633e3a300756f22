"""The exact beam updates: that of SSCA-BF, S-BF and ICBF, and that of WMMSE."""

import math
from collections.abc import Iterator
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np

from bs_agent.maths.cell import Cell, Transmission, squared, station_bound
from bs_agent.maths.multiplier import find_multiplier, find_one_multiplier, fit_to_limit, lambert_w
from bs_agent.maths.spectrum import decompose
from protocol.arrays import Complexes, Reals

_TINY = 1e-60
_EXPONENTS = np.array([-1.0, -2.0, -3.0])
_FEW_USERS, _MANY_USERS = 16, 100
_MOST_HALVINGS = 6


class BeamUpdate:
    """The update for fixed `prices[..., U]`, which can be applied to any measured interference.

    For each own user u, with the smallest μ ≥ 0 that meets the power limit:

        B = ln2 · (Σ_{v≠u} T[v] h[v] h[v]ᴴ + μ·Id)      a = h[u]ᴴ B⁻¹ h[u]
        w[u] = sqrt(max(α·a − I, 0)) / a · B⁻¹ h[u]

    For proportional fairness the root is of I · (exp(W(α·a / I)) − 1), with Lambert's W.

    All users share one decomposition of A, the sum over every v. With b = hᴴ(A + μ)⁻¹h,
    Sherman–Morrison gives ln2·a = b / (1 − T·b). That denominator is about 1/SINR and would
    cancel, so it is formed as a sum of squares instead: the user's distance from the column
    space of A's factor, plus Σ_k |left[u, k]|² · μ/(λ_k + μ).
    """

    def __init__(self, cell: Cell, prices: Reals) -> None:
        self._cell = cell
        self._prices = prices.copy()
        if prices.shape[-1] > _MANY_USERS:  # Most are idle then, and have no price.
            is_priced = prices.reshape(-1, prices.shape[-1]).any(axis=0)
            users = np.union1d(cell.own, np.flatnonzero(is_priced))
            cell = cell.among(cell.channels.take(users, axis=-2), users.searchsorted(cell.own))
            prices = prices.take(users, axis=-1)
        self._spectrum = spectrum = decompose(cell, prices)
        own_left = spectrum.left.take(cell.own, axis=-2)
        residue = cell.is_own - own_left @ spectrum.left.conj().mT
        self._distance = np.vecdot(residue, residue).real
        self._squares = squared(np.concatenate([spectrum.coordinates, own_left], axis=-2))
        """[..., 2N, K] |z|² of each own user's channel, then |left|² of each own user."""
        self._is_fair = cell.utility.is_fair

    def takes_over(self, cell: Cell, prices: Reals) -> bool:
        """Whether it serves for these too, and then does. Only the weights may differ."""
        if cell.channels is not self._cell.channels or prices.tobytes() != self._prices.tobytes():
            return False
        self._cell = cell
        return True

    def beams(self, interference: Reals, current: Transmission) -> Complexes:
        """[..., N, K] The new beams for I = `interference[..., N]`. `current` seeds the search."""
        weights, threshold = self._cell.weights_per_nat, interference / self._cell.gains
        if not weights.shape[-1]:
            return current.beams
        guess = _stationary_multiplier(self._cell, self._prices, interference, current)
        if weights.ndim == 1 and len(weights) <= _FEW_USERS:
            return self._beams_of_few(weights, threshold, float(guess))
        # No user takes more than α/(ln2·μ) of power.
        ceiling = weights.sum(axis=-1)
        if not self._is_fair:  # And none takes any once μ passes its gain.
            ceiling = np.minimum(ceiling, (weights / threshold).max(axis=-1))
        ceiling = ceiling + _TINY
        terms = (self._spectrum.values, self._squares, weights, threshold, self._distance)
        multiplier = find_multiplier(partial(_total_power, self._is_fair), terms, guess, ceiling)
        lengths = np.sqrt(_all_users(self._is_fair, multiplier, *terms)[0])
        beams = self._spectrum.solve(multiplier) * lengths[..., None]
        return fit_to_limit(beams, multiplier, ceiling)

    def _beams_of_few(self, weights: Reals, thresholds: Reals, guess: float) -> Complexes:
        """The same steps on plain floats, which are several times quicker for one small cell."""
        values, squares = self._spectrum.values[:, None], self._squares
        own_weights, count = weights.tolist(), len(thresholds)
        users = own_weights, thresholds.tolist(), self._distance.tolist()

        def each_user(multiplier: float) -> Iterator[tuple[float, ...]]:
            """The three things that `_one_user` gives, each for all users."""
            sums = squares.dot((values + multiplier) ** _EXPONENTS).tolist()
            filled = map(itemgetter(0), sums[count:])
            one_user = partial(_one_user, self._is_fair, multiplier)
            return zip(*map(one_user, sums, filled, *users), strict=True)

        def total_power(multiplier: float) -> tuple[float, float]:
            _, powers, slopes = each_user(multiplier)
            return sum(powers), sum(slopes)

        most_gain = math.inf if self._is_fair else max((weights / thresholds).tolist())
        ceiling = min(sum(own_weights), most_gain) + _TINY
        multiplier = find_one_multiplier(total_power, guess, ceiling)
        lengths = np.sqrt(next(each_user(multiplier)))[:, None]
        return fit_to_limit(self._spectrum.solve(multiplier) * lengths, multiplier, ceiling)


def _one_user(
    is_fair: bool,
    multiplier: Any,
    sums: Any,
    filled: Any,
    weights: Any,
    threshold: Any,
    distance: Any,
) -> tuple[Any, Any, Any]:
    """The square of what scales (A + μ)⁻¹h into the beam, its power, and that power's derivative.

    It takes floats or arrays. `sums` are Σ_k |z_k|²/(λ_k + μ)^p for p = 1, 2, 3, where z is the
    user's channel at unit length, so the first is b and the second ‖(A + μ)⁻¹h‖².
    """
    reach, squared_length, cubic_sum = sums
    remainder = distance + multiplier * filled  # 1 − T·b
    offer = weights * reach / remainder  # α·a
    if is_fair:
        nats = lambert_w(offer / threshold)
        excess = threshold * (math.expm1(nats) if type(nats) is float else np.expm1(nats))
        weights = weights / (1.0 + nats)  # For the slope: `excess` follows `offer` this much less.
    else:
        excess = offer - threshold
    served = (excess > 0.0) / reach / reach
    squared_scale, spread = abs(excess) * served, squared_length / remainder
    power = squared_scale * squared_length
    slope = 2.0 * power * (squared_length / reach - cubic_sum / squared_length)
    return squared_scale, power, slope - weights * spread * served * spread


def _all_users(
    is_fair: bool, multiplier: Reals, values: Reals, squares: Reals, *users: Reals
) -> tuple[Reals, Reals, Reals]:
    inverse = 1.0 / (values + multiplier[..., None])
    sums = squares @ np.stack([inverse, inverse * inverse, inverse * inverse * inverse], axis=-1)
    count = squares.shape[-2] // 2
    own = [sums[..., :count, power] for power in range(3)]
    return _one_user(is_fair, multiplier[..., None], own, sums[..., count:, 0], *users)


def _total_power(is_fair: bool, multiplier: Reals, *terms: Reals) -> tuple[Reals, Reals]:
    _, power, slope = _all_users(is_fair, multiplier, *terms)
    return power.sum(axis=-1), slope.sum(axis=-1)


def wmmse_step(cell: Cell, prices: Reals, interference: Reals, current: Transmission) -> Complexes:
    """[..., N, K] w[u] = α hᴴw[u] / (ln2 · I) · (Σ_v T[v] h[v] h[v]ᴴ + μ·Id)⁻¹ h[u].

    It is one step of Shi, Razaviyayn, Luo and He's WMMSE. A user's MSE weight times its squared
    receiver gain is ln2 times its T-price, so WMMSE's one scalar a user is the price. With the own
    users' `prices` current, the step cannot lower the station's bound. A zero beam stays zero.

    For fairness, α becomes α / ln(1 + S/I). A weak user's power would then swing between two
    values for ever, so the step goes only half of the way, and the bound may fall.
    """
    if not len(cell.own):
        return current.beams
    spectrum = decompose(cell, prices)
    amplitudes = np.vecdot(cell.own_channels, current.beams)
    weights = cell.rate_slopes(current.wanted, interference)
    scales = weights * amplitudes * np.sqrt(cell.gains) / interference
    along_each = (squared(scales)[..., None] * squared(spectrum.coordinates)).sum(axis=-2)
    ceiling = np.sqrt(along_each.sum(axis=-1)) + _TINY
    guess = _stationary_multiplier(cell, prices, interference, current)
    multiplier = find_multiplier(_wmmse_power, (spectrum.values, along_each), guess, ceiling)
    beams = fit_to_limit(spectrum.solve(multiplier) * scales[..., None], multiplier, ceiling)
    return (current.beams + beams) / 2 if cell.utility.is_fair else beams


def cautious_step(cell: Cell, sent: Transmission, outside: Reals, others: Reals) -> Transmission:
    """For one draw: as much of a WMMSE step as raises the bound. It climbs where S-BF stalls."""
    interference = outside + sent.inside
    prices = cell.with_own(others, cell.utility.prices(sent.wanted, interference))
    beams = wmmse_step(cell, prices, interference, sent)
    bound = station_bound(cell, sent, outside, others)
    for _ in range(_MOST_HALVINGS):
        tried = cell.transmit(beams)
        if station_bound(cell, tried, outside, others) >= bound:
            return tried
        beams = (beams + sent.beams) / 2
    return sent


def _wmmse_power(multiplier: Reals, values: Reals, along_each: Reals) -> tuple[Reals, Reals]:
    inverse = np.reciprocal(values + multiplier[..., None])
    powers = along_each * inverse * inverse
    return powers.sum(axis=-1), -2.0 * np.vecdot(powers, inverse)


def _stationary_multiplier(
    cell: Cell, prices: Reals, interference: Reals, sent: Transmission
) -> Reals:
    """What μ is if `sent` is a stationary point, and so a good first guess."""
    weights = cell.rate_slopes(sent.wanted, interference)
    gained = np.vecdot(weights, sent.wanted / (sent.wanted + interference))
    guess: Reals = gained - np.vecdot(prices, sent.leakage)
    return guess
