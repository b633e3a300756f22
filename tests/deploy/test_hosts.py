"""Several hosts without Docker: each is a network namespace on a private switch."""

import uuid

import numpy as np
import pytest

import beamhaul
from tests.support.commands import call
from tests.support.marks import long_cases

pytestmark = pytest.mark.docker


@pytest.fixture
def hosts(shell):
    """For each of four hosts, its address and the command prefix that runs a program on it."""
    stem = "beamhaul-" + uuid.uuid4().hex[:6]
    switch, names = f"{stem}-switch", [f"{stem}-{number}" for number in range(4)]
    for name in (switch, *names):
        call("ip", "netns", "add", name)
        shell.callback(call, "ip", "netns", "delete", name)
    call("ip", "-n", switch, "link", "add", "name", "hub", "up", "type", "bridge")
    for number, name in enumerate(names):
        port = f"port{number}"
        call(
            "ip",
            "-n",
            switch,
            "link",
            "add",
            port,
            "type",
            "veth",
            "peer",
            "name",
            "eth0",
            "netns",
            name,
        )
        call("ip", "-n", switch, "link", "set", port, "master", "hub", "up")
        call("ip", "-n", name, "address", "add", f"192.0.2.{number + 1}/24", "dev", "eth0")
        call("ip", "-n", name, "link", "set", "eth0", "up")
    return [
        (f"192.0.2.{number + 1}", ["ip", "netns", "exec", name])
        for number, name in enumerate(names)
    ]


@pytest.mark.parametrize("secure", [True, *long_cases(False)])
def test_stations_on_separate_hosts_match_sim(shell, hosts, secure):
    def access(name):
        return f"--keys=deployment/{name}/keys.json" if secure else "--insecure"

    shell.run("split", "--set=network.stations=3")
    (observer, on_observer), *stations = hosts
    agents = [
        shell.start(
            "agent",
            f"--channels=deployment/station-{number}/channels.npz",
            f"--coordinator={observer}:7100",
            f"--listen={address}:7000",
            access(f"station-{number}"),
            prefix=on_host,
        )
        for number, (address, on_host) in enumerate(stations)
    ]
    scenario, listen = "deployment/coordinator/scenario.toml", "--listen=0.0.0.0:7100"
    shell.run_process(
        "coordinator", scenario, listen, access("coordinator"), "--out=run", prefix=on_observer
    )
    for agent in agents:
        shell.finish(agent)
    result, expected = beamhaul.load("run"), beamhaul.run({"network.stations": 3}, runtime="sim")
    np.testing.assert_allclose(result.beams, expected.beams, atol=1e-10)
    assert result.backhaul.wire_bytes == expected.backhaul.wire_bytes
    assert bool(result.backhaul.encryption_bytes) == secure
