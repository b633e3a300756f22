"""One step of WMMSE (Shi, Razaviyayn, Luo and He, 2011) for single-antenna users."""

import numpy as np

from bs_agent.maths.bounds import station_bound
from bs_agent.maths.cell import Cell, Transmission, squared
from bs_agent.maths.multiplier import find_multiplier, fit_to_limit, stationary_multiplier
from bs_agent.maths.spectrum import decompose
from protocol.arrays import Complexes, Reals

_TINY = 1e-60
_MOST_HALVINGS = 6


def wmmse_step(cell: Cell, prices: Reals, interference: Reals, current: Transmission) -> Complexes:
    """[..., N, K] w[u] = α hᴴw[u] / (ln2 · I) · (Σ_v T[v] h[v] h[v]ᴴ + μ·Id)⁻¹ h[u].

    A user's MSE weight times its squared receiver gain is ln2 times its T-price, so WMMSE's one
    scalar a user is the price. With the own users' `prices` current, the step cannot lower the
    station's bound. A beam that is zero stays zero.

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
    guess = stationary_multiplier(cell, prices, interference, current)
    multiplier = find_multiplier(_total_power, (spectrum.values, along_each), guess, ceiling)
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


def _total_power(multiplier: Reals, values: Reals, along_each: Reals) -> tuple[Reals, Reals]:
    inverse = np.reciprocal(values + multiplier[..., None])
    powers = along_each * inverse * inverse
    return powers.sum(axis=-1), -2.0 * np.vecdot(powers, inverse)
