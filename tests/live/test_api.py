import json
import os
import socket
from pathlib import Path

import psutil
import pytest
from prometheus_client.parser import text_string_to_metric_families

from beamhaul.inputs import limits
from tests.support.commands import Shell
from tests.support.live import LIGHT, start_live

CUT = {"kind": "cut", "between": [0, 1]}


@pytest.fixture(scope="module")
def live(tmp_path_factory):
    with Shell() as shell:
        yield start_live(
            shell,
            "--runtime=sim",
            "--algorithms=icbf",
            "--allow-host=lab.example",
            "--set=clock.slowdown=3",
            cwd=tmp_path_factory.mktemp("live"),
            env={**os.environ, "BEAMHAUL_TOKEN": "a+b&c"},
        )


@pytest.fixture
def api(live):
    return live[1]


def test_it_listens_on_loopback_alone_with_the_given_token(live):
    process, api = live
    listening = [c for c in psutil.Process(process.pid).net_connections() if c.status == "LISTEN"]
    assert [tuple(each.laddr) for each in listening] == [("127.0.0.1", api.port)]
    assert api.token == "a+b&c"
    assert api.request("GET", api.address.partition(str(api.port))[2], Authorization=None)[0] == 200


def test_every_route_needs_the_token_and_our_own_host_and_origin(api):
    described = api.call("GET", "/openapi.json")["paths"]
    routes = [(m.upper(), path.format(id=1)) for path in described for m in described[path]]
    assert ("POST", "/api/stop") in routes
    for route in [*routes, ("GET", "/"), ("GET", "/openapi.json"), ("GET", "/nowhere")]:
        for wrong in (None, "Bearer wrong", "Bearer é", "Bearer", f"Basic {api.token}"):
            assert api.request(*route, Authorization=wrong)[0] == 401
        for host in ("evil.example", "localhost.evil.example", "a@localhost", "192.0.2.1", "["):
            assert api.request(*route, Host=host)[0] == 403
        for origin in ("http://evil.example", "null", "http://127.0.0.1:1"):
            assert api.request(*route, Origin=origin)[0] == 403
    assert api.request("POST", "/api/stop?token=a%2Bb%26c", Authorization=None)[0] == 401
    for host in (f"localhost:{api.port}", "lab.example", "[::1]:9"):
        assert api.request("GET", "/api/state", Host=host, Origin=f"http://{host}")[0] == 200
    assert api.state()["status"] == "running"


@pytest.mark.parametrize(
    ("path", "body", "cause"),
    [
        ("faults", {"kind": "meteor", "station": 0}, "kind = 'meteor'"),
        ("faults", {"kind": "crash", "station": 3}, "the fault names station 3"),
        ("faults", {"kind": "crash"}, "`station`"),
        ("faults", {"kind": "cut", "between": [1, 1]}, "two different"),
        ("faults", {"kind": "cut", "between": [1, "hub"]}, "no routers"),
        ("faults", {"kind": "partition", "stations": [0, 1, 2]}, "every station"),
        ("faults", CUT | {"at_ms": 0}, "in force from now"),
        ("faults", CUT | {"duration_ms": -1}, "duration_ms"),
        ("faults", CUT | {"duraton_ms": 1}, "Did you mean fault.duration_ms"),
        ("links", {"delay_trace": "ping.txt"}, "reads no file"),
        ("links", {"capacity_trace": "lte.up"}, "reads no file"),
        ("links", {"loss": 2}, "loss = 2"),
        ("links", {"loss": True}, "cannot be true"),
        ("links", {"between": [0, 1]}, "no condition"),
        ("links", {"between": [0, 7], "loss": 1}, "the link names station 7"),
        ("links", {"loss": 1, "end_ms": 0}, "already at"),
        ("links", '{"delay_ms": NaN}', "finite"),
        ("links", '{"\\ud800": 1}', "not JSON"),
        ("links", "[" * 9000, "not JSON"),
        ("links", "[]", "an object"),
        ("links", b"\xff", "not JSON"),
        ("links", "", "not JSON"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_bad_input_gets_its_cause_and_changes_nothing(api, path, body, cause):
    def ids():
        state = api.state()
        return {change["id"] for change in state["faults"] + state["links"]}

    before = ids()
    status, text = api.request("POST", f"/api/{path}", body)
    assert status == 422
    assert cause in json.loads(text)["detail"]
    assert ids() <= before


def test_a_large_body_is_refused_without_waiting_for_its_end(api):
    with socket.create_connection(("127.0.0.1", api.port), timeout=30) as connection:
        head = f"POST /api/links HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {api.token}"
        connection.sendall(f"{head}\r\nContent-Length: 999999999\r\n\r\n".encode())
        connection.sendall(b" " * (limits.LIVE_BODY_BYTES + 1))
        assert connection.recv(100).startswith(b"HTTP/1.1 413")


def test_a_client_that_stalls_holds_nothing_up(api):
    with socket.create_connection(("127.0.0.1", api.port), timeout=30) as stalled:
        head = f"POST /api/links HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {api.token}"
        stalled.sendall(f"{head}\r\nContent-Length: 99\r\n\r\n{{".encode())
        until_ms = api.state()["t_ms"] + 50
        api.wait_until(until_ms)
        assert api.reading("icbf")["t_ms"] >= until_ms


def test_a_change_can_be_ended_once_and_only_by_its_own_route(api):
    link = api.call("POST", "/api/links", {"between": [0, 1], "delay_ms": 33})
    delays = {(hop["from"], hop["to"]): hop["delay_ms"] for hop in api.call("GET", "/api/links")}
    assert (delays[1, 0], delays[0, 2]) == (33, 10)
    assert api.request("DELETE", f"/api/faults/{link['id']}")[0] == 404
    ended = api.call("DELETE", f"/api/links/{link['id']}")
    assert ended["until_ms"] > link["from_ms"]
    api.wait_until(ended["until_ms"])
    assert [api.request("DELETE", f"/api/links/{n}")[0] for n in (link["id"], 0, 99, "x")] == [
        *(404, 404, 404, 422)
    ]


def test_metrics_count_what_the_state_does(api):
    api.wait_until(100)
    before = api.reading("icbf")["ip_bytes"]
    families = text_string_to_metric_families(api.request("GET", "/metrics")[1])
    values = {(s.name, s.labels.get("algorithm")): s.value for f in families for s in f.samples}
    assert (
        0 < before <= values["beamhaul_ip_bytes_total", "icbf"] <= api.reading("icbf")["ip_bytes"]
    )
    assert (
        values["beamhaul_ip_bytes_total", "selfish"] == 0 < values["beamhaul_sum_rate", "selfish"]
    )
    assert values["beamhaul_slowdown", None] >= 3 - 1e-6


def test_with_demand_the_objective_and_the_gain_are_true(shell):
    busy = LIGHT | {
        "utility": "proportional-fair",
        "demand": {"files_per_s": 10, "file_kb": 50_000},
    }
    busy["network"] = LIGHT["network"] | {"users_per_cell": 30}
    flags = ["--runtime=sim", "--algorithms=lean-bf,silent-bf,selfish"]
    _, api = start_live(shell, *flags, settings=busy)
    api.wait_until(300)
    lean, *silent = api.state()["algorithms"].values()
    assert min(lean["user_rates"]) == 0 < lean["objective_rate"] < max(lean["user_rates"])
    assert 0 <= lean["edge_mbps"] < lean["throughput_mbps"]
    assert lean["queue_bytes"] == pytest.approx(sum(s["queue_bytes"] for s in lean["stations"]))
    best = max(each["throughput_mbps"] for each in silent)
    assert lean["gains"]["throughput_mbps"] == pytest.approx(lean["throughput_mbps"] / best - 1)


def test_the_slowdown_is_that_of_a_simulation_that_cannot_keep_up(shell):
    Path("sleepy.py").write_text(
        "import time, beamhaul\nclass Sleepy(beamhaul.Algorithm):\n"
        "    schedule = beamhaul.Schedule.LOCAL\n"
        "    def update(self, view):\n        time.sleep(0.04)\n        return view.sent.beams\n"
    )
    _, api = start_live(shell, "--runtime=sim", "--algorithms=sleepy.py")
    api.wait_until(200)
    assert api.state()["slowdown"] > 4  # Three updates of 40 ms in each frame of 20 ms.
