import json
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, special, stats

import beamhaul
from beamhaul.results.verdict import verdict_on
from bs_agent.maths.cell import Cell
from bs_agent.maths.multiplier import lambert_w
from bs_agent.maths.update import BeamUpdate
from tests.support import textbook

FAIR = {"utility": "proportional-fair"}
ITERATIVE = ["s-bf", "icbf", "wmmse", "lean-bf"]


def log_utility(network, beams):
    return network["weights"] @ np.log2(textbook.user_rates(network, beams))


def climb(network, beams):
    """SciPy's SLSQP from these beams, on the problem as it is stated."""

    def unpack(numbers):
        return numbers.view(complex).reshape(beams.shape)

    def spare_power(numbers):
        return network["power"] - textbook.station_powers(network, unpack(numbers.copy()))

    found = optimize.minimize(
        lambda numbers: -log_utility(network, unpack(numbers.copy())),
        beams.view(float).ravel(),
        method="SLSQP",
        constraints={"type": "ineq", "fun": spare_power},
        options={"ftol": 1e-10, "maxiter": 300},
    )
    return -found.fun


def test_lamberts_w_is_scipys():
    x = np.append(np.logspace(-120, 120, 999), 0.0)
    np.testing.assert_allclose(lambert_w(x), special.lambertw(x).real, rtol=1e-13)
    assert lambert_w(np.e) == pytest.approx(1, rel=1e-14)


@pytest.mark.parametrize(
    ("algorithm", "cells"), [("ssca-bf", (1, 1, 1)), *((name, (2, 1, 2)) for name in ITERATIVE)]
)
def test_an_independent_optimiser_cannot_improve_the_result(algorithm, cells):
    network = textbook.random_network(3, cells)
    settings = FAIR | {"stop.epsilon": 1e-7}
    if algorithm == "lean-bf":
        settings |= {"lean.min_gain": 1e-9, "backhaul.encoding": "float64"}
    result = beamhaul.run(settings, algorithm=algorithm, channels=network, runtime="sim")
    assert result.status == "converged"
    assert result.objective == pytest.approx(log_utility(network, result.beams))
    assert result.objective == pytest.approx(climb(network, result.beams), abs=1e-3)
    assert result.kkt_residual < 0.02


@pytest.mark.parametrize("snr_db", [-100, -10, 30, 120])
@pytest.mark.parametrize("users", [1, 3, 20])
def test_s_bf_never_falls(snr_db, users):
    network = {"model": "iid", "stations": 3, "antennas": 2, "users_per_cell": users}
    result = beamhaul.run(FAIR | {"network": network | {"snr_db": snr_db}}, runtime="sim")
    assert result.status == "converged"
    assert np.diff(result.objective_history).min() > -1e-9
    assert result.objective > result.objective_history[0]
    assert min(result.user_rates) > 0


def test_the_update_is_the_closed_form_with_its_multiplier_found_by_bisection():
    random = np.random.default_rng(0)
    channels, prices = 10 * textbook.gaussian(random, 6, 3), random.uniform(0, 0.01, 6)
    weights, interference = np.array([0.5, 1.5]), np.array([2.0, 40.0])

    def beams(multiplier):
        for user in range(2):
            penalty = textbook.penalty_matrix(channels, prices, user) + multiplier * np.eye(3)
            aim = np.linalg.solve(textbook.LN2 * penalty, channels[user])
            a = np.vdot(channels[user], aim).real
            sinr = np.expm1(special.lambertw(weights[user] * a / interference[user]).real)
            yield np.sqrt(sinr * interference[user]) / a * aim

    multiplier = optimize.brentq(lambda at: np.linalg.norm(list(beams(at))) - 1, 1e-9, 100)
    cell = Cell(channels, np.arange(2), weights, "proportional-fair")
    found = BeamUpdate(cell, prices).beams(interference, cell.transmit(cell.directions / 2))
    np.testing.assert_allclose(found, list(beams(multiplier)), atol=1e-8)


def test_a_users_algorithm_sees_the_slope_of_the_fair_objective():
    network, seen = textbook.random_network(1), []
    beams = network["initial_beams"] = textbook.gaussian(np.random.default_rng(0), 6, 3) / 5

    class Watcher(beamhaul.Algorithm):
        def update(self, view):
            seen.append(view.prices)
            return view.sent.beams

    beamhaul.run(FAIR, algorithm=Watcher, channels=network, runtime="sim")
    louder = [network | {"noise": network["noise"] * (1 + 1e-6 * one)} for one in np.eye(6)]
    losses = [log_utility(network, beams) - log_utility(each, beams) for each in louder]
    np.testing.assert_allclose(seen[0], np.array(losses) / 1e-6 / network["weights"].mean(), 1e-4)


@pytest.mark.parametrize("algorithm", [*ITERATIVE, "selfish", "zf"])
def test_users_without_a_path_change_nothing(algorithm):
    network = textbook.random_network(2, (3, 2)) | {"weights": np.ones(5)}
    lost = np.flatnonzero(network["serving"] == 0)[0]
    network["h"][0, lost] = 0
    without = {key: np.delete(network[key], lost) for key in ("serving", "noise", "weights")}
    without |= {"h": np.delete(network["h"], lost, axis=1), "power": network["power"]}
    whole, part = (
        beamhaul.run(FAIR | {"start": "mf"}, algorithm=algorithm, channels=each, runtime="sim")
        for each in (network, without)
    )
    assert whole.unserved_users == 0
    for field in ("objective", "geometric_mean_rate", "edge_rate"):
        assert whole[field] == pytest.approx(part[field], rel=1e-3)


@pytest.mark.parametrize("utility", ["sum-rate", "proportional-fair"])
def test_every_result_says_how_the_rates_are_spread(utility):
    result = beamhaul.run({"utility": utility}, runtime="sim")
    rates = np.array(result.user_rates)
    assert result.geometric_mean_rate == pytest.approx(stats.gmean(rates) if rates.all() else 0)
    assert result.edge_rate == pytest.approx(np.percentile(rates, 5))
    assert result.unserved_users == (rates < 0.001).sum()
    assert (result.unserved_users > 0) == (utility == "sum-rate")


def test_a_starved_user_makes_the_mean_zero_and_the_folder_stays_readable(shell):
    dead = {"fault": [{"kind": "crash", "station": 0}], "schedule.crashed_radio": "silent"}
    result = beamhaul.run(FAIR | dead, algorithm="selfish", runtime="sim", out="run")
    assert (result.objective_rate, result.geometric_mean_rate, result.unserved_users) == (0, 0, 5)
    assert np.isfinite(json.loads(Path("run/result.json").read_text())["objective"])
    assert beamhaul.load("run") == result
    sweep = beamhaul.sweep(FAIR | dead, algorithms="selfish,lean-bf", draws=1)
    assert "geometric mean among the users who get anything" in verdict_on(sweep).answers[0]


def test_the_verdict_compares_geometric_means(shell):
    fair = "--set=utility=proportional-fair"
    screen = shell.run("compare", fair, "--runtime=sim", "--algorithms=icbf,zf", "--out=two").stdout
    icbf, zf = (stats.gmean(result.user_rates) for result in beamhaul.load("two"))
    assert f"zf reaches {zf / icbf:.1%} of icbf's geometric-mean rate" in screen
    assert "geometric-mean rate, bit/s/Hz" in Path("two/report.html").read_text()


def test_a_sweep_compares_weighted_geometric_means():
    network = textbook.random_network(0)
    sweep = beamhaul.sweep(FAIR, algorithms="zf,icbf", channels=network, draws=1)
    zf, icbf = (
        stats.gmean(result.user_rates, weights=network["weights"])
        for result in beamhaul.compare(FAIR, algorithms="zf,icbf", channels=network, runtime="sim")
    )
    assert sweep.savings()[0]["rate_ratio"] == pytest.approx(zf / icbf)
    assert sweep.noun("objective_rate") == "weighted geometric-mean rate"


def test_batch_sim_and_processes_agree_on_a_fair_urban_drop_with_csi_errors():
    urban = {"model": "uma", "stations": 3, "users_per_cell": 2, "antennas": 4}
    scenario = FAIR | {"network": urban, "csi.error_db": -15}
    batch, sim = (
        beamhaul.sweep(scenario, algorithms="s-bf,icbf,wmmse,zf", draws=3, runtime=runtime).rows()
        for runtime in ("batch", "sim")
    )
    columns = (
        "objective",
        "objective_rate",
        "geometric_mean_rate",
        "edge_rate",
        "turns",
        "gain_left",
    )
    for ours, theirs in [*zip(batch, sim, strict=True), (beamhaul.run(scenario), sim[0])]:
        assert [ours[key] for key in columns] == pytest.approx([theirs[key] for key in columns])
