"""`beamhaul ladder`."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

import beamhaul
from beamhaul.results.ladder import ladder_rows
from beamhaul.results.verdict import verdict_on
from tests.support.commands import EXAMPLES

SMALL = """
utility = "proportional-fair"
network = {model = "iid", stations = 2, users_per_cell = 1, antennas = 2, snr_db = 0}
motion = {speed_kmh = 1, duration_ms = 60, warmup_ms = 30, sample_ms = 4}
backhaul = {delay_ms = 2}
"""
LATENCY = "backhaul.delay_ms"


@pytest.fixture(autouse=True)
def _small_scenario(_work_in_a_scratch_folder):
    Path("small.toml").write_text(SMALL)


def test_the_figure_shows_what_the_runs_gave_and_the_command_resumes(shell, monkeypatch):
    monkeypatch.setattr("beamhaul.reports.sweep_report._plots", lambda sweep: ())
    command = ["ladder", "small.toml", "--algorithms=central-bf,central-joint", "--out=out"]
    assert "With 2 ms links (the scenario's own)" in shell.run(*command, "--draws=2").stdout
    printed = json.loads(shell.run(*command, "--draws=2", "--json").stdout)
    assert printed["reused_rows"] == 4 * 2 * 4
    assert Path("out/plots/ladder.png").stat().st_size > 10_000
    assert (
        len(list(csv.DictReader(Path("out/ladder.csv").read_text().splitlines())))
        == len(printed["ladder"])
        == 12
    )

    sweep = beamhaul.load("out")
    panels = beamhaul.plot(sweep).axes
    assert [axes.get_xscale() for axes in panels] == ["log"] * 4
    for axes, delay_ms in zip(panels, (1, 2, 10, 50), strict=True):
        assert axes.get_title().startswith(f"{delay_ms} ms links")

        def mean(name, *columns, delay_ms=delay_ms):
            rows = [row for row in sweep if (row["algorithm"], row[LATENCY]) == (name, delay_ms)]
            return np.mean([sum(row[column] for column in columns) for row in rows])

        def gain(name):
            return mean(name, "objective_rate") / mean("silent-bf", "objective_rate") - 1

        drawn = [bars.lines[0].get_xydata()[0] for bars in axes.containers]
        expected = [
            (mean(name, "ip_bits_per_s", "user_data_bps"), gain(name))
            for name in ("central-bf", "central-joint")
        ]
        np.testing.assert_allclose(drawn, expected, atol=1e-12)
        assert axes.lines[1].get_ydata()[0] == pytest.approx(gain("no-interference"))
    assert "use as a ladder" in shell.run("sweep", *command[1:], status=2).stderr


@pytest.mark.usefixtures("no_sweep_reports")
@pytest.mark.parametrize(
    ("backhaul", "best"),
    [({}, "is central-joint ("), ({"backhaul.loss": 1}, "is silent-bf, which needs no backhaul")],
)
def test_the_verdict_follows_the_backhaul(backhaul, best):
    ladder = beamhaul.ladder(
        "small.toml", algorithms="central-joint", vary={LATENCY: [2]}, settings=backhaul, draws=8
    )
    (answer,) = verdict_on(ladder).answers
    assert best in answer


@pytest.mark.usefixtures("no_sweep_reports")
def test_a_scheme_that_falls_back_gains_nothing_from_rounding():
    cut_off = {"backhaul.loss": 1, "network.antennas": 8}  # Such fading is in single precision.
    ladder = beamhaul.ladder(
        "small.toml", algorithms="central-joint", vary={LATENCY: [2]}, settings=cut_off, draws=1
    )
    assert [row["gain"] for row in ladder_rows(ladder) if row["algorithm"] == "central-joint"] == [
        0
    ]


@pytest.mark.usefixtures("no_sweep_reports")
def test_a_profile_is_the_scenarios_own_backhaul_and_demand_adds_the_edge():
    scenario = {"network.stations": 2, "backhaul.profile": "fiber-2", "motion.duration_ms": 40}
    demand = {"demand": {"files_per_s": 200, "file_kb": 10}}
    ladder = beamhaul.ladder(scenario | demand, algorithms="lean-bf", draws=1)
    mean, edge = verdict_on(ladder).answers
    assert "7.5 ms links (the scenario's own)" in mean
    assert "edge throughput" in edge


def test_a_ladder_without_a_scheme_is_refused():
    with pytest.raises(beamhaul.InputError, match="needs an algorithm that uses the backhaul"):
        beamhaul.ladder(algorithms="zf")


@pytest.mark.usefixtures("no_sweep_reports")
def test_an_algorithm_that_forwards_only_data_is_a_scheme_and_no_baseline():
    own = [EXAMPLES / "joint_matched.py", "mf"]
    ladder = beamhaul.ladder("small.toml", algorithms=own, vary={LATENCY: [2]}, draws=2)
    rows = {row["algorithm"]: row for row in ladder_rows(ladder)}
    assert rows["joint-matched"]["backhaul_bps"] == rows["joint-matched"]["user_data_bps"] > 0
    assert rows["joint-matched"]["baseline"] in ("silent-bf", "mf")
