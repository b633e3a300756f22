import numpy as np
import pytest

import beamhaul
from bs_agent.algorithms.registry import BUILT_IN
from tests.support import textbook
from tests.support.commands import EXAMPLES

ANY_CELL_SIZE = [name for name in BUILT_IN if name not in ("ssca-bf", "no-interference")]


def simulate(algorithm, network=None, **settings):
    return beamhaul.run(settings, algorithm=algorithm, channels=network, runtime="sim")


def check_against_textbook(network, result):
    assert result.status == "converged", result.reason
    if result.joint_beams is None:
        powers = textbook.station_powers(network, result.beams)
        rates = textbook.user_rates(network, result.beams)
    else:
        powers = np.sum(abs(result.joint_beams) ** 2, axis=(1, 2))
        rates = textbook.joint_rates(network, result.joint_beams)
    assert (powers <= network["power"] * (1 + 1e-9)).all()
    np.testing.assert_allclose(result.user_rates, rates, atol=1e-8)
    assert result.objective == pytest.approx(np.sum(network.get("weights", 1) * rates), abs=1e-8)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(("algorithm", "cells"), [("ssca-bf", (1, 1, 1, 1)), ("s-bf", (4, 1, 3))])
def test_round_robin_never_lowers_the_objective(algorithm, cells, seed):
    network = textbook.random_network(seed, cells)
    result = simulate(algorithm, network, stop={"epsilon": 1e-4})
    check_against_textbook(network, result)
    assert np.diff(result.objective_history).min() > -1e-9
    assert result.backhaul.information_units == result.turns
    assert result.backhaul.prices == sum(
        sum(cells) - cells[t % len(cells)] for t in range(result.turns)
    )


@pytest.mark.parametrize(("algorithm", "window"), [("s-bf", 4), ("icbf", 1)])
def test_a_run_stops_at_the_first_turn_that_meets_the_papers_rule(algorithm, window):
    for seed in range(5):
        history = np.array(simulate(algorithm, seed=seed).objective_history)
        met = np.flatnonzero(abs(history[window:] - history[:-window]) < 0.01) + window
        assert met.tolist() == [len(history) - 1]


@pytest.mark.parametrize("seed", range(5))
def test_ssca_bf_ends_at_a_kkt_point(seed):
    network = textbook.random_network(seed, (1, 1, 1), antennas=2)
    result = simulate("ssca-bf", network, stop={"epsilon": 1e-13})
    assert result.kkt_residual < 1e-5
    assert simulate("mf", network).kkt_residual > 1e-2

    # Independently: no small feasible move gains to first order.
    random = np.random.default_rng(0)
    for _ in range(50):
        moved = result.beams + 1e-4 * textbook.gaussian(random, 3, 2)
        over = np.maximum(textbook.station_powers(network, moved) / network["power"], 1)
        moved /= np.sqrt(over)[network["serving"], None]
        assert textbook.objective(network, moved) < result.objective + 1e-8


@pytest.mark.parametrize("algorithm", ANY_CELL_SIZE)
def test_scaling_gains_and_noise_changes_nothing(algorithm):
    network = textbook.random_network(3)
    tiny = {**network, "h": network["h"] * 1e-9, "noise": network["noise"] * 1e-18}
    usual, scaled = simulate(algorithm, network), simulate(algorithm, tiny)
    assert scaled.turns == usual.turns
    np.testing.assert_allclose(scaled.user_rates, usual.user_rates, atol=1e-7)
    # joint-bf leaves a user who is switched off a beam of rounding errors, about 120 dB down.
    rounding = 1e-5 if algorithm == "joint-bf" else 1e-8
    np.testing.assert_allclose(scaled.beams, usual.beams, atol=rounding)


def _changed(network, name, place, value):
    network[name][place] = value
    return network


def _twins(same_cell):
    network = textbook.random_network(0, (2, 2), antennas=6)
    network["serving"] = np.array([0, 0, 1, 1])
    return _changed(network, "h", np.s_[:, 1 if same_cell else 2], network["h"][:, 0])


ODD_NETWORKS = {
    "all channels zero": _changed(textbook.random_network(0), "h", np.s_[:], 0),
    "a user with no path": _changed(textbook.random_network(0), "h", np.s_[:, 0], 0),
    "a station with no power": _changed(textbook.random_network(0), "power", 1, 0),
    "a user of no weight": _changed(textbook.random_network(0), "weights", 1, -0.0),
    "twins in a cell": _twins(same_cell=True),
    "twins across cells": _twins(same_cell=False),
    "a station with no users": textbook.random_network(0, (0, 2, 3)),
    "one station": textbook.random_network(0, (3,)),
    "one antenna": textbook.random_network(0, antennas=1),
    "one of everything": textbook.random_network(0, (1,), antennas=1),
    "more users than antennas": textbook.random_network(0, (7, 6), antennas=2),
    "more antennas than users": textbook.random_network(0, (1, 2), antennas=12),
    "far below the noise": textbook.random_network(0, noise=1e15),
}


@pytest.mark.parametrize("algorithm", ANY_CELL_SIZE)
@pytest.mark.parametrize("name", ODD_NETWORKS)
def test_odd_but_ordinary_networks_work(name, algorithm):
    result = simulate(algorithm, ODD_NETWORKS[name])
    check_against_textbook(ODD_NETWORKS[name], result)
    assert result.joint_beams is not None or np.isfinite(result.kkt_residual)


@pytest.mark.parametrize("algorithm", ["s-bf", "icbf"])
def test_a_user_who_starts_switched_off_comes_back(algorithm):
    network = textbook.random_network(1, (2, 2), antennas=6)
    network["initial_beams"] = textbook.gaussian(np.random.default_rng(0), 4, 6) / 20
    network["initial_beams"][0] = 0
    result = simulate(algorithm, network)
    assert result.objective_history[0] == pytest.approx(
        textbook.objective(network, network["initial_beams"])
    )
    assert result.user_rates[0] > 1


def test_one_user_alone_gets_its_channels_capacity():
    network = textbook.random_network(0, (1,))
    capacity = np.log2(1 + network["power"] * np.linalg.norm(network["h"]) ** 2 / network["noise"])
    assert simulate("ssca-bf", network).sum_rate == pytest.approx(capacity.item())


def test_icbf_keeps_to_its_caps():
    capped = simulate("icbf", icbf={"max_inner": 1, "max_outer": 3})
    assert (capped.status, capped.turns, capped.air.feedback_rounds) == ("limit", 3, 3)
    assert capped.backhaul.information_units == 12
    assert simulate("icbf", icbf={"max_outer": 3}).air.feedback_rounds > 3


def test_munich_beams_come_back_in_the_files_own_convention():
    result = beamhaul.run(EXAMPLES / "munich.toml", runtime="sim")
    h = np.load(EXAMPLES / "munich.npz")["H"].astype(complex).transpose(1, 0, 2)
    serving = np.linalg.norm(h, axis=2).argmax(axis=0)
    network = {"h": h.conj(), "serving": serving, "noise": 10**-12.5, "power": np.ones(7)}
    check_against_textbook(network, result)
    assert result.rejected_steps > 0
    assert result.network.uncovered_users == 15
