"""A deployment's metrics, as Debian's Prometheus reads them."""

import json
import os
import signal
import subprocess
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlencode
from urllib.request import ProxyHandler, build_opener

import pytest

import beamhaul
from tests.support.commands import call, sets, wait_for
from tests.support.live import Api
from tests.support.relay import reserved_port

SETTINGS = {
    "network.stations": 3,
    "network.users_per_cell": 2,
    "demand.files_per_s": 20,
    "motion.duration_ms": 600_000,
    "backhaul.delay_ms": 7,
    "backhaul.loss": 0.2,
    "clock.slowdown": 3,
}


def start_prometheus(shell, port, token):
    """Returns a function that gives the values of a query."""
    job = {"job_name": "beamhaul", "static_configs": [{"targets": [f"127.0.0.1:{port}"]}]}
    job |= {"authorization": {"credentials": token}, "scrape_interval": "500ms"}
    Path("prometheus.yml").write_text(json.dumps({"scrape_configs": [job]}))
    address = f"127.0.0.1:{reserved_port()}"
    flags = ["--config.file=prometheus.yml", "--storage.tsdb.path=tsdb", "--log.level=error"]
    command = ["prometheus", *flags, f"--web.listen-address={address}"]
    shell.callback(shell.enter_context(subprocess.Popen(command)).kill)

    def values(query):
        url = f"http://{address}/api/v1/query?{urlencode({'query': query})}"
        with suppress(OSError), build_opener(ProxyHandler({})).open(url, timeout=10) as answer:
            return [float(each["value"][1]) for each in json.load(answer)["data"]["result"]]
        return []

    return values


@pytest.mark.system
def test_prometheus_sees_a_station_being_killed(shell):
    shell.run("split", *sets(SETTINGS))
    port, address = reserved_port(), f"127.0.0.1:{reserved_port()}"
    flags = [f"--listen={address}", f"--metrics=127.0.0.1:{port}", "--algorithm=periodic-bf"]
    coordinator = shell.start(
        "coordinator",
        *("deployment/coordinator/scenario.toml", *flags, "--out=run"),
        env=os.environ | {"BEAMHAUL_TOKEN": "secret"},
    )
    values = start_prometheus(shell, port, "secret")
    agents = [
        shell.start("agent", f"--channels={path}", f"--coordinator={address}")
        for path in sorted(Path("deployment").glob("station-*/channels.npz"))
    ]
    wait_for(lambda: values("beamhaul_station_up") == [1, 1, 1], "a scrape")
    wait_for(lambda: values("sum(beamhaul_link_dropped_total) > 0"), "a loss")
    delays_s = values("beamhaul_link_delay_seconds_total / beamhaul_link_delivered_total > 0")
    assert delays_s == pytest.approx([0.007] * max(len(delays_s), 1))
    assert values("sum(beamhaul_link_ip_bytes_total) - sum(beamhaul_ip_bytes_total)") == [0]

    os.killpg(agents[1].pid, signal.SIGKILL)
    wait_for(lambda: values("beamhaul_station_up") == [1, 0, 1], "the kill to show")
    assert values("beamhaul_faults > 0") == values('beamhaul_faults{kind="lost"}') == [1]
    wait_for(lambda: values('beamhaul_station_queue_bytes{station="1"} > 2e6'), "its queue to grow")
    wait_for(lambda: values("beamhaul_station_throughput_mbps > bool 0") == [1, 0, 1], "the rest")
    assert values("beamhaul_slowdown")[0] > 2.5

    api = Api(f"http://127.0.0.1:{port}/?token=secret")
    call("promtool", "check", "metrics", input=api.request("GET", "/metrics")[1])
    assert api.request("GET", "/metrics", Authorization=None)[0] == 401
    assert api.request("POST", "/api/stop")[0] == 404
    (delivered,) = values("sum(beamhaul_station_delivered_bytes_total)")
    coordinator.terminate()
    coordinator.communicate(timeout=60)
    assert 0 < delivered <= beamhaul.load("run").throughput.delivered_bytes + 10


@pytest.mark.parametrize("address", ["8750", "localhost:http", "localhost:70000"])
def test_a_bad_address_is_named(shell, address):
    assert "HOST:PORT" in shell.run("coordinator", f"--metrics={address}", status=2).stderr


def test_folders_of_one_name_are_different_projects_and_stay_the_same_ones(shell):
    Path("b/lab").mkdir(parents=True)
    Path("b/lab/.env").write_text("BEAMHAUL_PORT=9000\n")

    def written(folder):
        shell.run("compose", f"--out={folder}", "--overwrite")
        return Path(folder, ".env").read_text().splitlines()

    one, other = written("a/lab"), written("b/lab")
    assert one[0].startswith("COMPOSE_PROJECT_NAME=")
    assert (one[0] != other[0], other[1:]) == (True, ["BEAMHAUL_PORT=9000"])
    assert written("a/lab") == one
