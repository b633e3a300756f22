"""What a fault did to a run is in its result, and what it did not do is said."""

import re

import numpy as np
import pytest
from matplotlib.figure import Figure

import beamhaul
from beamhaul.reports.figures import plot_means
from beamhaul.results.tables import means_table
from beamhaul.results.verdict import verdict_on
from tests.support.commands import EXAMPLES, sets, trace_events
from tests.support.runs import simulate

SMALL = {
    "network": {"stations": 3, "users_per_cell": 2, "antennas": 3},
    "backhaul.delay_ms": 5,
    "schedule.on_timeout": "stale",
}
SILENT = SMALL | {"schedule.crashed_radio": "silent"}
CRASH = {"kind": "crash", "station": 1, "at_ms": 20}


def answers(scenario, algorithms="s-bf,icbf"):
    compared = beamhaul.compare(scenario, algorithms=algorithms, runtime="sim")
    return " ".join(verdict_on(compared).answers)


@pytest.mark.parametrize("algorithm", ["icbf", "s-bf", "lean-bf"])
def test_a_crash_shows_in_the_rate_at_once_though_no_turn_ends(algorithm):
    result = simulate(SILENT | {"fault": [CRASH]}, algorithm)
    times_ms, rates = np.transpose(result.rate_changes)
    crash = times_ms.tolist().index(20)
    assert rates[crash] < 0.9 * rates[crash - 1]
    assert (times_ms[0], rates[0]) == (0, result.objective_history[0])
    assert rates[-1] == result.objective_rate
    assert (np.diff(times_ms) > 0).all()
    assert set(result.objective_history) <= set(rates)


def test_a_run_of_a_set_duration_has_its_rate_at_every_sample():
    result = simulate(SMALL | {"motion": {"speed_kmh": 3, "duration_ms": 40}}, "lean-bf")
    times_ms, rates = np.transpose(result.rate_changes)
    assert times_ms / 1e3 == pytest.approx(result.motion.times_s)
    assert rates.mean() == pytest.approx(result.sum_rate)


@pytest.mark.parametrize(
    ("tables", "spared", "trouble"),
    [
        (
            {"fault": [{"kind": "partition", "station": 1, "at_ms": 40, "duration_ms": 200}]},
            "icbf",
            "the partition fault at 40 ms",
        ),
        (
            {"link": [{"between": [0, 1], "delay_ms": 30, "start_ms": 20}]},
            "icbf",
            "the [[link]] at 20 ms",
        ),
        ({"fault": [CRASH | {"at_ms": 9000}]}, "s-bf and icbf", "the crash fault at 9000 ms"),
        (
            {"fault": [{"kind": "cut", "between": [0, 1], "at_ms": 5.3, "duration_ms": 0.01}]},
            "s-bf and icbf",
            "the cut fault at 5.3 ms",
        ),
    ],
)
def test_a_verdict_says_whom_a_fault_spared_and_compares_only_runs_that_fared_alike(
    tables, spared, trouble
):
    escaped = "did not meet a fault or a timed [[link]] of the scenario"
    compared = verdict_on(beamhaul.compare(SMALL | tables, algorithms="s-bf,icbf", runtime="sim"))
    swept = verdict_on(beamhaul.sweep(SMALL | tables, draws=1))
    assert f"{spared}: {escaped} ({trouble})." in compared.remarks
    assert f"{spared}: 1 of 1 runs {escaped}." in swept.remarks
    for verdict in (compared, swept):
        assert ("did not suffer the same faults" in verdict.answers[-1]) == (spared == "icbf")
        assert ("reaches" in verdict.answers[0]) == (spared != "icbf")


@pytest.mark.parametrize("topology", ["mesh", "ring"])
def test_a_fault_that_struck_every_run_needs_no_caveat(topology):
    cut = {"kind": "cut", "between": [0, 1], "at_ms": 2, "duration_ms": 30}
    late = {"delay_ms": 9, "start_ms": 3, "end_ms": 50}
    tables = {"fault": [cut], "link": [late], "backhaul.topology": topology}
    assert answers(SMALL | tables).startswith("s-bf reaches")


def test_users_of_a_dead_station_do_not_empty_the_verdict():
    fair = SILENT | {"fault": [CRASH | {"at_ms": 2}], "utility": "proportional-fair"}
    s_bf, icbf = (np.delete(simulate(fair, name).user_rates, [2, 3]) for name in ("s-bf", "icbf"))
    share = np.prod(s_bf / icbf) ** 0.25
    assert f"{share:.1%} of icbf's geometric mean among the users who get anything" in answers(fair)


def test_the_runs_that_finished_are_not_shown_as_all():
    lossy = SMALL | {"stop.max_turns": 150}
    swept = beamhaul.sweep(lossy, algorithms=["lean-bf"], vary={"backhaul.loss": [0, 0.6]}, draws=6)
    whole, part = swept.summary()
    assert 0 < part["draws"] < whole["draws"] == 6
    assert f"{part['draws']} of 6" in means_table(swept).rows[1]
    axes = Figure().subplots()
    plot_means(axes, [0, 0.6], [whole, part], "sum_rate", 6, color="k")
    joined, apart = (container.lines[0] for container in axes.containers)
    assert np.isnan(joined.get_ydata().astype(float)).tolist() == [False, True]
    assert apart.get_markerfacecolor() == "white"
    assert [text.get_text() for text in axes.texts] == [f"only {part['draws']} of 6 finished"]


@pytest.mark.parametrize("algorithm", ["icbf", EXAMPLES / "shared_channels.py"])
def test_requests_that_queued_up_in_a_pause_get_one_answer_a_peer(algorithm):
    pause = {"kind": "pause", "station": 1, "at_ms": 0, "duration_ms": 3000}
    simulate({"fault": [pause], "backhaul.delay_ms": 5}, algorithm, "run")
    senders = [event["from"] for event in trace_events("run", "resent")]
    assert len(senders) > 50
    assert senders.count(1) <= 3


def test_a_restarted_station_opens_on_the_channels_of_its_time():
    seen = []

    class Watcher(beamhaul.Algorithm):
        schedule = beamhaul.Schedule.LOCAL_FRAMES

        def update(self, view):
            seen.append((view.station, view.now_ms, view.sent.wanted / view.cell.gains))
            return view.sent.beams

    moving = {"motion": {"speed_kmh": 1, "duration_ms": 1100}, "start": "mf"}
    simulate(SILENT | moving | {"fault": [CRASH | {"duration_ms": 1000}]}, Watcher)
    matched = next(share for station, now_ms, share in seen if station == 1 and now_ms > 1000)
    assert matched.sum() == pytest.approx(1, abs=0.02)  # As only a beam on today's channel does.


@pytest.mark.parametrize("topology", ["mesh", "chain"])
def test_a_stall_names_the_dead_link(topology):
    dead = {"link": [{"from": 2, "to": 1, "loss": 1}], "backhaul.topology": topology}
    reason = simulate(SMALL | dead | {"schedule.on_timeout": "wait"}, "icbf").reason
    assert "nothing gets through" in reason
    assert ("2", "1") in re.findall(r"from station (\d) to (\d)", reason)
    assert "station 1 to" not in reason


def test_a_moving_run_that_finishes_no_turn_does_not_exit_0(shell):
    blocked = {"backhaul.loss": 1, "motion.speed_kmh": 3, "motion.duration_ms": 20}
    assert "no turn" in shell.run("run", "--runtime=sim", *sets(blocked), status=1).stdout
