from dataclasses import replace

import numpy as np
import pytest
from scipy.special import j0

import beamhaul
from beamhaul.inputs.channels.source import network_for
from beamhaul.inputs.scenario.files import load_scenario
from bs_agent.algorithms.paper import Icbf
from bs_agent.maths.fading import Fading, SlowFading, doppler_hz
from protocol.seeds import Stream, generator
from tests.support import textbook
from tests.support.commands import EXAMPLES

SMALL = {
    "network.stations": 2,
    "network.users_per_cell": 2,
    "network.antennas": 3,
    "motion.duration_ms": 100,
}


def simulate(algorithm, speed_kmh, out=None, **settings):
    settings = {"motion.speed_kmh": speed_kmh, **settings}
    return beamhaul.run(SMALL, settings=settings, algorithm=algorithm, runtime="sim", out=out)


@pytest.mark.parametrize("origin_ms", [0, 137])
def test_the_autocorrelation_is_j0(origin_ms):
    random = np.random.default_rng(0)
    start = textbook.gaussian(random, 1, 5000, 8)
    fading = Fading(start, np.full((1, 5000), 2.0), doppler_hz(3, 2), [random])
    np.testing.assert_allclose(fading.at(0), start, atol=1e-12)
    for lag_ms in (0, 10, 30, 60, 110, 200, 700):
        correlation = np.mean(fading.at(origin_ms + lag_ms) * fading.at(origin_ms).conj()) / 2
        assert correlation == pytest.approx(j0(2 * np.pi * 5.5594 * lag_ms / 1e3), abs=0.015)


@pytest.mark.parametrize("doppler", [0.1, 9.7, 80])
def test_the_quick_series_is_the_sum_of_sinusoids(doppler):
    start = textbook.gaussian(np.random.default_rng(0), 2, 20, 8)
    plain, quick = (
        kind(start, np.full((2, 20), 2.0), doppler, np.random.default_rng(1).spawn(2))
        for kind in (Fading, SlowFading)
    )
    for time_ms in np.linspace(0, 3000, 200).tolist():
        for each in (time_ms, time_ms + 9, time_ms + 0.7):
            np.testing.assert_allclose(quick.at(each), plain.at(each), atol=2e-4, rtol=0)


@pytest.mark.parametrize("speed_kmh", [0, 0.001, 0.3, 3])
def test_single_precision_does_not_show_in_the_rates_even_at_a_high_snr(monkeypatch, speed_kmh):
    network = {"stations": 2, "users_per_cell": 2, "antennas": 8, "snr_db": 150, "model": "iid"}
    scenario = {"network": network, "motion": {"speed_kmh": speed_kmh, "duration_ms": 30}}
    quick = beamhaul.run(scenario, algorithm="zf", runtime="sim")
    monkeypatch.setattr("bs_agent.radio.moving.quickest_fading", lambda *_: Fading)
    exact = beamhaul.run(scenario, algorithm="zf", runtime="sim")
    np.testing.assert_allclose(quick.user_rates, exact.user_rates, rtol=1e-3)


class Deaf(Icbf):
    def update(self, view):
        return super().update(replace(view, prices=view.prices - view.others_prices))


@pytest.mark.parametrize("speed_kmh", [3, 30])
def test_selfish_is_no_worse_than_icbf_without_the_others_prices(speed_kmh):
    motion = {"speed_kmh": speed_kmh, "duration_ms": 150, "warmup_ms": 50}
    given = {"settings": {"motion": motion, "backhaul.delay_ms": 1}, "runtime": "sim"}
    deaf, selfish = beamhaul.compare(
        EXAMPLES / "moving.toml", algorithms=[Deaf, "selfish"], **given
    )
    assert selfish.sum_rate > deaf.sum_rate


def true_channels(speed_kmh):
    """The network at any instant, from each station's own stream."""
    network = network_for(load_scenario(SMALL | {"motion.speed_kmh": speed_kmh}))
    randoms = [generator(1, Stream.FADING, m) for m in range(2)]
    fading = Fading(network.h, network.mean_gains, doppler_hz(speed_kmh, 2), randoms)
    return lambda time_ms: {
        "h": fading.at(time_ms),
        "serving": network.serving,
        "noise": network.noise,
    }


@pytest.mark.parametrize("runtime", ["sim", "processes"])
def test_frozen_beams_are_judged_over_the_channel_of_each_instant(runtime):
    frozen = {"motion.speed_kmh": 30, "backhaul.loss": 1, "motion.warmup_ms": 40}
    result = beamhaul.run(SMALL | frozen, runtime=runtime)
    assert (result.turns, len(result.motion.times_s)) == (0, 50)
    network_at = true_channels(30)
    expected = [
        textbook.objective(network_at(t * 1e3), result.beams) for t in result.motion.times_s
    ]
    np.testing.assert_allclose(result.motion.objectives, expected, rtol=1e-8)
    assert result.sum_rate == pytest.approx(np.mean(expected[20:]))


def test_beams_reach_the_air_only_after_their_frame_and_their_computing():
    result = simulate("mf", 30, **{"sim.compute_ms": 1, "sim.feedback_ms": 0.5})
    network_at = true_channels(30)
    for time_s, objective in list(
        zip(result.motion.times_s, result.motion.objectives, strict=True)
    )[3:]:
        now, beams = network_at(time_s * 1e3), np.zeros((4, 3), complex)
        learnt_ms = (time_s * 1e3 - 1.5) // 4 * 4
        for station in range(2):
            own = network_at(learnt_ms)["h"][station, now["serving"] == station]
            beams[now["serving"] == station] = (
                own / np.linalg.norm(own, axis=1, keepdims=True) / 2**0.5
            )
        assert objective == pytest.approx(textbook.objective(now, beams))


@pytest.mark.parametrize("algorithm", ["s-bf", "icbf", "lean-bf", "selfish", "zf"])
def test_still_users_keep_the_fixed_channels_rate_and_fast_ones_lose_it(algorithm):
    fixed = beamhaul.run(
        {k: v for k, v in SMALL.items() if "motion" not in k}, algorithm=algorithm, runtime="sim"
    )
    still, fast = (simulate(algorithm, speed, **{"motion.warmup_ms": 60}) for speed in (0, 300))
    assert still.sum_rate == pytest.approx(fixed.sum_rate, rel=0.01)
    assert fast.sum_rate < 0.7 * still.sum_rate
    assert (still.status, still.elapsed_s) == ("completed", 0.1)
    whole = simulate(algorithm, 0).backhaul
    assert whole.bits_per_s == pytest.approx(80 * whole.wire_bytes)


def test_faults_apply_while_channels_move_and_the_run_replays(shell):
    faults = [
        {"kind": "pause", "station": 0, "at_ms": 10, "duration_ms": 20},
        {"kind": "crash", "stations": [0, 1], "at_ms": 50, "duration_ms": 20},
    ]
    result = simulate("lean-bf", 3, "run", fault=faults, schedule={"crashed_radio": "silent"})
    rates, times_ms = np.array(result.motion.objectives), np.array(result.motion.times_s) * 1e3
    assert ((rates == 0) == ((times_ms > 50) & (times_ms < 70))).all()
    assert "identical" in shell.run("replay", "run").stdout
    with pytest.raises(beamhaul.InputError, match="silent"):
        simulate("lean-bf", 3, fault=faults)


def test_an_outage_of_all_stations_counts_even_if_it_outlasts_the_run():
    crash = {"kind": "crash", "stations": [0, 1], "at_ms": 50, "duration_ms": 500}
    result = simulate("selfish", 3, fault=[crash], schedule={"crashed_radio": "silent"})
    rates, times_ms = np.array(result.motion.objectives), np.array(result.motion.times_s) * 1e3
    assert len(rates) == 50
    assert ((rates == 0) == (times_ms > 50)).all()
    assert result.sum_rate == pytest.approx(rates.mean())
