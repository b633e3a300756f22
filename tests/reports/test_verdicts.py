"""A verdict's numbers, against those worked out here."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import beamhaul
from beamhaul.results.verdict import verdict_on
from beamhaul.wording import duration, with_interval
from tests.support import textbook

SMALL = {"network.users_per_cell": 2, "network.antennas": 3, "backhaul.delay_ms": 1}


def result(algorithm, rate, units, messages, size, seconds, **fields):
    traffic = {"information_units": units, "prices": 1, "messages": messages, "wire_bytes": size}
    traffic["ip_bytes"] = size + 100 * messages
    known = {"runtime": "sim", "seed": 1, "status": "converged", "reason": "", "turns": 7}
    return beamhaul.Result(
        algorithm=algorithm,
        sum_rate=rate,
        objective=rate,
        objective_rate=rate,
        elapsed_s=seconds,
        backhaul=traffic,
        **known | fields,
    )


ICBF = result("icbf", 50, 40, 200, 6000, 0.02)


@pytest.mark.parametrize(
    ("ours", "sentences"),
    [
        (
            result("s-bf", 49.5, 30, 200, 6600, 0.015),
            [
                "s-bf reaches 99.0% of icbf's sum rate with 102.3% of its IP bytes, "
                "75.0% of its units and 75.0% of its time."
            ],
        ),
        (
            result("mine", 51, 4, 500, 300, 0.06, encoding="log8"),
            [
                "mine reaches 102.0% of icbf's sum rate with 193.5% of its IP bytes, "
                "10.0% of its units and 300.0% of its time (its prices take 1 byte, not 8)."
            ],
        ),
        (
            result("mine", 12.5, 1, 2, 1234, 9, status="limit", reason="stalled"),
            [
                "mine hit a limit at 12.50 bit/s/Hz after 7 turns, 9.00 s and 1,434 IP bytes: "
                "stalled.",
                "There is no verdict on mine against icbf: a run did not finish.",
            ],
        ),
    ],
    ids=range(3),
)
def test_a_comparison_is_put_in_these_words_in_either_order(ours, sentences):
    for results in ([ours, ICBF], [ICBF, ours]):
        assert [a for a in verdict_on(results).answers if not a.startswith("icbf")] == sentences


def test_a_run_alone_is_put_in_these_words():
    assert verdict_on([ICBF]).answers == [
        "icbf converged to 50.00 bit/s/Hz after 7 turns, 20.0 ms and 26,000 IP bytes."
    ]


def test_a_fair_run_that_starves_a_cell_says_what_the_others_get():
    crash = {"fault": [{"kind": "crash", "station": 1}], "schedule.crashed_radio": "silent"}
    run = beamhaul.run(crash | {"utility": "proportional-fair"}, algorithm="selfish", runtime="sim")
    others = stats.gmean([rate for rate in run.user_rates if rate])
    assert f"of 0 ({others:.3f} bit/s/Hz among" in verdict_on([run]).answers[0]


def test_no_rate_is_stated_as_a_share_of_zero():
    silent = result("icbf", 0, 8, 24, 1200, 0.001)
    answers = verdict_on([result("s-bf", 45, 30, 200, 6600, 0.015), silent]).answers
    assert [answer.partition(" bit/s/Hz")[0] for answer in answers] == [
        "s-bf converged to 45.00",
        "icbf converged to 0.00",
    ]


def test_a_sweeps_verdict_has_the_ratios_of_its_rows_with_their_intervals():
    done = beamhaul.sweep(SMALL, draws=12, workers=1)
    table = pd.DataFrame(done.rows()).pivot(index="draw", columns="algorithm")
    sentence, free = verdict_on(done).answers
    assert re.match("Help that is assumed.*s-bf, nothing.*icbf, being kept in step", free)
    stated = re.findall(r"([\d.]+) ± ([\d.]+)% of (?:its )?(\w+)", sentence)
    columns = (
        "objective",
        "ip_bytes_without_control",
        "ip_bytes",
        "information_units",
        "elapsed_s",
    )
    assert [noun for *_, noun in stated] == ["icbf", "IP", "IP", "units", "time"]
    for (amount, half_width, _), column in zip(stated, columns, strict=True):
        ours, theirs = table[column]["s-bf"], table[column]["icbf"]
        ratio = ours.mean() / theirs.mean()
        error = stats.sem(ours - ratio * theirs) / theirs.mean() * stats.t.ppf(0.975, 11)
        last_digit = 10.0 ** -len(amount.partition(".")[2])
        np.testing.assert_allclose(
            [float(amount), float(half_width)],
            [100 * ratio, 100 * error],
            atol=0.51 * last_digit,
        )


def test_a_sweep_of_one_draw_says_what_its_comparison_says():
    comparison = beamhaul.compare(SMALL, algorithms="s-bf,icbf", runtime="sim")
    assert (
        verdict_on(beamhaul.sweep(SMALL, draws=1, workers=1)).answers
        == verdict_on(comparison).answers
    )


def test_a_sweep_over_points_gives_the_range():
    done = beamhaul.sweep(SMALL, vary={"network.snr_db": [0, 30]}, draws=2, workers=1)
    means = pd.DataFrame(done.rows()).groupby(["algorithm", "network.snr_db"])["ip_bytes"].mean()
    low, high = sorted(means["s-bf"] / means["icbf"])
    assert f" {low:.1%} to {high:.1%} of its IP bytes," in verdict_on(done).answers[0]


def test_a_comparison_with_one_user_of_the_backhaul_has_a_verdict():
    selfish, lean = results = beamhaul.compare(algorithms="selfish,lean-bf", runtime="sim")
    share = selfish.sum_rate / lean.sum_rate
    assert verdict_on(results).answers == [
        f"selfish reaches {share:.1%} of lean-bf's sum rate with no backhaul."
    ]


def test_a_sweep_discloses_what_a_comparison_does():
    # Two cells of twenty users on two antennas, where S-BF rejects steps.
    h = 1000 * textbook.gaussian(np.random.default_rng(0), 2, 40, 2)
    h[0, 20:] /= 30
    h[1, :20] /= 30
    given = {
        "scenario": {"channels": {"noise": 1, "weights": 2}},
        "channels": h,
        "algorithms": "s-bf,lean-bf,icbf",
        "runtime": "sim",
    }
    for outcome in (beamhaul.compare(**given), beamhaul.sweep(**given, draws=1, workers=1)):
        (s_bf, lean, _), remarks = verdict_on(outcome)
        assert "of icbf's weighted sum rate" in s_bf
        assert lean.endswith("(its prices take 1 byte, not 8).")
        assert any(re.match("s-bf: .*rejected many steps", remark) for remark in remarks)


def test_a_sweep_of_runs_that_never_finish_fails_and_has_no_verdict(shell):
    screen = shell.run("sweep", "--set=backhaul.loss=1", "--draws=3", "--out=out", status=1).stdout
    assert "no verdict" in screen
    assert "reaches" not in screen + Path("out/report.html").read_text()
    assert [row["elapsed_s"] for row in beamhaul.load("out")] == [30] * 6


def test_a_point_whose_runs_never_finish_is_left_out_of_the_verdict():
    mixed = beamhaul.sweep(SMALL, vary={"backhaul.loss": [0, 1]}, draws=3, workers=1)
    sound = beamhaul.sweep(SMALL, draws=3, workers=1)
    assert (mixed.succeeded, sound.succeeded) == (False, True)
    *answers, left_out = verdict_on(mixed).answers
    assert (answers, "1 of 2" in left_out) == (verdict_on(sound).answers, True)
    assert [row["elapsed_s"] for row in mixed.summary()[2:]] == [None, None]


@pytest.mark.parametrize(("mean", "half_width", "text"), [(-0.2, 8, "0 ± 8"), (-0.0, 0, "0")])
def test_zero_has_no_sign(mean, half_width, text):
    assert with_interval(mean, half_width) == text


def test_no_verdict_rests_on_moving_runs_that_never_finished_a_turn():
    blocked = SMALL | {"backhaul.loss": 1, "motion": {"speed_kmh": 3, "duration_ms": 20}}
    given = {"algorithms": "s-bf,icbf,lean-bf", "runtime": "sim"}
    for outcome in (
        beamhaul.compare(blocked, **given),
        beamhaul.sweep(blocked, **given, draws=1, workers=1),
    ):
        answers, remarks = verdict_on(outcome)
        assert "reaches" not in " ".join(answers)
        assert answers[0].startswith("There is no verdict on s-bf")
        stuck = " ".join(remark for remark in remarks if "never finished a turn" in remark)
        assert re.findall(r"s-bf|icbf|lean-bf", stuck) == ["s-bf", "icbf"]


def test_a_sweep_says_that_a_station_was_lost_and_prices_were_stale():
    crash = {
        "fault": [{"kind": "crash", "station": 1, "at_turn": 1}],
        "schedule.on_timeout": "stale",
    }
    remarks = verdict_on(beamhaul.sweep(SMALL | crash, draws=2, workers=1)).remarks
    assert "s-bf and icbf: 2 of 2 runs had a station down at the end." in remarks
    assert "s-bf and icbf: 2 of 2 runs went on with stale prices." in remarks


def test_a_short_time_is_not_rounded_to_nothing():
    assert [duration(seconds) for seconds in (0, 4e-6, 6e-5)] == ["0.0 ms", "4 µs", "0.1 ms"]
