"""Algorithms that are programs, against the same algorithms as Python classes."""

import os
import signal
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest

import beamhaul
from tests.support.commands import EXAMPLES, call, is_running, station_pids, wait_for
from tests.support.marks import long_cases
from tests.support.runs import assert_same_run, simulate

SMALL = {"network": {"stations": 3, "users_per_cell": 2, "antennas": 2}, "stop.max_turns": 12}
NR = {
    "network": {"model": "uma", "fading": "clusters", "stations": 2, "users_per_cell": 2},
    **{"network.antennas": 4, "network.user_antennas": 2, "network.layers": 2},
    **{"network.subbands": 2, "csi": {"sounding": "busy", "noise_db": 12}, "modem": {}},
    **{"demand.files_per_s": 60, "motion.duration_ms": 60, "backhaul.delay_ms": 1},
}
PROGRAM = """#!{python} -IS
import json, os, sys, time
def say(answer):
    print(json.dumps(answer), flush=True)
for number, line in enumerate(sys.stdin):
    request = json.loads(line)
    if request["call"] == "hello":
        options = request["options"]
        open("pids", "a").write(f"{{os.getpid()}}\\n")
        say({{"name": "mine", "schedule": "{schedule}"}})
        continue
    view, answer = request["view"], {{}}
    heard = sum(got["payload"][0] for got in view["inbox"].values() if got["payload"])
    scale = (options.get("share", 1) / (1 + heard + sum(view["others_prices"])) / 4) ** 0.5
    parts = view["directions"].items()
    answer["beams"] = {{part: [[scale * x for x in row] for row in rows] for part, rows in parts}}
    {more}
    say(answer)
"""
OWN_MESSAGE = 'answer.update(message=scale, send_to=view["peers"][0], metrics={"heard": heard})'


def program(more="", schedule="round-robin", name="my program; $(x)"):
    path = Path(name).absolute()
    path.write_text(PROGRAM.format(python=sys.executable, schedule=schedule, more=more))
    path.chmod(0o755)
    return f"exec:{path}"


def running_programs():
    pids = map(int, Path("pids").read_text().split())
    return [pid for pid in pids if psutil.pid_exists(pid) and is_running(psutil.Process(pid))]


class Twin(beamhaul.Algorithm):
    per_subband = True
    heard, scale = 0.0, None

    def update(self, view):
        share = self.options.get("share", 1)
        self.scale = (share / (1 + self.heard + view.others_prices.sum()) / 4) ** 0.5
        return self.scale * view.cell.directions


class TalkingTwin(Twin):
    def update(self, view):
        payloads = [got.payload for got in view.inbox.values() if got.payload is not None]
        self.heard = sum(each[0] for each in payloads if not each.flags.writeable)
        return beamhaul.Step(super().update(view), metrics={"heard": self.heard})

    def message(self, view, peer):
        if self.scale is None:
            return beamhaul.Prices(view.own_prices)
        return np.array([self.scale]) if peer == view.peers[0] else None


@pytest.mark.parametrize("schedule", beamhaul.Schedule)
@pytest.mark.parametrize("scenario", [SMALL | {"backhaul.loss": 0.2}, NR], ids=["flat", "nr"])
def test_it_runs_as_its_twin_in_python_does(scenario, schedule):
    scenario = scenario | {"options.share": 0.5}
    twin = type("twin", (Twin,), {"schedule": schedule})
    assert_same_run(simulate(scenario, program(schedule=schedule.value)), simulate(scenario, twin))
    assert not running_programs()


@pytest.mark.parametrize("schedule", ["round-robin", "all-to-all", "frames"])
@pytest.mark.parametrize("scenario", [SMALL, NR], ids=["flat", "nr"])
def test_its_own_messages_and_numbers_are_those_of_its_twin(scenario, schedule):
    members = {
        "schedule": beamhaul.Schedule(schedule),
        "needs_neighbour_reports": schedule == "frames",
    }
    expected = simulate(scenario, type("twin", (TalkingTwin,), members))
    result = simulate(scenario, program(OWN_MESSAGE, schedule))
    assert_same_run(result, expected)
    assert result.metrics == pytest.approx(expected.metrics)
    assert result.metrics["heard"] > 0


def test_real_processes_give_the_run_of_sim_through_a_crash_and_a_sweep_takes_options():
    crash = {"kind": "crash", "station": 1, "at_ms": 3, "duration_ms": 10}
    scenario = SMALL | {"fault": [crash], "clock.slowdown": "auto"}
    assert_same_run(beamhaul.run(scenario, algorithm=program()), simulate(scenario, program()))
    quiet, loud = beamhaul.sweep(SMALL, algorithms=[f"{program()}[share=1e-9]", program()], draws=1)
    assert quiet["sum_rate"] < loud["sum_rate"] / 100
    assert not running_programs()


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ("sys.exit(3)", "exited with status 3"),
        ("os.kill(os.getpid(), 11)", "killed by signal 11"),
        ("time.sleep(1000)", "no answer in 3 s"),
        ("print('step 1', flush=True); time.sleep(1000)", "sent b'step 1"),
        ("print('{}')", "more than one line"),
        ("print('1' * 40_000_000, end='')", "over 32 MiB"),
        ("answer['message'] = [0] * 1_100_000", "cannot be sent"),
        ("answer['beams']['re'] = [[1, 1], [1, 1]]", "the limit is 1"),
        ("answer['beams'] = {'re': [0] * 4, 'im': [0] * 4}", "shape (4,)"),
        ("answer['beams']['im'] = 0", "but im has (1,)"),
        ("answer['beams']['im'][0][0] = None", "power nan"),
        ("answer['metric'] = {}", "unknown field `metric`"),
        ("answer['send_to'] = view['station']", "not some of its peers"),
    ],
)
@pytest.mark.parametrize("runtime", ["sim", *long_cases("processes")])
def test_one_that_misbehaves_fails_with_the_cause_and_its_log(more, cause, runtime, monkeypatch):
    monkeypatch.setenv("BEAMHAUL_PROGRAM_TIMEOUT_S", "3" if "no answer" in cause else "60")
    algorithm = program(f"print('last words', file=sys.stderr, flush=True); {more}")
    result = beamhaul.run(SMALL, algorithm=algorithm, runtime=runtime)
    assert result.status == "failed"
    assert cause in result.reason
    assert result.reason.endswith("last words")
    assert not running_programs()


@pytest.mark.parametrize("runtime", ["sim", "processes"])
def test_an_answer_that_comes_twice_fails_the_run_even_if_it_is_late(runtime):
    late_copy = "say(answer); sys.stdin.buffer.peek(1)"  # It waits for the next line, or the end.
    result = beamhaul.run(SMALL, algorithm=program(late_copy, "local"), runtime=runtime)
    assert result.status == "failed"
    assert "more than one line" in result.reason


def test_a_schedule_cannot_follow_an_option():
    algorithm = program(schedule='" + options.get("schedule", "local") + "')
    assert "changed its schedule" in simulate(SMALL, f"{algorithm}[schedule=frames]").reason


def test_what_is_no_program_is_refused_and_no_scenario_starts_one():
    Path("text").write_text("hello")
    for name, cause in ("absent", "no program"), ("text", "must be executable"):
        with pytest.raises(beamhaul.InputError, match=cause):
            beamhaul.run(algorithm=f"exec:{name}")
    with pytest.raises(beamhaul.InputError, match=r"\$\.schedule"):
        beamhaul.run(algorithm=program(schedule="ring"))
    Path("pids").unlink()
    with pytest.raises(beamhaul.InputError, match="never in a scenario"):
        beamhaul.run({"algorithm": program()})
    assert not Path("pids").exists()


@pytest.mark.system
@pytest.mark.parametrize(
    ("runtime", "sent"),
    [("sim", signal.SIGINT), ("sim", signal.SIGKILL), ("processes", signal.SIGINT)],
)
def test_no_process_outlives_the_command_even_if_it_never_reads(shell, runtime, sent, monkeypatch):
    monkeypatch.setenv("BEAMHAUL_PROGRAM_TIMEOUT_S", "3")
    fork = "os.fork(); open('pids', 'a').write(f'{os.getpid()}\\n')"
    fork += "; open('stuck', 'w'); time.sleep(1000)"
    process = shell.start("run", f"--algorithm={program(fork)}", f"--runtime={runtime}")
    wait_for(Path("stuck").exists, "the program to hang")
    os.killpg(process.pid, sent)
    process.wait(60)
    wait_for(lambda: not running_programs(), "the programs to end")


@pytest.mark.system
def test_a_station_that_is_killed_takes_its_program_with_it(shell):
    endless = ["--set=motion.speed_kmh=3", "--set=motion.duration_ms=1e6", "--out=run"]
    shell.start("run", f"--algorithm={program()}", *endless)
    station = psutil.Process(wait_for(lambda: station_pids("run", 1), "the station")[0])
    children = wait_for(lambda: len(station.children()) == 2 and station.children(), "its program")
    station.kill()
    wait_for(lambda: not any(map(is_running, children)), "its program to end")


@pytest.mark.system
@pytest.mark.parametrize(
    "scenario",
    [
        {"stop.max_turns": 12, "options.loading": 3},
        SMALL | {"network.antennas": 1},
        SMALL | {"network.users_per_cell": [1, 0, 3]},
        {"network": {"stations": 1, "users_per_cell": 1, "antennas": 1}},
        NR | {"csi.sounding": "all"},
    ],
)
def test_the_examples_in_octave_and_c_give_the_rates_of_python(scenario):
    call("cc", "-Wall", "-Werror", "-O2", "-o", "priced-c", EXAMPLES / "priced_leakage.c", "-lm")
    expected = simulate(scenario, EXAMPLES / "priced_leakage.py")
    for example in ("./priced-c", EXAMPLES / "priced-octave"):
        assert_same_run(simulate(scenario, f"exec:{example}"), expected)
