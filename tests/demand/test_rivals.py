"""The algorithms that send nothing, and what lean-bf's prices add to them."""

import numpy as np
import pytest
import scipy.linalg

import beamhaul
from beamhaul.results.verdict import verdict_on
from tests.support.commands import EXAMPLES
from tests.support.runs import simulate

CUT_OFF = [{"kind": "partition", "station": m, "at_ms": 0, "duration_ms": 1e4} for m in (0, 1)]


def channels(stations=3, users=6, antennas=4):
    parts = np.random.default_rng(1).standard_normal((stations, users, antennas, 2))
    return {"h": parts.view(complex)[..., 0], "noise": 0.1, "serving": np.arange(users) // 2}


def test_slnr_is_the_leading_generalised_eigenvector():
    given = channels()
    beams = beamhaul.run(channels=given, algorithm="slnr", runtime="sim").beams
    for user, beam in enumerate(beams):
        h = given["h"][user // 2]
        others = np.delete(h, user, axis=0)
        leakage = others.T @ others.conj() + 2 * 0.1 * np.eye(4)
        best = scipy.linalg.eigh(np.outer(h[user], h[user].conj()), leakage)[1][:, -1]
        assert abs(np.vdot(best, beam)) ** 2 / np.vdot(best, best).real == pytest.approx(0.5)


def test_no_interference_is_selfish_on_channels_that_do_not_cross():
    given = channels()
    apart = given | {"h": given["h"] * (given["serving"] == np.arange(3)[:, None])[..., None]}
    yardstick = beamhaul.run(channels=given, algorithm="no-interference", runtime="sim")
    alone = beamhaul.run(channels=apart, algorithm="selfish", runtime="sim")
    assert yardstick.user_rates == pytest.approx(alone.user_rates)


@pytest.mark.parametrize(
    ("network", "least_share"),
    [
        ({"model": "iid", "stations": 3, "users_per_cell": 2, "antennas": 8}, 2),
        ({"model": "uma", "stations": 6, "antennas": 4}, 0.98),
        ({"users_per_cell": [0, 1, 3, 8]}, 0.98),
    ],
)
def test_silent_bf_sends_nothing_and_is_no_worse_than_selfish(network, least_share):
    scenario = {"network": network, "utility": "proportional-fair"}
    silent, selfish = beamhaul.sweep(scenario, algorithms="silent-bf,selfish", draws=3).summary()
    assert silent["messages"] == 0
    assert silent["objective_rate"] > least_share * selfish["objective_rate"]


def test_a_verdict_credits_the_backhaul_only_with_its_gain_over_silent_bf():
    scenario = {"network.users_per_cell": 2}
    names = ["lean-bf", "selfish", "silent-bf", "no-interference"]
    lean, _, silent, _ = results = beamhaul.compare(scenario, algorithms=names, runtime="sim")
    share = lean.sum_rate / silent.sum_rate - 1
    gain = f"Over silent-bf, the best here that needs no backhaul, lean-bf gains {share:.1%}"
    assert any(answer.startswith(gain) for answer in verdict_on(results).answers)
    assert "add silent-bf" in verdict_on(results[:2]).remarks[0]


@pytest.mark.parametrize("algorithm", ["icbf", "wmmse"])
def test_the_rivals_can_allow_for_errors_in_batch_as_in_sim(algorithm):
    scenario = {"csi.error_db": -8, "network.snr_db": 40, "stop.epsilon": 0.1}
    naive = scenario | {f"{algorithm}.robust": False}
    plain, batch, sim = (
        beamhaul.sweep(each, algorithms=[algorithm], draws=4, runtime=runtime).summary()[0]
        for each, runtime in ((naive, "batch"), (scenario, "batch"), (scenario, "sim"))
    )
    assert batch["sum_rate"] == pytest.approx(sim["sum_rate"])
    assert batch["sum_rate"] > plain["sum_rate"]


def throughput(algorithm, **tables):
    cells_that_all_hear_each_other = {
        "utility": "proportional-fair",
        "network": {"model": "iid", "stations": 3, "users_per_cell": 20, "antennas": 16},
        "network.snr_db": 20,
        "demand": {"files_per_s": 20, "file_kb": 1000},
        "motion": {"speed_kmh": 0.5, "sample_ms": 10, "duration_ms": 700},
        "backhaul.delay_ms": 10,
        "schedule.frame_ms": 10,
    }
    return simulate(cells_that_all_hear_each_other | tables, algorithm)


def test_prices_pay_while_they_get_through_and_cut_off_lean_bf_is_silent_bf():
    silent, lean = throughput("silent-bf"), throughput("lean-bf")
    assert lean.throughput.mean_mbps > 1.5 * silent.throughput.mean_mbps
    assert set(lean.backhaul.by_kind) == {"prices"}
    for trouble in ({"fault": CUT_OFF}, {"backhaul.delay_ms": 200}):
        hampered = throughput("lean-bf", **trouble).throughput.mean_mbps
        assert 0.95 < hampered / silent.throughput.mean_mbps < 1.5


def test_a_price_ends_when_its_sender_said_without_another_message():
    held = {}

    class Once(beamhaul.Algorithm):
        schedule = beamhaul.Schedule.FRAMES

        def message(self, view, peer):
            return beamhaul.Prices(np.ones(1), np.full(1, 20.0)) if view.now_ms < 4 else None

        def update(self, view):
            if view.station == 1:
                held[round(view.now_ms)] = view.prices[0]
            return view.sent.beams

    two = {"network": {"stations": 2, "users_per_cell": 1}, "backhaul.delay_ms": 5}
    result = simulate(two | {"demand": {}, "motion.duration_ms": 60}, Once)
    assert [now_ms for now_ms, price in held.items() if price] == [8, 12, 16]
    assert result.backhaul.messages == 2
    assert "expire only" in simulate(two, Once).reason


def test_without_demand_a_station_that_is_cut_off_falls_back_on_its_estimate():
    network = {"model": "iid", "stations": 3, "users_per_cell": 2, "antennas": 8}
    motion = {"speed_kmh": 0, "duration_ms": 200, "warmup_ms": 150}
    scenario = {"network": network, "motion": motion, "fault": CUT_OFF}
    assert simulate(scenario, "lean-bf").sum_rate > 0.98 * simulate(scenario, "silent-bf").sum_rate


LISTENING = {
    "utility": "proportional-fair",
    "network": {"model": "uma", "stations": 6, "users_per_cell": 4, "antennas": 8},
    "csi": {"sounding": "busy", "noise_db": 0},
    "demand.files_per_s": 25,
    "motion": {"speed_kmh": 3, "duration_ms": 300, "sample_ms": 4},
    "backhaul": {"delay_ms": 10, "within_site": "free"},
    "lean.min_gain": 1e-4,
}


def test_site_bf_needs_no_backhaul_even_after_a_crash_and_is_lean_bf_behind_a_cut():
    crash = {"fault": [{"kind": "crash", "station": 1, "at_ms": 100, "duration_ms": 20}]}
    site, lean = (simulate(LISTENING | crash, name) for name in ("site-bf", "lean-bf"))
    cut_off = simulate(LISTENING | crash | {"backhaul.loss": 1}, "lean-bf")
    assert site.backhaul.site_ip_bytes > site.backhaul.ip_bytes == site.backhaul.messages == 0
    assert cut_off.user_rates == pytest.approx(site.user_rates, rel=0.02)
    assert lean.backhaul.delivered > 0


def test_without_sites_site_bf_is_silent_bf():
    site, silent = (simulate({}, name) for name in ("site-bf", "silent-bf"))
    assert site.user_rates == pytest.approx(silent.user_rates, abs=1e-6)


def test_where_sites_are_free_a_verdict_asks_for_site_bf_and_takes_the_better_rival():
    scenario = LISTENING | {"csi.sounding": "all", "motion.duration_ms": 150}
    results = [simulate(scenario, name) for name in ("lean-bf", "silent-bf", "site-bf")]
    assert "add site-bf" in verdict_on(results[:2]).remarks[0]
    assert not any("gains" in answer for answer in verdict_on(results[:2]).answers)
    lean, *rivals = (each.throughput.user_mean_mbps for each in results)
    assert rivals[1] > rivals[0]
    gain = f"lean-bf gains {lean / rivals[1] - 1:.1%} in mean"
    assert any(gain in answer for answer in verdict_on(results).answers)


@pytest.mark.long
def test_on_the_5g_radio_listening_pays_and_prices_do_no_harm():
    names = ["selfish", "silent-bf", "site-bf", "lean-bf"]
    selfish, silent, site, lean = (
        row["throughput.user_mean_mbps"]
        for row in beamhaul.sweep(EXAMPLES / "nr.toml", algorithms=names, draws=2).summary()
    )
    assert silent > 1.05 * selfish
    assert lean > 0.98 * max(silent, site)
