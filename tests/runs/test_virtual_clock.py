"""Real processes on the virtual clock give the run that `sim` gives."""

import subprocess
import sys
from pathlib import Path

import pytest

import beamhaul
from bs_agent.algorithms.registry import BUILT_IN
from protocol.sockets.peers import Mailbox
from tests.support.commands import station_pids
from tests.support.marks import long_cases
from tests.support.runs import assert_same_run

SMALL = {
    "network": {"stations": 3, "users_per_cell": [2, 3, 2], "antennas": 3},
    "backhaul.delay_ms": 3,
    "clock.slowdown": "auto",
}
MOVING = {"motion": {"speed_kmh": 3, "duration_ms": 100}, "schedule.crashed_radio": "silent"}
FAULTS = [
    {"kind": "pause", "station": 0, "at_ms": 10, "duration_ms": 21},
    {"kind": "crash", "station": 1, "at_ms": 17, "duration_ms": 22},
    {"kind": "slow", "station": 2, "at_ms": 20, "duration_ms": 30, "extra_ms": 5},
    {"kind": "partition", "station": 2, "at_ms": 55, "duration_ms": 10},
    {"kind": "cut", "between": [0, 1], "at_ms": 70, "duration_ms": 10},
]
LOSSY = {"backhaul.loss": 0.1, "backhaul.jitter_ms": 1}
WORLDS = {
    "files, with faults": MOVING | LOSSY | {"demand.files_per_s": 100, "fault": FAULTS},
    "reliable, in a ring": LOSSY
    | {"backhaul.topology": "ring", "backhaul.reliable": True, "fault": FAULTS},
    "ideal links": {"backhaul.delay_ms": 0, "sim.feedback_ms": 0},
    "moving, on a thin star": MOVING | {"backhaul.topology": "star", "backhaul.bandwidth_mbps": 1},
    "a budget of bytes": {"budget.ip_bytes": 900},
}
ONE_OF_EACH_SCHEDULE = "s-bf,wmmse,icbf,lean-bf,silent-bf,zf"
THE_REST = ",".join(sorted(BUILT_IN.keys() - {"ssca-bf", *ONE_OF_EACH_SCHEDULE.split(",")}))


def assert_as_in_sim(scenario, algorithms):
    real = beamhaul.compare(scenario, algorithms=algorithms)
    simulated = beamhaul.compare(scenario, algorithms=algorithms, runtime="sim")
    for ours, theirs in zip(real, simulated, strict=True):
        assert_same_run(ours, theirs)
    return real


@pytest.mark.filterwarnings("ignore:.*has no effect")
@pytest.mark.parametrize("algorithms", [ONE_OF_EACH_SCHEDULE, *long_cases(THE_REST)])
@pytest.mark.parametrize("world", [*list(WORLDS)[:2], *long_cases(*list(WORLDS)[2:])])
def test_real_processes_give_the_messages_and_rates_of_sim(world, algorithms):
    real = assert_as_in_sim(SMALL | WORLDS[world], algorithms)
    assert any(result.backhaul.messages for result in real)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:.*has no effect")
def test_they_do_on_a_loaded_host(shell):
    for _ in range(8):
        busy = shell.enter_context(subprocess.Popen([sys.executable, "-c", "while True: pass"]))
        shell.callback(busy.kill)
    assert_as_in_sim(SMALL | WORLDS["files, with faults"], "icbf,lean-bf")


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:.*has no effect")
def test_an_algorithm_that_thinks_for_long_is_not_taken_for_dead():
    Path("thinker.py").write_text(
        "import time, beamhaul\nclass Thinker(beamhaul.Algorithm):\n"
        "    def update(self, view):\n"
        "        until_s = time.monotonic() + 5 * (view.now_ms < 5)\n"
        "        while time.monotonic() < until_s: pass\n"
        "        return view.cell.directions / 2\n"
    )
    (real,) = assert_as_in_sim(SMALL, "thinker.py")
    assert real.faults == []


def test_a_number_is_the_fastest_pace_and_a_crash_is_a_real_one():
    scenario = SMALL | MOVING | {"fault": FAULTS[1:2], "clock.slowdown": 12}
    result = beamhaul.run(scenario, algorithm="lean-bf", out="run")
    assert result.clock.slowdown >= 12
    assert len(station_pids("run", 1)) == 2


def test_a_frame_is_taken_only_by_its_ticket_and_under_its_senders_key():
    sender, receiver = Mailbox(1), Mailbox(0)
    first = sender.next_ticket
    frames = [sender.labelled(data) for data in (b"lost", b"wanted", b"next")]
    assert [receiver.put(frames[1], signer=2), receiver.put(b"junk", None)] == [None, None]
    assert receiver.take(1, first + 1) is None
    assert [receiver.put(frame, signer=1) for frame in frames] == [1, 1, 1]
    taken = [receiver.take(1, first + place) for place in (1, 0, 2)]
    assert taken == [b"wanted", None, b"next"]


@pytest.mark.parametrize("value", [0, 0.5, "fast", True])
def test_a_bad_factor_is_named(value):
    with pytest.raises(beamhaul.InputError, match=r"clock(.|: )slowdown"):
        beamhaul.run({"clock.slowdown": value})
