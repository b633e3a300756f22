"""No gain is stated that the backhaul did not earn."""

import re

import numpy as np
import pytest

import beamhaul
from beamhaul.inputs.arguments import COMPARED_BY_DEFAULT, resolve_algorithm, resolve_algorithms
from beamhaul.inputs.scenario.files import load_scenario
from beamhaul.inputs.scenario.unused import warn_of_unused_settings
from beamhaul.reports.curves import fault_marks
from beamhaul.results.ladder import panels_of
from beamhaul.results.parts import FaultEvent
from beamhaul.results.verdict import verdict_on
from tests.support.commands import EXAMPLES, trace_events
from tests.support.runs import simulate

pytestmark = pytest.mark.usefixtures("no_sweep_reports")

FAIR = {
    "utility": "proportional-fair",
    "network": {"model": "iid", "stations": 3, "users_per_cell": 2, "antennas": 2},
}
MOVING = FAIR | {"motion": {"speed_kmh": 8, "duration_ms": 120, "warmup_ms": 40}}
FILES = FAIR | {"demand": {"files_per_s": 80, "file_kb": 150}, "motion.duration_ms": 300}


def both_verdicts(scenario, algorithms):
    compared = beamhaul.compare(scenario, algorithms=algorithms, runtime="sim")
    swept = beamhaul.sweep(scenario, algorithms=algorithms, draws=2, workers=1)
    return swept, [" ".join(verdict_on(each).answers) for each in (compared, swept)]


def gains(sweep, name):
    (row,) = [row for row in sweep.summary() if row["algorithm"] == name]
    return {key: value for key, value in row.items() if key.endswith("_gain") and value is not None}


@pytest.mark.parametrize(
    ("scenario", "sender", "cause"),
    [
        (FILES | {"backhaul.loss": 1, "budget.ip_bytes": 5000}, "periodic-bf", "different times"),
        (MOVING, "lean-bf[predict=true]", "aid of lean.predict"),
        (MOVING | {"icbf.robust": False}, "icbf", "aid of"),
        (FAIR | {"csi.error_db": -10, "wmmse.robust": False}, "wmmse", "aid of"),
        (
            MOVING
            | {
                "backhaul.delay_ms": 20,
                "schedule.crashed_radio": "silent",
                "fault": [{"kind": "crash", "station": 1, "at_turn": 3}],
            },
            "s-bf",
            "the same faults",
        ),
    ],
)
def test_unlike_runs_have_no_gain_anywhere(scenario, sender, cause):
    swept, verdicts = both_verdicts(scenario, ["silent-bf", sender])
    for text in verdicts:
        assert re.search(f"no verdict on {re.escape(sender)} against silent-bf: .*{cause}", text)
        assert "%" not in text
    assert gains(swept, sender) == {}
    assert swept.ratios()[0]["ratio"] is swept.savings()[0]["rate_ratio"] is None


def test_a_budget_of_time_keeps_runs_alike():
    swept, verdicts = both_verdicts(FILES | {"budget.time_ms": 200}, "silent-bf,lean-bf")
    assert all("lean-bf gains" in text for text in verdicts)
    assert "throughput.user_mean_mbps_gain" in gains(swept, "lean-bf")


def test_variants_of_one_algorithm_may_differ_in_an_aid():
    _, verdicts = both_verdicts(MOVING | {"network.antennas": 6}, "lean-bf[predict=true],lean-bf")
    assert all(re.match(r"lean-bf\[predict=true\] reaches 1[1-9]\d", text) for text in verdicts)


@pytest.mark.parametrize("predict", [False, True])
@pytest.mark.parametrize("sender", ["central-bf", "central-joint", "joint-bf"])
def test_with_one_station_no_scheme_gains_or_loses_by_its_aids(sender, predict):
    alone = MOVING | {"network.stations": 1, "network.antennas": 4, "lean.predict": predict}
    silent, scheme = (simulate(alone, name).objective_rate for name in ("silent-bf", sender))
    assert scheme == pytest.approx(silent, rel=0.03)


@pytest.mark.parametrize("algorithm", ["s-bf", "icbf", "wmmse", "silent-bf"])
def test_every_algorithm_can_have_the_prediction(algorithm):
    roomy = MOVING | {"network.antennas": 6}
    plain, aided = (simulate(roomy | {"lean.predict": each}, algorithm) for each in (False, True))
    assert (plain.predicts, aided.predicts, plain.allows_for_errors) == (False, True, True)
    assert aided.objective_rate > 1.1 * plain.objective_rate


def test_a_station_that_died_unasked_voids_the_gain_and_is_drawn_for_its_run_alone():
    silent, lean = beamhaul.compare(MOVING, algorithms="silent-bf,lean-bf", runtime="sim")
    events = [
        FaultEvent(kind=kind, stations=[1], turn=0, from_ms=at_ms, until_ms=until_ms)
        for kind, at_ms, until_ms in (("lost", 50, None), ("restart", 70, 70))
    ]
    struck = beamhaul.Result(**silent.model_dump() | {"faults": events})
    answers = verdict_on([struck, lean]).answers
    assert "a station died unexpectedly" in answers[-1]
    assert "%" not in " ".join(answers)
    assert fault_marks([struck, lean]) == [("lost 1: silent-bf", 50, 70)]


def test_control_bytes_are_those_of_the_messages_without_content():
    traffic = simulate({"backhaul.headers": "udp", "backhaul.loss": 0.1}, "s-bf", "run").backhaul
    sent = [event for event in trace_events("run") if event["event"] in ("sent", "resent")]
    control = [event["wire_bytes"] + 28 for event in sent if event["kind"] != "prices"]
    assert 0 < traffic.control_ip_bytes == sum(control) < traffic.ip_bytes
    assert simulate({}, "icbf").backhaul.control_ip_bytes == 0


@pytest.mark.parametrize("loss", [0.2, 0.999])
def test_users_data_that_is_lost_is_paid_for_or_missing(loss):
    still = FAIR | {"motion": {"speed_kmh": 0, "duration_ms": 60}}
    joint = EXAMPLES / "joint_matched.py"
    whole, lossy, cut = (simulate(still | {"backhaul.loss": x}, joint) for x in (0, loss, 1))
    if loss < 0.5:
        assert lossy.backhaul.user_data_bps == pytest.approx(whole.backhaul.user_data_bps / 0.8)
    else:
        assert (lossy.user_rates, lossy.backhaul.user_data_bps) == (cut.user_rates, 0)


@pytest.mark.parametrize(
    ("utility", "backhaul"),
    [
        ("proportional-fair", {"bandwidth_mbps": 1}),
        ("proportional-fair", {"bandwidth_mbps": 30, "topology": "star"}),
        ("sum-rate", {"bandwidth_mbps": 100}),
    ],
)
def test_on_thin_links_joint_transmission_falls_back_to_prices(utility, backhaul):
    thin = FAIR | {"utility": utility, "backhaul": backhaul | {"delay_ms": 1}}
    swept = beamhaul.sweep(thin, algorithms="lean-bf,joint-bf,central-joint", draws=5, workers=1)
    assert swept.succeeded
    assert min(row["ratio"] for row in swept.ratios(over="lean-bf")) > 0.97
    assert any("too thin for the users' data" in each for each in verdict_on(swept).remarks)


@pytest.mark.parametrize("algorithm", ["periodic-bf", "lean-bf", "icbf"])
@pytest.mark.parametrize(
    "trouble",
    [
        {"fault": [{"kind": "partition", "station": 0, "at_ms": 2, "duration_ms": 298}]},
        {"link": [{"from": 0, "loss": 1, "start_ms": 2, "end_ms": 300}]},
    ],
)
def test_no_run_converges_inside_a_fault_that_will_heal(algorithm, trouble):
    result = simulate(FAIR | trouble | {"schedule.on_timeout": "stale"}, algorithm)
    assert (result.status, result.elapsed_s > 0.3) == ("converged", True)


def test_a_link_that_begins_at_zero_sets_no_timeout_for_good():
    def elapsed_s(start_ms):
        slow = {"delay_ms": 300, "start_ms": start_ms, "end_ms": 0.5}
        return simulate({"backhaul": {"delay_ms": 1, "loss": 0.2}, "link": [slow]}).elapsed_s

    assert elapsed_s(0) < 2 * elapsed_s(0.001) + 0.3


@pytest.mark.parametrize(
    "tables",
    [
        {"backhaul.profile": "wireless"},
        {"backhaul.delay_ms": 20, "link": [{"between": [0, 1], "delay_ms": 80, "jitter_ms": 9}]},
    ],
)
def test_each_panel_of_a_ladder_has_the_delay_that_it_names(tables):
    ladder = beamhaul.ladder(MOVING | tables, algorithms="periodic-bf", draws=1, workers=1)
    rows = [row for row in ladder if row["algorithm"] == "periodic-bf"]
    named, measured = np.transpose(
        [(row["backhaul.delay_ms"], row["mean_delay_ms"]) for row in rows]
    )
    assert named.tolist() == [1, 10, 20, 50]
    assert measured[[0, 1, 3]] == pytest.approx([1, 10, 50], abs=0.2)
    own = list(panels_of(ladder, "objective_rate"))[2]
    assert (own.is_own, "that take" in own.title) == (True, "link" in tables)


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.name)
def test_no_example_sets_a_key_without_effect(path, recwarn):
    scenario = load_scenario(path)
    compared = resolve_algorithms(COMPARED_BY_DEFAULT, scenario)
    for algorithms in ([resolve_algorithm(None, scenario)], compared):
        warn_of_unused_settings([scenario], algorithms, "sim")
    assert not recwarn
