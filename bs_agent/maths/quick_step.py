"""The beam update for stations that repeat it, at a fraction of the cost.

`BeamUpdate` decomposes a matrix so that it can search for μ exactly. Here the directions come from
one linear solve at the last step's μ, and only the powers are fitted anew. Both have the same
fixed points.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from bs_agent.maths.cell import Cell, Transmission, amplitudes_of, received_powers
from bs_agent.maths.lambert import lambert_w
from bs_agent.maths.multiplier import FLOOR, PowerCurve
from protocol.arrays import Complexes, Flags, Reals

_WORST_CONDITION = 1e11
_TINY = 1e-60
_CLOSE = math.log(2)
"""Within 3 dB of the power limit, one more step is enough. The next frame goes on from there."""
_MOST_STEPS = 60
_LEAST_MULTIPLIER = 1e-3
"""As a share of the largest that there can be."""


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
    matrices = cost_matrices(cell.channels, prices)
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


def cost_matrices(channels: Complexes, prices: Reals) -> Complexes:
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
    terms = weights * sinrs, 1.0 / np.maximum(sinrs, _TINY**2), costs
    ceilings = weights.sum(axis=-1)
    if not is_fair:
        ceilings = np.minimum(ceilings, terms[0].max(axis=-1))
    ceilings += _TINY
    # Where every user is at the cap, power has no worth, and the directions would have no scale.
    floors = ceilings * (FLOOR if most_sinr == math.inf else _LEAST_MULTIPLIER)
    curve = partial(_total_power, is_fair, most_sinr)
    multipliers = _search(curve, terms, guesses, floors, ceilings)
    powers, _ = _each_user(is_fair, most_sinr, multipliers, *terms)
    totals = powers.sum(axis=-1)
    binds = (totals > 1.0) | ((totals > 0.0) & (multipliers > floors))
    needs = np.ones_like(powers)
    if most_sinr < math.inf:
        enough = (1.0 + most_sinr) * (math.log1p(most_sinr) if is_fair else 1.0)
        needs = enough / np.maximum(terms[0] / (costs + multipliers[:, None]), enough)
    return powers / np.where(binds, totals, 1.0)[:, None], multipliers, needs


def _search(
    curve: PowerCurve, terms: tuple[Reals, ...], guesses: Reals, floors: Reals, ceilings: Reals
) -> Reals:
    """Newton's method on the logarithms. Where it leaves the bracket, the bracket is halved."""
    low, high, is_open = floors / 2, ceilings, np.ones(len(guesses), bool)
    multipliers = np.minimum(np.maximum(guesses, floors), ceilings)
    for _ in range(_MOST_STEPS):
        powers, slopes = curve(multipliers, *terms)
        is_loud, errors = powers > 1.0, np.log(powers + _TINY)
        low, high = np.where(is_loud, multipliers, low), np.where(is_loud, high, multipliers)
        jumps = errors * (powers + _TINY) / (_TINY**2 - slopes * multipliers)
        newton = np.maximum(multipliers * np.exp(np.minimum(jumps, 50.0)), floors)
        following = np.where((newton >= low) & (newton <= high), newton, np.sqrt(low * high))
        multipliers = np.where(is_open, np.maximum(following, floors), multipliers)
        is_open &= (abs(errors) > _CLOSE) & (high > floors)
        if not is_open.any():
            return multipliers
    # Far below the noise, power jumps between neighbouring floats. The loud side scales down.
    return np.where(is_open, low, multipliers)


def _each_user(
    is_fair: bool, most_sinr: float, multipliers: Reals, offers: Reals, floors: Reals, costs: Reals
) -> tuple[Reals, Reals]:
    """Its power, and how fast that falls with μ. `floors` are the powers for an SINR of 1."""
    costs = costs + multipliers[..., None]
    levels = offers / costs
    if is_fair:
        nats = lambert_w(levels)
        sinrs, falls = np.expm1(nats), levels / (costs * (1.0 + nats))
    else:
        sinrs, falls = np.maximum(levels - 1.0, 0.0), (levels > 1.0) * levels / costs
    if most_sinr < math.inf:
        sinrs, falls = np.minimum(sinrs, most_sinr), falls * (sinrs < most_sinr)
    return sinrs * floors, falls * floors


def _total_power(is_fair: bool, most_sinr: float, *terms: Reals) -> tuple[Reals, Reals]:
    powers, falls = _each_user(is_fair, most_sinr, *terms)
    return np.add.reduce(powers, -1), -np.add.reduce(falls, -1)
