"""The search for the smallest multiplier μ ≥ 0 at which beams meet the power limit."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bs_agent.maths.cell import Cell, Transmission, total_power
from protocol.arrays import Complexes, Reals

PowerCurve = Callable[..., tuple[Reals, Reals]]
"""(μ[...], *terms) -> total power and its derivative in μ. The power must not rise with μ."""

# This fraction of the ceiling stands for μ = 0: it keeps a singular matrix invertible.
FLOOR = 1e-14
# Newton's method squares the error, so one more step from here leaves about 1e-12.
_CLOSE = 1e-6
_PATIENT_STEPS = 12
_MOST_STEPS = 200


def find_multiplier(
    curve: PowerCurve, terms: tuple[Reals, ...], guess: Reals, ceiling: Reals
) -> Reals:
    """Newton's method within a bracket. `ceiling[...]` is a positive μ known to meet the limit."""
    if ceiling.ndim == 0:
        alone = find_one_multiplier(
            lambda at: curve(np.asarray(at), *terms), float(guess), float(ceiling)
        )
        return np.asarray(alone)
    found = np.empty_like(ceiling)
    searching = np.arange(len(ceiling))
    floor, low, high = ceiling * FLOOR, np.zeros_like(ceiling), ceiling
    multiplier = np.clip(guess, floor, ceiling)
    for step in range(_MOST_STEPS):
        power, slope = curve(multiplier, *terms)
        with np.errstate(over="ignore"):  # A step that overflows is outside the bracket anyway.
            multiplier, low, high, done = _narrow(
                np.where, step, multiplier, power, slope, low, high, floor
            )
        found[searching] = multiplier
        if done.all():
            break
        if done.any():
            rest = np.flatnonzero(~done)
            searching, multiplier = searching[rest], multiplier[rest]
            low, high, floor = low[rest], high[rest], floor[rest]
            terms = tuple(term[rest] for term in terms)
    return found


def stationary_multiplier(
    cell: Cell, prices: Reals, interference: Reals, sent: Transmission
) -> Reals:
    """What μ is if `sent` is a stationary point, and so a good first guess."""
    worth = cell.marginal_worth(sent.wanted, interference)
    gained = np.vecdot(worth, sent.wanted / (sent.wanted + interference))
    guess: Reals = gained - np.vecdot(prices, sent.leakage)
    return guess


def fit_to_limit(beams: Complexes, multiplier: Reals | float, ceiling: Reals | float) -> Complexes:
    """Scale away the search's last rounding: full power if the limit binds, never more."""
    power = total_power(beams)
    binds = (power > 1.0) | ((multiplier > ceiling * FLOOR) & (power > 0.0))
    return beams * (np.where(binds, power, 1.0) ** -0.5)[..., None, None]


def find_one_multiplier(
    curve: Callable[[float], tuple[Any, Any]], guess: float, ceiling: float
) -> float:
    """The same search on plain floats, which cost a tenth of NumPy's for a single draw."""
    floor, low, high = ceiling * FLOOR, 0.0, ceiling
    multiplier = min(max(guess, floor), ceiling)
    for step in range(_MOST_STEPS):
        power, slope = curve(multiplier)
        multiplier, low, high, done = _narrow(
            _pick, step, multiplier, float(power), float(slope), low, high, floor
        )
        if done:
            break
    return multiplier


def _pick(condition: bool, if_true: float, if_false: float) -> float:
    return if_true if condition else if_false


def _narrow(
    where: Callable[[Any, Any, Any], Any],
    step: int,
    multiplier: Any,
    power: Any,
    slope: Any,
    low: Any,
    high: Any,
    floor: Any,
) -> tuple[Any, Any, Any, Any]:
    """One step, on floats or on arrays: the next μ, the new bracket, and whether μ is final."""
    too_loud = power > 1.0
    low, high = where(too_loud, multiplier, low), where(too_loud, high, multiplier)
    falling = slope < 0.0
    change = (1.0 - power) / where(falling, slope, -1.0)
    # Power is close to C/(μ + λ) − D. Newton on 1/power is exact for D = 0, and in 1/μ for λ = 0.
    newton = multiplier + power * change
    shrink = 1.0 - change / multiplier
    in_reciprocal = multiplier / where(shrink > 0.0, shrink, 1.0)
    newton = where(too_loud & (shrink > 0.0) & (in_reciprocal < newton), in_reciprocal, newton)
    newton = where(newton > floor, newton, floor)

    close = abs(power - 1.0) < _CLOSE
    trusted = falling & (newton > low) & (newton < high) & (step < _PATIENT_STEPS or step % 2 == 0)
    middle = where(low * 64.0 > high, low**0.5 * high**0.5, high / 8.0)
    following = where(trusted | close, newton, where(middle > floor, middle, floor))
    slack = high <= floor
    # Far below the noise, power jumps between neighbouring floats; the loud side scales down.
    collapsed = high - low <= 1e-15 * high
    return (
        where(slack, floor, where(collapsed, low, following)),
        low,
        high,
        close | slack | collapsed,
    )
