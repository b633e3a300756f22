"""The beam update for stations that repeat it, at a fraction of the cost.

`BeamUpdate` decomposes a matrix so that it can search for μ exactly. Here the directions come from
one linear solve at the last step's μ, and only the powers are fitted anew. Both have the same
fixed points.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bs_agent.maths.cell import Cell, Transmission, amplitudes_of, received_powers
from bs_agent.maths.multiplier import FLOOR, lambert_w
from protocol.arrays import Complexes, Flags, Reals

_WORST_CONDITION = 1e11
_TINY = 1e-60
_CLOSE = math.log(2)
"""Within 3 dB of the power limit, one more step is enough. The next frame goes on from there."""
_MOST_STEPS = 60
_LEAST_MULTIPLIER = 1e-3
"""As a share of the largest that there can be."""
_LEAST_FRESH_MULTIPLIER = 1e-3
_PowerCurves = Callable[[Reals], tuple[Reals, Reals]]


class QuickStep(NamedTuple):
    sent: Transmission
    multipliers: Reals
    """[S] The μ at which each station's powers meet the limit."""
    needs: Reals
    """[S, N] The share of its price that is left to a user who is held at the cap; else 1."""
    is_sound: Flags
    """[S] If not, a plain solve would have lost its digits, and the row means nothing."""


def quick_step(
    cell: Cell, prices: Reals, interference: Reals, multipliers: Reals, most_sinr: float = math.inf
) -> QuickStep:
    """For a stack of stations that have users."""
    matrices = _cost_matrices(cell.channels, prices)
    diagonals = matrices.reshape(len(matrices), -1)[:, :: matrices.shape[-1] + 1]
    traces = diagonals.real.sum(axis=-1)
    is_sound = traces < _WORST_CONDITION * multipliers
    multipliers = np.where(is_sound, multipliers, 1.0 + traces)
    diagonals += multipliers[:, None]
    targets = cell.own_channels.mT * multipliers[:, None, None]
    aims = np.linalg.solve(matrices, targets).mT
    aims = aims * ((np.vecdot(aims, aims).real + _TINY**2) ** -0.5)[..., None]
    wanted, unwanted = received_powers(amplitudes_of(aims, cell.channels), cell.own)
    unwanted = unwanted.astype(float, copy=False)
    costs = (unwanted @ prices[..., None])[..., 0]
    powers, multipliers, needs = _fill(cell, wanted / interference, costs, multipliers, most_sinr)
    leakage = (powers[:, None] @ unwanted)[:, 0]
    beams = aims * np.sqrt(powers)[..., None]
    sent = Transmission(beams, wanted * powers, leakage, cell.at_own(leakage))
    return QuickStep(sent, multipliers, needs, is_sound)


def _cost_matrices(channels: Complexes, prices: Reals) -> Complexes:
    """[S, K, K] Σ_v T[v] h[v] h[v]ᴴ"""
    # In real and imaginary parts the product is symmetric, which halves its work.
    rows = channels.astype(complex, order="C").view(float)
    rows *= np.sqrt(prices)[..., None]
    products = (rows.mT @ rows).view(complex).conj()
    matrices: Complexes = products[:, ::2] + 1j * products[:, 1::2]
    return matrices


def _fill(
    cell: Cell, sinrs: Reals, costs: Reals, guesses: Reals, most_sinr: float
) -> tuple[Reals, Reals, Reals]:
    """Water-filling: the powers that maximise utility less cost, their μ, and the users' needs.

    A user's SINR, and the priced interference that it costs, are for each unit of its power.
    """
    is_fair, weights = cell.utility.is_fair, cell.weights_per_nat
    offers, unit_powers = weights * sinrs, 1.0 / np.maximum(sinrs, _TINY**2)  # For an SINR of 1.

    def each_user(multipliers: Reals) -> tuple[Reals, Reals]:
        """Its power, and how fast that falls with μ."""
        full_costs = costs + multipliers[..., None]
        levels = offers / full_costs
        if is_fair:
            nats = lambert_w(levels)
            best, falls = np.expm1(nats), levels / (full_costs * (1.0 + nats))
        else:
            best, falls = np.maximum(levels - 1.0, 0.0), (levels > 1.0) * levels / full_costs
        if most_sinr < math.inf:
            best, falls = np.minimum(best, most_sinr), falls * (best < most_sinr)
        return best * unit_powers, falls * unit_powers

    ceilings = weights.sum(axis=-1)
    if not is_fair:
        ceilings = np.minimum(ceilings, offers.max(axis=-1))
    ceilings += _TINY
    # Where every user is at the cap, power has no worth, and the directions would have no scale.
    floors = ceilings * (FLOOR if most_sinr == math.inf else _LEAST_MULTIPLIER)
    multipliers = _search(each_user, guesses, floors, ceilings)
    powers, _ = each_user(multipliers)
    totals = powers.sum(axis=-1)
    binds = (totals > 1.0) | ((totals > 0.0) & (multipliers > floors))
    needs = np.ones_like(powers)
    if most_sinr < math.inf:
        enough = (1.0 + most_sinr) * (math.log1p(most_sinr) if is_fair else 1.0)
        needs = enough / np.maximum(offers / (costs + multipliers[:, None]), enough)
    return powers / np.where(binds, totals, 1.0)[:, None], multipliers, needs


def _search(each_user: _PowerCurves, guesses: Reals, floors: Reals, ceilings: Reals) -> Reals:
    """Newton's method on the logarithms. Where it leaves the bracket, the bracket is halved."""
    low, high, is_open = floors / 2, ceilings, np.ones(len(guesses), bool)
    multipliers = np.minimum(np.maximum(guesses, floors), ceilings)
    for _ in range(_MOST_STEPS):
        powers, falls = (np.add.reduce(each, -1) for each in each_user(multipliers))
        is_loud, errors = powers > 1.0, np.log(powers + _TINY)
        low, high = np.where(is_loud, multipliers, low), np.where(is_loud, high, multipliers)
        jumps = errors * (powers + _TINY) / (_TINY**2 + falls * multipliers)
        newton = np.maximum(multipliers * np.exp(np.minimum(jumps, 50.0)), floors)
        following = np.where((newton >= low) & (newton <= high), newton, np.sqrt(low * high))
        multipliers = np.where(is_open, np.maximum(following, floors), multipliers)
        is_open &= (abs(errors) > _CLOSE) & (high > floors)
        if not is_open.any():
            return multipliers
    # Far below the noise, power jumps between neighbouring floats. The loud side scales down.
    return np.where(is_open, low, multipliers)


def fresh_start(cell: Cell, others: Reals, outside: Reals, multipliers: Reals) -> QuickStep:
    """For a stack of stations: two steps towards serving a greedy choice of users.

    Small steps cannot exchange one user for another: whoever is served first keeps the rest out.
    """
    multipliers = np.maximum(multipliers, _LEAST_FRESH_MULTIPLIER)
    chosen = _choose_users(cell, others, outside, multipliers)
    prices = cell.with_own(others, chosen * cell.weights_per_nat / outside)  # As at a high SINR.
    first = quick_step(cell, prices, np.where(chosen, outside, np.inf), multipliers)
    interference = outside + first.sent.inside
    prices = cell.with_own(others, cell.utility.prices(first.sent.wanted, interference))
    second = quick_step(cell, prices, interference, first.multipliers)
    first.sent.put(second.is_sound, second.sent.take(second.is_sound))
    return first


def _choose_users(cell: Cell, others: Reals, outside: Reals, multipliers: Reals) -> Flags:
    """[S, N] Greedily: each time the user who gains most beside nulls at all chosen before.

    Channels are first whitened by what power costs in each direction, at the `others[S, U]` prices.
    """
    values, vectors = np.linalg.eigh(_cost_matrices(cell.channels, others))
    costs = np.maximum(values, 0.0) + multipliers[:, None]
    whitened = cell.own_channels @ vectors.conj() / np.sqrt(costs)[:, None]
    rest = whitened * np.sqrt(cell.weights_per_nat / outside)[..., None]
    chosen, is_choosing = np.zeros(outside.shape, bool), np.ones(len(outside), bool)
    for count in range(values.shape[-1]):
        offers = np.vecdot(rest, rest).real * ~chosen
        best = np.arange(len(rest)), np.argmax(cell.weights_per_nat * np.log1p(offers), axis=-1)
        is_choosing &= offers[best] > min(count, 1)  # Under 1, water-filling gives no power.
        if not is_choosing.any():
            break
        chosen[best] |= is_choosing
        taken = rest[best][:, None] / np.where(is_choosing, offers[best], np.inf)[:, None, None]
        rest = rest - np.vecdot(rest[best][:, None], rest)[..., None] * taken
    return chosen
