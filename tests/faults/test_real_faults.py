"""What is done to a deployment's processes is recorded, and loses nothing measured."""

import os
import signal
from pathlib import Path

import pytest

import beamhaul
from tests.support.commands import sets, trace_events, wait_for
from tests.support.relay import Relay, reserved_port

pytestmark = pytest.mark.system

FILES = {
    "network.stations": 3,
    "network.users_per_cell": 2,
    "demand.files_per_s": 40,
    "motion.duration_ms": 600_000,
    "backhaul.delay_ms": 2,
}
SCENARIO = "deployment/coordinator/scenario.toml"


class Lab:
    def __init__(self, shell, settings, *flags):
        shell.run("split", *sets(FILES | settings))
        self.shell, self.address = shell, f"127.0.0.1:{reserved_port()}"
        self.flags = [SCENARIO, f"--listen={self.address}", *flags]
        self.start_coordinator()

    def start_coordinator(self):
        self.coordinator, _ = self.shell.start_coordinator(*self.flags)

    def agent(self, station, *more):
        channels = f"--channels=deployment/station-{station}/channels.npz"
        return self.shell.start("agent", channels, f"--coordinator={self.address}", *more)

    def relay(self):
        return self.shell.start("relay", f"--coordinator={self.address}")

    def stop(self):
        self.coordinator.terminate()
        self.coordinator.communicate(timeout=60)
        return beamhaul.load("run")


def go_on(folder="run", turns=20):
    so_far = len(trace_events(folder, "turn"))
    wait_for(lambda: len(trace_events(folder, "turn")) > so_far + turns, "the run to go on")


def wait_for_fault(kind, count=1):
    def has_come():
        return sum(each["kind"] == kind for each in trace_events("run", "fault")) >= count

    wait_for(has_come, kind)
    go_on()


def repeated(result, algorithm=None):
    span = {"motion.duration_ms": 2 * round(500 * result.elapsed_s)}
    return beamhaul.run("run/scenario.toml", settings=span, algorithm=algorithm, runtime="sim")


def times_of(faults):
    return [pytest.approx((fault.from_ms, fault.until_ms)) for fault in faults]


def test_a_kill_and_a_pause_become_crashes_that_sim_repeats(shell):
    lab = Lab(shell, {}, "--algorithm=lean-bf", "--out=run")
    agents = [lab.agent(station) for station in range(3)]
    go_on()
    os.killpg(agents[1].pid, signal.SIGKILL)
    wait_for_fault("lost")
    lab.agent(1)
    wait_for_fault("restart")
    os.killpg(agents[2].pid, signal.SIGSTOP)
    wait_for_fault("lost", 2)
    os.killpg(agents[2].pid, signal.SIGCONT)
    wait_for_fault("restart", 2)
    real = lab.stop()
    lost = [fault for fault in real.faults if fault.kind == "lost"]
    assert [fault.stations for fault in lost] == [[1], [2]]
    simulated = repeated(real)
    assert [(fault.from_ms, fault.until_ms) for fault in simulated.injected] == times_of(lost)
    assert simulated.throughput.mean_mbps == pytest.approx(real.throughput.mean_mbps, rel=0.05)
    assert len(repeated(real, "selfish").injected) == 2
    shell.run("report", "run")
    assert "lost 2" in Path("run/report.html").read_text()


def test_a_station_that_is_cut_off_is_parted_from_each_sender_until_frames_pass_again(shell):
    lab, port = Lab(shell, {}, "--algorithm=periodic-bf", "--out=run"), reserved_port()
    cable = Relay(port)
    lab.agent(0, f"--listen=127.0.0.1:{port}", f"--advertise={cable.address}")
    lab.agent(1), lab.agent(2)
    go_on()
    cable.is_plugged_in.clear()
    wait_for_fault("disconnected", 2)
    before = len(trace_events("run", "delivered"))
    cable.is_plugged_in.set()

    def senders():
        return {
            each["from"] for each in trace_events("run", "delivered")[before:] if not each["to"]
        }

    wait_for(lambda: senders() == {1, 2}, "both to be heard again")
    real = lab.stop()
    assert sorted(fault.between for fault in real.faults) == [[1, 0], [2, 0]]
    assert (real["unasked_cuts"], real.backhaul.unknown_fate) == (2, 0)
    simulated = repeated(real)
    assert [(fault.from_ms, fault.until_ms) for fault in simulated.faults] == times_of(real.faults)
    drops = [each.backhaul.dropped_by_reason["partition"] for each in (real, simulated)]
    assert drops[0] == pytest.approx(drops[1], abs=2)


def test_a_restarted_relay_is_an_outage(shell):
    settings = {"backhaul.topology": "star", "fault.0.kind": "cut", "fault.0.between": [0, "hub"]}
    lab = Lab(shell, settings, "--algorithm=periodic-bf", "--out=run")
    relay, _ = lab.relay(), [lab.agent(station) for station in range(3)]
    go_on(turns=100)
    relay.kill()
    wait_for_fault("outage")
    before = len(trace_events("run", "delivered"))
    lab.relay()
    wait_for(lambda: len(trace_events("run", "delivered")) > before + 10, "the backhaul to work")
    real = lab.stop()
    (outage,) = [fault for fault in real.faults if fault.kind == "outage"]
    assert 0 < outage.from_ms < outage.until_ms < 1e3 * real.elapsed_s
    assert not any(0 in (each["from"], each["to"]) for each in trace_events("run", "delivered"))
    passed = sum(hop["passed"] for hop in real.backhaul.by_hop if hop["from"] == "hub")
    assert passed > real.backhaul.delivered - before + 10  # The first relay's counts are kept.
    assert repeated(real).backhaul.delivered == pytest.approx(real.backhaul.delivered, rel=0.1)


def test_the_next_coordinator_keeps_what_was_measured_and_carries_on(shell):
    paced = {"motion.duration_ms": 200, "clock.slowdown": 20}
    lab = Lab(shell, paced, "--algorithms=zf,lean-bf,selfish")
    agents = [lab.agent(station) for station in range(3)]

    def saved():
        folders = list(Path("runs").glob("*/lean-bf/files.csv"))
        return folders and beamhaul.load(folders[0].parent).throughput and folders[0].parents[1]

    folder = wait_for(saved, "the second run to be saved")
    lab.coordinator.kill()
    lab.coordinator.wait()
    first = (folder / "zf/result.json").read_bytes()
    lab.start_coordinator()
    shell.finish(lab.coordinator, status=1)
    for agent in agents:
        shell.finish(agent)
    assert list(Path("runs").iterdir()) == [folder]
    assert (folder / "zf/result.json").read_bytes() == first
    finished, cut_off, last = beamhaul.load(folder)
    assert [finished.status, cut_off.status, last.status] == ["completed", "failed", "completed"]
    whole = beamhaul.run(SCENARIO, algorithm="lean-bf", runtime="sim").files
    expected = whole.bytes[whole.finished_ms <= 1e3 * cut_off.elapsed_s].sum()
    assert 0 < expected <= cut_off.throughput.delivered_bytes < whole.delivered_bytes.sum()
    assert not list(folder.glob(".*"))
