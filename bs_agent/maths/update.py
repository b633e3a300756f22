"""The beam update of SSCA-BF, S-BF and ICBF."""

from functools import partial

import numpy as np

from bs_agent.maths.cell import Cell, Transmission, squared
from bs_agent.maths.lambert import lambert_w
from bs_agent.maths.multiplier import (
    find_multiplier,
    fit_to_limit,
    stationary_multiplier,
)
from bs_agent.maths.spectrum import decompose
from protocol.arrays import Complexes, Reals

_TINY = 1e-60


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
        self._prices = prices
        self._spectrum = spectrum = decompose(cell, prices)
        own_left = spectrum.left.take(cell.own, axis=-2)
        residue = cell.is_own - own_left @ spectrum.left.conj().mT
        self._distance = np.vecdot(residue, residue).real
        self._squares = squared(np.concatenate([spectrum.coordinates, own_left], axis=-2))
        """[..., 2N, K] |z|² of each own user's channel, then |left|² of each own user."""
        self._worth = cell.worth
        self._is_fair = cell.utility.is_fair

    def beams(self, interference: Reals, current: Transmission) -> Complexes:
        """[..., N, K] The new beams for I = `interference[..., N]`. `current` seeds the search."""
        worth, threshold = self._worth, interference / self._cell.gains
        if not worth.shape[-1]:
            return current.beams
        guess = stationary_multiplier(self._cell, self._prices, interference, current)
        # No user takes more than α/(ln2·μ) of power.
        ceiling = worth.sum(axis=-1)
        if not self._is_fair:  # And none takes any once μ passes its gain.
            ceiling = np.minimum(ceiling, (worth / threshold).max(axis=-1))
        ceiling = ceiling + _TINY
        terms = (self._spectrum.values, self._squares, worth, threshold, self._distance)
        multiplier = find_multiplier(partial(_total_power, self._is_fair), terms, guess, ceiling)
        lengths = np.sqrt(_each_user(self._is_fair, multiplier, *terms)[0])
        return fit_to_limit(
            self._spectrum.solve(multiplier) * lengths[..., None], multiplier, ceiling
        )


def _each_user(
    is_fair: bool,
    multiplier: Reals,
    values: Reals,
    squares: Reals,
    worth: Reals,
    threshold: Reals,
    distance: Reals,
) -> tuple[Reals, Reals, Reals]:
    """The square of what scales (A + μ)⁻¹h into the beam, its power, and that power's derivative.

    The sums are Σ_k |z_k|²/(λ_k + μ)^p for p = 1, 2, 3, where z is the user's channel at unit
    length, so the first is b and the second ‖(A + μ)⁻¹h‖².
    """
    multiplier, count = multiplier[..., None], worth.shape[-1]
    powers = np.empty((*values.shape, 3))
    powers[...] = (1.0 / (values + multiplier))[..., None]
    sums = squares @ powers.cumprod(axis=-1)
    reach, squared_length, cubic_sum = (sums[..., :count, p] for p in range(3))
    remainder = distance + multiplier * sums[..., count:, 0]  # 1 − T·b
    offer = worth * reach / remainder  # α·a
    if is_fair:
        nats = lambert_w(offer / threshold)
        excess = threshold * np.expm1(nats)
        worth = worth / (1.0 + nats)  # For the slope: `excess` follows `offer` this much less.
    else:
        excess = offer - threshold
    served = (excess > 0.0) / reach / reach
    squared_scale, spread = abs(excess) * served, squared_length / remainder
    power = squared_scale * squared_length
    slope = 2.0 * power * (squared_length / reach - cubic_sum / squared_length)
    return squared_scale, power, slope - worth * spread * served * spread


def _total_power(is_fair: bool, multiplier: Reals, *terms: Reals) -> tuple[Reals, Reals]:
    _, power, slope = _each_user(is_fair, multiplier, *terms)
    return np.add.reduce(power, -1), np.add.reduce(slope, -1)
