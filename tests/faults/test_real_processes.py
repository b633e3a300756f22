import os
import signal

import numpy as np
import psutil
import pytest

import beamhaul
from tests.support.commands import sets, station_pids, wait_for, wait_for_turn
from tests.support.marks import long_cases

SMALL = {"network.users_per_cell": 2, "network.antennas": 3, "backhaul.delay_ms": 3}
each_schedule = pytest.mark.parametrize("algorithm", ["s-bf", *long_cases("icbf")])


def calm_beams(algorithm):
    return beamhaul.run(SMALL, algorithm=algorithm, runtime="sim").beams


@each_schedule
def test_link_faults_and_a_partition_leave_the_beams_as_they_were(algorithm):
    rough = {
        "backhaul": {
            "loss": 0.2,
            "duplicate": 0.2,
            "reorder": 0.2,
            "jitter_ms": 2,
            "bandwidth_mbps": 1,
        },
        "fault": [
            {"kind": "partition", "stations": [0, 3], "at_turn": 2, "duration_ms": 300},
            {"kind": "slow", "station": 1, "extra_ms": 5},
        ],
    }
    result = beamhaul.run(SMALL | rough | {"schedule.host_margin_ms": 0}, algorithm=algorithm)
    np.testing.assert_allclose(result.beams, calm_beams(algorithm), atol=1e-10)
    assert {"lost", "partition", "repeated"} <= set(result.backhaul.dropped_by_reason)


@each_schedule
@pytest.mark.system
def test_a_pause_is_a_real_sigstop(shell, algorithm):
    pause = {
        "fault.0.kind": "pause",
        "fault.0.station": 1,
        "fault.0.at_turn": 2,
        "fault.0.duration_ms": 2000,
    }
    launcher = shell.start("run", "--out=run", f"--algorithm={algorithm}", *sets(SMALL | pause))
    station = psutil.Process(wait_for(lambda: station_pids("run", 1), "the station")[0])
    wait_for(lambda: station.status() == psutil.STATUS_STOPPED, "SIGSTOP")
    shell.finish(launcher)
    result = beamhaul.load("run")
    assert result.elapsed_s > 2
    np.testing.assert_allclose(result.beams, calm_beams(algorithm), atol=1e-10)


@pytest.mark.parametrize(
    ("algorithm", "on_timeout"),
    [
        ("icbf", "stale"),
        ("lean-bf", "wait"),
        *long_cases(("s-bf", "wait"), ("s-bf", "stale"), ("icbf", "wait"), ("lean-bf", "stale")),
    ],
)
def test_a_crash_ends_the_process_and_a_new_one_rejoins(algorithm, on_timeout):
    crash = {"kind": "crash", "station": 2, "at_turn": 2, "duration_ms": 400}
    result = beamhaul.run(
        SMALL | {"fault": [crash], "schedule.on_timeout": on_timeout},
        algorithm=algorithm,
        out="run",
    )
    assert result.status == "converged"
    assert [fault.kind for fault in result.faults] == ["crash", "restart"]
    assert len(set(station_pids("run", 2))) == 2
    assert result.kkt_residual is not None


@pytest.mark.parametrize(
    "fault", [*long_cases([]), [{"kind": "crash", "station": 1, "at_ms": 3_600_000}]]
)
def test_a_healthy_backhaul_causes_no_retry_whatever_is_to_come(fault):
    results = beamhaul.compare(SMALL | {"fault": fault}, algorithms="s-bf,icbf,lean-bf")
    assert [(r.status, r.backhaul.retransmitted) for r in results] == [("converged", 0)] * 3
    simulated = beamhaul.run(SMALL, runtime="sim")
    assert results[0].timeout_ms == pytest.approx(simulated.timeout_ms + 200 + 10 * 4)


def test_every_compared_run_gets_its_crashed_or_paused_station_back():
    for kind in ("crash", "pause"):
        fault = {"fault": [{"kind": kind, "station": 0, "at_turn": 1}], "stop.stall_s": 0.5}
        results = beamhaul.compare(SMALL | fault, algorithms="s-bf,icbf,mf")
        assert [(r.turns >= 1, r.succeeded) for r in results] == [
            (True, False),
            (True, False),
            (False, True),
        ]


@each_schedule
@pytest.mark.system
def test_stale_survivors_outlive_a_kill_from_outside(shell, algorithm):
    slow = {
        "backhaul.delay_ms": 30,
        "schedule.on_timeout": "stale",
        "schedule.timeout_ms": 150,
        "stop.epsilon": 0.01 if algorithm == "s-bf" else 1e-4,
    }
    launcher = shell.start("run", "--out=run", f"--algorithm={algorithm}", *sets(SMALL | slow))
    wait_for_turn("run", 0)
    os.kill(station_pids("run", 3)[0], signal.SIGKILL)
    assert "down at the end (station 3)" in shell.finish(launcher).stdout
    result = beamhaul.load("run")
    assert [fault.kind for fault in result.faults] == ["lost"]
    assert result.stale.updates > 0
    assert result.backhaul.unknown_fate > 0


@pytest.mark.parametrize("runtime", ["sim", "processes"])
def test_traffic_stays_counted_when_the_last_stations_crash(runtime):
    crash = {"kind": "crash", "stations": [0, 1, 2, 3], "at_turn": 3}
    result = beamhaul.run({"fault": [crash], "schedule.on_timeout": "stale"}, runtime=runtime)
    assert result.status == "failed"
    assert result.backhaul.by_kind["prices"].delivered == 3 * 3
    assert result.backhaul.unknown_fate == result.backhaul.unknown_origin == 0


@pytest.mark.parametrize("runtime", ["sim", "processes"])
def test_a_pause_holds_for_a_station_that_restarts_during_it(runtime):
    faults = [
        {"kind": "crash", "station": 2, "at_ms": 0, "duration_ms": 50},
        {"kind": "pause", "station": 2, "at_ms": 20, "duration_ms": 1500},
    ]
    result = beamhaul.run({"fault": faults}, runtime=runtime)
    assert result.status == "converged"
    assert result.time_history_s[4] > 1.5
