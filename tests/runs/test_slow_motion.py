import re

import pytest

import beamhaul
from beamhaul.results.verdict import verdict_on
from coordinator.process.slow_motion import find_slowdown
from coordinator.progress.stop_rule import Ending
from coordinator.records.lateness import Lateness
from tests.support.commands import station_pids
from tests.support.marks import long_cases
from tests.support.runs import UNHURRIED

SMALL = {"network": {"stations": 3, "users_per_cell": 2, "antennas": 3}}
MOVING = {"motion": {"speed_kmh": 0.5, "duration_ms": 400, "sample_ms": 10}}


def both(scenario, algorithm, **options):
    real = beamhaul.run(scenario, algorithm=algorithm, **options)
    return real, beamhaul.run(scenario, algorithm=algorithm, runtime="sim")


@pytest.mark.parametrize(
    ("algorithm", "topology"), [("s-bf", "mesh"), *long_cases(("icbf", "mesh"), ("icbf", "star"))]
)
def test_real_processes_take_the_modelled_time(algorithm, topology):
    more = {"backhaul.topology": topology, "stop.epsilon": 0.3}
    real, simulated = both(SMALL | UNHURRIED | more, algorithm)
    assert (real.status, real.clock.slowdown, simulated.clock) == ("converged", 10, None)
    assert real.elapsed_s == pytest.approx(simulated.elapsed_s, rel=0.03)
    assert real.backhaul.mean_delay_ms == pytest.approx(simulated.backhaul.mean_delay_ms, rel=0.03)
    assert real.sum_rate == pytest.approx(simulated.sum_rate, rel=1e-9)


@pytest.mark.parametrize("algorithm", [*long_cases("icbf"), "lean-bf"])
def test_real_processes_follow_moving_channels_as_sim_does(algorithm):
    real, simulated = both(SMALL | UNHURRIED | MOVING, algorithm)
    assert (real.status, real.elapsed_s) == ("completed", pytest.approx(0.4, rel=0.01))
    assert real.sum_rate == pytest.approx(simulated.sum_rate, rel=0.03)


def test_faults_last_their_emulated_time():
    faults = [
        {"kind": "pause", "station": 0, "at_ms": 50, "duration_ms": 100},
        {"kind": "crash", "station": 1, "at_ms": 170, "duration_ms": 120},
    ]
    scenario = SMALL | UNHURRIED | MOVING | {"fault": faults, "schedule.crashed_radio": "silent"}
    real, simulated = both(scenario, "lean-bf", out="run")
    assert [(fault.kind, fault.from_ms) for fault in real.faults] == [
        (fault.kind, pytest.approx(fault.from_ms, abs=20)) for fault in simulated.faults
    ]
    assert len(station_pids("run", 1)) == 2
    assert real.motion.objectives[:17] == pytest.approx(simulated.motion.objectives[:17], rel=0.1)


def test_moving_channels_get_a_factor_that_is_measured_and_the_rehearsal_is_not_counted(shell):
    settings = ["--set=motion.speed_kmh=3", "--set=motion.duration_ms=30", "--algorithm=s-bf"]
    screen = shell.run("run", "--set=network.stations=2", *settings, "--out=run").stdout
    result = beamhaul.load("run")
    assert f"slowed {result.clock.slowdown:g} times" in screen
    assert result.clock.slowdown > 1
    assert result.backhaul.connections == 2
    expected = beamhaul.run("run/scenario.toml", runtime="sim").backhaul.messages
    assert expected / 2 < result.backhaul.messages <= expected + 1


@pytest.mark.system
def test_a_host_that_cannot_keep_up_fails_the_run_and_names_a_factor():
    hopeless = {"motion": {"speed_kmh": 3, "sample_ms": 0.02, "duration_ms": 20}}
    result = beamhaul.run(SMALL | hopeless | {"clock.slowdown": 1}, algorithm="lean-bf")
    assert (result.status, result.clock.late_share > 0.15) == ("failed", True)
    (factor,) = re.findall(r"set clock.slowdown = (\d+)", result.reason)
    assert int(factor) == result.clock.advised_slowdown > 2


def test_some_lateness_is_a_remark():
    assert Lateness(4, 100, 10, 12).judge(Ending("completed", "")).status == "completed"
    result = beamhaul.run(SMALL, runtime="sim")
    clock = {"slowdown": 4, "late_share": 0.1, "advised_slowdown": 12}
    late = beamhaul.Result.model_validate(result.model_dump() | {"clock": clock})
    assert "set clock.slowdown = 12" in " ".join(verdict_on([late]).remarks)


@pytest.mark.parametrize("needed", [1, 5, 100])
def test_the_search_ends_between_what_the_host_needs_and_thrice_that(needed):
    assert needed < find_slowdown(lambda slowdown: float(slowdown < needed)) <= 3 * needed


@pytest.mark.parametrize("value", [0, 0.5, "fast", True])
def test_a_bad_factor_is_named(value):
    with pytest.raises(beamhaul.InputError, match=r"clock(.|: )slowdown"):
        beamhaul.run({"clock.slowdown": value})
