import json
import os
import signal
import socket
import tomllib
from pathlib import Path

import psutil
import pytest

import beamhaul
from tests.support.commands import EXAMPLES, station_pids, wait_for
from tests.support.live import start_live
from tests.support.marks import long_cases
from tests.support.runs import assert_same_run

pytestmark = pytest.mark.system

SLOWED = "--set=clock.slowdown=5"


def test_real_processes_lose_rate_to_a_cut_are_really_killed_and_sim_repeats_it(shell):
    process, api = start_live(shell, "--algorithms=icbf", SLOWED)
    api.wait_for_share("icbf", lambda share: share > 0.8)
    cut = api.call("POST", "/api/faults", {"kind": "cut", "between": [0, 1]})
    wait_for(lambda: api.reading("icbf")["dropped"], "a drop")
    api.wait_for_share("icbf", lambda share: share < 0.6)
    api.call("DELETE", f"/api/faults/{cut['id']}")
    api.wait_for_share("icbf", lambda share: share > 0.8)

    (pid,) = station_pids("live/icbf", 2)
    crash = api.call("POST", "/api/faults", {"kind": "crash", "station": 2})
    wait_for(lambda: not psutil.pid_exists(pid), "the kill")
    wait_for(lambda: api.reading("icbf")["down"] == [2], "the station to be shown as down")
    pause = api.call("POST", "/api/faults", {"kind": "pause", "station": 0})
    api.wait_until(pause["from_ms"] + 30)
    api.call("DELETE", f"/api/faults/{crash['id']}")
    resumed = api.call("DELETE", f"/api/faults/{pause['id']}")
    api.call("POST", "/api/links", {"delay_ms": 25})
    api.wait_until(resumed["until_ms"] + 400)
    assert api.reading("icbf")["down"] == []
    api.call("POST", "/api/stop")
    assert "Report: live/report.html" in shell.finish(process).stdout

    real = beamhaul.load("live")["icbf"]
    again = beamhaul.run("live/icbf/scenario.toml", runtime="sim")
    assert [f.kind for f in real.faults] == ["cut", "crash", "pause", "restart"]
    assert_same_run(real, again)
    assert real.backhaul.max_delay_ms >= 24


@pytest.mark.long
def test_a_relays_hops_are_cut_and_shown(shell):
    process, api = start_live(shell, "--algorithms=icbf", SLOWED, "--set=backhaul.topology=star")
    assert [node["name"] for node in api.call("GET", "/api/network")["nodes"]] == [0, 1, 2, "hub"]
    wait_for(lambda: any(hop["ip_bytes"] for hop in api.reading("icbf")["hops"]), "traffic")
    cut = api.call("POST", "/api/faults", {"kind": "cut", "between": [1, "hub"]})
    wait_for(lambda: api.reading("icbf")["dropped"], "a drop")
    api.call("POST", "/api/links", {"between": [0, "hub"], "delay_ms": 40})
    api.wait_until(api.call("DELETE", f"/api/faults/{cut['id']}")["until_ms"] + 400)
    api.call("POST", "/api/stop")
    shell.finish(process)
    traffic = beamhaul.load("live")["icbf"].backhaul
    assert traffic.dropped_by_reason["cut"] > 0
    assert traffic.max_delay_ms == pytest.approx(50, abs=10)


@pytest.mark.parametrize(
    ("number", "runtime"),
    [(signal.SIGINT, "processes"), *long_cases((signal.SIGTERM, "sim"), (signal.SIGHUP, "sim"))],
)
def test_a_signal_leaves_an_ordinary_comparison_and_no_process(shell, number, runtime):
    def heed_the_signal():  # These tests may themselves be running under nohup.
        signal.signal(number, signal.SIG_DFL)

    process, api = start_live(
        shell, "--algorithms=lean-bf", f"--runtime={runtime}", SLOWED, preexec_fn=heed_the_signal
    )
    api.wait_until(60)
    children = psutil.Process(process.pid).children(recursive=True)
    os.killpg(process.pid, number)
    shell.finish(process)
    assert [(r.algorithm, r.status) for r in beamhaul.load("live")] == [
        ("lean-bf", "completed"),
        ("selfish", "completed"),
    ]
    assert Path("live/report.html").exists()
    assert not psutil.wait_procs(children, timeout=10)[1]
    shell.run("compare", "--algorithms=zf,mf", "--runtime=sim", "--out=live", "--overwrite")


@pytest.mark.long
def test_a_run_under_nohup_outlives_a_hang_up(shell):
    process, api = start_live(shell, "--algorithms=lean-bf", "--runtime=sim", prefix=["nohup"])
    api.wait_until(60)
    os.killpg(process.pid, signal.SIGHUP)
    api.wait_until(api.state()["t_ms"] + 200)
    api.call("POST", "/api/stop")
    assert "Report: live/report.html" in shell.finish(process).stdout


@pytest.mark.long
def test_a_station_that_dies_unasked_is_remarked_on(shell):
    process, api = start_live(shell, "--algorithms=icbf", "--no-floor", SLOWED)
    api.wait_until(60)
    os.kill(station_pids("live/icbf", 1)[0], signal.SIGKILL)
    wait_for(lambda: api.reading("icbf")["down"] == [1], "the death to be noticed")
    (shown,) = api.reading("icbf")["real_faults"]
    api.call("POST", "/api/stop")
    assert "station 1 from" in " ".join(shell.finish(process).stdout.split())
    (crash,) = beamhaul.run("live/icbf/scenario.toml", runtime="sim").faults
    assert (crash.kind, crash.stations, crash.from_ms) == ("crash", [1], shown["from_ms"])


def test_the_fault_command_has_the_same_controls(shell, monkeypatch):
    # Its channels are fixed, and its fault comes at a turn.
    process, api = start_live(
        shell, EXAMPLES / "crash.toml", "--runtime=sim", "--algorithms=lean-bf", SLOWED, settings={}
    )

    def fault(*words, status=0):
        done = shell.run("fault", *words, status=status)
        return done.stderr if status else json.loads(done.stdout)

    monkeypatch.setenv("BEAMHAUL_URL", api.address)
    cut, link = fault("cut", 0, 1), fault("link", 2, 3, "delay_ms=30")
    assert fault("list") == {"faults": [cut], "links": [link]}
    assert fault("end", cut["id"])["until_ms"] > cut["from_ms"]
    assert fault("slow", 1, "extra_ms=2", "duration_ms=20")["stations"] == [1]
    assert "names station 9" in fault("crash", 9, status=2)
    assert "unknown action 'heal'" in fault("heal", 1, status=2)
    assert "0-1" in fault("cut", "0-1", status=2)
    assert "with the id 99" in fault("end", 99, status=2)
    assert fault("end", link["id"])["delay_ms"] == 30
    assert "token" in fault("list", f"--url=127.0.0.1:{api.port}/?token=wrong", status=2)
    wait_for(lambda: api.reading("lean-bf")["faults_by_turn"], "the crash")
    assert api.reading("lean-bf")["faults_by_turn"][0]["kind"] == "crash"
    fault("stop")
    shell.finish(process)
    assert shell.run("replay", "live").stdout.count("identical") == 2
    assert "no live run answers" in fault("list", status=1)


def test_an_algorithm_that_fails_stops_them_all_and_is_named(shell):
    Path("brittle.py").write_text(
        "import beamhaul\n"
        "class Brittle(beamhaul.Algorithm):\n"
        "    def update(self, view):\n"
        "        assert view.now_ms < 100, 'snapped'\n"
        "        return view.sent.beams\n"
    )
    process, _ = start_live(shell, "--runtime=sim", "--algorithms=brittle.py")
    assert "snapped" in shell.finish(process, status=1).stdout
    assert [result.status for result in beamhaul.load("live")] == ["failed", "completed"]


def test_bad_input_is_refused_before_any_folder_is_made(shell, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = f"--port={taken.getsockname()[1]}"
        assert "already in use" in shell.run("live", port, status=2).stderr
    many = ["--port=0", "--set=network.sites=19", "--set=network.stations=57"]
    too_many = shell.run("live", *many, "--algorithms=s-bf,icbf,wmmse,lean-bf", status=2)
    assert "--runtime sim" in too_many.stderr
    monkeypatch.setenv("BEAMHAUL_TOKEN", "two words")
    assert "token" in shell.run("live", "--port=0", status=2).stderr
    assert not Path("runs").exists()


def test_the_default_network_loses_rate_to_a_cut_and_gets_it_back(shell):
    _, api = start_live(shell, "--runtime=sim", settings={})

    def gain(algorithm):
        return api.reading(algorithm)["gains"]["throughput_mbps"]

    api.wait_until(1000)
    assert gain("icbf") > -0.5
    cut = api.call("POST", "/api/faults", {"kind": "cut", "between": [0, 1]})
    wait_for(lambda: gain("icbf") < -0.7, "ICBF to stop", timeout_s=180)
    assert abs(gain("lean-bf")) < 0.1
    assert api.reading("icbf")["queue_bytes"] > api.reading("silent-bf")["queue_bytes"]
    api.call("DELETE", f"/api/faults/{cut['id']}")
    wait_for(lambda: gain("icbf") > -0.5, "ICBF to recover", timeout_s=180)
    assert list(api.state()["algorithms"]) == ["icbf", "lean-bf", "silent-bf"]


def test_a_killed_run_has_the_faults_that_were_made_by_hand(shell):
    process, api = start_live(shell, "--runtime=sim", "--algorithms=lean-bf")
    api.wait_until(1)
    made = api.call("POST", "/api/faults", {"kind": "cut", "between": [0, 1]})
    process.kill()
    process.wait()
    (fault,) = tomllib.loads(Path("live/lean-bf/scenario.toml").read_text())["fault"]
    assert (fault["between"], fault["at_ms"]) == ([0, 1], made["from_ms"])
