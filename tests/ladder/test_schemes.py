"""central-bf, central-joint and joint-bf, against their rivals and against independent truths."""

import numpy as np
import pytest
from scipy.special import j0

import beamhaul
from bs_agent.maths.estimation import Predictor
from bs_agent.maths.quantisation import pack_rows, quantisation_error, unpack_rows
from tests.support import textbook
from tests.support.marks import long_cases
from tests.support.runs import simulate

FAIR = {"utility": "proportional-fair"}
SMALL = {"network": {"stations": 3, "users_per_cell": 2, "antennas": 4, "model": "iid"}}
MOVING = SMALL | {"motion": {"speed_kmh": 3, "duration_ms": 160, "warmup_ms": 80, "sample_ms": 4}}
URBAN = FAIR | {"network.model": "uma"}


def mean_rate(scenario, algorithm, seeds=(1,)):
    results = [simulate(scenario | {"seed": seed}, algorithm) for seed in seeds]
    assert all(result.succeeded for result in results)
    return np.mean([result.objective_rate for result in results])


@pytest.mark.parametrize("bits", [1, 3, 8, 13, 32])
def test_rows_take_their_bits_and_lose_about_what_is_reckoned(bits):
    rows = textbook.gaussian(np.random.default_rng(0), 200, 16) * np.logspace(-20, 20, 200)[:, None]
    packed = pack_rows(rows, bits)
    assert len(packed) == 200 * (2 + 16 * 2 * bits / 8)
    errors = np.sum(abs(unpack_rows(packed, rows.shape, bits) - rows) ** 2, axis=1)
    share = np.mean(errors / np.sum(abs(rows) ** 2, axis=1))
    assert share == pytest.approx(quantisation_error(bits), rel=0.25)


def test_the_predictor_is_as_good_as_it_says_on_gaussian_fading_with_gaps():
    random, times_ms = np.random.default_rng(1), np.array([0.0, 4, 8, 16, 20, 24, 36])
    correlation = j0(2e-3 * np.pi * 10 * (times_ms[:, None] - times_ms))
    values, vectors = np.linalg.eigh(correlation)
    fading = vectors * np.sqrt(values.clip(0) / 2) @ textbook.gaussian(random, 7, 6000)
    noisy = (fading + np.sqrt(1e-3 / 2) * textbook.gaussian(random, 7, 6000)).reshape(7, 3, 2000)
    noisy[3, 1] = noisy[5, 2] = 0
    predictor = Predictor((3, 2000), samples=5, noise=1e-3)
    for time_ms, channels in zip(times_ms[:6], noisy, strict=False):
        predictor.add(time_ms, channels)
    channels, errors, _ = predictor.at(36.0, doppler_hz=10)
    real_errors = np.mean(abs(channels - fading[6].reshape(3, -1)) ** 2, axis=1)
    np.testing.assert_allclose(errors, real_errors, rtol=0.1)
    assert errors[0] < errors[1] < 1 - correlation[5, 6] ** 2 < errors[2] == 1


def test_the_predictor_averages_out_the_noise_of_weak_links_and_says_how_well():
    random, ratios = np.random.default_rng(2), np.array([1e-3, 0.3, 5.0])
    channels, predictor = textbook.gaussian(random, 3, 4000) / 2**0.5, Predictor((3, 4000), 4, 1e-5)
    for time_ms in (0.0, 4.0, 8.0, 12.0):
        noise = np.sqrt(ratios / 2)[:, None] * textbook.gaussian(random, 3, 4000)
        predictor.add(time_ms, (channels + noise) / (1 + ratios[:, None]))
    predicted, errors, _ = predictor.at(14.0, 0.0, ratios)
    real_errors = np.mean(abs(predicted - channels) ** 2, axis=1)
    np.testing.assert_allclose(real_errors, ratios / (4 + ratios), rtol=0.1)
    np.testing.assert_allclose(errors, real_errors, rtol=0.2)


@pytest.mark.parametrize("scenario", [{}, FAIR, {"network.snr_db": 0}, *long_cases(URBAN)])
def test_with_16_bits_the_central_solver_matches_icbf_and_with_2_it_does_not(scenario):
    icbf = mean_rate(scenario, "icbf", range(3))
    assert mean_rate(scenario, "central-bf[bits=16]", range(3)) > 0.99 * icbf
    assert mean_rate(scenario, "central-bf[bits=2]", range(3)) < 0.97 * icbf


def test_channels_go_only_to_the_solver_and_only_if_they_matter():
    network = textbook.random_network(0, (4, 4, 4), antennas=16)
    apart = network | {"h": network["h"] * (network["serving"] == np.c_[:3])[..., None]}
    coupled, isolated = (
        beamhaul.run({"central.station": 1}, algorithm="central-bf", channels=each, runtime="sim")
        for each in (network, apart)
    )
    assert all(1 in (link["from"], link["to"]) for link in coupled.backhaul.by_link)
    more, fewer = (each.backhaul.by_link[0]["content_bytes"] for each in (coupled, isolated))
    assert more - fewer == pytest.approx(8 * (2 * 16 + 2), abs=1)


@pytest.mark.parametrize("algorithm", ["central-bf", "central-joint"])
@pytest.mark.parametrize(
    "backhaul", [{"loss": 1.0}, {"delay_ms": 60}], ids=["nothing heard", "too late"]
)
def test_a_central_algorithm_falls_back_on_silent_bf(algorithm, backhaul):
    scenario = MOVING | {"backhaul": backhaul}
    assert mean_rate(scenario, algorithm) == pytest.approx(mean_rate(scenario, "silent-bf"))


@pytest.mark.parametrize("utility", [{}, FAIR])
def test_on_quick_links_each_scheme_gains_on_moving_channels(utility):
    silent, prices, channels, data, both = (
        mean_rate(MOVING | utility | {"lean.predict": True}, name)
        for name in ("silent-bf", "lean-bf", "central-bf", "joint-bf", "central-joint")
    )
    assert silent < 0.97 * prices < channels < data < both


def test_stations_go_back_to_their_own_beams_when_the_solver_dies():
    crash = {"fault": [{"kind": "crash", "station": 0, "at_ms": 40}]}
    # With antennas to spare, the local steps have one optimum to go back to.
    scenario = MOVING | crash | {"schedule.crashed_radio": "silent", "network.antennas": 8}
    rates = [simulate(scenario, name).sum_rate for name in ("central-joint", "silent-bf")]
    assert rates[0] == pytest.approx(rates[1], rel=0.05)


def test_channels_that_stand_still_are_not_sent_again_even_after_a_restart():
    crash = {"fault": [{"kind": "crash", "station": 0, "at_ms": 20, "duration_ms": 10}]}
    scenario = MOVING | crash | {"schedule.crashed_radio": "silent", "network.antennas": 16}
    scenario |= {"central.bits": 16}
    moving, still = (simulate(scenario | {"motion.speed_kmh": v}, "central-bf") for v in (3, 0))
    assert still.backhaul.ip_bits_per_s < 0.7 * moving.backhaul.ip_bits_per_s
    assert still.sum_rate > 0.99 * mean_rate(SMALL | {"network.antennas": 16}, "icbf")


def test_predicting_helps_only_where_channels_move():
    assert mean_rate(MOVING, "selfish[predict=true]") > mean_rate(MOVING, "selfish")
    still = MOVING | {"motion.speed_kmh": 0}
    assert mean_rate(still, "selfish[predict=true]") == mean_rate(still, "selfish")


@pytest.mark.long
@pytest.mark.parametrize(
    ("settings", "algorithm", "least_gain"),
    [
        ({}, "central-joint", 1.18),
        ({}, "central-joint[stations=21]", 1.40),
        ({}, "joint-bf", 1.12),
        ({"network.antennas": 4}, "joint-bf", 1.20),
    ],
)
def test_joint_transmission_gains_over_prices_in_21_sectors(settings, algorithm, least_gain):
    scenario = URBAN | settings
    assert mean_rate(scenario, algorithm, (1, 2)) > least_gain * mean_rate(scenario, "icbf", (1, 2))


@pytest.mark.system
@pytest.mark.parametrize(
    "world",
    [
        {},
        *long_cases(
            {
                "motion": {"speed_kmh": 0.5, "duration_ms": 600, "warmup_ms": 300, "sample_ms": 10},
                "sim": {"compute_ms": 2, "feedback_ms": 2},
                "schedule.frame_ms": 20,
                "clock.slowdown": 10,
            }
        ),
    ],
    ids=["fixed", "moving"],
)
def test_real_processes_give_what_sim_gives(world):
    scenario = FAIR | world | {"network.users_per_cell": 2, "backhaul.topology": "star"}
    real, simulated = (
        beamhaul.compare(scenario, algorithms="central-bf,central-joint,joint-bf", runtime=runtime)
        for runtime in ("processes", "sim")
    )
    for ours, theirs in zip(real, simulated, strict=True):
        assert ours.succeeded
        assert ours.objective_rate == pytest.approx(theirs.objective_rate, rel=0.05)
        assert ours.backhaul.user_data_bps == pytest.approx(theirs.backhaul.user_data_bps, rel=0.05)


@pytest.mark.parametrize("snr_db", [-40, 10])
@pytest.mark.parametrize("algorithm", ["joint-bf", "central-joint"])
def test_weak_users_lose_nothing_to_joint_transmission(algorithm, snr_db):
    scenario = {"network": {"stations": 2, "users_per_cell": 1, "antennas": 1, "snr_db": snr_db}}
    for seed in range(3):
        assert mean_rate(scenario, algorithm, [seed]) > 0.99 * mean_rate(scenario, "icbf", [seed])


def test_a_search_that_goes_round_in_a_cycle_ends():
    network = {"stations": 3, "users_per_cell": [0, 1, 2], "antennas": 1}
    assert simulate({"network": network, "stop.max_turns": 30}, "central-joint").succeeded
