import json
from pathlib import Path

import numpy as np
import pytest
import yaml

import beamhaul
from tests.support.commands import EXAMPLES, sets
from tests.support.marks import long_cases

EXAMPLE = EXAMPLES / "priced_leakage.py"


def write(body, extra="", name="mine.py"):
    Path(name).write_text(
        f"import numpy as np, beamhaul\n{extra}\nclass Mine(beamhaul.Algorithm):\n    {body}\n"
    )
    return name


@pytest.mark.usefixtures("real_workers", "no_sweep_reports")
@pytest.mark.system
def test_the_example_runs_everywhere_with_counts_faults_and_reports(shell):
    assert len(EXAMPLE.read_text().splitlines()) < 60
    simulated = beamhaul.run(algorithm=EXAMPLE, runtime="sim")
    assert simulated.sum_rate > 2 * beamhaul.run(algorithm="zf", runtime="sim").sum_rate

    shell.run("run", f"--algorithm={EXAMPLE}", "--out=run", *sets({"backhaul.loss": 0.1}))
    real = beamhaul.load("run")
    np.testing.assert_allclose(real.beams, simulated.beams, atol=1e-10)
    assert real.backhaul.dropped_by_reason["lost"] > 0
    assert "priced-leakage converged" in Path("run/report.html").read_text()

    shell.run(
        "sweep",
        f"--algorithms={EXAMPLE},zf",
        "--draws=2",
        "--vary=options.loading=2,20",
        "--out=sweep",
    )
    rates = [
        row["sum_rate"]
        for row in beamhaul.load("sweep")
        if (row["algorithm"], row["seed"]) == ("priced-leakage", 1)
    ]
    assert rates[0] == simulated.sum_rate != rates[1]

    shell.run("compose", f"--algorithms={EXAMPLE}")
    command = yaml.safe_load(Path("deployment/docker-compose.yml").read_text())["services"][
        "station-0"
    ]["command"]
    assert command[-1] == "--algorithm=/algorithms/priced-leakage.py:PricedLeakage"


@pytest.mark.parametrize("schedule", beamhaul.Schedule)
def test_any_schedule_serves_a_users_class(schedule):
    class Matched(beamhaul.Algorithm):
        def update(self, view):
            return view.cell.directions / np.sqrt(len(view.cell.own))

    Matched.schedule = schedule
    result = beamhaul.run(algorithm=Matched, runtime="sim")
    assert result.status == "converged"
    assert result.sum_rate == pytest.approx(beamhaul.run(algorithm="mf", runtime="sim").sum_rate)
    assert bool(result.backhaul.messages) == ("LOCAL" not in schedule.name)
    with pytest.raises(beamhaul.InputError, match="file of its own"):
        beamhaul.run(algorithm=Matched)


@pytest.mark.parametrize("runtime", ["sim", "processes"])
@pytest.mark.parametrize(
    ("body", "reason"),
    [
        ("def update(self, view): return 1 / 0", "ZeroDivisionError: division by zero (/"),
        ("def update(self, view): raise SystemExit(0)", "Mine raised SystemExit"),
        ("def update(self, view): return 2 * view.sent.beams", "power 4; the limit is 1"),
        ("def update(self, view): return view.sent.beams * np.nan", "power nan"),
        ("def update(self, view): return None", "shape ()"),
        (
            "update = None; prices = lambda self, cell, wanted, interference: -wanted",
            "finite price",
        ),
        ("update = None; __init__ = lambda self, options: options['absent']", "KeyError"),
    ],
)
def test_a_faulty_algorithm_fails_its_run_with_the_reason(runtime, body, reason):
    result = beamhaul.run(algorithm=write(body), runtime=runtime)
    assert result.status == "failed"
    assert reason in result.reason


@pytest.mark.parametrize(
    ("body", "extra", "message"),
    [
        ("pass", "", "needs a method update"),
        ("update = None", "import not_installed", "ModuleNotFoundError"),
        ("update = None", "def broken(:", "SyntaxError"),
        ("update = None", "raise SystemExit(0)", "mine.py raised SystemExit"),
        ("update = None; name = 'SBF'", "", "built in"),
        ("update = None; name = '../x'", "", "letters, digits"),
        ("update = None", "class Other(beamhaul.Algorithm): pass", "mine.py:CLASS"),
    ],
)
def test_a_file_that_cannot_serve_is_refused(body, extra, message):
    with pytest.raises(beamhaul.InputError, match=message):
        beamhaul.run(algorithm=write(body, extra), runtime="sim")


def test_opening_someone_elses_folder_never_executes_code(shell):
    file = write("def update(self, view): return view.sent.beams", "open('executed', 'w').close()")
    shell.run("run", f"--algorithm={file}", "--runtime=sim", "--out=run")
    assert "identical" in shell.run("replay", "run", f"--algorithm={file}").stdout
    Path("executed").unlink()
    for name in ("scenario.toml", "result.json"):
        path = Path("run", name)
        path.write_text(path.read_text().replace('"Mine"', f'"{Path(file).absolute()}"'))
    shell.run("report", "run")
    for command in (
        ["replay", "run"],
        ["run", "run/scenario.toml"],
        ["compose", "run/scenario.toml", "--algorithms=x"],
    ):
        assert "on the command line" in shell.run(*command, status=2).stderr
    assert not Path("executed").exists()


@pytest.mark.parametrize(
    "command",
    [["run", "--runtime=sim", "--algorithm"], *long_cases(["sweep", "--draws=1", "--algorithms"])],
)
@pytest.mark.system
def test_what_an_algorithm_prints_stays_out_of_the_json(shell, command):
    done = shell.run_process(
        *command, write("def update(self, view): print('chat'); return view.sent.beams"), "--json"
    )
    assert json.loads(done.stdout)
    assert "chat" in done.stderr


@pytest.mark.parametrize("call", ["np.argmax([])", "importlib.import_module('absent')"])
def test_an_error_inside_a_library_names_the_users_own_line(call):
    file = write(f"def update(self, view): {call}", extra="import importlib")
    result = beamhaul.run(algorithm=file, runtime="sim")
    assert result.reason.endswith("mine.py, line 4)")


@pytest.mark.parametrize("schedule", beamhaul.Schedule)
def test_updates_that_take_no_time_cannot_hold_a_moving_run_for_ever(schedule):
    class Instant(beamhaul.Algorithm):
        def update(self, view):
            return beamhaul.Step(view.sent.beams, effort=0)

    Instant.schedule = schedule
    moving = {"network.stations": 2, "motion": {"speed_kmh": 3, "duration_ms": 20}}
    assert beamhaul.run(moving, algorithm=Instant, runtime="sim").status == "completed"
    result = beamhaul.run(moving | {"sim.feedback_ms": 0}, algorithm=Instant, runtime="sim")
    if schedule.uses_backhaul and not schedule.on_frames:
        assert result.status == "failed"
        assert "updates took no time" in result.reason
    else:
        assert result.status == "completed"


@pytest.mark.parametrize("helper", ["tools", *long_cases("utils", "scripts", "lib")])
@pytest.mark.system
def test_no_folder_of_a_checkout_hides_a_users_helper(shell, helper):
    Path(f"{helper}.py").write_text("SCALE = 0.5")
    file = write(
        "def update(self, view): return SCALE * view.sent.beams", f"from {helper} import *"
    )
    screen = shell.run_process(
        "run", f"--algorithm={file}", "--runtime=sim", "--set=stop.epsilon=1000"
    ).stdout
    assert "converged" in screen
