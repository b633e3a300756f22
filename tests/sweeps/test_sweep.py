import csv
import json
import re
import signal
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
from scipy import stats

import beamhaul
from beamhaul.results.csv_rows import csv_text, read_rows
from beamhaul.results.statistics import FEWEST_RELIABLE_DRAWS, Moments
from beamhaul.results.verdict import verdict_on
from tests.support import textbook
from tests.support.commands import is_running, wait_for
from tests.support.marks import long_cases

SMALL = {"network.stations": 2, "network.users_per_cell": 2, "network.antennas": 2}
LONG = [
    "sweep",
    "--runtime=sim",
    "--draws=30",
    "--vary=backhaul.loss=0,0.1",
    "--set=network.stations=3",
    "--set=stop.epsilon=0.3",
]


def lines(path):
    return Path(path).read_text().splitlines() if Path(path).exists() else []


@pytest.fixture(scope="module")
def uninterrupted():
    done = beamhaul.sweep(
        {"network.stations": 3, "stop.epsilon": 0.3},
        runtime="sim",
        draws=30,
        vary={"backhaul.loss": [0, 0.1]},
        workers=1,
    )
    return lines(done.folder / "results.csv")


def test_each_row_is_the_run_that_its_keys_and_seed_name():
    vary = {"network.snr_db": np.array([10, 20]), "backhaul.profile": ["dsl", "cable"]}
    rows = beamhaul.sweep(SMALL, vary=vary, draws=2, seed=7).rows()
    assert len(rows) == 16
    for row in rows:
        keys = {key: row[key] for key in vary}
        expected = beamhaul.run(
            SMALL | keys, algorithm=row["algorithm"], seed=row["seed"], runtime="sim"
        )
        assert row == {**keys, "draw": row["seed"] - 7, **expected.row()}


def test_intervals_are_students_and_savings_are_paired():
    done = beamhaul.sweep(SMALL, draws=50)
    table = pd.DataFrame(done.rows()).pivot(index="draw", columns="algorithm")
    rates, summary = table["sum_rate"]["s-bf"], done.summary()[0]
    _, high = stats.t.interval(0.95, 49, rates.mean(), stats.sem(rates))
    assert (summary["sum_rate"], summary["sum_rate_ci95"]) == pytest.approx(
        (rates.mean(), high - rates.mean())
    )
    units, (saving,) = table["information_units"], done.savings()
    assert saving["information_units_saving"] == pytest.approx(
        1 - units["s-bf"].mean() / units["icbf"].mean()
    )
    assert saving["rate_ratio_ci95"] < 0.2 * summary["sum_rate_ci95"] / summary["sum_rate"]


def test_a_ratios_interval_covers_the_truth_95_times_in_100():
    random, covered = np.random.default_rng(0), 0
    for _ in range(2000):
        pairs, y = Moments(), random.gamma(9, size=40)
        for pair in zip(0.8 * y + random.normal(size=40), y, strict=True):
            pairs.add(*pair)
        ratio, half_width = pairs.ratio()
        covered += abs(ratio - 0.8) < half_width
    assert covered / 2000 == pytest.approx(0.95, abs=0.015)


@pytest.mark.long
@pytest.mark.usefixtures("real_workers")
def test_intervals_hold_on_real_draws_wherever_there_is_no_warning():
    """Samples from 2,000 draws, whose own ratios stand for the truth."""
    table = pd.DataFrame(beamhaul.sweep(draws=2000).rows()).pivot(index="draw", columns="algorithm")
    random = np.random.default_rng(0)
    for metric in ("objective", "information_units"):
        pairs = table[metric][["s-bf", "icbf"]].to_numpy(float)
        truth, covered = pairs[:, 0].mean() / pairs[:, 1].mean(), 0
        for _ in range(2000):
            moments = Moments()
            for pair in random.choice(pairs, FEWEST_RELIABLE_DRAWS).tolist():
                moments.add(*pair)
            ratio, half_width = moments.ratio()
            covered += abs(ratio - truth) < half_width
        assert covered / 2000 > 0.925


def test_a_sweep_of_few_draws_warns_of_its_intervals():
    few, enough = (verdict_on(beamhaul.sweep(SMALL, draws=n, workers=1)).remarks for n in (29, 30))
    assert ["under 95%" in " ".join(remarks) for remarks in (few, enough)] == [True, False]


@pytest.mark.usefixtures("real_workers")
@pytest.mark.system
def test_batch_results_do_not_depend_on_the_workers():
    one, three = (beamhaul.sweep(SMALL, draws=600, workers=count) for count in (1, 3))
    assert lines(one.folder / "results.csv") == lines(three.folder / "results.csv")


@pytest.mark.parametrize("number", [signal.SIGINT, *long_cases(signal.SIGKILL)])
@pytest.mark.usefixtures("real_workers", "no_sweep_reports")
@pytest.mark.system
def test_an_interrupted_sweep_resumes_with_nothing_lost_or_doubled(shell, uninterrupted, number):
    sweeping = shell.start(*LONG, "--out=out")
    wait_for(lambda: len(lines("out/results.csv")) > 10, "the first rows")
    workers = psutil.Process(sweeping.pid).children()
    sweeping.send_signal(number)
    sweeping.wait()
    wait_for(lambda: not any(map(is_running, workers)), "the workers to exit", timeout_s=20)
    assert number == signal.SIGKILL or "--out out resumes" in sweeping.stderr.read()
    results = Path("out/results.csv")
    assert len(lines(results)) < len(uninterrupted)
    results.write_bytes(results.read_bytes()[:-30])  # As if the power had failed mid-line.
    assert len(beamhaul.load("out").rows()) == len(lines(results)) - 2

    shell.run(*LONG, "--out=out", "--workers=3")
    assert lines(results) == uninterrupted
    assert "differs in its draws" in shell.run(*LONG, "--draws=5", "--out=out", status=2).stderr


@pytest.mark.parametrize("runtime", ["batch", "sim"])
def test_a_sweep_runs_over_a_draws_axis_and_a_bad_draw_is_a_row(runtime):
    h = textbook.gaussian(np.random.default_rng(0), 2, 3, 2, 4)
    h[0, 0, 0, 0] = np.nan
    given = {"channels.axes": "station,user,antenna,draw", "channels.noise": 0.1}
    done = beamhaul.sweep(given, channels=h, algorithms=["s-bf"], runtime=runtime)
    bad, *good = done.rows()
    assert (bad["status"], "NaN" in bad["reason"], done.failures, done.summary()[0]["draws"]) == (
        "failed",
        True,
        1,
        3,
    )
    for row in good:
        alone = beamhaul.run(
            {"channels.noise": 0.1}, channels=h[..., row["draw"]], seed=row["seed"], runtime="sim"
        )
        assert row["sum_rate"] == pytest.approx(alone.sum_rate)
    with pytest.raises(beamhaul.InputError, match="hold 4"):
        beamhaul.sweep(given, channels=h, draws=5)


@pytest.mark.usefixtures("real_workers")
def test_a_worker_that_dies_spoils_only_its_own_draws():
    Path("doomed.py").write_text(
        "import os, beamhaul\n"
        "class Doomed(beamhaul.Algorithm):\n"
        "    def update(self, view):\n"
        "        return os._exit(9) if self.options['die'] else view.sent.beams\n"
    )
    rows = beamhaul.sweep(
        SMALL, algorithms="doomed.py", vary={"options.die": [False, True]}, draws=2
    ).rows()
    assert [row["status"] for row in rows] == ["converged"] * 2 + ["failed"] * 2


def test_the_command_takes_lists_and_names_and_prints_json(shell):
    vary = ["--vary=network.users_per_cell=[1,2],[2,1]", "--vary=start=mf,zf"]
    printed = json.loads(
        shell.run(
            "sweep", "--set=network.stations=2", *vary, "--draws=3", "--json", "--out=o"
        ).stdout
    )
    assert [(row["network.users_per_cell"], row["start"]) for row in printed["savings"]] == [
        ([1, 2], "mf"),
        ([1, 2], "zf"),
        ([2, 1], "mf"),
        ([2, 1], "zf"),
    ]
    assert len(pd.read_csv("o/summary.csv")) == 8
    assert Path("o/plots/sum_rate.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"vary": {"network.snr": [1]}}, "network.snr_db"),
        ({"vary": {"network.stations": [4, 0]}}, "network.stations = 0"),
        ({"vary": {"seed": [1, 2]}}, "--draws"),
        ({"algorithms": "ssca-bf"}, "one user a cell"),
        ({"algorithms": "ssca-bf", "vary": {"network.users_per_cell": [1, 2]}}, "one user a cell"),
        ({"runtime": "batch", "settings": {"backhaul.loss": 0.1}}, "use --runtime sim"),
        ({"runtime": "batch", "algorithms": "lean-bf"}, "use --runtime sim"),
        ({"draws": 0}, "draws must be"),
        ({"workers": 0}, "workers must be"),
    ],
)
def test_a_sweep_that_cannot_work_is_refused_before_it_starts(arguments, message):
    with pytest.raises(beamhaul.InputError, match=message):
        beamhaul.sweep(out="out", **arguments)
    assert not Path("out").exists()


def test_text_in_a_csv_is_never_a_formula():
    rows = [
        {"name": text, "algorithm": "zf", "x": -1.5}
        for text in ("#1", "=cmd()", "+1", "@a", "-b", "'q", 'a,"b"', "007", "true")
    ]
    Path("t.csv").write_text(csv_text(["name", "algorithm", "x"], rows))
    assert not [cells for cells in csv.reader(lines("t.csv")) if cells[0][0] in "=+-@"]
    assert list(read_rows(Path("t.csv"))) == rows


@pytest.mark.long
@pytest.mark.usefixtures("real_workers")
def test_the_quick_paper_gives_every_figure_with_its_data(shell):
    screen = shell.run("paper", "--quick", "--out=paper").stdout
    figures = {path.stem for path in Path("paper/figures").iterdir()}
    assert len(figures) == 8
    assert all(
        Path(f"paper/figures/{name}.{ending}").stat().st_size > 200
        for name in figures
        for ending in ("png", "pdf", "csv")
    )
    (saving,) = [
        row
        for row in beamhaul.load("paper/data/nine-stations-at-30-db").savings()
        if row["network.snr_db"] == 30
    ]
    claim = next(line for line in screen.splitlines() if "S-BF saves, M = 9" in line)
    assert "about 40%" in claim
    assert float(claim.split()[-4]) == pytest.approx(
        100 * saving["information_units_saving"], abs=0.5
    )


@pytest.mark.usefixtures("no_sweep_reports")
def test_a_sweep_of_other_arrays_settings_or_code_does_not_resume():
    def scaled(factor):
        class Scaled(beamhaul.Algorithm):
            def update(self, view):
                return factor * view.sent.beams

        return Scaled

    h = textbook.random_network(0)["h"]
    same = {
        "channels": h,
        "settings": {"channels.noise": 1},
        "algorithms": scaled(1),
        "draws": 1,
        "out": "out",
    }
    assert beamhaul.sweep(**same).rows() == beamhaul.sweep(**same).rows()
    for change in (
        {"channels": 2 * h},
        {"settings": {"channels.noise": 2}},
        {"algorithms": scaled(0.5)},
    ):
        with pytest.raises(beamhaul.InputError, match="differs in its inputs"):
            beamhaul.sweep(**same | change)


def test_a_sweep_never_overwrites_the_channels_that_it_reads():
    beamhaul.run(channels=textbook.random_network(0), runtime="sim", out="run")
    with pytest.raises(beamhaul.InputError, match="which this sweep reads"):
        beamhaul.sweep("run/scenario.toml", out="run", overwrite=True)


def test_the_reference_is_one_that_uses_the_backhaul():
    answers = verdict_on(beamhaul.sweep(SMALL, algorithms="s-bf,zf", draws=3)).answers
    assert re.fullmatch(r"zf reaches .* of s-bf's sum rate with no backhaul\.", *answers)
