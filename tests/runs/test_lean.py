from itertools import combinations

import numpy as np
import pytest

import beamhaul
from beamhaul.results.verdict import verdict_on
from bs_agent.algorithms import View
from bs_agent.algorithms.lean import LeanBf
from bs_agent.maths.cell import Cell, station_bound
from tests.support import textbook
from tests.support.commands import EXAMPLES, trace_events

LINKS = {"backhaul.delay_ms": 10}


def simulate(algorithm="lean-bf", out=None, **settings):
    return beamhaul.run(LINKS, settings=settings, algorithm=algorithm, runtime="sim", out=out)


def total(results, pick):
    return sum(map(pick, results))


def test_it_keeps_icbfs_rate_for_a_fraction_of_its_bare_prices():
    lean, icbf, selfish = (
        [simulate(name, seed=seed) for seed in range(12)] for name in ("lean-bf", "icbf", "selfish")
    )
    rates = [total(results, lambda r: r.sum_rate) for results in (lean, icbf, selfish)]
    assert rates[0] > 0.99 * rates[1] > rates[2]
    assert 9 * total(lean, lambda r: r.backhaul.wire_bytes) < total(
        icbf, lambda r: 8 * r.backhaul.prices
    )
    assert total(selfish, lambda r: r.backhaul.messages) == 0


def paired_means(scenario, draws):
    """lean-bf's, and those of ICBF with one-byte prices."""
    settings = LINKS | {"backhaul.encoding": "log8"}
    sweep = beamhaul.sweep(scenario, settings=settings, algorithms="lean-bf,icbf", draws=draws)
    return sweep.summary()


@pytest.mark.long
@pytest.mark.parametrize(
    ("stations", "users", "antennas", "snr_db"), [(6, 1, 2, 30), (8, 2, 2, 0), (3, 1, 1, 40)]
)
def test_it_holds_where_many_small_gains_add_up(stations, users, antennas, snr_db):
    sizes = {"stations": stations, "users_per_cell": users, "antennas": antennas}
    lean, icbf = paired_means({"network": {"model": "iid", "snr_db": snr_db, **sizes}}, 10)
    assert lean["draws"] == 10
    assert lean["sum_rate"] > 0.95 * icbf["sum_rate"]


@pytest.mark.long
@pytest.mark.usefixtures("real_workers")
def test_it_keeps_the_fair_rate_of_21_sectors_for_a_fifteenth_of_the_ip_bytes():
    lean, icbf = paired_means({"network.model": "uma", "utility": "proportional-fair"}, 20)
    assert lean["geometric_mean_rate"] > 0.98 * icbf["geometric_mean_rate"]
    assert 15 * lean["ip_bytes"] < icbf["ip_bytes"]


def test_a_user_reports_on_its_eight_strongest_neighbours():
    network, seen = textbook.random_network(0, cells=[2] * 12), {}
    network["initial_beams"] = textbook.gaussian(np.random.default_rng(1), 24, 3) / 10

    class Watcher(beamhaul.Algorithm):
        needs_neighbour_reports = True

        def update(self, view):
            seen[view.station] = view.reports
            return view.sent.beams

    beamhaul.run(algorithm=Watcher, channels=network, runtime="sim")
    h, serving, noise = network["h"], network["serving"], network["noise"]
    for place, user in enumerate(np.flatnonzero(serving == 5)):
        heard = np.mean(abs(h[:, user]) ** 2, axis=1) * network["power"] / noise[user]
        heard[5] = 0
        is_reported = heard >= np.sort(heard)[-8]
        beams_heard = abs(np.vecdot(h[serving, user], network["initial_beams"])) ** 2
        leaked = np.bincount(serving, beams_heard) / noise[user]
        np.testing.assert_allclose(seen[5].reference[:, place], heard * is_reported)
        np.testing.assert_allclose(seen[5].interference[:, place], leaked * is_reported)


def test_another_algorithms_prices_travel_as_they_are():
    seen = set()

    class Flat(beamhaul.Algorithm):
        schedule = beamhaul.Schedule.FRAMES

        def prices(self, cell, wanted, interference):
            return np.full_like(wanted, 10.0)

        def update(self, view):
            seen.update(view.others_prices.tolist())
            return view.sent.beams

    simulate(Flat, network={"antennas": 12})
    assert seen == {0.0, 10.0}


@pytest.mark.parametrize("utility", ["sum-rate", "proportional-fair"])
@pytest.mark.parametrize("snr_db", [-150, 0, 40, 150])
def test_alone_in_its_network_selfish_does_as_well_as_s_bf(utility, snr_db):
    network = {"model": "iid", "stations": 1, "users_per_cell": 3, "snr_db": snr_db}
    scenario = {"network": network, "utility": utility, "stop.epsilon": 1e-4, "start": "zf"}
    s_bf, selfish = beamhaul.compare(scenario, algorithms="s-bf,selfish", runtime="sim")
    assert selfish.objective_rate >= 0.999 * s_bf.objective_rate


def test_one_setting_trades_bytes_for_rate():
    runs = [
        [simulate(seed=seed, lean={"min_gain": gain}) for seed in range(5)]
        for gain in (1e-4, 0.1, 100)
    ]
    for measure in (lambda r: r.backhaul.wire_bytes, lambda r: r.sum_rate):
        eager, thrifty, mute = (total(results, measure) for results in runs)
        assert eager > thrifty > mute


def test_a_step_never_lowers_the_bound_where_s_bf_would_be_rejected():
    fallbacks = 0
    for seed in range(20):
        random = np.random.default_rng(seed)
        cell = Cell(30 * textbook.gaussian(random, 14, 2), np.arange(10), np.ones(10))
        prices = np.concatenate([np.zeros(10), random.uniform(0, 0.01, 4)])
        sent, outside = cell.transmit(textbook.gaussian(random, 10, 2) / 10), np.ones(10)
        for _ in range(5):
            step = LeanBf({"steps": 1}).update(View(cell, sent, outside, prices))
            before, after = (
                station_bound(cell, each, outside, prices) for each in (sent, step.sent)
            )
            assert after >= before - 1e-9
            fallbacks, sent = fallbacks + (step.effort > 1), step.sent
    assert fallbacks, "no case needed the WMMSE step"


def test_it_passes_s_bf_in_munichs_overloaded_cells():
    lean, s_bf = beamhaul.compare(
        EXAMPLES / "munich.toml", algorithms="lean-bf,s-bf", runtime="sim"
    )
    assert lean.sum_rate > s_bf.sum_rate


def test_an_overloaded_cell_finds_a_pair_of_users_near_the_best():
    shares = []
    for seed in range(10):
        h = 100 * textbook.gaussian(np.random.default_rng(seed), 8, 2)
        zero_forced = (np.linalg.inv(h[list(pair)]) for pair in combinations(range(8), 2))
        best = max(np.log2(1 + 0.5 / (abs(w) ** 2).sum(axis=0)).sum() for w in zero_forced)
        result = beamhaul.run(
            algorithm="selfish", channels={"h": h[None], "noise": 1}, runtime="sim"
        )
        shares.append(result.sum_rate / best)
    assert np.mean(shares) > 0.99


def test_prices_below_log8s_range_are_warned_of():
    result = simulate(network={"model": "iid", "snr_db": 200, "users_per_cell": 2, "antennas": 2})
    assert "log8 may round" in " ".join(verdict_on([result]).remarks)


def test_a_lost_update_is_repaired_and_that_traffic_counts():
    calm = simulate()
    result = simulate(out="run", link=[{"loss": 1, "end_ms": 150}])
    assert result.status == "converged"
    assert result.sum_rate == pytest.approx(calm.sum_rate, rel=0.01)
    repairs = trace_events("run", "resent")
    assert len(repairs) == result.backhaul.retransmitted > 0
    assert (
        sum(e["wire_bytes"] for e in repairs + trace_events("run", "sent"))
        == result.backhaul.wire_bytes
    )


@pytest.mark.parametrize(
    "blockage", [{"backhaul.loss": 1}, {"fault": [{"kind": "pause", "station": 1}]}]
)
def test_it_is_not_called_converged_while_prices_cannot_get_through(blockage):
    assert simulate(stop={"max_turns": 100}, **blockage).status == "limit"


def test_a_start_that_is_already_each_stations_best_does_not_end_the_run():
    result = simulate(start="mf", network={"users_per_cell": 1, "model": "iid"})
    assert result.sum_rate > 1.5 * result.objective_history[0]


def test_a_restarted_station_is_told_the_prices_again():
    crash = {"kind": "crash", "station": 1, "at_ms": 60, "duration_ms": 100}
    result = simulate(out="run", fault=[crash])
    assert any(
        e["to"] == 1 and e["kind"] == "prices" and e["t_ms"] > 160
        for e in trace_events("run", "delivered")
    )
    assert result.sum_rate == pytest.approx(simulate().sum_rate, rel=0.01)


def test_real_processes_reach_the_simulated_rate_under_loss():
    real = beamhaul.run(LINKS | {"backhaul.loss": 0.1}, algorithm="lean-bf")
    assert real.status == "converged"
    assert real.sum_rate == pytest.approx(simulate().sum_rate, rel=0.05)


@pytest.mark.parametrize("algorithm", ["s-bf", "icbf", "wmmse", "lean-bf"])
@pytest.mark.parametrize(("encoding", "size"), [("float64", 8), ("float32", 4), ("log8", 1)])
def test_each_encoding_has_its_size_for_every_algorithm(algorithm, encoding, size):
    result = simulate(algorithm, **{"backhaul.encoding": encoding, "stop.max_turns": 40})
    prices = result.backhaul.by_kind["prices"]
    assert prices.payload_bytes == 8 * prices.messages + size * prices.prices


def test_wmmse_is_the_textbook_iteration():
    network = textbook.random_network(0)
    h, serving, weights = network["h"], network["serving"], network["weights"]
    beams = network["initial_beams"] = textbook.gaussian(np.random.default_rng(1), 6, 3) / 10
    result = beamhaul.run(
        {"stop.max_turns": 5, "wmmse.textbook": True},
        algorithm="wmmse",
        channels=network,
        runtime="sim",
    )
    for _ in range(5):
        wanted, interference = textbook.signal_and_interference(network, beams)
        receivers = np.vecdot(h[serving, range(6)], beams) / (wanted + interference)
        mse_weights, beams = weights * (1 + wanted / interference), beams.copy()
        for station in range(3):
            own = serving == station
            matrix = textbook.penalty_matrix(h[station], mse_weights * abs(receivers) ** 2, None)
            low, high = 0, 1e3
            for _ in range(100):
                middle = (low + high) / 2
                aims = (mse_weights * receivers)[own] * h[station, own].T
                beams[own] = np.linalg.solve(matrix + middle * np.eye(3), aims).T
                too_loud = np.linalg.norm(beams[own]) ** 2 > network["power"][station]
                low, high = (middle, high) if too_loud else (low, middle)
    np.testing.assert_allclose(result.beams, beams, atol=1e-8)


def test_frames_during_a_fault_that_heals_do_not_use_up_the_run():
    crash = {"kind": "crash", "station": 0, "at_ms": 10, "duration_ms": 400}
    assert simulate(fault=[crash], stop={"max_turns": 80}).status == "converged"
