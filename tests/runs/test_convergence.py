"""That "converged" means it, and that a result's figures are those of its run."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import beamhaul
from beamhaul.results.verdict import verdict_on
from tests.support import textbook
from tests.support.commands import EXAMPLES, trace_events


def simulate(algorithm, network=None, out=None, **settings):
    return beamhaul.run(settings, algorithm=algorithm, channels=network, runtime="sim", out=out)


@pytest.mark.parametrize(
    "algorithm", ["s-bf", "icbf", "wmmse", "lean-bf", "selfish", EXAMPLES / "priced_leakage.py"]
)
@pytest.mark.parametrize("factor", [1e-3, 1 / 20, 1e4])
def test_scaling_all_weights_changes_nothing(algorithm, factor):
    network = textbook.random_network(4)
    usual = simulate(algorithm, network)
    scaled = simulate(algorithm, network | {"weights": factor * network["weights"]})
    assert (scaled.turns, scaled.backhaul, scaled.stopped_short) == (
        usual.turns,
        usual.backhaul,
        usual.stopped_short,
    )
    np.testing.assert_allclose(scaled.beams, usual.beams, atol=1e-7)
    assert scaled.objective == pytest.approx(factor * usual.objective)
    assert scaled.gain_left == pytest.approx(factor * usual.gain_left, abs=1e-9 * factor)
    assert scaled.kkt_residual == pytest.approx(usual.kkt_residual, abs=1e-6)


def one_user():
    network = textbook.random_network(0, (1,), antennas=4, noise=1e-4) | {"weights": np.ones(1)}
    snr = network["power"] * np.linalg.norm(network["h"]) ** 2 / network["noise"]
    return network, np.log2(1 + snr).item()


def test_wmmse_gives_one_user_its_capacity():
    network, capacity = one_user()
    result = simulate("wmmse", network)
    assert (result.sum_rate, result.stopped_short) == (pytest.approx(capacity), False)


@pytest.mark.parametrize(("users", "antennas", "snr_db"), [(2, 4, 30), (4, 4, 20), (4, 8, 50)])
def test_wmmse_is_never_below_zero_forcing_in_a_single_cell(users, antennas, snr_db):
    cell = {
        "model": "iid",
        "stations": 1,
        "users_per_cell": users,
        "antennas": antennas,
        "snr_db": snr_db,
    }
    rows = beamhaul.sweep({"network": cell}, algorithms="wmmse,zf", draws=48, workers=1).rows()
    rates = np.reshape([row["sum_rate"] for row in rows], (48, 2))
    assert (rates[:, 0] > rates[:, 1] - 1e-6).all()


def test_stopping_far_from_a_stationary_point_is_said_everywhere(shell):
    network, capacity = one_user()
    np.savez("one.npz", **network, serving_base=0)
    crawl = ["--channels=one.npz", "--set=wmmse.textbook=true", "--runtime=sim"]
    screen = shell.run("run", "--algorithm=wmmse", *crawl, "--out=run").stdout
    result = beamhaul.load("run")
    assert result.stopped_short
    assert result.gain_left == pytest.approx(capacity - result.sum_rate)
    for text in (screen, Path("run/report.html").read_text(), repr(result)):
        assert "far from a stationary point" in text

    done = beamhaul.sweep(
        {"wmmse.textbook": True}, algorithms="wmmse,s-bf", channels=network, draws=4, workers=1
    )
    assert (done.runtime, [row["stopped_short"] for row in done.summary()]) == ("batch", [4, 0])
    assert "wmmse: 4 of 4 runs stopped far from a stationary point." in verdict_on(done).remarks


@pytest.mark.parametrize("snr_db", [10, 30, 60])
def test_a_run_that_has_next_to_nothing_left_to_gain_is_not_said_to_stop_short(snr_db):
    done = beamhaul.sweep(
        {"network": {"model": "iid", "users_per_cell": 1, "snr_db": snr_db}},
        algorithms="ssca-bf",
        draws=30,
        workers=1,
    )
    assert done.summary()[0]["stopped_short"] == 0


def test_the_bit_rate_leaves_out_the_warm_up_as_the_rate_does():
    motion = {"speed_kmh": 1, "duration_ms": 200, "warmup_ms": 120}
    result = simulate("lean-bf", out="run", motion=motion)
    sent = [e["wire_bytes"] for e in trace_events("run", "sent") if e["t_ms"] >= 120]
    assert 0 < sum(sent) < result.backhaul.wire_bytes
    assert result.backhaul.bits_per_s == pytest.approx(8 * sum(sent) / 0.08)


def test_the_delay_reported_is_what_the_messages_had():
    result = simulate("lean-bf", out="run", backhaul={"profile": "dsl"})
    sent_ms = {(e["from"], e["to"], *e["id"]): e["t_ms"] for e in trace_events("run", "sent")}
    delays_ms = [
        e["t_ms"] - sent_ms[e["from"], e["to"], *e["id"]] for e in trace_events("run", "delivered")
    ]
    traffic = result.backhaul
    assert (traffic.mean_delay_ms, traffic.max_delay_ms) == pytest.approx(
        (np.mean(delays_ms), max(delays_ms))
    )
    assert f"<td>{traffic.mean_delay_ms:.1f}</td>" in Path("run/report.html").read_text()


@pytest.mark.long
def test_the_demo_sets_the_mean_of_many_draws_beside_its_one(shell):
    screen = shell.run_process("compare").stdout
    draws, mean, half_width = re.search(
        r"Over ([\d,]+) draws, s-bf saves a mean of (\S+) ± (\S+)%", screen
    ).groups()
    (saving,) = beamhaul.sweep(draws=int(draws.replace(",", ""))).savings()
    expected = [100 * saving[f"information_units_saving{part}"] for part in ("", "_ci95")]
    assert [float(mean), float(half_width)] == pytest.approx(expected, abs=0.051)


def test_results_are_equal_if_their_fields_and_beams_are():
    result = simulate("s-bf", out="run")
    assert result == result == beamhaul.load("run") == simulate("s-bf")
    assert result != simulate("s-bf", seed=2)
    assert result != result.model_copy(update={"beams": -result.beams})
    assert beamhaul.compare(runtime="sim") == beamhaul.compare(runtime="sim")


def test_versions_are_recorded_and_explain_a_replay_that_differs(shell):
    simulate("s-bf", out="run")
    beamhaul.sweep(draws=1, workers=1, out="sweep")
    for file in ("sweep/sweep.json", "run/result.json"):
        stored = json.loads(Path(file).read_text())
        assert stored["beamhaul_version"] == beamhaul.__version__
        assert stored["numpy_version"] == np.__version__
    del stored["beamhaul_version"]
    Path(file).write_text(json.dumps(stored))
    Path("run/trace.jsonl").write_text("")
    assert "another release, Beamhaul 0.1.0" in shell.run("replay", "run", status=1).stdout
