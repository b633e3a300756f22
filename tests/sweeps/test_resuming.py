"""A sweep's folder, as users edit, extend and reuse it."""

import fcntl
import random
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import beamhaul
from beamhaul.experiments.sweeps.design import Design
from beamhaul.inputs.scenario.files import load_scenario
from beamhaul.results.verdict import verdict_on
from bs_agent.algorithms.paper import SBf
from tests.support import textbook
from tests.support.commands import call

pytestmark = pytest.mark.usefixtures("no_sweep_reports")

SMALL = {"network.stations": 2, "network.users_per_cell": 2, "network.antennas": 2}
GRID = {"network.snr_db": [30.0, 0.1 + 0.2], "start": ["mf", "random"]}
RESULTS = Path("out/results.csv")
SCALED = """
import beamhaul
from helper import FACTOR
class Scaled(beamhaul.Algorithm):
    def update(self, view):
        return view.cell.directions * FACTOR
"""


def sweep(draws=4, out="out", **arguments):
    return beamhaul.sweep(SMALL, **{"vary": GRID, "workers": 1} | arguments, draws=draws, out=out)


@pytest.fixture(scope="module")
def finished_once(tmp_path_factory):
    return sweep(out=tmp_path_factory.mktemp("finished")).folder


@pytest.fixture
def finished(finished_once):
    """A sweep of four draws in `out`."""
    return beamhaul.load(shutil.copytree(finished_once, "out"))


def test_sorting_the_rows_in_a_spreadsheet_changes_no_statistic(finished):
    summary, savings = pd.DataFrame(finished.summary()), pd.DataFrame(finished.savings())
    table = pd.read_csv(RESULTS).sort_values("sum_rate").assign(note="mine")
    table.to_csv(
        RESULTS, index=False, float_format="%.15g", lineterminator="\r\n", encoding="utf-8-sig"
    )
    after = beamhaul.load("out")
    pd.testing.assert_frame_equal(pd.DataFrame(after.summary()), summary, atol=1e-7)
    pd.testing.assert_frame_equal(pd.DataFrame(after.savings()), savings, atol=1e-7)
    assert [row["note"] for row in sweep(draws=5)].count("mine") == len(table)


@pytest.mark.parametrize(
    ("sep", "decimal", "encoding"),
    [(";", ",", "cp1252"), (";", ".", "utf-8-sig"), ("\t", ",", "utf-16"), (",", ".", "utf-16")],
)
def test_a_sweep_loads_and_resumes_as_any_spreadsheet_saves_it(finished, sep, decimal, encoding):
    rows = finished.rows()
    table = pd.DataFrame(rows).assign(note="a, b; c", mine="0.5")
    text = table.to_csv(index=False, sep=sep, decimal=decimal, lineterminator="\r\n")
    RESULTS.write_bytes(text.replace("False", "FALSCH").encode(encoding))
    expected = [row | {"note": "a, b; c", "mine": 0.5} for row in rows]
    assert beamhaul.load("out").rows() == expected
    assert [row for row in sweep(draws=5) if row["draw"] < 4] == expected


@pytest.mark.parametrize(
    ("edit", "complaint"),
    [
        (lambda lines: [*lines, lines[3]], "line 34, repeats"),
        (lambda lines: [lines[0], lines[1].replace("s-bf", "zf")], "line 2, is not a run"),
        (lambda lines: [lines[0], lines[1].replace("converged", "Converged")], "is not a run"),
        (lambda lines: [lines[0], lines[1].replace("converged,", "converged,x")], "not a number"),
        (lambda lines: [line.replace("status", "state") for line in lines], "no column"),
        (lambda lines: [lines[0], lines[1].replace("false", "EPÄTOSI")], "write true or false"),
    ],
)
def test_an_edit_that_would_change_the_statistics_is_named(finished, edit, complaint):
    RESULTS.write_text("".join(edit(RESULTS.read_text().splitlines(keepends=True))))
    with pytest.raises(beamhaul.InputError, match=complaint):
        beamhaul.load("out").summary()


def test_more_draws_extend_a_sweep_and_lost_or_failed_rows_are_made_up(finished):
    header, first, *rest = RESULTS.read_text().splitlines(keepends=True)
    random.Random(0).shuffle(rest)
    RESULTS.write_text("".join([header, first.replace("converged", "failed"), *rest[2:]]))
    reported = []
    assert sweep(draws=7, progress=lambda *counts: reported.append(counts)).succeeded
    assert reported[0] == (29, 56)
    fresh = sweep(draws=7, out=None)
    assert RESULTS.read_text() == (fresh.folder / "results.csv").read_text()


def test_nothing_takes_the_folder_of_a_running_sweep(finished):
    before = {file: file.read_bytes() for file in Path("out").rglob("*.*")}
    with RESULTS.open("ab") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        for intrude in (
            lambda: sweep(overwrite=True),
            lambda: sweep(draws=9),
            lambda: beamhaul.run(runtime="sim", out="out", overwrite=True),
        ):
            with pytest.raises(beamhaul.InputError, match="another sweep is writing"):
                intrude()
    assert {file: file.read_bytes() for file in Path("out").rglob("*.*")} == before


def test_a_sweep_of_arrays_saves_a_scenario_of_those_arrays():
    h = textbook.gaussian(np.random.default_rng(0), 2, 4, 2, 3)
    given = {"channels.axes": "station,user,antenna,draw", "channels.noise": 0.1}
    done = beamhaul.sweep(given, channels=h, workers=1, out="out")
    assert beamhaul.sweep("out/scenario.toml", workers=1).rows() == done.rows()


@pytest.mark.usefixtures("real_workers")
def test_a_change_to_a_module_that_the_algorithm_imports_is_noticed(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    Path("scaled.py").write_text(SCALED)
    Path("helper.py").write_text(
        "import importlib\nFACTOR = importlib.import_module('tools.limits').FACTOR"
    )
    Path("tools").mkdir()
    Path("tools/limits.py").write_text("FACTOR = 0.1")
    quiet = sweep(algorithms="scaled.py", vary={}).rows()[0]["sum_rate"]
    Path("tools/limits.py").write_text("FACTOR = 0.5")
    with pytest.raises(beamhaul.InputError, match="differs in its inputs"):
        sweep(algorithms="scaled.py", vary={})
    assert beamhaul.run(SMALL, algorithm="scaled.py", runtime="sim").sum_rate > quiet


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda file: np.savez(file, h=np.ones((2, 2, 2)), noise=2), "differs from"),
        (Path.unlink, "cannot read"),
    ],
)
def test_a_worker_refuses_a_file_that_is_not_the_sweeps(change, reason):
    file = Path("h.npz").absolute()
    np.savez(file, h=np.ones((2, 2, 2)), noise=1)
    (task,) = Design(load_scenario({"channels.file": file}), None, [SBf], {}, 2, None).tasks()
    assert [row["status"] for row in task.run()] == ["converged"] * 2
    change(file)
    assert [(row["status"], reason in row["reason"]) for row in task.run()] == [
        ("failed", True)
    ] * 2


@pytest.mark.parametrize(
    "timing",
    [{"schedule.on_timeout": "stale"}, {"schedule.timeout_ms": 0.1}, {"stop.stall_s": 1e-4}],
)
def test_batch_is_not_chosen_where_a_timeout_could_matter(timing):
    assert sweep(draws=1, vary={}, out=None, settings=timing).runtime == "sim"


@pytest.mark.parametrize(
    ("ending", "at_the_end"), [(b"\r", b"\r"), (b"\r\n", b""), (b"\n", b"\n\n")]
)
def test_extending_keeps_a_users_cells(finished, ending, at_the_end):
    header, *rows = RESULTS.read_bytes().splitlines()
    notes = b",=E2*2,1.10,M\xfcller"
    RESULTS.write_bytes(
        ending.join([header + b",,,who", *(row + notes for row in rows)]) + at_the_end
    )
    assert beamhaul.load("out").succeeded
    assert sweep(draws=5).succeeded
    assert RESULTS.read_bytes().count(notes.decode("cp1252").encode() + b"\n") == len(rows)


def test_results_under_a_title_and_in_capitals_give_the_same_summary(finished):
    summary, (header, *rows) = beamhaul.load("out").summary(), RESULTS.read_text().splitlines()
    lines = ["Runs of 3 March", "", f"# {header.upper()}", *rows[:2], ",,,", *rows[2:], ""]
    RESULTS.write_text("\n".join(lines).replace(",", ";"))
    assert beamhaul.load("out").summary() == summary


@pytest.mark.parametrize("missing", ["", "NaN", "NA"])
def test_results_that_pandas_or_r_saved_give_the_same_verdict(finished, missing):
    verdict = verdict_on(beamhaul.load("out"))
    pd.read_csv(RESULTS).to_csv(RESULTS, na_rep=missing)
    assert verdict_on(beamhaul.load("out")) == verdict


def test_a_file_that_is_refused_is_left_as_it_is(finished):
    RESULTS.write_text(edited := RESULTS.read_text().replace("status", "state").rstrip())
    with pytest.raises(beamhaul.InputError, match="no column"):
        sweep(draws=5)
    assert RESULTS.read_text() == edited


@pytest.mark.long
def test_a_sweep_of_a_scripts_own_class_resumes_in_a_new_process():
    Path("script.py").write_text(
        "import beamhaul\n"
        "class Mine(beamhaul.Algorithm):\n"
        "    def update(self, view): return view.sent.beams\n"
        "assert beamhaul.sweep(algorithms=[Mine], draws=1, workers=1, out='out').succeeded\n"
    )
    for _ in range(2):
        call(sys.executable, "script.py")
    assert len(beamhaul.load("out").rows()) == 1


def test_a_sweep_without_a_folder_or_a_name_can_be_iterated():
    assert [row["draw"] for row in sweep(draws=1, vary={}, out=None)] == [0, 0]


READS_A_FILE = """
import beamhaul, pathlib
SHARE = float(pathlib.Path(__file__).with_name("share.txt").read_text())
class Reader(beamhaul.Algorithm):
    schedule = beamhaul.Schedule.LOCAL
    data_files = {declared}
    def update(self, view):
        return SHARE * view.sent.beams
"""


@pytest.mark.parametrize("declared", [[], ["share.txt"]])
def test_reused_rows_are_counted_and_a_declared_data_file_is_watched(shell, declared):
    Path("mine").mkdir()
    Path("mine/reader.py").write_text(READS_A_FILE.format(declared=declared))
    Path("mine/share.txt").write_text("1")
    sweep = ["sweep", "--algorithms=mine/reader.py", "--out=out"]
    assert "0 of 2 rows were reused" in shell.run(*sweep, "--draws=2").stdout
    extended = shell.run(*sweep, "--draws=3")
    assert "2 of 3 rows were reused" in extended.stdout
    assert ("data_files" in extended.stderr) == (not declared)
    if declared:
        Path("mine/share.txt").write_text("0.0")
        assert "differs in its inputs" in shell.run(*sweep, "--draws=3", status=2).stderr
        shell.run(*sweep, "--draws=3", "--overwrite")
        assert beamhaul.load("out").summary()[0]["sum_rate"] == 0
        shell.run("compose", "--algorithms=mine/reader.py", "--out=deployed")
        assert Path("deployed/compose/algorithms/share.txt").read_text() == "0.0"
