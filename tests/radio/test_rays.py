"""TR 38.901's clusters, against 3GPP's calibration and what Sionna 2.2 gives."""

import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy.special import j0

from beamhaul.inputs.channels.models import draw_network
from beamhaul.inputs.scenario.files import load_scenario, scenario_text
from beamhaul.inputs.scenario.radio import NetworkSection
from benchmarks import rays as measured
from bs_agent.maths.rays import RaySum

SETTINGS = NetworkSection(model="uma", fading="clusters", antennas=32, user_antennas=4, subbands=4)
NETWORK = draw_network(SETTINGS, seed=1)
USERS = np.arange(84)


def sum_of(station, doppler_hz=10.0):
    return RaySum(NETWORK.rays[station], SETTINGS.shape, 32, doppler_hz, frame_ms=4.0)


def test_the_spreads_and_the_sir_are_near_those_of_the_calibration():
    found = measured.spreads(sites=7, users_per_cell=40)
    quartiles = {name: np.percentile(values, [25, 50, 75]) for name, values in found.items()}
    expected = {name: values[1:4] for name, values in measured.CALIBRATION.items()}
    assert quartiles.pop("SIR, dB") == pytest.approx(expected["SIR, dB"], abs=1.2)
    assert quartiles.pop("delay spread, ns") == pytest.approx(
        expected["delay spread, ns"], rel=0.25
    )
    for name, values in quartiles.items():
        assert values == pytest.approx(expected[name], rel=0.12), name


def test_the_serving_links_have_sionnas_medians():
    links, spreads_s, _ = zip(*map(measured.ours, (1, 2, 3)), strict=True)
    found = measured.medians(np.concatenate(links, axis=1)).values()
    assert list(found) == pytest.approx([3.8, 0.75, 0.62, 0.83], rel=0.08)
    assert np.median(spreads_s) == pytest.approx(143e-9, rel=0.2)


def test_a_coefficient_is_the_plain_sum_of_its_rays():
    rays, user, time_ms = NETWORK.rays[5], 17, 1e6 + 0.3
    found = sum_of(5).exactly_at(time_ms, np.array([user]))[:, 0].reshape(4, 4, 2, 2, 8)
    for subband, antenna, slant, row, column in [(0, 0, 0, 0, 0), (3, 2, 1, 1, 5)]:
        turns = (subband - 1.5) * rays.by_subband[user] + 1e-2 * time_ms * rays.dopplers[user]
        turns += row * rays.by_row[user] + column * rays.by_column[user]
        expected = rays.amplitudes[user, antenna, slant] @ np.exp(2j * np.pi * turns)
        assert found[subband, antenna, slant, row, column] == pytest.approx(expected, rel=1e-4)


def test_links_have_their_mean_gains_and_clarkes_correlation():
    scales = np.sqrt(NETWORK.mean_gains)[:, None, :, None, None]
    now, later = (
        np.array([sum_of(m).exactly_at(t, USERS) for m in range(21)]) / scales for t in (0, 20)
    )
    assert np.mean(abs(now) ** 2) == pytest.approx(1, abs=0.05)
    assert np.mean(now * later.conj()).real == pytest.approx(j0(2 * np.pi * 0.2), abs=0.06)


@pytest.mark.parametrize("doppler_hz", [9.7, 400.0])
def test_between_its_knots_a_channel_is_right_to_45_db_whoever_comes_and_goes(doppler_hz):
    summed, random, errors = sum_of(0, doppler_hz), np.random.default_rng(0), []
    for time_ms in np.arange(0.0, 30.0, 1.3):
        users = np.flatnonzero(random.random(84) < 0.5)
        error = summed.at(time_ms, users) - summed.exactly_at(time_ms, users)
        errors.append(np.mean(abs(error) ** 2 / NETWORK.mean_gains[0, users, None, None]))
    assert max(errors) < 10**-4.5


def test_the_site_distance_can_be_set():
    masts = draw_network(NetworkSection(model="uma", site_distance_m=200), 1).station_positions
    assert np.linalg.norm(masts[3] - masts[0]) == pytest.approx(200)


def test_a_stored_scenario_keeps_the_distance_that_its_release_used():
    today = scenario_text(load_scenario({"network": {"model": "uma", "site_distance_m": 2000}}))
    Path("today.toml").write_text(today)
    Path("earlier.toml").write_text(today.replace('fading = "independent"\n', ""))
    assert "fading" not in tomllib.loads(Path("earlier.toml").read_text())["network"]
    distances = [
        load_scenario(f"{name}.toml").network.site_distance_m for name in ("today", "earlier")
    ]
    assert distances == [2000, 500]
