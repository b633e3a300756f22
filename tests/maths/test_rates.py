import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bs_agent.maths.cell import Cell, station_bound
from bs_agent.maths.linear import matched_filter, zero_forcing
from protocol.radio.utility import Utility
from tests.support import textbook

seeds = st.integers(0, 2**32)


def operating_point(seed):
    network, random = textbook.random_network(seed, cells=(2, 3, 1)), np.random.default_rng(seed)
    beams = textbook.gaussian(random, 6, 3) / 4
    wanted, interference = textbook.signal_and_interference(network, beams)
    own = np.flatnonzero(network["serving"] == 1)
    cell = Cell(network["h"][1], own, network["weights"][own])
    return (
        network,
        beams,
        interference,
        Utility(network["weights"], np.ones(len(wanted), bool)).prices(wanted, interference),
        cell,
    )


@given(seeds)
@settings(max_examples=20)
def test_a_price_is_the_rate_lost_to_a_little_more_interference(seed):
    network, beams, _, prices, _ = operating_point(seed)
    for user, step in enumerate(1e-6 * np.eye(6)):
        less, more = (
            textbook.objective({**network, "noise": network["noise"] + sign * step}, beams)
            for sign in (-1, 1)
        )
        assert prices[user] == pytest.approx((less - more) / 2e-6, rel=1e-4, abs=1e-8)


@given(seeds, st.sampled_from([1e-4, 0.1, 1.0]))
def test_the_bounds_lie_below_the_objective_and_touch_it(seed, distance):
    network, beams, interference, prices, cell = operating_point(seed)
    own, now = cell.own, cell.transmit(beams[cell.own])
    outside = interference[own] - now.leakage[own]
    others_prices = np.where(network["serving"] == 1, 0.0, prices)

    def station(w):
        return station_bound(cell, cell.transmit(w[own]), outside, others_prices)

    def user(w):
        received = abs(cell.channels.conj() @ w[own[0]]) ** 2
        rate = cell.weights[0] * np.log2(1 + received[own[0]] / interference[own[0]])
        return rate - np.delete(prices * received, own[0]).sum()

    for bound, movers in ((station, own), (user, own[:1])):
        moved = beams.copy()
        moved[movers] += distance * textbook.gaussian(
            np.random.default_rng(seed + 1), len(movers), 3
        )
        gain = textbook.objective(network, moved) - textbook.objective(network, beams)
        gap = gain - (bound(moved) - bound(beams))
        assert gap >= -1e-12
        assert gap <= 1e4 * distance**2  # Touching: the gap is of second order.


def test_zero_forcing_nulls_its_own_cell_and_matched_filter_follows_the_channel():
    channels = textbook.gaussian(np.random.default_rng(0), 5, 4)
    cell = Cell(channels, np.array([0, 2, 3]), np.ones(3))
    forced, matched = zero_forcing(cell), matched_filter(cell)
    heard = channels[cell.own].conj() @ forced.T
    np.testing.assert_allclose(heard - np.diag(np.diag(heard)), 0, atol=1e-12)
    np.testing.assert_allclose(np.linalg.norm(forced, axis=1) ** 2, 1 / 3)
    own = channels[cell.own]
    np.testing.assert_allclose(matched, own / np.linalg.norm(own, axis=1, keepdims=True) / 3**0.5)
