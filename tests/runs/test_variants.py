"""Settings of one algorithm side by side, and options that are arrays or files."""

import json
from pathlib import Path

import numpy as np
import pytest
import yaml

import beamhaul
from beamhaul.experiments.sweeps import tasks

pytestmark = pytest.mark.usefixtures("no_sweep_reports")

SHARES = """
from pathlib import Path
import numpy as np
import beamhaul

class Shares(beamhaul.Algorithm):
    name = "mine"
    schedule = beamhaul.Schedule.LOCAL
    power = beamhaul.Option(1.0, at_most=1)
    shares = beamhaul.Option(np.full(5, 0.2), at_least=0)
    table = beamhaul.Option(Path("one.txt"))

    def update(self, view):
        scale = self.power * float(self.table.read_text())
        return view.cell.directions * np.sqrt(scale * self.shares)[:, None]
"""


@pytest.fixture(autouse=True)
def _files():
    Path("code").mkdir()
    Path("code/mine.py").write_text(SHARES)
    Path("code/one.txt").write_text("1")
    Path("data").mkdir()
    Path("data/half.txt").write_text("0.5")
    np.save("data/first.npy", [1.0, 0, 0, 0, 0])


def powers(result):
    return np.sum(abs(result.beams[:5]) ** 2, axis=1).round(9).tolist()


@pytest.mark.parametrize("runtime", ["sim", "processes"])
def test_settings_of_one_algorithm_are_compared_and_stored_under_their_names(shell, runtime):
    expected = {
        "mine": [0.2] * 5,
        "mine[power=0.1]": [0.02] * 5,
        "mine[power=0.01]": [0.002] * 5,
        "mine[shares=[0,0.5,0,0,0],table=data/half.txt]": [0, 0.25, 0, 0, 0],
        "mine[shares=data/first.npy]": [1, 0, 0, 0, 0],
    }
    typed = ", ".join(name.replace("mine", "code/mine.py") for name in expected)
    flags = f"--algorithms={typed}", f"--runtime={runtime}", "--out=out", "--overwrite"
    shell.run("compare", *flags)
    stored = beamhaul.load("out")
    assert {name: powers(stored[name]) for name in expected} == expected
    assert [result.algorithm for result in stored] == list(expected)
    if runtime == "sim":
        assert shell.run("replay", "out", "--algorithm=code/mine.py").stdout.count("identical") == 5


def test_a_built_in_algorithm_takes_its_own_options():
    runs = beamhaul.compare(
        algorithms=["lean-bf", ("lean-bf", {"min_gain": 0.1}), "ICBF[max_outer=2]"], runtime="sim"
    )
    alone = beamhaul.run(algorithm="lean-bf", settings={"lean.min_gain": 0.1}, runtime="sim")
    assert runs["lean-bf[min_gain=0.1]"].user_rates == alone.user_rates != runs[0].user_rates
    assert runs["icbf[max_outer=2]"].turns == 2


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        ("code/mine.py[powr=1]", "Did you mean power"),
        ("code/mine.py[power=2]", "at most 1"),
        ("code/mine.py[power]", "KEY=VALUE"),
        ("code/mine.py[power=1", "KEY=VALUE"),
        ("code/mine.py[power=1,power=0]", "each option once"),
        ("code/mine.py[power=1],code/mine.py[ power = 1 ]", "named twice"),
        ("code/mine.py[shares=[-1]]", "at least 0"),
        ("code/mine.py[shares=[[1],[1,2]]]", "rows of one length"),
        ("code/mine.py[shares=data/half.txt]", r"\.npy file"),
        ("code/mine.py[table=absent.txt]", "there is no .*absent.txt"),
        (f"code/mine.py[shares={[0.125] * 50}]", "must be short"),
        ("zf[bits=1]", "It has predict;"),
        ("lean-bf[backhaul.loss=0.1]", "go in the scenario"),
    ],
)
def test_a_bad_option_is_refused(typed, message):
    with pytest.raises(beamhaul.InputError, match=message):
        beamhaul.compare(algorithms=typed, runtime="sim")


def test_an_array_option_comes_from_a_script_or_from_beside_the_scenario():
    Path("data/scenario.toml").write_text('[options]\nshares = "first.npy"\ntable = "half.txt"')
    result = beamhaul.run("data/scenario.toml", algorithm="code/mine.py", runtime="sim")
    assert powers(result) == [0.5, 0, 0, 0, 0]
    given = {"options.shares": np.eye(5)[2]}
    beamhaul.run(algorithm="code/mine.py", settings=given, runtime="sim", out="out")
    again = beamhaul.run("out/scenario.toml", algorithm="code/mine.py", runtime="sim")
    assert powers(again) == [0, 0, 1, 0, 0]


def test_a_pickle_is_no_array():
    np.save("objects.npy", np.array([{}], object))
    with pytest.raises(beamhaul.InputError, match="allow_pickle"):
        beamhaul.run(algorithm="code/mine.py[shares=objects.npy]", runtime="sim")


def test_a_sweep_notices_that_an_options_file_has_changed():
    keys = {"algorithms": "code/mine.py[shares=data/first.npy]", "draws": 1, "out": "out"}
    assert beamhaul.sweep(**keys).succeeded
    np.save("data/first.npy", [0.0, 1, 0, 0, 0])
    with pytest.raises(beamhaul.InputError, match="differs in its inputs"):
        beamhaul.sweep(**keys)


def test_containers_get_the_options_files_and_a_name_stays_text(shell):
    Path("data/half.txt").rename("data/${HOME}.txt")
    algorithms = "--algorithms=code/mine.py,code/mine.py[table=data/${HOME}.txt]"
    shell.run("compose", algorithms, "--set=options.shares=data/first.npy", "--out=out")
    command = yaml.safe_load(Path("out/docker-compose.yml").read_text())["services"]["coordinator"]
    (typed,) = [word for word in command["command"] if word.startswith("--algorithms")]
    assert "$" not in typed.replace("$$", "")

    def on_this_host(text):
        return text.replace("$$", "$").replace(
            "/algorithms/", f"{Path.cwd()}/out/compose/algorithms/"
        )

    Path("scenario.toml").write_text(on_this_host(Path("out/compose/scenario.toml").read_text()))
    Path("data").rename("gone")
    shell.run("compare", "scenario.toml", on_this_host(typed), "--runtime=sim", "--out=runs")
    assert [powers(each)[0] for each in beamhaul.load("runs")] == [1, 0.5]


def test_a_sweep_runs_an_algorithm_once_for_all_the_values_that_it_cannot_see(monkeypatch):
    matched = "view.cell.directions * (self.options['power'] / 5) ** 0.5"
    for name, beams in (("blind", "view.cell.directions / 3"), ("prying", matched)):
        Path(f"{name}.py").write_text(
            f"import beamhaul\nclass {name}(beamhaul.Algorithm):\n"
            f"    def update(self, view):\n        return {beams}\n"
        )
    algorithms = "code/mine.py,code/mine.py[power=0.3],s-bf,selfish,blind.py,prying.py"
    vary = {"options.power": [0.1, 1], "backhaul.delay_ms": [1, 5, 9]}
    counted, run_draws = [], tasks._run_draws

    def counting(runtime, algorithm, draws):
        counted.append(algorithm.name)
        return run_draws(runtime, algorithm, draws)

    monkeypatch.setattr(tasks, "_run_draws", counting)
    beamhaul.sweep(algorithms=algorithms, vary=vary, draws=2, out="once")
    times = {"mine": 2, "mine[power=0.3]": 1, "s-bf": 3, "selfish": 1, "blind": 6, "prying": 6}
    assert {name: counted.count(name) for name in times} == times

    monkeypatch.setattr("beamhaul.experiments.sweeps.design._may_depend_on", lambda *_: True)
    beamhaul.sweep(algorithms=algorithms, vary=vary, draws=2, out="each")
    for name in ("results.csv", "curves.csv"):
        assert Path("once", name).read_text() == Path("each", name).read_text()
    assert json.loads(Path("once/sweep.json").read_text())["algorithms"] == list(times)


def test_brackets_that_do_not_mean_what_they_seem_to_are_pointed_out(shell):
    shell.run("run", "--algorithm=code/mine.py[power=0.5]", "--runtime=sim", "--out=out")
    refused = shell.run("replay", "out", "--algorithm=code/mine.py[power=0.1]", status=2)
    assert "of 'mine[power=0.5]'" in refused.stderr
    with pytest.warns(beamhaul.BeamhaulWarning, match="options.power has no effect"):
        beamhaul.sweep(algorithms="code/mine.py[power=1]", vary={"options.power": [0]}, draws=1)
