"""The search for the smallest multiplier μ ≥ 0 at which beams meet the power limit."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from bs_agent.maths.cell import Cell, Transmission, total_power
from protocol.arrays import Complexes, Flags, Reals

PowerCurve = Callable[..., tuple[Reals, Reals]]
"""(μ[...], *terms) -> total power and its derivative in μ. The power must not rise with μ."""

# This fraction of the ceiling stands for μ = 0: it keeps a singular matrix invertible.
FLOOR = 1e-14
# Newton's method squares the error, so one more step from here leaves about 1e-12.
_CLOSE = 1e-6
# Far below the noise, power jumps between neighbouring floats; the loud side scales down.
_COLLAPSED = 1e-15
_PATIENT_STEPS = 12
_MOST_STEPS = 200


def find_multiplier(
    curve: PowerCurve, terms: tuple[Reals, ...], guess: Reals, ceiling: Reals
) -> Reals:
    """Newton's method within a bracket. `ceiling[...]` is a positive μ known to meet the limit."""
    if not ceiling.ndim:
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
            multiplier, low, high, done = _narrow(step, multiplier, power, slope, low, high, floor)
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
    weights = cell.rate_slopes(sent.wanted, interference)
    gained = np.vecdot(weights, sent.wanted / (sent.wanted + interference))
    guess: Reals = gained - np.vecdot(prices, sent.leakage)
    return guess


def fit_to_limit(beams: Complexes, multiplier: Reals | float, ceiling: Reals | float) -> Complexes:
    """Scale away the search's last rounding: full power if the limit binds, never more."""
    if beams.ndim == 2:  # Plain floats are several times quicker.
        total = float(np.vdot(beams, beams).real)
        is_bound = total > 1.0 or (total > 0.0 and multiplier > ceiling * FLOOR)
        return beams / math.sqrt(total) if is_bound else beams
    power = total_power(beams)
    binds = (power > 1.0) | ((multiplier > ceiling * FLOOR) & (power > 0.0))
    return beams * (power ** (-0.5 * binds))[..., None, None]


def find_one_multiplier(
    curve: Callable[[float], tuple[Any, Any]], guess: float, ceiling: float
) -> float:
    """The same search on plain floats, which cost a tenth of NumPy's for a single draw."""
    floor, low, high = ceiling * FLOOR, 0.0, ceiling
    multiplier = min(max(guess, floor), ceiling)
    for step in range(_MOST_STEPS):
        power, slope = map(float, curve(multiplier))
        low, high = (multiplier, high) if power > 1.0 else (low, multiplier)
        if high <= floor:
            return floor
        if high - low <= _COLLAPSED * high:
            return low
        change = (1.0 - power) / (slope if slope < 0.0 else -1.0)
        newton = multiplier + power * change
        if power > 1.0 and change < multiplier:
            newton = min(newton, multiplier / (1.0 - change / multiplier))
        multiplier = max(floor, newton)
        if abs(power - 1.0) < _CLOSE:
            break
        if not (slope < 0.0 and low < multiplier < high and _is_patient(step)):
            multiplier = max(low**0.5 * high**0.5 if low * 64.0 > high else high / 8.0, floor)
    return multiplier


def _is_patient(step: int) -> bool:
    return step < _PATIENT_STEPS or step % 2 == 0


def _narrow(
    step: int, multiplier: Reals, power: Reals, slope: Reals, low: Reals, high: Reals, floor: Reals
) -> tuple[Reals, Reals, Reals, Flags]:
    """One step: the next μ, the new bracket, and whether μ is final."""
    too_loud = power > 1.0
    low, high = np.where(too_loud, multiplier, low), np.where(too_loud, high, multiplier)
    falling = slope < 0.0
    change = (1.0 - power) / np.where(falling, slope, -1.0)
    # Power is close to C/(μ + λ) − D. Newton on 1/power is exact for D = 0, and in 1/μ for λ = 0.
    newton = multiplier + power * change
    shrink = 1.0 - change / multiplier
    in_reciprocal = multiplier / np.where(shrink > 0.0, shrink, 1.0)
    newton = np.where(too_loud & (shrink > 0.0) & (in_reciprocal < newton), in_reciprocal, newton)
    newton = np.where(newton > floor, newton, floor)

    is_close = abs(power - 1.0) < _CLOSE
    trusted = falling & (newton > low) & (newton < high) & _is_patient(step)
    middle = np.where(low * 64.0 > high, low**0.5 * high**0.5, high / 8.0)
    following = np.where(trusted | is_close, newton, np.where(middle > floor, middle, floor))
    slack = high <= floor
    collapsed = high - low <= _COLLAPSED * high
    return (
        np.where(slack, floor, np.where(collapsed, low, following)),
        low,
        high,
        is_close | slack | collapsed,
    )
