"""Users who come and go, against closed forms."""

import csv
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import beamhaul
from beamhaul.results.columns import never_moved
from beamhaul.results.verdict import verdict_on
from bs_agent.algorithms.registry import BUILT_IN
from tests import chaos
from tests.support.commands import EXAMPLES
from tests.support.marks import long_cases
from tests.support.runs import simulate

ONE_USER = {"h": np.array([[[1.0, 1.0j, 1.0]]]), "noise": 1.0}
"""At an SNR of 3, and so 2 bit/s/Hz: 40 Mbit/s in 20 MHz."""
SMALL = {
    "network": {"stations": 3, "users_per_cell": 2, "antennas": 3},
    "demand": {"files_per_s": 60, "file_kb": 50},
    "motion": {"speed_kmh": 3, "duration_ms": 150},
    "backhaul.delay_ms": 2,
}


def listed(*files, **settings):
    Path("in.csv").write_text("t_ms,user,bytes\n" + "".join("{},{},{}\n".format(*f) for f in files))
    return {"demand.arrivals": "in.csv", "motion.duration_ms": 400, **settings}


def run(scenario, algorithm="selfish", channels=ONE_USER, runtime="sim", **arguments):
    return beamhaul.run(
        scenario, algorithm=algorithm, channels=channels, runtime=runtime, **arguments
    )


def remarks(result):
    return " ".join(verdict_on([result]).remarks)


@pytest.mark.parametrize("algorithm", BUILT_IN)
def test_a_lone_file_takes_its_size_over_the_rate_and_the_wait_for_a_beam(algorithm):
    files = run(listed((51, 0, 500_000)), algorithm).files
    assert files.finished_ms[0] - 51 == pytest.approx(100 + 1.5, abs=2)


@pytest.mark.parametrize(
    ("settings", "mbps"), [({"demand.max_rate": 0.5}, 10), ({"network.bandwidth_mhz": 8}, 16)]
)
def test_the_rate_is_capped_and_the_bandwidth_counts_for_a_files_channels(settings, mbps):
    result = run(listed((0, 0, 400_000), **settings), out="run")
    assert result.throughput.mean_mbps == pytest.approx(mbps, rel=0.01)
    Path("in.csv").unlink()
    assert beamhaul.run("run/scenario.toml", runtime="sim").throughput == result.throughput


def test_one_users_queue_is_m_d_1():
    service_ms, load = 20, 0.6
    demand = {"files_per_s": 1e3 * load / service_ms, "file_kb": 100}
    times = {"motion": {"duration_ms": 20_000, "sample_ms": 4}}
    result = run({"demand": demand, **times}, "mf")
    arrived_ms, finished_ms = result.files.arrived_ms, result.files.finished_ms
    free_ms, ideal_ms = 0.0, []
    for at_ms in arrived_ms:  # Lindley's recursion, with 2.5 ms on average to get a first beam.
        free_ms = (free_ms if at_ms < free_ms else at_ms + 2.5) + service_ms
        ideal_ms.append(free_ms - at_ms)
    mean_ms = np.nanmean(finished_ms - arrived_ms)
    assert mean_ms == pytest.approx(np.mean(ideal_ms), rel=0.03)
    pollaczek_khinchine_ms = service_ms * (1 + load / (2 * (1 - load)))
    assert mean_ms == pytest.approx(pollaczek_khinchine_ms + 2.5, rel=0.15)
    assert result.throughput.busy_share == pytest.approx(load + 0.03, abs=0.05)
    assert "Too few" not in remarks(result)
    assert not result.throughput.growing_queues


def test_an_unfinished_file_counts_by_what_it_got_and_the_warm_up_is_left_out():
    scenario = listed((0, 0, 1000), (200, 0, 10**7), (300, 0, 1000), **{"motion.warmup_ms": 100})
    result = run(scenario, out="run")
    figures = result.throughput
    assert (figures.files, figures.unfinished_files) == (2, 2)
    assert figures.mean_mbps == pytest.approx((40 + 0) / 2, rel=0.02)
    assert figures.busy_share == pytest.approx(2 / 3)
    assert "too few files" in remarks(result)
    rows = list(csv.DictReader(Path("run/files.csv").read_text().splitlines()))
    assert [row["finished_ms"] == "" for row in rows] == [False, True, True]
    assert sum(int(row["delivered_bytes"]) for row in rows) == figures.delivered_bytes
    assert beamhaul.load("run").files.bytes.tolist() == [1000, 10**7, 1000]


def test_the_figures_for_users_are_those_of_the_files_table():
    result = simulate(SMALL | {"motion.warmup_ms": 20}, "selfish", "run")
    files = pd.read_csv("run/files.csv").query("20 <= arrived_ms < 150")
    files = files[files.finished_ms.notna() | (files.arrived_ms <= 150 - 3 * 4)]
    mbps = 8e-3 * files.delivered_bytes / (files.finished_ms.fillna(150) - files.arrived_ms)
    by_user, figures = mbps.groupby(files.user).mean(), result.throughput
    assert figures.user_mean_mbps == pytest.approx(by_user.mean(), rel=1e-4)
    assert figures.user_edge_mbps == pytest.approx(by_user.quantile(0.05), rel=1e-4)


def test_a_file_of_the_last_moment_does_not_move_the_edge():
    two_users = {"h": np.eye(2)[None] * 3**0.5, "noise": 1.0}
    early = (10, 0, 50_000), (100, 0, 50_000)
    calm, late = (
        run(listed(*files), channels=two_users).throughput
        for files in (early, (*early, (399, 0, 50_000), (399.5, 1, 50_000)))
    )
    assert late.user_edge_mbps == calm.user_edge_mbps > 20
    assert late.edge_mbps < calm.edge_mbps / 2


def test_queues_that_grow_without_end_are_remarked_on():
    result = run({"demand": {"files_per_s": 100, "file_kb": 200}, "motion.duration_ms": 400})
    assert re.search(r"had queues that grew without end.*\(in 1 cell\)", remarks(result))


class Loud(beamhaul.Algorithm):
    schedule = beamhaul.Schedule.LOCAL

    def update(self, view):
        return view.cell.directions


@pytest.mark.parametrize("algorithm", [Loud, "icbf"])
def test_an_idle_cell_does_not_interfere_whatever_its_algorithm(algorithm):
    two_cells = {"h": np.full((2, 2, 1), 3**0.5), "noise": 1.0, "serving": [0, 1]}
    result = run(listed((0, 1, 5000), (50, 0, 500_000)), algorithm, two_cells)
    assert result.files.finished_ms[1] - 50 == pytest.approx(100 + 2, abs=2.5)


def test_an_algorithm_sees_its_own_queues_and_is_given_no_beam_that_it_did_not_choose():
    seen = {}

    class Mute(beamhaul.Algorithm):
        def update(self, view):
            seen[view.station] = view.backlog_bytes.tolist()
            return 0 * view.sent.beams

    result = simulate(SMALL | listed((5, 3, 700), (9, 3, 70), (9, 0, 1)), Mute)
    assert seen == {0: [1, 0], 1: [0, 770], 2: [0, 0]}
    assert result.throughput.delivered_bytes == result.throughput.mean_mbps == 0


@pytest.mark.parametrize("utility", ["sum-rate", "proportional-fair"])
def test_every_algorithm_gets_the_same_files_and_the_bytes_balance(utility):
    own = [EXAMPLES / "priced_leakage.py", EXAMPLES / "shared_channels.py"]
    names = [*(name for name in BUILT_IN if name != "ssca-bf"), *own]
    results = [simulate(SMALL | {"utility": utility}, name) for name in names]
    for result in results:
        figures = result.throughput
        assert result.status == "completed"
        assert result.files.arrived_ms.tolist() == results[0].files.arrived_ms.tolist()
        assert figures.offered_bytes == 50_000 * figures.files
        assert figures.offered_bytes == figures.delivered_bytes + figures.queued_bytes
        carried_bytes = result.sum_rate * 20e6 * 0.150 / 8
        assert figures.delivered_bytes == pytest.approx(carried_bytes, abs=6)
        assert figures.delivered_bytes > 0.3 * figures.offered_bytes, result.algorithm


def test_a_crashed_stations_queue_waits_for_it():
    crash = {"kind": "crash", "station": 0, "at_ms": 50, "duration_ms": 100}
    files = run(listed((0, 0, 500_000), (60, 0, 5000), fault=[crash])).files
    assert files.finished_ms == pytest.approx([204, 205], abs=4)


def test_a_file_changes_nothing_before_it_arrives():
    early = [(3, 0, 50_000), (4, 2, 80_000), (11, 5, 30_000)]
    quiet, busy = (
        simulate(SMALL | listed(*early, *late), "lean-bf") for late in ([], [(15, 1, 10**6)])
    )
    before = sum(time_ms < 15 for time_ms, _ in quiet.rate_changes)
    assert quiet.rate_changes[:before] == busy.rate_changes[:before]
    assert quiet.rate_changes != busy.rate_changes


def test_a_comparison_and_a_sweep_speak_of_throughput(shell):
    names = "lean-bf,silent-bf,selfish,no-interference"
    compared = beamhaul.compare(SMALL, algorithms=names, runtime="sim", out="compared")
    swept = beamhaul.sweep(SMALL, algorithms=names, draws=1, out="swept")
    assert [row["throughput.edge_mbps"] for row in swept] == [
        r.throughput.edge_mbps for r in compared
    ]
    means = [result.throughput.user_mean_mbps for result in compared]
    gain = f"lean-bf gains {means[0] / max(means[1:3]) - 1:z.1%} in mean throughput"
    for folder in ("compared", "swept"):
        page = Path(folder, "report.html").read_text()
        assert gain in page
        assert "no-interference is a yardstick" in page
    assert "file-throughput" in Path("compared/report.html").read_text()
    assert Path("swept/plots/throughput.mean_mbps.png").exists()
    shell.run("replay", "compared/lean-bf")


def test_a_users_own_files_csv_is_never_replaced():
    Path("run").mkdir()
    Path("run/files.csv").write_text("t_ms,user,bytes\n1,0,100\n")
    with pytest.raises(beamhaul.InputError, match=r"files\.csv is not an earlier run's"):
        run({"demand.arrivals": "run/files.csv"}, out="run", overwrite=True)


@pytest.mark.parametrize("seed", [*range(10), *long_cases(*range(10, 300))])
def test_under_random_faults_the_run_ends_and_no_file_is_quicker_than_the_cap(seed):
    demand = {"files_per_s": 100, "file_kb": 20}
    changes = {"demand": demand, "motion.duration_ms": 120, "schedule.crashed_radio": "silent"}
    result = beamhaul.run(chaos.random_scenario(seed), settings=changes, runtime="sim")
    assert result.status == "completed" or never_moved(result.row()), result.reason
    files = result.files
    took_ms = np.nan_to_num(files.finished_ms, nan=120) - files.arrived_ms
    assert (files.delivered_bytes <= took_ms * 7.4 * 2500 + 1e-3).all()
    assert ((files.delivered_bytes < files.bytes) == np.isnan(files.finished_ms)).all()
