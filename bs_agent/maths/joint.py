"""A station's part in joint beams, from its own channels alone.

Each beam arrives at its user in phase 0, so the wanted amplitudes of all stations add. Where the
station has an idea of what the others leak, it also works against that.
"""

from typing import NamedTuple

import numpy as np

from bs_agent.maths.cell import Cell, squared
from bs_agent.maths.multiplier import best_sinr, find_one_multiplier, fit_to_limit
from protocol.arrays import Complexes, Indices, Reals

_TINY = 1e-60
_NUDGE = 1e-3
_AT_AND_BESIDE = np.array([1.0, 1.0 + _NUDGE])[:, None, None]
"""The power is worked out at two values of μ, which gives its slope."""


class Streams(NamedTuple):
    """The data that a station sends: that of its N own users, and then that of its G guests."""

    users: Indices
    worths: Reals
    """[G] What a unit of wanted amplitude adds to the objective."""
    helped: Reals
    """[N] The wanted amplitude that other stations add."""
    leaked: Complexes
    """[N + G, U] The amplitude that other stations deliver of each stream to each other user."""
    is_exact: bool
    """Whether those are known. A wanted amplitude may then give way, so as to cancel them."""


def help_in(heard: Complexes, own: Indices) -> Reals:
    """[..., N] The wanted amplitude that other stations add, from a measurement's amplitudes."""
    if not heard.size:
        return np.zeros(len(own))
    return heard[..., own, np.arange(len(own))].real.clip(min=0.0)


def with_help(wanted: Reals, helped: Reals) -> Reals:
    return (np.sqrt(wanted) + helped * (wanted > 0)) ** 2


def joint_step(
    cell: Cell,
    streams: Streams,
    prices: Reals,
    interference: Reals,
    errors: Reals,
    multiplier: float,
    most_sinr: float,
) -> tuple[Complexes, float, Reals]:
    """w[u] = (Σ_v T[v] h[v] h[v]ᴴ + μ·Id)⁻¹ (β[u] h[u] − Σ_v T[v] leaked[u, v] h[v]).

    β sets the wanted amplitude at which its worth equals its cost. `multiplier` is a guess at μ.
    `errors[U]` is the variance by which each coefficient will be off. It returns the beams
    [N + G, K], their μ, and the own users' needs as in `QuickStep`.
    """
    own, helped, their_prices = len(cell.own), streams.helped, prices[streams.users]
    priced = prices.nonzero()[0]
    weighted = cell.channels[priced] * prices[priced, None]
    values, vectors = np.linalg.eigh(weighted.T @ cell.channels[priced].conj())
    # Errors leak in every direction, to all users but the beam's own.
    error_costs = errors @ prices - errors[streams.users] * their_prices
    values = values.clip(min=0.0) + error_costs.clip(min=0.0)[:, None]
    towards = cell.channels[streams.users] @ vectors.conj()
    against = streams.leaked[:, priced] @ weighted @ vectors.conj()
    along_each, overlap = squared(towards), towards.conj() * against
    most = np.sqrt(most_sinr * interference)

    def reach_and_gain(inverse: Reals) -> tuple[Reals, Reals]:
        """The gain is the wanted power for a unit of cost, in which its own price has no part."""
        reach = np.vecdot(inverse, along_each) + _TINY
        return reach, reach / np.maximum(1.0 - their_prices * reach, 1e-12)

    def elasticities_at(gain: Reals) -> Reals:
        """[N] S·∂value/∂S, if the station sends what it would alone."""
        sinr = best_sinr(cell.utility, cell.weights_per_nat * gain[..., :own] / interference)
        wanted = (np.sqrt(sinr * interference) + helped * cell.reachable) ** 2
        return cell.utility.gains(wanted, interference) * wanted

    # Fair elasticities change little with μ, and so are worked out only once.
    is_fair = cell.utility.is_fair
    fair_elasticities = (
        elasticities_at(reach_and_gain(1.0 / (values + multiplier))[1]) if is_fair else 0.0
    )

    def useful(gain: Reals, offset: Reals | float = 0.0) -> Reals:
        """The own amplitude a at which (a + offset)·(a + helped) = gain·elasticity."""
        product = gain[..., :own] * (fair_elasticities if is_fair else elasticities_at(gain))
        return (np.sqrt((helped - offset) ** 2 + 4.0 * product) - helped - offset) / 2

    def beams_at(inverse: Reals) -> Complexes:
        (reach, gain), cancelling = reach_and_gain(inverse), np.vecdot(inverse, overlap)
        offset = cancelling.real * gain / reach * streams.is_exact
        amplitudes = [
            np.minimum(useful(gain, offset[..., :own]), most),
            gain[..., own:] * streams.worths - offset[..., own:],
        ]
        scales = (np.concatenate(amplitudes, axis=-1) + cancelling) / reach
        beams: Complexes = (scales[..., None] * towards - against) * inverse
        return beams

    def total_power(multiplier: float) -> tuple[float, float]:
        beams = beams_at(1.0 / (values + multiplier * _AT_AND_BESIDE)).reshape(2, -1)
        power, beside = np.vecdot(beams, beams).real.tolist()
        return power, (beside - power) / (multiplier * _NUDGE)

    pulls = streams.worths @ np.linalg.norm(towards[own:], axis=1) + np.linalg.norm(against)
    best_sinrs = np.inf if is_fair else (np.sqrt(cell.gains) + helped) ** 2 / interference
    ceiling = float(np.sum(cell.weights_per_nat * np.minimum(best_sinrs, 1.0)) + pulls) + _TINY
    multiplier = find_one_multiplier(total_power, multiplier, ceiling)
    inverse = 1.0 / (values + multiplier)
    needs = np.minimum(most / (useful(reach_and_gain(inverse)[1]) + _TINY), 1.0) ** 2
    beams = fit_to_limit(beams_at(inverse) @ vectors.T, multiplier, ceiling)
    return beams, multiplier, needs
