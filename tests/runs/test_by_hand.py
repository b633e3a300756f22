"""`beamhaul coordinator` and `beamhaul agent`, started one by one."""

import json
import socket
from pathlib import Path

import numpy as np
import pytest
import zmq

import beamhaul
from bs_agent.radio.station_data import StationData
from protocol.wire import control, control_codec
from protocol.wire.control import Emission
from tests.support.commands import sets, trace_events, wait_for_turn
from tests.support.marks import long_cases
from tests.support.relay import Relay, reserved_port
from tests.support.sockets import offer

# The cell of 40 takes ZMTP's long frames.
NETWORK = {"network.stations": 3, "network.users_per_cell": [2, 40, 3], "network.antennas": 3}
ENDLESS = sets({"stop.epsilon": 0, "stop.max_turns": 10**8, "backhaul.delay_ms": 2})


def start_agent(shell, station, coordinator, *more, folder="deployment"):
    channels = f"--channels={folder}/station-{station}/channels.npz"
    return shell.start("agent", channels, f"--coordinator={coordinator}", *more)


def keys(name, encrypted=True, folder="deployment"):
    return [f"--keys={folder}/{name}/keys.json"] * encrypted


def run_through_relays(shell, encrypted):
    """Returns the results, and what the backhaul's relays and the coordinator's saw."""
    shell.run("split", *sets(NETWORK))
    arguments = ["--algorithms=s-bf,icbf", "--out=run", *keys("coordinator", encrypted)]
    coordinator, address = shell.start_coordinator(
        "deployment/coordinator/scenario.toml", *arguments
    )
    control = Relay(int(address.rpartition(":")[2]))
    ports = [reserved_port() for _ in range(3)]
    relays = [Relay(port) for port in ports]
    agents = [
        start_agent(
            shell,
            m,
            control.address,
            f"--listen=127.0.0.1:{ports[m]}",
            f"--advertise={relays[m].address}",
            *keys(f"station-{m}", encrypted),
        )
        for m in range(3)
    ]
    for process in (coordinator, *agents):
        shell.finish(process)
    for relay in (control, *relays):
        relay.close()
    return beamhaul.load("run"), [s for relay in relays for s in relay.streams], control.streams


@pytest.mark.parametrize("encrypted", [*long_cases(False), True])
def test_the_ledger_equals_what_a_tcp_relay_sees(shell, encrypted):
    results, backhaul, _ = run_through_relays(shell, encrypted)
    ledgers = [result.backhaul for result in results]
    assert all(
        ledger.wire_bytes > 1000 and bool(ledger.encryption_bytes) == encrypted
        for ledger in ledgers
    )
    counted = sum(
        ledger.wire_bytes + ledger.setup_bytes + ledger.encryption_bytes for ledger in ledgers
    )
    assert counted == sum(map(len, backhaul))
    for result in results:
        expected = beamhaul.run(NETWORK, algorithm=result.algorithm, runtime="sim")
        assert result.backhaul.wire_bytes == expected.backhaul.wire_bytes
        np.testing.assert_allclose(result.beams, expected.beams, atol=1e-10)


@pytest.mark.system
def test_no_plane_carries_a_channel_coefficient(shell):
    results, backhaul, control = run_through_relays(shell, encrypted=False)
    traffic = b"".join(backhaul + control)
    with np.errstate(invalid="ignore"):
        doubles = [
            np.frombuffer(traffic, order + "f8", (len(traffic) - 8) // 8, shift)
            for order in "<>"
            for shift in range(8)
        ]
        seen = np.sort(abs(np.concatenate(doubles)))

    def found(values):
        parts = abs(np.ravel(values).view(float))
        parts = parts[parts > 0]
        return np.searchsorted(seen, parts * (1 + 1e-12)) > np.searchsorted(
            seen, parts * (1 - 1e-12)
        )

    assert found(results[0].beams).all()  # The search does find what is there.
    for station in range(3):
        site = np.load(f"deployment/station-{station}/channels.npz")
        assert not found(site["h"]).any()
        assert not found(site["h"] / np.sqrt(site["noise"])[:, None]).any()


def test_agents_may_start_before_the_coordinator(shell):
    shell.run("split", "--set=network.stations=2")
    address = f"127.0.0.1:{reserved_port()}"
    agents = [start_agent(shell, station, address) for station in (1, 0)]
    for agent in agents:
        assert "joining" in agent.stderr.readline()
    result = json.loads(shell.run("coordinator", f"--listen={address}", "--json").stdout)
    assert result["sum_rate"] == pytest.approx(
        beamhaul.run({"network.stations": 2}, runtime="sim").sum_rate
    )
    for agent in agents:
        shell.finish(agent)


@pytest.mark.system
def test_agents_give_up_when_no_coordinator_comes_back(shell):
    shell.run("split", "--set=network.stations=2")
    coordinator, address = shell.start_coordinator("--out=run", *ENDLESS)
    agents = [start_agent(shell, station, address, "--wait=2") for station in range(2)]
    wait_for_turn("run", 3)
    coordinator.kill()
    for agent in agents:
        assert "is gone; waiting for the next" in shell.finish(agent, status=1).stderr
    assert len(trace_events("run", "turn")) > 3


@pytest.mark.system
def test_a_station_restarted_by_hand_on_a_new_port_rejoins(shell):
    shell.run("split", "--set=network.stations=3")
    coordinator, address = shell.start_coordinator("--out=run", "--set=backhaul.delay_ms=40")
    agents = [start_agent(shell, station, address) for station in range(3)]
    wait_for_turn("run", 1)
    agents[1].terminate()
    shell.finish(agents[1])
    start_agent(shell, 1, address)
    shell.finish(coordinator)
    result = beamhaul.load("run")
    assert [fault.kind for fault in result.faults] == ["lost", "restart"]
    assert (result.status, result.falls) == ("converged", [])


@pytest.mark.system
def test_junk_on_real_sockets_is_counted_and_changes_nothing(shell):
    shell.run("split", "--set=network.stations=2")
    coordinator, address = shell.start_coordinator("--out=run", "--set=backhaul.delay_ms=60")
    port = reserved_port()
    start_agent(shell, 0, address, f"--listen=127.0.0.1:{port}")
    start_agent(shell, 1, address)
    wait_for_turn("run", 0)
    with (
        zmq.Context() as context,
        context.socket(zmq.PUSH) as push,
        context.socket(zmq.DEALER) as dealer,
    ):
        push.linger = dealer.linger = 1000
        push.connect(f"tcp://127.0.0.1:{port}")
        dealer.connect(address)
        for junk in (b"", b"\xc1", bytes(200_000)):
            offer(push, junk)
            offer(dealer, junk)
        shell.finish(coordinator)
    result = beamhaul.load("run")
    assert result.backhaul.dropped_by_reason == {"malformed": 2, "oversized": 1}
    assert result.air.invalid_messages == 3
    np.testing.assert_allclose(
        result.beams, beamhaul.run({"network.stations": 2}, runtime="sim").beams
    )


@pytest.mark.parametrize(
    "invalid",
    [
        b"\xc1",
        *long_cases(
            control_codec.encode(control.Report(b"cut short")),
            control_codec.encode(control.Sample(0, Emission(np.ones(1), np.ones(1)))),
            control_codec.encode(control.Ready()),
        ),
    ],
    ids=["bytes", "records", "sizes", "the relay's"],
)
@pytest.mark.system
def test_a_joined_stations_invalid_message_fails_the_run(shell, invalid):
    shell.run("split", "--set=network.stations=1")
    coordinator, address = shell.start_coordinator("--out=run")
    join = StationData.load(Path("deployment/station-0/channels.npz")).join("127.0.0.1:1")
    with zmq.Context() as context, context.socket(zmq.DEALER) as dealer:
        dealer.linger = 1000
        dealer.connect(address)
        offer(dealer, control_codec.encode(join))
        while not isinstance(control_codec.decode_down(dealer.recv()), control.Configure):
            pass
        offer(dealer, invalid)
        offer(dealer, control_codec.encode(control.Final(0.0, 0.0, 0.0)))
        shell.finish(coordinator, status=1)
    assert beamhaul.load("run").reason.startswith("station 0 sent an invalid message: ")


@pytest.mark.system
def test_a_file_of_another_network_is_turned_away(shell):
    shell.run("split")
    shell.run("split", "--seed=2", "--out=other")
    coordinator, address = shell.start_coordinator()
    start_agent(shell, 0, address)
    assert "station 0 joined" in coordinator.stderr.readline()
    stranger = start_agent(shell, 1, address, folder="other")
    assert "another network" in shell.finish(stranger, status=1).stderr


def test_a_port_in_use_is_named(shell):
    shell.run("split")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        listen = f"--listen=127.0.0.1:{taken.getsockname()[1]}"
        assert "already in use" in shell.run("coordinator", listen, status=2).stderr
        agent = start_agent(shell, 0, f"127.0.0.1:{reserved_port()}", listen)
        assert "already in use" in shell.finish(agent, status=2).stderr


def test_nobody_waits_for_ever(shell):
    shell.run("split")
    assert "join within" in shell.run("coordinator", "--wait=0.2", status=1).stderr
    agent = start_agent(shell, 0, f"127.0.0.1:{reserved_port()}", "--wait=0.2")
    assert "has not answered" in shell.finish(agent, status=1).stderr
