"""The `processes` runtime, as the launcher runs it."""

import json
import os
import signal
from pathlib import Path

import numpy as np
import psutil
import pytest

import beamhaul
from tests.support import textbook
from tests.support.commands import (
    is_running,
    sets,
    station_pids,
    trace_events,
    wait_for,
    wait_for_turn,
)
from tests.support.marks import long_cases

ENDLESS = sets({"stop.epsilon": 0, "stop.max_turns": 10**8, "backhaul.delay_ms": 2})
SET_UP = {"connections", "setup_bytes"}


@pytest.mark.parametrize(
    ("algorithms", "given"),
    [
        ("s-bf,icbf,wmmse,zf,mf", {}),
        ("s-bf,icbf", {"settings": {"backhaul.encoding": "log8"}}),
        ("ssca-bf,icbf", {"settings": {"network.users_per_cell": 1, "network.stations": 9}}),
        ("s-bf,icbf", {"channels": textbook.random_network(0, (40, 0, 3))}),
        ("s-bf,icbf", {"settings": {"network.stations": 1}}),
    ],
)
def test_processes_and_sim_agree(algorithms, given):
    real, simulated = (
        beamhaul.compare(algorithms=algorithms, runtime=r, **given) for r in ("processes", "sim")
    )
    for ours, theirs in zip(real, simulated, strict=True):
        assert ours.status == "converged"
        np.testing.assert_allclose(ours.beams, theirs.beams, atol=1e-10)
        assert (ours.turns, ours.air) == (theirs.turns, theirs.air)
        assert ours.backhaul.model_dump(exclude=SET_UP) == theirs.backhaul.model_dump(
            exclude=SET_UP
        )
    assert all("bs_agent" not in child.cmdline() for child in psutil.Process().children())


@pytest.fixture
def running(shell):
    """An endless run a few turns in, and all of its processes."""
    launcher = shell.start("run", "--out=run", *ENDLESS)
    wait_for_turn("run", 5)
    family = psutil.Process(launcher.pid).children(recursive=True)
    assert len(family) == 5
    yield launcher
    wait_for(lambda: not any(map(is_running, family)), "every station to exit", timeout_s=15)


@pytest.mark.parametrize("number", [*long_cases(signal.SIGINT), signal.SIGTERM])
@pytest.mark.system
def test_an_interrupt_leaves_a_readable_partial_run(shell, running, number):
    os.killpg(running.pid, number)
    assert "interrupted" in shell.finish(running, status=1).stderr
    result = beamhaul.load("run")
    assert (result.status, result.turns) == ("failed", len(trace_events("run", "turn")) - 1)
    network = dict(np.load("run/channels.npz"))
    assert result.sum_rate == pytest.approx(textbook.objective(network, result.beams))


@pytest.mark.system
def test_a_station_that_dies_is_named(shell, running):
    os.kill(station_pids("run", 2)[0], signal.SIGKILL)
    assert "station 2 died" in shell.finish(running, status=1).stdout
    assert beamhaul.load("run").turns >= 5


@pytest.mark.system
def test_agents_exit_by_themselves_when_the_launcher_is_killed(running):
    running.kill()
    running.wait()
    assert all(json.loads(line) for line in Path("run/trace.jsonl").read_text().splitlines())
    assert beamhaul.load("run").reason == "the run did not reach its end"
