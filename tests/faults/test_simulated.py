from pathlib import Path

import numpy as np
import pytest

import beamhaul
from beamhaul.inputs.scenario.backhaul import PROFILES
from beamhaul.inputs.upgrade import upgraded_result
from tests.support import textbook
from tests.support.commands import trace_events
from tests.support.marks import long_cases

each_schedule = pytest.mark.parametrize("algorithm", ["s-bf", "icbf"])
every_schedule = pytest.mark.parametrize("algorithm", ["s-bf", "icbf", "lean-bf"])
STALE = {"on_timeout": "stale"}


def simulate(algorithm="s-bf", out=None, **scenario):
    defaults = {"network": {"users_per_cell": 2, "antennas": 3}, "backhaul": {"delay_ms": 5}}
    return beamhaul.run(defaults | scenario, algorithm=algorithm, runtime="sim", out=out)


@each_schedule
@pytest.mark.parametrize(
    "backhaul",
    [
        {"loss": 0.1},
        *long_cases({"loss": 0.95}),
        {"burst_enter": 0.1, "burst_exit": 0.1},
        {"duplicate": 0.5, "reorder": 0.5, "jitter_ms": 20, "jitter": "heavy-tailed"},
        {"loss": 0.3, "duplicate": 0.3, "bandwidth_mbps": 0.01, "queue_bytes": 40},
    ],
)
def test_waiting_costs_only_time_and_bytes(algorithm, backhaul):
    calm, rough = simulate(algorithm), simulate(algorithm, backhaul={"delay_ms": 5, **backhaul})
    assert rough.status == "converged"
    assert np.array_equal(rough.beams, calm.beams)
    assert rough.backhaul.information_units == calm.backhaul.information_units
    assert rough.elapsed_s > calm.elapsed_s
    assert rough.backhaul.dropped > 0
    assert rough.backhaul.wire_bytes >= calm.backhaul.wire_bytes


@every_schedule
@pytest.mark.parametrize(
    "backhaul",
    [*({"profile": name} for name in PROFILES), {"delay_ms": 5000}, {"bandwidth_mbps": 0.001}],
)
def test_a_slow_healthy_link_causes_no_retry(algorithm, backhaul):
    result = simulate(algorithm, backhaul=backhaul, schedule={"frame_ms": 100})
    assert (result.status, result.backhaul.retransmitted) == ("converged", 0)


def test_time_follows_from_the_stated_settings():
    result = simulate(sim={"compute_ms": 1, "feedback_ms": 0.5}, backhaul={"delay_ms": 20})
    first_ms, each_ms = 0.5 + 20 + 1, 0.5 + 20 + 0.5 + 20 + 1
    assert result.elapsed_s * 1e3 == pytest.approx(first_ms + (result.turns - 1) * each_ms)


def test_a_fault_on_one_link_leaves_the_other_links_draws_alone():
    def fates(folder, **scenario):
        simulate(out=folder, backhaul={"loss": 0.3}, **scenario)
        seen = [e for e in trace_events(folder) if (e.get("from"), e.get("to")) == (0, 1)]
        return [e.get("reason") == "lost" for e in seen if e["event"] in ("delivered", "dropped")][
            :10
        ]

    assert fates("a") == fates("b", link=[{"from": 2, "to": 3, "loss": 0.6, "duplicate": 0.5}])
    assert any(fates("c"))


def test_a_link_table_touches_only_its_direction():
    result = simulate(link=[{"from": 1, "to": 2, "loss": 0.5}])
    assert result.backhaul.dropped_by_reason["lost"] > 0
    simulate(out="run", link=[{"between": [1, 2], "loss": 0.5}])
    lossy = {(e["from"], e["to"]) for e in trace_events("run", "dropped") if e["reason"] == "lost"}
    assert lossy == {(1, 2), (2, 1)}


def test_stale_prices_and_falls_are_reported():
    result = simulate(
        seed=3, backhaul={"delay_ms": 5, "loss": 0.6}, schedule=STALE | {"retries": 0}
    )
    assert result.stale.price_sets >= result.stale.updates > 0
    assert result.stale.max_age_ms >= result.stale.mean_age_ms > 10
    changes = np.diff(result.objective_history)
    fallen = np.flatnonzero(changes < -1e-9 * np.array(result.objective_history[1:]))
    assert [(fall.turn, fall.by) for fall in result.falls] == [(t + 1, -changes[t]) for t in fallen]
    assert result.falls


@every_schedule
@pytest.mark.parametrize("radio", ["keep", "silent"])
def test_survivors_converge_without_a_crashed_station(algorithm, radio):
    crash = {"kind": "crash", "station": 2, "at_turn": 3}
    result = simulate(algorithm, "run", fault=[crash], schedule=STALE | {"crashed_radio": radio})
    network = dict(np.load("run/channels.npz"))
    assert result.status == "converged"
    assert "down at the end: station 2" in result.reason
    assert (textbook.station_powers(network, result.beams)[2] > 0) == (radio == "keep")
    assert result.sum_rate == pytest.approx(textbook.objective(network, result.beams))


@each_schedule
def test_waiting_for_a_station_that_never_returns_fails_at_once(algorithm):
    result = simulate(algorithm, fault=[{"kind": "crash", "station": 2, "at_ms": 12}])
    assert (result.status, "station 2 crashed" in result.reason) == ("failed", True)


@each_schedule
@pytest.mark.parametrize("on_timeout", ["wait", "stale"])
@pytest.mark.parametrize(
    "blockage",
    [
        {"backhaul": {"loss": 1}},
        {"fault": [{"kind": "partition", "stations": [0, 1]}]},
        {"fault": [{"kind": "partition", "station": 3, "one_way": True}]},
        *long_cases({"fault": [{"kind": "partition", "stations": [0, 1, 2], "one_way": True}]}),
        {"fault": [{"kind": "pause", "station": 1, "at_turn": 2}]},
    ],
)
def test_a_blocked_run_ends_and_is_not_called_converged(algorithm, on_timeout, blockage):
    result = simulate(
        algorithm, schedule={"on_timeout": on_timeout}, stop={"max_turns": 150}, **blockage
    )
    assert result.status == "limit"
    assert ("has not been" if on_timeout == "stale" else "no station could update") in result.reason


@pytest.mark.parametrize("one_way", [False, True])
def test_the_sides_of_a_partition_work_on_and_merge_when_it_heals(one_way):
    cut = {
        "kind": "partition",
        "stations": [0, 1],
        "at_ms": 20,
        "duration_ms": 2000,
        "one_way": one_way,
    }
    result = simulate(out="run", fault=[cut], schedule=STALE)
    turns = trace_events("run", "turn")
    assert {turn["station"] for turn in turns if 500 < turn["t_ms"] < 2000} == {0, 1, 2, 3}
    assert result.status == "converged"
    assert turns[-4]["t_ms"] > 2020
    assert (np.diff([turn["station"] for turn in turns[-4:]]) % 4 == 1).all()


@each_schedule
def test_a_slow_station_delays_each_of_its_updates(algorithm):
    calm = simulate(algorithm)
    slow = simulate(algorithm, fault=[{"kind": "slow", "station": 0, "extra_ms": 7}])
    its_updates = -(-calm.turns // 4) if algorithm == "s-bf" else calm.air.feedback_rounds
    assert slow.elapsed_s - calm.elapsed_s == pytest.approx(its_updates * 7e-3)


ROUGH = {
    "backhaul": {"profile": "dsl", "loss": 0.2, "duplicate": 0.1},
    "schedule": STALE,
    "fault": [{"kind": "crash", "station": 1, "at_turn": 3, "duration_ms": 300}],
}


@pytest.mark.parametrize("algorithm", [*long_cases("s-bf", "icbf"), "lean-bf"])
@pytest.mark.system
def test_a_run_replays_in_another_process(shell, algorithm):
    simulate(algorithm, "run", **ROUGH)
    assert (
        f"identical, all {len(trace_events('run')):,} events"
        in shell.run_process("replay", "run").stdout
    )


@pytest.mark.parametrize(
    ("damage", "line"),
    [
        (lambda lines: [*lines[:40], lines[40].replace('"t_ms":', '"t_ms":-'), *lines[41:]], 41),
        (lambda lines: lines[:60], 61),
    ],
)
def test_replay_says_where_it_first_differs(shell, damage, line):
    simulate(out="run", **ROUGH)
    trace = Path("run/trace.jsonl")
    trace.write_text("".join(damage(trace.read_text().splitlines(keepends=True))))
    assert f"first differs at line {line} " in shell.run("replay", "run", status=1).stdout


@every_schedule
@pytest.mark.parametrize("extra_ms", [30, 200])
def test_a_station_that_is_always_too_slow_does_not_block_a_stale_run(algorithm, extra_ms):
    result = simulate(
        algorithm, schedule=STALE, fault=[{"kind": "slow", "station": 1, "extra_ms": extra_ms}]
    )
    assert result.status == "converged"
    assert result.sum_rate == pytest.approx(simulate(algorithm).sum_rate, rel=0.03)


@pytest.mark.parametrize(
    "schedule", ["ROUND_ROBIN", "ALL_TO_ALL", *long_cases("ALL_TO_ALL_INNER", "FRAMES")]
)
def test_a_slow_station_computes_one_update_at_a_time(schedule):
    began_ms = []

    class Shrinking(beamhaul.Algorithm):
        def update(self, view):
            if view.station == 1:
                began_ms.append(view.now_ms)
            return 0.5 * view.sent.beams

    Shrinking.schedule = beamhaul.Schedule[schedule]
    simulate(Shrinking, schedule=STALE, fault=[{"kind": "slow", "station": 1, "extra_ms": 500}])
    assert np.diff(began_ms).min() >= 500


@pytest.mark.parametrize(
    ("on_timeout", "duration", "status", "down"),
    [
        ("wait", {}, "failed", [2]),
        ("stale", {}, "converged", [2]),
        ("wait", {"duration_ms": 5}, "converged", []),
    ],
)
def test_a_result_names_the_stations_that_were_down_at_its_end(on_timeout, duration, status, down):
    crash = {"kind": "crash", "station": 2, "at_turn": 2, **duration}
    result = beamhaul.run({"fault": [crash], "schedule.on_timeout": on_timeout}, runtime="sim")
    assert (result.status, result.down_at_end, result["lost_a_station"]) == (
        status,
        down,
        bool(down),
    )
    as_stored_earlier = result.model_dump(exclude={"down_at_end"})
    assert upgraded_result(as_stored_earlier, [])["down_at_end"] == down


def test_a_first_turn_that_is_taken_again_after_a_crash_is_no_convergence():
    crash = {"kind": "crash", "stations": [0, 1], "at_turn": 1, "duration_ms": 1}
    scenario = {"network.stations": 2, "schedule.crashed_radio": "silent"}
    calm, crashed = (
        beamhaul.run(scenario | {"fault": faults}, algorithm="icbf", runtime="sim")
        for faults in ([], [crash])
    )
    assert crashed.turns == calm.turns + 1 > 3
    assert crashed.sum_rate == pytest.approx(calm.sum_rate)
