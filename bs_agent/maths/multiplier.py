"""Water-filling, and the search for the smallest μ ≥ 0 at which beams meet the power limit."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from bs_agent.maths.cell import total_power
from protocol.arrays import Complexes, Reals
from protocol.radio.utility import Utility

# This fraction of the ceiling stands for μ = 0: it keeps a singular matrix invertible.
FLOOR = 1e-14
# Newton's method squares the error, so one more step from here leaves about 1e-12.
_CLOSE = 1e-6
# Far below the noise, power jumps between neighbouring floats; the loud side scales down.
_COLLAPSED = 1e-15
_PATIENT_STEPS = 12
_MOST_STEPS = 200


def find_multiplier(
    curve: Callable[..., tuple[Reals, Reals]],
    terms: tuple[Reals, ...],
    guess: Reals,
    ceiling: Reals,
) -> Reals:
    """Newton's method within a bracket. `ceiling[...]` is a positive μ known to meet the limit.

    `curve(μ, *terms)` gives the total power, which must not rise with μ, and its derivative.
    """
    if not ceiling.ndim:
        scalars = float(guess), float(ceiling)
        return np.asarray(find_one_multiplier(lambda at: curve(np.asarray(at), *terms), *scalars))
    found = np.empty_like(ceiling)
    searching = np.arange(len(ceiling))
    floor, low, high = ceiling * FLOOR, np.zeros_like(ceiling), ceiling
    multiplier = np.clip(guess, floor, ceiling)
    for step in range(_MOST_STEPS):
        power, slope = curve(multiplier, *terms)
        low, high = np.where(power > 1.0, multiplier, low), np.where(power > 1.0, high, multiplier)
        newton = np.fmax(_newton_step(multiplier, power, slope), floor)
        middle = np.fmax(np.where(low * 64.0 > high, low**0.5 * high**0.5, high / 8.0), floor)
        is_close = abs(power - 1.0) < _CLOSE
        is_trusted = (slope < 0.0) & (newton > low) & (newton < high) & _is_patient(step)
        is_slack, has_collapsed = high <= floor, high - low <= _COLLAPSED * high
        multiplier = np.where(is_trusted | is_close, newton, middle)
        multiplier = np.where(is_slack, floor, np.where(has_collapsed, low, multiplier))
        found[searching] = multiplier
        rest = np.flatnonzero(~(is_close | is_slack | has_collapsed))
        if not rest.size:
            break
        if len(rest) < len(searching):
            searching, multiplier = searching[rest], multiplier[rest]
            low, high, floor = low[rest], high[rest], floor[rest]
            terms = tuple(term[rest] for term in terms)
    return found


@np.errstate(over="ignore")  # A step that overflows is outside the bracket anyway.
def _newton_step(multiplier: Reals, power: Reals, slope: Reals) -> Reals:
    """Power is close to C/(μ + λ) − D. Newton on 1/power is exact for D = 0, in 1/μ for λ = 0."""
    change = (1.0 - power) / np.where(slope < 0.0, slope, -1.0)
    newton, shrink = multiplier + power * change, 1.0 - change / multiplier
    in_reciprocal = multiplier / np.where(shrink > 0.0, shrink, 1.0)
    is_shorter = (power > 1.0) & (shrink > 0.0) & (in_reciprocal < newton)
    return np.where(is_shorter, in_reciprocal, newton)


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


def fit_to_limit(beams: Complexes, multiplier: Reals | float, ceiling: Reals | float) -> Complexes:
    """Scale away the search's last rounding: full power if the limit binds, never more."""
    if beams.ndim == 2:  # Plain floats are several times quicker.
        total = float(np.vdot(beams, beams).real)
        is_bound = total > 1.0 or (total > 0.0 and multiplier > ceiling * FLOOR)
        return beams / math.sqrt(total) if is_bound else beams
    power = total_power(beams)
    binds = (power > 1.0) | ((multiplier > ceiling * FLOOR) & (power > 0.0))
    return beams * (power ** (-0.5 * binds))[..., None, None]


def best_sinr(utility: Utility, level: Reals) -> Reals:
    """Water-filling. `level` is a user's worth, over the cost of a unit of its SINR."""
    return np.expm1(lambert_w(level)) if utility.is_fair else np.maximum(level - 1.0, 0.0)


def lambert_w(x: Any) -> Any:
    """The w ≥ 0 with w·eʷ = x, for a float or an array of at least 0. An agent loads no SciPy."""
    functions: Any = math if type(x) is float else np
    logarithm = functions.log1p(x)
    w = logarithm * (1.0 - functions.log1p(logarithm) / (2.0 + logarithm))  # Winitzki's, within 2%.
    for _ in (1, 2):  # Each of Halley's steps triples the digits.
        image = x * functions.exp(-w)
        error, slope = w - image, 1.0 + image
        w = w - error / (slope + 0.5 * error * image / slope)
    return w
