import json
from pathlib import Path

import numpy as np
import pytest

import beamhaul
from tests.support.commands import EXAMPLES, sets
from tests.support.marks import long_cases


# Without any setting it is the demo, which adds the mean of a thousand draws.
@pytest.mark.parametrize("settings", [["--set=seed=1"], *long_cases([])])
def test_compare_prints_one_screen_with_the_ledgers_numbers(shell, settings):
    screen = shell.run_process("compare", *settings, "--out=out").stdout
    assert len(screen.splitlines()) <= 24
    for result in beamhaul.load("out"):
        row = next(
            line.split() for line in screen.splitlines() if line.startswith(f" {result.algorithm} ")
        )
        traffic = result.backhaul
        counts = (
            result.turns,
            traffic.ip_bytes,
            traffic.information_units,
            traffic.messages,
            traffic.wire_bytes,
            result.air.reported_values,
        )
        assert row[1:8] == [f"{result.sum_rate:.2f}", *(f"{count:,}" for count in counts)]
        assert (result.folder / "logs" / "station-3.log").exists()


def test_json_is_alone_on_standard_output(shell):
    printed = json.loads(shell.run_process("run", "--json", "--runtime=sim", "--out=out").stdout)
    assert printed == json.loads(Path("out/result.json").read_text())
    assert np.load("out/beams.npz")["beams"].shape == (20, 5)


def test_a_run_folder_stands_alone(shell):
    first = beamhaul.run(
        EXAMPLES / "munich.toml", runtime="sim", settings={"channels.users_per_cell": 2}, out="a"
    )
    Path("a").rename("moved")
    again = json.loads(shell.run("run", "moved/scenario.toml", "--runtime=sim", "--json").stdout)
    assert again["objective_history"] == first.objective_history


def test_a_limit_is_exit_status_one(shell):
    assert (
        "not converged after 3 turns"
        in shell.run("run", "--runtime=sim", "--set=stop.max_turns=3", status=1).stdout
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--set=network.antenas=3"], "Did you mean network.antennas?"),
        (["--algorithm=ssca-bf"], "Use s-bf"),
        (["--algorithm=icfb"], "Did you mean icbf?"),
        (["--runtime=batch"], "batch is for sweeps"),
        (["--set", "seed"], "KEY=VALUE"),
        (["missing.toml"], "cannot read the scenario"),
        (["--channels=missing.npz"], "cannot read the channel file"),
        (["--set=network.stations=300", "--set=network.users_per_cell=1"], "use --runtime sim"),
    ],
)
def test_bad_input_is_exit_status_two_and_leaves_nothing(shell, arguments, message):
    assert message in shell.run("run", *arguments, status=2).stderr
    assert not list(Path().iterdir())


def test_an_earlier_run_is_replaced_only_when_asked_and_other_files_stay():
    beamhaul.compare(runtime="sim", out="out")
    Path("out/notes.txt").write_text("mine")
    with pytest.raises(beamhaul.InputError, match="--overwrite"):
        beamhaul.run(runtime="sim", out="out")
    beamhaul.run(runtime="sim", seed=7, out="out", overwrite=True)
    assert beamhaul.load("out").seed == 7
    assert Path("out/notes.txt").read_text() == "mine"
    assert not Path("out/icbf").exists()


def test_a_users_own_scenario_is_never_overwritten():
    Path("scenario.toml").write_text("seed = 3  # mine")
    with pytest.raises(beamhaul.InputError, match="not an earlier run's"):
        beamhaul.run("scenario.toml", runtime="sim", out=".", overwrite=True)
    assert "mine" in Path("scenario.toml").read_text()


def test_overwriting_spares_all_that_beamhaul_did_not_write():
    beamhaul.compare(algorithms="zf,mf", out="out")
    beamhaul.run(runtime="sim", out="out/mine")
    theirs = [
        Path("out", name)
        for name in ("plots/thesis.pdf", "logs/mine.log", "results.csv", "zf/notes")
    ]
    for path in theirs:
        path.parent.mkdir(exist_ok=True)
        path.touch()
    beamhaul.compare(algorithms="zf,s-bf", out="out", overwrite=True)
    assert all(path.exists() for path in [*theirs, Path("out/mine/result.json")])
    assert not Path("out/mf").exists()


def test_a_foreign_result_file_or_a_run_in_a_subfolder_is_not_replaced():
    Path("result.json").write_text('{"accuracy": 1}')
    with pytest.raises(beamhaul.InputError, match="not an earlier run's"):
        beamhaul.run(runtime="sim", out=".", overwrite=True)
    beamhaul.run(runtime="sim", out="out/s-bf")
    with pytest.raises(beamhaul.InputError, match="--overwrite"):
        beamhaul.compare(runtime="sim", out="out")


def test_running_out_of_memory_is_a_message(shell, monkeypatch):
    monkeypatch.setattr("beamhaul.runtimes.sim.Station", lambda *_: np.empty(1 << 50))
    assert "error: out of memory" in shell.run("run", "--runtime=sim", status=1).stderr
    (row,) = beamhaul.sweep(algorithms=["zf"], draws=1, runtime="sim")
    assert row["reason"].startswith("out of memory")


@pytest.mark.parametrize("within_site", ["free", "backhaul"])
def test_the_default_comparison_has_the_baselines_that_a_gain_needs(shell, within_site):
    network = {"model": "uma", "stations": 3, "users_per_cell": 1, "antennas": 2}
    settings = {f"network.{key}": value for key, value in network.items()}
    settings["backhaul.within_site"] = within_site
    printed = json.loads(shell.run("compare", *sets(settings), "--runtime=sim", "--json").stdout)
    names = [result["algorithm"] for result in printed]
    assert (names.count("silent-bf"), names.count("site-bf")) == (1, within_site == "free")
