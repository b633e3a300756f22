"""What a station's users will really suffer, when it knows that its channels are not exact."""

import math

import numpy as np

from bs_agent.algorithms.view import View
from bs_agent.maths.cell import Transmission
from protocol.arrays import Reals
from protocol.radio.utility import LN2, Utility


def expected_outside(view: View) -> Reals:
    """[..., N] `outside`, plus what the cell's other beams leak through errors in its channels.

    Without that, a station would serve many users behind nulls that it cannot keep.
    """
    return with_errors(view.outside, view.sent, view.uncertainty)


def with_errors(outside: Reals, sent: Transmission, uncertainty: Reals | None) -> Reals:
    if uncertainty is None:
        return outside
    powers = np.vecdot(sent.beams, sent.beams).real
    expected: Reals = outside + uncertainty * (np.add.reduce(powers, -1, keepdims=True) - powers)
    return expected


def channel_errors(view: View) -> Reals:
    """[..., U] The variance by which each coefficient will be off; 0 for a user who is unheard."""
    channels = view.cell.channels
    gains = np.vecdot(channels, channels).real / channels.shape[-1]
    errors: Reals = np.asarray(view.channel_error)[..., None] * gains
    return errors if view.noise_left is None else errors + view.noise_left * (gains > 0)


def expected_prices(view: View) -> Reals:
    """[..., N] The own users' prices at that interference."""
    return view.cell.utility.prices(view.sent.wanted, expected_outside(view) + view.sent.inside)


def typical_cost(utility: Utility) -> float:
    """What its interference costs a served user, T·I: 1/ln2, or if fair, that over about 3 nats."""
    return 0.5 if utility.is_fair else 1 / LN2


def most_sinr(view: View) -> float:
    """With demand, a user is given what the best modulation needs, and no more."""
    demand = view.surroundings.demand
    return demand.max_sinr if demand else math.inf
