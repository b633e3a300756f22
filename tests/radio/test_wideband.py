"""Subbands, and users with several antennas."""

from pathlib import Path
from statistics import geometric_mean

import numpy as np
import pytest

import beamhaul
from beamhaul import InputError
from beamhaul.experiments.replay import replay
from beamhaul.inputs.channels.source import network_for
from beamhaul.inputs.scenario.files import load_scenario
from bs_agent.algorithms import Algorithm, Schedule
from bs_agent.algorithms.paper import SBf
from bs_agent.algorithms.registry import BUILT_IN
from tests.support import textbook
from tests.support.commands import EXAMPLES
from tests.support.marks import long_cases
from tests.support.runs import assert_same_run, simulate

pytestmark = pytest.mark.filterwarnings("ignore:.*has no effect")

SIZES = {"stations": 4, "users_per_cell": [2, 1, 0, 2], "antennas": 8}
WIDE = {"user_antennas": 3, "layers": 2, "subbands": 2}
FIXED = {
    "utility": "proportional-fair",
    "network": {"model": "uma", "fading": "clusters", **SIZES, **WIDE},
}
SMALL_NR = {
    **{f"network.{key}": value for key, value in (SIZES | WIDE).items()},
    "motion.duration_ms": 80,
    "motion.warmup_ms": 0,
    "demand.files_per_s": 80,
    "demand.file_kb": 100,
    "backhaul.delay_ms": 2,
}
FAULTS = [
    {"kind": "pause", "station": 0, "at_ms": 10, "duration_ms": 11},
    {"kind": "crash", "station": 1, "at_ms": 17, "duration_ms": 22},
    {"kind": "partition", "station": 3, "at_ms": 55, "duration_ms": 10},
]
FOR_SEVERAL_USERS = sorted(BUILT_IN.keys() - {"ssca-bf", "no-interference"})


def small_nr(changes=None):
    return load_scenario(EXAMPLES / "nr.toml", SMALL_NR | (changes or {}))


def stored(folder):
    with (
        np.load(Path(folder, "channels.npz")) as channels,
        np.load(Path(folder, "beams.npz")) as file,
    ):
        network = dict(channels)
        alone = textbook.from_own_stations(network, file["beams"])
        return network, file.get("joint_beams", alone)


@pytest.mark.parametrize("algorithm", FOR_SEVERAL_USERS)
def test_every_rate_follows_from_the_stored_channels_and_beams(algorithm):
    result = simulate(FIXED | {"stop.max_turns": 14}, algorithm, "run")
    network, beams = stored("run")
    assert network["h"].shape == (4, 5, 2, 3, 8)
    assert result.beams.shape == (2, 5, 2, 8)
    np.testing.assert_allclose(result.user_rates, textbook.mimo_rates(network, beams), rtol=1e-8)
    by_subband = (abs(beams) ** 2).sum(axis=(2, 3, 4))
    assert (by_subband <= network["power"][:, None] / 2 * (1 + 1e-6)).all()
    assert min(result.user_rates) > 0


@pytest.mark.parametrize("wide", [{"subbands": 3}, {"user_antennas": 2}, WIDE | {"layers": 3}])
@pytest.mark.parametrize("algorithm", ["s-bf", "lean-bf", "central-joint"])
def test_each_key_works_alone_on_the_papers_network(algorithm, wide):
    result = simulate({"network": {"users_per_cell": 2, **wide}}, algorithm, "run")
    np.testing.assert_allclose(result.user_rates, textbook.mimo_rates(*stored("run")), atol=1e-7)
    assert result.status == "converged"


def test_ssca_bf_takes_subbands_but_only_one_stream_a_cell():
    network = {"users_per_cell": 1, "subbands": 2, "user_antennas": 2}
    result = simulate({"network": network}, "ssca-bf", "run")
    np.testing.assert_allclose(result.user_rates, textbook.mimo_rates(*stored("run")), atol=1e-7)
    with pytest.raises(InputError, match="Each layer counts as one"):
        simulate({"network": network | {"layers": 2}}, "ssca-bf")


def test_one_user_alone_gets_the_capacity_of_its_channel():
    h = textbook.gaussian(np.random.default_rng(0), 1, 1, 2, 3, 4)
    scenario = {"network": {"subbands": 2, "layers": 3}, "stop.epsilon": 1e-9}
    result = beamhaul.run(scenario, channels={"h": h, "noise": 0.5}, runtime="sim")
    capacity = 0
    for gains in np.linalg.svd(h[0, 0], compute_uv=False) ** 2 / 0.5:
        level = min((1 + (1 / gains[:used]).sum()) / used for used in (1, 2, 3))
        capacity += np.log2(np.maximum(level * gains, 1)).sum() / 2
    assert result.sum_rate == pytest.approx(capacity, rel=1e-6)


@pytest.mark.parametrize("seed", [1, *long_cases(2, 3, 4)])
def test_streams_come_close_to_full_mimo_wmmse(seed):
    sizes = {"stations": 9, "users_per_cell": 3, "antennas": 16, "user_antennas": 2}
    sizes["power_dbm"] = 25  # At a high SNR, WMMSE would take very many iterations.
    scenario = FIXED | {"network": FIXED["network"] | sizes, "seed": seed}
    results = [simulate(scenario, name, name) for name in ("s-bf", "icbf", "lean-bf")]
    network, _ = stored("s-bf")
    best = textbook.from_own_stations(network, textbook.fair_mimo_wmmse(network, layers=2))
    reference = geometric_mean(textbook.mimo_rates(network, best))
    assert all(0.92 < each.geometric_mean_rate / reference < 1.02 for each in results)


def test_a_price_for_each_subband_and_stream_costs_its_bytes():
    network = {"stations": 3, "users_per_cell": 2, **WIDE}
    prices = simulate({"network": network, "stop.max_turns": 3}, "icbf").backhaul.by_kind["prices"]
    assert prices.prices == prices.messages * 2 * 2 * 2
    assert prices.content_bytes == 8 * prices.prices


def test_a_moving_run_without_motion_has_the_rates_of_its_beams():
    moving = {"motion": {"speed_kmh": 0, "duration_ms": 20, "warmup_ms": 10}}
    result = simulate(FIXED | moving, "zf", "run")
    np.testing.assert_allclose(result.user_rates, textbook.mimo_rates(*stored("run")), rtol=1e-4)


def test_each_layer_is_capped_by_itself():
    network = {"model": "iid", "stations": 1, "users_per_cell": 1, "snr_db": 60, **WIDE}
    Path("one.csv").write_text("t_ms,user,bytes\n0,0,10000000\n")
    scenario = {"network": network, "demand": {"arrivals": "one.csv", "max_rate": 5}}
    assert simulate(scenario, "zf").throughput.mean_mbps == pytest.approx(2 * 5 * 20, rel=0.01)


# Users' own algorithms.


class Matched(Algorithm):
    """It tells its peers its power, in a message of its own."""

    schedule = Schedule.ALL_TO_ALL

    def update(self, view):
        assert view.cell.channels.shape == (10, 8)
        assert view.serving.tolist() == [0, 0, 0, 0, 1, 1, 3, 3, 3, 3]
        assert all(each.payload.shape == (1,) for each in view.inbox.values())
        return view.cell.directions / np.sqrt(max(len(view.cell.own), 1))

    def message(self, view, peer):
        return np.array([view.sent.wanted.sum()])


def test_an_algorithm_that_takes_no_subbands_is_refused_with_the_way_to_mend_it():
    with pytest.raises(InputError, match="per_subband = True"):
        simulate(FIXED, Matched)
    assert simulate(FIXED | {"network.subbands": 1}, Matched).status == "converged"
    mended = simulate(FIXED, type("Mended", (Matched,), {"per_subband": True}))
    assert mended.user_rates == pytest.approx(simulate(FIXED, "mf").user_rates)


@pytest.mark.parametrize("schedule", [Schedule.ROUND_ROBIN, Schedule.FRAMES])
def test_an_instance_for_each_subband_does_what_a_leading_axis_does(schedule):
    one, other = (
        simulate(FIXED, type("Mine", (SBf,), {flag: True, "schedule": schedule}))
        for flag in ("per_subband", "batched")
    )
    assert one.status == other.status == "converged"
    assert one.user_rates == pytest.approx(other.user_rates, rel=1e-3)


# Everything together.


@pytest.mark.parametrize(
    "algorithms", ["s-bf,lean-bf,joint-bf", *long_cases(",".join(FOR_SEVERAL_USERS))]
)
@pytest.mark.parametrize("topology", ["mesh", *long_cases("star")])
def test_real_processes_give_the_run_of_sim(algorithms, topology):
    scenario = small_nr({"fault": FAULTS, "backhaul.topology": topology})
    real = beamhaul.compare(scenario, algorithms=algorithms)
    for ours in real:
        theirs = simulate(scenario, ours.algorithm)
        assert_same_run(ours, theirs)
        assert ours.modem == theirs.modem
        assert ours.backhaul.site_ip_bytes == theirs.backhaul.site_ip_bytes


@pytest.mark.parametrize("algorithm", sorted(BUILT_IN.keys() - {"ssca-bf"}))
def test_every_algorithm_serves_files_through_faults(algorithm):
    result = simulate(small_nr({"fault": FAULTS}), algorithm)
    files = result.throughput
    assert result.status == "completed"
    assert files.offered_bytes == files.delivered_bytes + files.queued_bytes
    assert files.delivered_bytes > 0.2 * files.offered_bytes


@pytest.mark.parametrize(
    "changes",
    [
        {"network.fading": "independent"},
        {"csi.sounding": "all"},
        {"lean.predict": True, "csi.error_db": -20},
        {"network.subbands": 1, "network.user_antennas": 1, "network.layers": 1},
        {"backhaul.bandwidth_mbps": 30, "backhaul.within_site": "backhaul"},
    ],
    ids=str,
)
def test_a_stored_run_replays_whatever_the_parts(changes):
    for algorithm in ("lean-bf", "central-joint"):
        assert simulate(small_nr(changes), algorithm, algorithm).throughput.mean_mbps > 10
        assert replay(Path(algorithm)).difference is None


def test_the_report_has_the_distributions_of_the_blocks():
    result = beamhaul.run(small_nr(), algorithm="lean-bf", runtime="sim", out="run")
    page = Path("run/report.html").read_text()
    assert all(f"blocks, % against {name}" in page for name in ("SINR, dB", "MCS", "layers"))
    assert beamhaul.load("run") == result
    assert sum(result.modem.blocks_by_mcs.values()) == result.modem.blocks


def test_a_sweep_leaves_the_batch_runtime_for_such_a_radio():
    sweep = beamhaul.sweep(algorithms="zf", vary={"network.subbands": [1, 2]}, draws=2, workers=1)
    assert (sweep.runtime, sweep.succeeded) == ("sim", True)
    with pytest.raises(InputError, match="the radio has subbands"):
        beamhaul.sweep({"network.user_antennas": 2}, algorithms="zf", runtime="batch")


@pytest.mark.parametrize(
    ("network", "cause"),
    [
        ({"layers": 2}, "a user has only 1 antenna"),
        ({"fading": "clusters"}, 'needs model = "uma"'),
        ({"model": "uma", "fading": "clusters", "antennas": 24}, "fill no panel"),
        ({"model": "uma", "fading": "clusters", "carrier_ghz": 28}, "up to 6 GHz"),
        ({"model": "uma", "site_distance_m": 20}, "from 100 to 5000"),
        ({"users_per_cell": 200, "subbands": 64}, "12,800 prices"),
    ],
)
def test_a_radio_that_cannot_run_is_refused(network, cause):
    with pytest.raises(InputError, match=cause):
        simulate({"network": network}, "zf")


# Channel files.

SIONNA = textbook.gaussian(np.random.default_rng(1), 4, 2, 2, 3, 5, 12)
"""[user, receive antenna, station, antenna, time, subcarrier]"""
AS_SIONNA = {"layout": "sionna", "variable": "H", "noise": 0.1}


def read(channels, network=None):
    scenario = load_scenario({"channels": AS_SIONNA | channels, "network": network or {}})
    network = network_for(scenario, {"H": SIONNA})
    return network.h.reshape(2, 4, *network.shape[:2], 3).conj()


def test_a_file_keeps_its_receive_antennas_and_evenly_spaced_subcarriers():
    first = SIONNA[:, :, :, :, 0].transpose(2, 0, 4, 1, 3)
    np.testing.assert_array_equal(read({"time": 0}, {"subbands": 4}), first[:, :, [1, 4, 7, 10]])
    one = read({"time": 0, "subcarrier": 2, "receive_antenna": 1})
    np.testing.assert_array_equal(one, first[:, :, 2:3, 1:])
    with pytest.raises(InputError, match=r"keep several with network\.subbands"):
        read({"time": 0})
    with pytest.raises(InputError, match="only 12 subcarriers"):
        read({"time": 0}, {"subbands": 13})


@pytest.mark.parametrize("runtime", ["sim", "processes"])
def test_such_a_file_is_followed_over_time_and_stored_whole(runtime):
    fading = SIONNA[..., :1, :] * np.array([1, 1, 1, 1e-3, 1e-3])[:, None]
    scenario = {
        "channels": AS_SIONNA | {"interval_ms": 10},
        "network": {"subbands": 2, "layers": 2},
        "motion.sample_ms": 1,
    }
    result = beamhaul.run(
        scenario, channels={"H": fading}, algorithm="zf", runtime=runtime, out="run"
    )
    assert np.load("run/channels.npz")["h"].shape == (5, 2, 4, 2, 2, 3)
    assert result.rate_changes[5][1] > 10 * result.rate_changes[-1][1]
    again = beamhaul.run("run/scenario.toml", runtime="sim")
    assert again.user_rates == pytest.approx(result.user_rates)
