"""Joint transmission and the flow of users' data, against plain formulas and closed forms."""

from pathlib import Path

import numpy as np
import pytest

import beamhaul
from beamhaul.results.verdict import verdict_on
from tests.support import textbook
from tests.support.commands import EXAMPLES

MATCHED = str(EXAMPLES / "joint_matched.py")
LONE_USER = {"h": np.array([[[1.0, 0]], [[0, 2.0j]], [[3.0, 4.0]]]), "serving": [0], "noise": 1.0}
"""Its amplitudes are 1 from its own station, and 2 and 5 from the others."""
LONE_USER["serving_base"] = 0
STILL = {"motion": {"speed_kmh": 0, "duration_ms": 100, "warmup_ms": 40}}


def run(scenario=None, algorithm=MATCHED, channels=LONE_USER, runtime="sim", **arguments):
    return beamhaul.run(
        scenario, algorithm=algorithm, channels=channels, runtime=runtime, **arguments
    )


def rate(amplitude):
    return np.log2(1 + amplitude**2)


def data_by_hop(result):
    hops = result.backhaul.by_hop
    return {(hop["from"], hop["to"]): hop["user_data_bps"] for hop in hops if hop["user_data_bps"]}


@pytest.mark.parametrize("algorithm", [MATCHED, "joint-bf", "central-joint[bits=24]"])
@pytest.mark.parametrize(("stations", "amplitude"), [(1, 1), (2, 1 + 5), (3, 1 + 5 + 2)])
def test_a_lone_user_gets_the_sum_of_its_best_stations_amplitudes(algorithm, stations, amplitude):
    result = run({"joint.stations": stations, "backhaul.delay_ms": 30}, algorithm)
    assert result.status == "converged"
    assert result.sum_rate == pytest.approx(rate(amplitude), abs=0.01)  # The stop rule's ε.
    assert result.backhaul.user_data_bps == pytest.approx((stations - 1) * 20e6 * result.sum_rate)


@pytest.mark.parametrize("algorithm", [MATCHED, "joint-bf", "central-joint"])
@pytest.mark.parametrize("phase_error_deg", [0, 20])
def test_the_rates_are_those_of_the_stored_beams(algorithm, phase_error_deg):
    network = textbook.random_network(3, (2, 1, 0, 2))
    settings = {"joint": {"stations": 2, "phase_error_deg": phase_error_deg}}
    result = run(settings, algorithm, network, out="run")
    beams = np.load("run/beams.npz")["joint_beams"]
    np.testing.assert_allclose(result.user_rates, textbook.joint_rates(network, beams), atol=1e-9)
    assert (np.sum(abs(beams) ** 2, axis=(1, 2)) <= network["power"] * (1 + 1e-9)).all()

    heard = np.sum(abs(network["h"]) ** 2, axis=2) * network["power"][:, None]
    heard[network["serving"], range(5)] = np.inf
    assert not beams[heard < np.sort(heard, axis=0)[-2]].any()
    assert beamhaul.load("run") == result


def test_phase_errors_have_the_stated_spread_and_cost_the_closed_form():
    offsets = []
    for seed in range(40):
        result = run({"joint.phase_error_deg": 25}, seed=seed)
        amplitudes = np.vecdot(LONE_USER["h"][:, 0], result.joint_beams[:, 0])
        np.testing.assert_allclose(abs(amplitudes), [1, 2, 5])
        assert result.sum_rate == pytest.approx(rate(abs(amplitudes.sum())))
        offsets += np.angle(amplitudes, deg=True).tolist()
    assert np.std(offsets) == pytest.approx(25, rel=0.15)


@pytest.mark.parametrize(
    ("topology", "hops"),
    [
        ("mesh", {(0, 1): 1, (0, 2): 1}),
        ("chain", {(0, 1): 2, (1, 2): 1}),
        ("star", {(0, "hub"): 2, ("hub", 1): 1, ("hub", 2): 1}),
    ],
)
def test_data_is_counted_on_each_hop_and_apart_from_signalling(topology, hops):
    result = run(STILL | {"backhaul.topology": topology, "network.bandwidth_mhz": 5})
    flow = 5e6 * rate(8)
    assert data_by_hop(result) == pytest.approx({hop: n * flow for hop, n in hops.items()})
    assert (result.backhaul.user_data_bps, result.backhaul.ip_bytes) == (pytest.approx(2 * flow), 0)


@pytest.mark.parametrize(
    ("backhaul", "mbps"),
    [
        ({"bandwidth_mbps": 30}, 30),
        ({"bandwidth_mbps": 30, "topology": "chain"}, 15),
        ({"bandwidth_mbps": 100, "load": 0.5, "loss": 0.2}, 40),
        ({"capacity_trace": "each-ms.txt"}, 12),
    ],
)
def test_a_thin_link_limits_the_share_of_the_time_in_which_helpers_join(backhaul, mbps):
    Path("each-ms.txt").write_text("1\n")
    result = run(STILL | {"backhaul": backhaul})
    share = mbps / (20 * rate(8))
    assert result.sum_rate == pytest.approx(share * rate(8) + (1 - share) * rate(1))
    sent_mbps = mbps / (1 - backhaul.get("loss", 0))
    assert result.backhaul.user_data_bps == pytest.approx(2e6 * sent_mbps)
    assert "too thin for the users' data" in " ".join(verdict_on([result]).remarks)


@pytest.mark.parametrize(
    "trouble",
    [
        {"fault": [{"kind": "cut", "between": [0, 2], "at_ms": 30, "duration_ms": 30}]},
        {"fault": [{"kind": "partition", "station": 2, "at_ms": 30, "duration_ms": 30}]},
        {"link": [{"from": 0, "to": 2, "loss": 1, "start_ms": 30, "end_ms": 60}]},
        {"fault": [{"kind": "crash", "station": 2, "at_ms": 30, "duration_ms": 30}]},
    ],
    ids=["cut", "partition", "loss", "crash"],
)
def test_joint_service_waits_for_the_data_and_ends_with_a_cut(trouble):
    result = run(STILL | trouble | {"backhaul.delay_ms": 10, "schedule.crashed_radio": "silent"})
    assert not result.untouched_by
    times_ms, rates = np.array(result.rate_changes).T
    for from_ms, until_ms, amplitude in [(2, 10, 1), (16, 30, 8), (30, 70, 3), (78, 100, 8)]:
        during = rates[(from_ms < times_ms) & (times_ms < until_ms)]
        assert during == pytest.approx(np.full(max(len(during), 1), rate(amplitude)))


def test_data_goes_round_a_cut_once_the_routes_know_of_it():
    cut = {"kind": "cut", "between": [0, 2], "at_ms": 5}
    result = run(STILL | {"fault": [cut], "backhaul": {"topology": "ring", "reroute_ms": 20}})
    flow = 20e6 * rate(8)
    assert data_by_hop(result) == pytest.approx({(0, 1): 2 * flow, (1, 2): flow})


def test_a_files_first_milliseconds_are_served_by_its_own_station_alone():
    Path("in.csv").write_text("t_ms,user,bytes\n20,0,500000\n")
    demand = {"demand.arrivals": "in.csv", "motion": {"duration_ms": 120, "sample_ms": 0.5}}
    result = run(demand | {"backhaul.delay_ms": 40, "schedule.frame_ms": 1})
    alone_bytes = 2500 * rate(1) * 40
    takes_ms = 40 + (500_000 - alone_bytes) / (2500 * rate(8))
    assert result.files.finished_ms[0] - 20 == pytest.approx(takes_ms, abs=2)
    forwarded_bytes = result.backhaul.user_data_bps * 0.12 / 8
    assert forwarded_bytes == pytest.approx(2 * (500_000 - alone_bytes), rel=0.01)


class Presumptuous(beamhaul.Algorithm):
    schedule = beamhaul.Schedule.ALL_TO_ALL
    transmits_jointly = True

    def update(self, view):
        return view.cell.channels / np.linalg.norm(view.cell.channels)


def test_a_beam_for_data_that_a_station_does_not_have_is_not_sent():
    result = run({"joint.stations": 2}, Presumptuous)
    assert result.sum_rate == pytest.approx(rate(1 + 5))
    assert not result.joint_beams[1].any()


class Unconnected(Presumptuous):
    schedule = beamhaul.Schedule.LOCAL


@pytest.mark.parametrize(
    ("algorithm", "settings", "cause"),
    [
        ("joint-bf", {"joint.stations": 4}, "joint.stations is 4, but the network has only 3"),
        ("central-joint[stations=4]", {}, "joint.stations is 4"),
        ("central-bf", {"central.station": 3}, "central.station is 3, but .* numbered 0 to 2"),
        ("central-bf", {"central.bits": 0}, "central.bits"),
        (Unconnected, {}, "users' data must cross the backhaul"),
    ],
)
def test_what_cannot_run_is_refused_with_the_cause(algorithm, settings, cause):
    with pytest.raises(beamhaul.InputError, match=cause):
        run(settings, algorithm)


def test_other_algorithms_forward_nothing_and_are_told_that_joint_is_unused():
    with pytest.warns(beamhaul.BeamhaulWarning, match="no algorithm here transmits jointly"):
        result = run({"joint.stations": 9}, "lean-bf", out="run")
    assert (result.backhaul.user_data_bps, result.joint_beams) == (0, None)
    assert list(np.load("run/beams.npz")) == ["beams"]


def test_nobody_helps_an_algorithm_that_does_not_transmit_jointly():
    seen = []

    class Alone(beamhaul.Algorithm):
        name = "alone"

        def update(self, view):
            if len(view.cell.own):
                seen.append(view.helped.tolist())
            return view.sent.beams

    assert run(algorithm=Alone).succeeded
    assert seen
    assert all(helped == [0.0] for helped in seen)
