"""`--healthy`, and the station that lies."""

import json
from pathlib import Path

import numpy as np
import pytest

import beamhaul
from beamhaul.results.tables import runs_table
from beamhaul.results.verdict import verdict_on
from tests.support import textbook

SMALL = {"network": {"stations": 3, "users_per_cell": 2, "antennas": 2}, "backhaul.delay_ms": 2}
CRASH = {"kind": "crash", "station": 1, "at_ms": 300, "duration_ms": 50}
CRASHING = SMALL | {"fault": [CRASH], "schedule.crashed_radio": "silent"}
LIE = {"kind": "corrupt", "station": 1, "factor": 1000}


def run(scenario, algorithm, settings=None, **keys):
    keys = {"runtime": "sim", "healthy": True} | keys
    return beamhaul.run(scenario, algorithm=algorithm, settings=settings, **keys)


def on_a_fine_grid(course, times_ms):
    rates = np.empty(len(times_ms))
    for from_ms, rate in [[-1, course[0][1]], *course]:
        rates[times_ms >= from_ms] = rate
    return rates


def test_a_crash_among_cells_that_do_not_hear_each_other_has_a_closed_form():
    h = np.zeros((3, 3, 1))
    h[[0, 1, 2], [0, 1, 2], 0] = np.sqrt([1, 3, 15])  # Rates of 1, 2 and 4.
    channels = {"h": h, "noise": 1.0, "power": 1.0, "serving": [0, 1, 2]}
    result = run({"fault": [CRASH], "schedule.crashed_radio": "silent"}, "mf", channels=channels)
    assert result.elapsed_s == pytest.approx(0.6)
    assert result.impact.lost_share == pytest.approx(2 / 7 * 50 / 300)
    assert result.impact.lowest_share == pytest.approx(5 / 7)
    assert result.impact.recovery_ms == 0


@pytest.mark.parametrize("algorithm", ["s-bf", "icbf", "lean-bf", "silent-bf"])
def test_a_run_waits_for_a_late_fault_and_its_impact_follows_from_two_plain_runs(algorithm):
    assert run(CRASHING, algorithm, healthy=False).faults_not_reached == 1
    result = run(CRASHING, algorithm, {"stop.max_turns": 60})
    assert (result.status, result.faults_not_reached) == ("converged", 0)
    end_ms = 1e3 * result.elapsed_s
    assert end_ms >= 600
    idle = {"link": [{"duplicate": 0, "start_ms": 350}], "stop.after_faults_ms": 250}
    plain = run(SMALL, algorithm, idle, healthy=False)
    times_ms = np.arange(300, end_ms, 0.01)
    ours, theirs = (on_a_fine_grid(each.rate_changes, times_ms) for each in (result, plain))
    assert result.impact.lost_share == pytest.approx(1 - ours.sum() / theirs.sum(), abs=1e-4)
    assert result.impact.lowest_share == pytest.approx((ours / theirs).min())
    if ours[-1] < 0.99 * theirs[-1]:
        assert result.impact.recovery_ms is None
    else:
        last_low_ms = times_ms[ours < 0.99 * theirs].max()
        assert result.impact.recovery_ms == pytest.approx(last_low_ms - 350, abs=0.02)


def test_a_fault_that_waits_for_a_turn_is_waited_for():
    late = {"kind": "pause", "station": 0, "at_turn": 150, "duration_ms": 5}
    result = run(SMALL | {"fault": [late]}, "s-bf")
    assert result.faults[0].turn == 150
    assert result.impact.lost_share == pytest.approx(0, abs=1e-4)
    assert run(SMALL | {"fault": [late]}, "zf").impact is None


def test_a_permanent_crash_never_recovers_and_a_failed_run_has_no_impact():
    for_good = {"fault.0.duration_ms": None}
    assert run(CRASHING, "s-bf", for_good).impact is None
    result = run(CRASHING, "lean-bf", for_good)
    assert result.impact.recovery_ms is None
    assert "did not come back" in " ".join(verdict_on([result]).remarks)


def test_zf_outlives_a_permanent_crash_and_a_table_says_who_never_recovers():
    crash = {"fault": [{"kind": "crash", "station": 1, "at_ms": 20}]}
    settings = {"schedule.crashed_radio": "silent"}
    both = beamhaul.compare(
        crash, algorithms="selfish,zf", runtime="sim", settings=settings, healthy=True
    )
    both[1].impact.recovery_ms = 5.0
    assert [row[3] for row in runs_table(both).rows] == ["never", "5"]


def test_with_demand_it_is_of_the_throughput():
    demand = {"demand.files_per_s": 100, "motion.duration_ms": 700, "fault.0.duration_ms": 200}
    result = run(CRASHING, "silent-bf", demand)
    plain = run(SMALL, "silent-bf", demand | {"fault": []}, healthy=False)
    assert result.impact.healthy_course == plain.throughput.over_time
    assert result.impact.lost_share > 0.01
    assert "healthy throughput" in verdict_on([result]).answers[0]


def test_a_comparison_ranks_the_algorithms_and_draws_each_gap(shell):
    Path("crash.toml").write_text("[[fault]]\nkind='pause'\nstation=1\nat_ms=2\nduration_ms=60\n")
    command = ["compare", "crash.toml", "--runtime=sim", "--algorithms=s-bf,zf,lean-bf"]
    printed = shell.run(*command, "--set=stop.after_faults_ms=40", "--healthy", "--out=out").stdout
    results = sorted(beamhaul.load("out"), key=lambda result: result.impact.lost_share)
    assert [result.algorithm for result in results] == ["zf", "lean-bf", "s-bf"]
    assert "The faults cost zf 0.0%, lean-bf" in printed
    page = Path("out/report.html").read_text()
    assert "<h1>s-bf, zf and lean-bf</h1>" in page
    assert page.count('class="gap"') >= 3
    shell.run("replay", "out/s-bf")


def test_a_sweep_has_intervals_and_does_not_resume_one_without_the_flag(no_sweep_reports):
    keys = {"algorithms": "zf", "vary": {"fault.0.duration_ms": [10, 100]}, "draws": 4, "out": "o"}
    sweep = beamhaul.sweep(CRASHING, healthy=True, **keys)
    brief, long = sweep.summary()
    assert long["impact.lost_share"] == pytest.approx(brief["impact.lost_share"] * 26 / 3.5)
    assert long["impact.lost_share_ci95"] > 0
    assert sweep.rows()[0]["impact.lowest_share"] == run(CRASHING, "zf").impact.lowest_share
    assert json.loads(Path("o/sweep.json").read_text())["healthy"]
    with pytest.raises(beamhaul.InputError, match="differs in its use of --healthy"):
        beamhaul.sweep(CRASHING, **keys)


@pytest.mark.parametrize("call", [beamhaul.run, beamhaul.compare, beamhaul.sweep])
def test_without_faults_it_is_refused(call):
    with pytest.raises(beamhaul.InputError, match=r"no \[\[fault\]\]"):
        call(healthy=True)


@pytest.mark.system
@pytest.mark.parametrize("algorithm", ["zf", "lean-bf"])
def test_real_processes_come_back_for_the_healthy_run(algorithm):
    real = run(CRASHING, algorithm, runtime="processes")
    assert (real.status, real.down_at_end) == ("converged", [])
    simulated = run(CRASHING, algorithm).impact
    assert real.impact.healthy_course[-1][1] == pytest.approx(simulated.healthy_course[-1][1], 0.05)
    assert real.impact.lowest_share < 0.99
    assert "no two runs keep the same pace" in " ".join(verdict_on([real]).remarks)


class Listener(beamhaul.Algorithm):
    """It asks a price of 1, and reports what it has last heard from station 1."""

    schedule = beamhaul.Schedule.ALL_TO_ALL

    def prices(self, cell, wanted, interference):
        return np.ones_like(wanted)

    def update(self, view):
        heard = view.prices[view.serving == 1].mean()
        return beamhaul.Step(view.sent.beams, metrics={f"at_{view.station}": heard})


@pytest.mark.parametrize(
    ("runtime", "encoding"), [("sim", "float64"), ("sim", "log8"), ("processes", "float32")]
)
def test_the_others_hear_a_liars_prices_multiplied_and_the_liar_does_not(runtime, encoding):
    settings = {"fault": [LIE], "backhaul.encoding": encoding}
    result = run(SMALL, Listener, settings, healthy=False, runtime=runtime)
    assert result.metrics == pytest.approx({"at_0": 1000, "at_1": 1, "at_2": 1000})
    assert not result.untouched_by


def test_a_lie_ends_with_its_fault():
    result = run(SMALL, Listener, {"fault": [LIE | {"at_ms": 10, "duration_ms": 10}]})
    heard = [(t_ms, price) for t_ms, price in result.metric_history["at_0"] if price != 1]
    assert {price for _, price in heard} == {1000}
    assert 10 < heard[0][0] < heard[-1][0] < 23


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_lean_bf_loses_little_to_a_lie_that_costs_s_bf_much(seed):
    lying = {"fault": [LIE], "utility": "proportional-fair", "stop.after_faults_ms": 0}
    shares = {}
    for name in ("s-bf", "lean-bf"):
        result = run(lying, name, seed=seed)
        shares[name] = result.objective_rate / result.impact.healthy_course[-1][1]
    assert shares["s-bf"] < 0.7 < 0.95 < shares["lean-bf"]


def test_a_heavy_users_true_price_is_no_lie(monkeypatch):
    h = textbook.gaussian(np.random.default_rng(1), 3, 6, 4)
    channels = {"h": h, "serving": [0, 0, 1, 1, 2, 2], "noise": 0.1, "weights": [1, 1, 1, 1, 1, 30]}
    keys = {"channels": channels, "healthy": False}
    doubting = run({}, "lean-bf", **keys)
    monkeypatch.setattr("bs_agent.algorithms.lean._HIGHEST_PRICE", np.inf)
    assert doubting.backhaul.prices
    assert doubting == run({}, "lean-bf", **keys)
    monkeypatch.setattr("bs_agent.algorithms.lean._HIGHEST_PRICE", 1.5 / 30)
    assert doubting != run({}, "lean-bf", **keys)


def test_a_harmless_fault_that_never_ends_is_not_called_a_failure_to_recover():
    result = run(SMALL | {"fault": [LIE | {"factor": 1}], "stop.after_faults_ms": 9}, "icbf")
    assert (result.impact.lost_share, result.impact.lowest_share) == (0, 1)
    assert "did not come back" not in " ".join(verdict_on([result]).remarks)


def test_with_demand_a_run_that_ends_too_soon_says_so():
    result = run(CRASHING, "zf", {"demand.files_per_s": 100, "motion.duration_ms": 400})
    assert "too soon to show a recovery" in " ".join(verdict_on([result]).remarks)


def test_only_turns_after_the_faults_show_that_a_run_has_converged():
    cut = {"kind": "cut", "between": [0, 1], "at_ms": 300, "duration_ms": 1}
    result = run(SMALL | {"fault": [cut], "stop.after_faults_ms": 0}, "s-bf")
    assert sum(time_s >= 0.301 for time_s in result.time_history_s) >= 3  # A whole round.


def test_a_run_waits_for_an_update_that_outlasts_the_fault_that_slowed_it():
    slow = {"kind": "slow", "station": 1, "extra_ms": 200, "duration_ms": 10}
    result = run(SMALL | {"fault": [slow], "stop.after_faults_ms": 50}, "selfish")
    assert result.elapsed_s >= 0.26
