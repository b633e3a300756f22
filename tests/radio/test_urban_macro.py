import numpy as np
import pytest
from scipy import stats

import beamhaul
from beamhaul.inputs.channels.source import network_for
from beamhaul.inputs.scenario.files import load_scenario
from beamhaul.reports.diagrams import network_map

SMALL = {"network.model": "uma", "network.stations": 3, "network.antennas": 4}


def drop(seed=1, **keys):
    return network_for(load_scenario({"seed": seed, "network": {"model": "uma", **keys}}))


def test_it_meets_3gpps_large_scale_calibration():
    """TR 38.901, 7.8.1: the mean of the companies' results in R1-165974."""
    network = drop(sites=19, carrier_ghz=6, users_per_cell=150, antennas=1)
    gains = network.mean_gains
    wanted = gains[network.serving, range(len(network.serving))]
    others = gains.sum(axis=0) - wanted
    table = [
        (1 / wanted, [86.0, 106.1, 120.3, 133.9, 150.4]),
        (wanted / (others + network.noise / network.power[0]), [-9.5, 0.4, 5.8, 14.0, 24.7]),
        (wanted / others, [-1.0, 2.9, 8.5, 16.5, 25.6]),
    ]
    for ratios, expected_db in table:
        found_db = np.percentile(10 * np.log10(ratios), [5, 25, 50, 75, 95])
        print(f"Ours: {found_db.round(1)}; 3GPP's: {expected_db}")
        np.testing.assert_allclose(found_db, expected_db, atol=2)


def test_the_default_drop_is_in_physical_units():
    network = drop()
    assert network.h.shape == (21, 84, 16)
    assert (network.serving == network.mean_gains.argmax(axis=0)).all()
    assert network.cell_sizes == [4] * 21
    np.testing.assert_allclose(network.power, 79.43, rtol=1e-4)
    np.testing.assert_allclose(10 * np.log10(network.noise) + 30, -91.99, atol=0.01)
    fading = abs(network.h) ** 2 / network.mean_gains[..., None]
    assert stats.kstest(fading.ravel(), "expon").pvalue > 0.001
    distances = np.hypot(*(network.user_positions - network.station_positions[network.serving]).T)
    assert 35 <= distances.min() < distances.max() < 500 * 7**0.5 / 3**0.5


def test_wrap_around_leaves_no_site_at_an_edge():
    network = drop(users_per_cell=300, antennas=1)
    wanted = network.mean_gains.max(axis=0)
    sir_db = 10 * np.log10(wanted / (network.mean_gains.sum(axis=0) - wanted))
    medians = [np.median(sir_db[network.serving // 3 == site]) for site in range(7)]
    assert np.ptp(medians) < 2


def test_sectors_outside_the_cluster_are_noise_at_full_power():
    def sinr_db(network):
        received = network.mean_gains * network.power[:, None]
        wanted = received.max(axis=0)
        return np.median(10 * np.log10(wanted / (received.sum(axis=0) - wanted + network.noise)))

    cluster = drop(stations=3, users_per_cell=500, antennas=1)
    assert not cluster.station_positions.any()
    assert sinr_db(cluster) == pytest.approx(sinr_db(drop(users_per_cell=100, antennas=1)), abs=1)


@pytest.mark.usefixtures("no_sweep_reports")
def test_the_defaults_follow_the_model_and_the_sites_in_a_stored_sweep():
    vary = {"network.model": ["paper", "uma"], "network.sites": [7, 19]}
    sweep = beamhaul.sweep(algorithms="mf", vary=vary, draws=1, out="first")
    again = beamhaul.sweep("first/scenario.toml", algorithms="mf", vary=vary, draws=1)
    assert again.rows() == sweep.rows()
    assert len({row["sum_rate"] for row in sweep.rows()}) == 3
    assert len(beamhaul.sweep(algorithms="mf", vary=vary, draws=2, out="first").rows()) == 8


def test_a_stored_run_repeats_and_its_map_shows_every_sector():
    moving = SMALL | {"motion.speed_kmh": 3, "motion.duration_ms": 20}
    result = beamhaul.run(moving, algorithm="zf", runtime="sim", out="run")
    assert result.motion.doppler_hz == pytest.approx(3 / 3.6 * 3.5e9 / 2.998e8, rel=1e-4)
    assert beamhaul.run("run/scenario.toml", runtime="sim") == result
    assert np.load("run/channels.npz")["mean_gains"].max() < 1e-5
    drawn = network_map(result, network_for(load_scenario(moving)))
    assert len(set(drawn["stations"])) == 3


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"network.stations": 22}, "21 sectors"),
        ({"network.sites": 8}, "7 or 19"),
        ({"motion.speed_kmh": 3, "motion.carrier_ghz": 2}, "one carrier"),
    ],
)
def test_what_the_model_cannot_be_is_refused(settings, complaint):
    with pytest.raises(beamhaul.InputError, match=complaint):
        load_scenario(SMALL | settings)


@pytest.mark.parametrize("settings", [SMALL | {"network.snr_db": 10}, {"network.power_dbm": 40}])
def test_another_models_key_is_warned_of(settings):
    with pytest.warns(beamhaul.BeamhaulWarning, match="has no effect"):
        beamhaul.run(settings, algorithm="mf", runtime="sim")
