"""`beamhaul chaos`, on algorithms with planted bugs."""

import re
import tomllib
from pathlib import Path

import pytest

import beamhaul
from beamhaul.experiments.chaos import search
from beamhaul.experiments.chaos.schedules import Trouble
from beamhaul.inputs.scenario.files import load_scenario
from bs_agent.algorithms.loading import load_algorithm
from bs_agent.algorithms.registry import BUILT_IN
from tests.support.commands import wait_for

PLANTED = """
import beamhaul
from bs_agent.algorithms.paper import SBf

class Planted(SBf):
    name = "planted"
    has_missed = False

    def update(self, view):
        lacks_one = len(view.inbox) < len(view.peers)
        self.has_missed |= lacks_one
        step = super().update(view)
        {bug}
        return step
"""
BUGS = {
    "full inbox": ("[view.inbox[peer] for peer in view.peers]", "Crash: station .*KeyError"),
    "power": ("if lacks_one: return step.sent.beams + 1", "Crash: .*the limit is 1"),
    "latch": ("if self.has_missed: return 0 * step.sent.beams", "No recovery: the rate ends at"),
    "never done": ("step = beamhaul.Step(step.sent, unfinished=self.has_missed)", "Stall: "),
}
SMALL = """
[network]
stations = 3
users_per_cell = 1
antennas = 2
[stop]
max_turns = 40
epsilon = 0.1
"""


def plant(bug):
    Path("planted.py").write_text(PLANTED.format(bug=bug))
    Path("small.toml").write_text(SMALL)
    return ["chaos", "small.toml", "--algorithm=planted.py", "--out=found", "--workers=1"]


@pytest.mark.parametrize("name", BUGS)
def test_a_planted_bug_is_found_shrunk_to_one_fault_and_repeated_by_run(shell, name):
    bug, complaint = BUGS[name]
    printed = shell.run(*plant(bug), status=1).stdout
    assert re.search(complaint, printed)
    tables = tomllib.loads(Path("found/failing.toml").read_text())
    assert len(tables.get("fault", []) + tables.get("link", [])) == 1
    keys = {"algorithm": "planted.py", "runtime": "sim"}
    broken = beamhaul.run("found/failing.toml", **keys)
    healthy = beamhaul.run("found/failing.toml", settings={"fault": [], "link": []}, **keys)
    assert healthy.succeeded
    assert not broken.succeeded or broken.sum_rate < 0.95 * healthy.sum_rate


@pytest.mark.parametrize("schedule", ["FRAMES", "LOCAL_FRAMES", "ALL_TO_ALL"])
def test_the_failing_scenario_has_no_key_without_effect(shell, schedule):
    Path("broken.py").write_text(
        f"import beamhaul\nclass Broken(beamhaul.Algorithm):\n"
        f"    schedule = beamhaul.Schedule.{schedule}\n    def update(self, view): 1 / 0\n"
    )
    for seed in range(1, 5):
        flags = ["--algorithm=broken.py", f"--out={seed}"]
        shell.run("chaos", *flags, f"--seed={seed}", "--workers=1", status=1)
        flags[1] += "-again"
        again = shell.run("run", f"{seed}/failing.toml", *flags, "--runtime=sim", status=1)
        assert "warning" not in again.stderr


@pytest.mark.system
@pytest.mark.parametrize("command", ["run", "live"])
def test_sigterm_ends_an_endless_loop(shell, command):
    Path("planted.py").write_text(
        PLANTED.format(bug="open('began', 'w')\n        while True: pass")
    )
    flags = (
        ["--algorithm=planted.py"] if command == "run" else ["--algorithms=planted.py", "--port=0"]
    )
    process = shell.start(command, *flags, "--runtime=sim")
    wait_for(Path("began").exists, "the loop")
    process.terminate()
    assert re.search(r"does not return:\n.*planted\.py", shell.finish(process, 1).stderr)


def test_a_bug_that_takes_no_fault_is_said_to(shell):
    assert "no fault at all" in shell.run(*plant("1 / 0"), status=1).stdout
    assert not load_scenario("found/failing.toml").fault


def test_an_endless_loop_is_interrupted(monkeypatch):
    monkeypatch.setattr(search, "_PATIENCE_S", 0.1)
    Path("planted.py").write_text(PLANTED.format(bug="while lacks_one: pass"))
    scenario = load_scenario(tomllib.loads(SMALL), {"schedule.on_timeout": "stale"})
    crash = Trouble("fault", {"kind": "crash", "station": 1, "duration_ms": 500})
    finding = search.Trials(scenario, load_algorithm("planted.py")).judge([crash])
    assert "loop without end" in finding.reason
    assert "planted.py" in finding.traceback


@pytest.mark.parametrize("algorithm", BUILT_IN)
def test_the_built_in_algorithms_hold(shell, algorithm):
    printed = shell.run("chaos", f"--algorithm={algorithm}", "--schedules=8", "--seed=2").stdout
    assert "held under 8 schedules" in printed
    assert not Path("runs").exists()


@pytest.mark.system
def test_workers_find_the_same_failure_however_many_they_are(shell, real_workers):
    command = plant(BUGS["full inbox"][0])
    shell.run_process(*command, status=1)
    alone = Path("found/failing.toml").read_text()
    assert "--overwrite" in shell.run(*command, status=2).stderr
    shell.run_process(*command, "--workers=2", "--overwrite", status=1)
    assert Path("found/failing.toml").read_text() == alone


@pytest.mark.parametrize(
    ("flag", "cause"),
    [
        ("--schedules=0", "from 1 to"),
        ("--algorithm=ssca-bf", "one user"),
        ("--workers=0", "from 1"),
    ],
)
def test_bad_input_is_refused_and_is_no_finding(shell, flag, cause):
    assert cause in shell.run("chaos", "--set=network.stations=2", flag, status=2).stderr
