"""Topologies with real processes."""

import os
import signal
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest

import beamhaul
from protocol.wire.envelopes import RELAY, Envelope, Seals, keys_of
from tests.chaos import check_hops
from tests.support.commands import call, hops_of, is_running, sets, wait_for, wait_for_turn
from tests.support.marks import long_cases

STAR = {"backhaul.topology": "star", "network.stations": 3, "network.users_per_cell": 2}
# The real relay with its own key, but it passes on a changed copy before each message.
FORGER = """
import sys
from beamhaul.__main__ import main
from beamhaul.relay.hops import Hops

honest = Hops._arrive
def forging(self, now_ms, parcel):
    changed = parcel.envelope.data[:-1] + bytes([parcel.envelope.data[-1] ^ 1])
    self.arrived.append(parcel.envelope._replace(data=changed))
    honest(self, now_ms, parcel)
Hops._arrive = forging
sys.exit(main())
"""


def test_real_processes_give_the_beams_and_the_counts_of_sim():
    Path("d.txt").write_text("1\n2\n")
    thin = STAR | {"backhaul.delay_trace": "d.txt", "backhaul.bandwidth_mbps": 1}
    real = beamhaul.compare(thin, algorithms="s-bf,icbf,lean-bf,zf", out="runs")
    assert real.succeeded
    for name in ("s-bf", "icbf"):
        expected = beamhaul.run(thin, algorithm=name, runtime="sim")
        np.testing.assert_allclose(real[name].beams, expected.beams, atol=1e-10)
        assert real[name].backhaul.mean_delay_ms > 2 * 1.5
        for ends, hop in hops_of(expected).items():
            assert hops_of(real[name])[ends]["ip_bytes"] == hop["ip_bytes"]
    assert real["s-bf"].backhaul.connections == 3
    assert "relay (pid" in Path("runs/icbf/logs/relay.log").read_text()


def test_cuts_losses_and_crashes_act_behind_a_real_relay():
    faults = [
        {"kind": "cut", "between": [0, 1], "at_turn": 1},
        {"kind": "crash", "station": 2, "at_turn": 3, "duration_ms": 50},
    ]
    ring = {"backhaul.topology": "ring", "backhaul.loss": 0.05, "schedule.host_margin_ms": 20}
    result = beamhaul.run(STAR | ring | {"fault": faults, "backhaul.delay_ms": 1}, algorithm="icbf")
    assert result.status == "converged"
    assert [fault.kind for fault in result.faults] == ["cut", "crash", "restart"]
    assert {"cut", "lost"} <= set(result.backhaul.dropped_by_reason)
    assert hops_of(result)[0, 2]["passed"] > 2 * hops_of(result)[0, 1]["passed"]
    check_hops(result.backhaul.model_dump())


def test_a_mesh_has_no_relay_and_its_cuts_work_all_the_same():
    cut = {"kind": "cut", "between": [0, 1], "at_turn": 1, "duration_ms": 300}
    result = beamhaul.run({"fault": [cut], "backhaul.delay_ms": 2}, algorithm="icbf", out="run")
    assert (result.status, result.backhaul.connections) == ("converged", 12)
    assert result.backhaul.dropped_by_reason["cut"] >= 2
    assert not Path("run/logs/relay.log").exists()


@pytest.mark.parametrize("victim", ["relay", *long_cases("launcher")])
@pytest.mark.system
def test_the_relay_and_its_run_end_together(shell, victim):
    run = shell.start("run", *sets(STAR | {"backhaul.delay_ms": 300}), "--out=run")
    wait_for_turn("run", 1)
    pid = int(Path("run/logs/relay.log").read_text().split("(pid ")[1].split(")")[0])
    relay = psutil.Process(pid)
    os.kill(pid if victim == "relay" else run.pid, signal.SIGKILL)
    wait_for(lambda: not is_running(relay), "the relay to end")
    if victim == "relay":
        assert "the relay died" in shell.finish(run, status=1).stdout


@pytest.mark.system
def test_a_relay_that_holds_its_own_key_cannot_forge_a_message(shell):
    shell.run("split", *sets(STAR))
    keys = "--keys=deployment/{}/keys.json".format
    scenario = "deployment/coordinator/scenario.toml"
    coordinator, address = shell.start_coordinator(scenario, keys("coordinator"), "--out=run")
    for name in ("station-0", "station-1", "station-2"):
        channels = f"--channels=deployment/{name}/channels.npz"
        shell.start("agent", channels, keys(name), f"--coordinator={address}")
    call(sys.executable, "-c", FORGER, "relay", keys("relay"), f"--coordinator={address}")
    shell.finish(coordinator)
    result = beamhaul.load("run")
    np.testing.assert_allclose(result.beams, beamhaul.run(STAR, runtime="sim").beams, atol=1e-10)
    assert result.backhaul.dropped_by_reason == {"forged": result.backhaul.messages}


def test_a_seal_holds_for_one_pair_only():
    first, second, third = (Seals(keys_of(station, 3, b"secret")) for station in range(3))
    sealed = Envelope.decode(first.sealed(Envelope(0, 1, b"prices")).encode())
    assert (second.signer(sealed), third.signer(sealed)) == (0, RELAY)
    assert second.signer(third.sealed(Envelope(0, 1, b"prices"))) == RELAY
    assert second.signer(sealed._replace(sender=7)) == RELAY


def test_a_relay_that_is_missing_or_unwanted_is_named(shell):
    shell.run("split", "--set=network.stations=1")
    own = "--keys=deployment/coordinator/keys.json"
    star = "--set=backhaul.topology=star"
    assert "no key for the relay" in shell.run("coordinator", own, star, status=2).stderr
    _, address = shell.start_coordinator()
    assert "is a mesh" in shell.run("relay", f"--coordinator={address}", status=1).stderr
    off_loopback = address.replace("127.0.0.1", "0.0.0.0")
    assert "--insecure" in shell.run("relay", f"--coordinator={off_loopback}", status=2).stderr


def test_a_message_that_is_due_just_as_the_run_ends_is_in_flight():
    scenario = {
        "backhaul": {"topology": "chain", "delay_ms": 1},
        "motion": {"speed_kmh": 0, "duration_ms": 2},
        "sim.feedback_ms": 0,
    }
    traffic = beamhaul.run(scenario, algorithm="icbf", runtime="sim").backhaul
    # Of the 12 messages among 4 stations in a row, 6 have one hop to go, 4 have two and 2 three.
    assert (traffic.delivered, traffic.in_flight, traffic.unknown_fate) == (6, 6, 0)


def test_a_real_relay_accounts_for_what_is_on_its_hops_at_the_end():
    slow = STAR | {"backhaul.delay_ms": 5000, "budget.time_ms": 500}
    traffic = beamhaul.run(slow, algorithm="icbf").backhaul
    assert traffic.messages == traffic.in_flight > 0
    assert sum(hop["in_flight"] for hop in traffic.by_hop) == traffic.in_flight
