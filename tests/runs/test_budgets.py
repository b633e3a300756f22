from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import beamhaul
from beamhaul.inputs.channels.source import network_for
from beamhaul.inputs.scenario.files import load_scenario
from tests.support import textbook
from tests.support.commands import trace_events
from tests.support.runs import simulate

SLOW = {"backhaul.delay_ms": 2, "backhaul.loss": 0.05}
NETWORK = vars(network_for(load_scenario(None)))


def last_within(limit, spent, result):
    return [rate for x, (_, rate) in zip(spent, result.rate_changes, strict=True) if x <= limit][-1]


@pytest.mark.parametrize("algorithm", ["s-bf", "icbf", "lean-bf", "wmmse"])
@pytest.mark.parametrize(
    ("key", "limit"),
    [("ip_bytes", 0), ("ip_bytes", 462), ("ip_bytes", 1000), ("time_ms", 0), ("time_ms", 11)],
)
def test_a_budget_stops_the_unlimited_run_where_it_is_spent(algorithm, key, limit):
    whole = simulate(SLOW, algorithm, out="whole")
    cut = simulate(SLOW | {f"budget.{key}": limit}, algorithm)
    assert (cut.status, cut.reason) == ("completed", f"budget.{key} was spent")
    assert not cut.stopped_short
    assert cut.user_rates == pytest.approx(textbook.user_rates(NETWORK, cut.beams))
    if key == "time_ms":
        end_ms = limit
    else:
        sent = sorted(
            (event["t_ms"], event["wire_bytes"] + 2 * 52)
            for event in trace_events("whole")
            if event["event"] in ("sent", "resent")
        )
        end_ms = sent[np.argmax(np.cumsum([size for _, size in sent]) > limit)][0]
    assert 1e3 * cut.elapsed_s == pytest.approx(end_ms)
    times_ms = [time_ms for time_ms, _ in whole.rate_changes]
    assert cut.sum_rate == pytest.approx(last_within(end_ms + 1e-9, times_ms, whole))


def test_an_update_at_the_very_end_of_the_time_counts():
    whole = simulate({})
    cut = simulate({"budget.time_ms": 1e3 * whole.time_history_s[3]})
    assert (cut.turns, cut.objective) == (3, whole.objective_history[3])


def test_a_run_that_converges_within_its_budget_is_unchanged():
    plenty = {"budget": {"ip_bytes": 10**9, "time_ms": 1e6, "turns": 10**6}}
    assert simulate(SLOW | plenty, "lean-bf") == simulate(SLOW, "lean-bf")


@pytest.mark.parametrize("runtime", ["batch", "sim"])
def test_a_sweep_over_turns_keeps_every_run(shell, no_sweep_reports, runtime):
    flags = "--vary=budget.turns=1,2,4", "--draws=2", f"--runtime={runtime}", "--out=out"
    shell.run("sweep", *flags)
    for row in beamhaul.load("out"):
        whole = simulate({"seed": row["seed"]}, row["algorithm"])
        assert row["objective"] == pytest.approx(whole.objective_history[row["budget.turns"]])
        assert row["turns"] == row["budget.turns"]


def test_on_moving_channels_the_mean_is_of_the_time_that_the_budget_lasted():
    moving = {"motion": {"speed_kmh": 3, "duration_ms": 100, "warmup_ms": 10}}
    whole, cut = simulate(moving), simulate(moving | {"budget.time_ms": 30})
    rates = [rate for time_ms, rate in whole.rate_changes if 10 <= time_ms <= 30]
    assert cut.sum_rate == pytest.approx(np.mean(rates))
    assert simulate(moving | {"budget.time_ms": 5}).sum_rate > 10


def test_real_processes_stop_at_their_budget():
    settings = {"budget.ip_bytes": 3000, "backhaul.delay_ms": 20}
    real, simulated = beamhaul.run(settings=settings), simulate(settings)
    assert real.status == "completed"
    assert real.user_rates == pytest.approx(simulated.user_rates)


@pytest.mark.parametrize("against", ["time_ms", "ip_bytes"])
def test_a_sweeps_curve_is_the_mean_of_runs_with_that_budget(against):
    curves = beamhaul.sweep(settings=SLOW, algorithms="lean-bf,zf,icbf", draws=4).curves()
    for algorithm in ("lean-bf", "zf", "icbf"):
        rows = [row for row in curves if (row["algorithm"], row["against"]) == (algorithm, against)]
        for row in [*rows[:: len(rows) // 3], rows[-1]]:
            budget = {
                f"budget.{against}": int(x) if against == "ip_bytes" else x for x in [row[against]]
            }
            rates = [simulate(SLOW | budget | {"seed": s}, algorithm).sum_rate for s in range(1, 5)]
            assert row["draws"] == 4
            assert row["objective_rate"] == pytest.approx(np.mean(rates))
            assert row["objective_rate_ci95"] == pytest.approx(
                stats.t.ppf(0.975, 3) * stats.sem(rates)
            )


def test_the_curves_of_a_sweep_with_a_budget_end_at_its_means():
    settings = SLOW | {"budget.turns": 6}
    sweep = beamhaul.sweep(settings=settings, algorithms="s-bf,selfish", draws=4)
    ends = {(row["algorithm"], row["against"]): row["objective_rate"] for row in sweep.curves()}
    means = {row["algorithm"]: row["objective_rate"] for row in sweep.summary()}
    assert list(ends.values()) == pytest.approx([means[algorithm] for algorithm, _ in ends])


def test_curves_survive_a_kill_and_an_extension(no_sweep_reports):
    def sweep(draws, out):
        return beamhaul.sweep(settings=SLOW, draws=draws, out=out)

    sweep(2, "parts")
    for name, tail in (("results.csv", 30), ("courses.jsonl", 30)):
        Path("parts", name).write_bytes(Path("parts", name).read_bytes()[:-tail])
    assert sweep(3, "parts").curves() == sweep(3, "whole").curves()
    assert Path("parts/curves.csv").read_text() == Path("whole/curves.csv").read_text()


def test_batch_says_what_it_cannot_give():
    with pytest.raises(beamhaul.InputError, match='runtime="sim"'):
        beamhaul.sweep(draws=2).curves()
    with pytest.raises(beamhaul.InputError, match="budget is of bytes or of time"):
        beamhaul.sweep(settings={"budget.time_ms": 3}, runtime="batch")
