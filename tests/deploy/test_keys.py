"""CURVE on loopback, which needs no Docker."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import zmq

import beamhaul
from bs_agent.radio.station_data import StationData
from protocol.sockets.addresses import Address
from protocol.sockets.keys import Keyring, generate_keyrings
from protocol.sockets.sockets import Sockets, monitor_events
from protocol.wire import backhaul, control, control_codec
from tests.support.commands import wait_for_turn
from tests.support.marks import long_cases
from tests.support.relay import reserved_port
from tests.support.sockets import offer

SCENARIO = {"network.stations": 3, "network.users_per_cell": 1}


def test_a_socket_off_loopback_needs_keys_or_a_flag(shell):
    shell.run("split")
    assert "--insecure" in shell.run("coordinator", "--listen=0.0.0.0:0", status=2).stderr
    agent = [
        "agent",
        "--channels=deployment/station-0/channels.npz",
        f"--coordinator=127.0.0.1:{reserved_port()}",
    ]
    assert "--insecure" in shell.run_process(*agent, "--listen=0.0.0.0:0", status=2).stderr
    wrong = "--keys=deployment/station-1/keys.json"
    assert "not the key file of station 0" in shell.run_process(*agent, wrong, status=2).stderr


def test_keys_are_new_private_and_hold_one_secret_each(shell):
    shell.run("split", "--out=a")
    shell.run("split", "--out=b")
    files = list(Path().rglob("keys.json"))
    secrets = {Keyring.load(file).secret for file in files}
    assert len(secrets) == len(files) == 10
    assert {file.stat().st_mode & 0o777 for file in files} == {0o600}
    assert "--overwrite" in shell.run("split", "--out=a", status=2).stderr


@pytest.mark.parametrize("who", [*long_cases("no key"), "an unlisted key", "station 2"])
@pytest.mark.system
def test_nobody_can_speak_as_station_1(shell, who):
    shell.run("split", "--set=network.stations=3", "--set=network.users_per_cell=1")
    own = "--keys=deployment/coordinator/keys.json"
    coordinator, address = shell.start_coordinator(own, "--out=run", "--set=backhaul.delay_ms=120")
    port = reserved_port()
    for number in range(3):
        files = [
            f"--{what}=deployment/station-{number}/{what}.{ending}"
            for what, ending in (("channels", "npz"), ("keys", "json"))
        ]
        shell.start(
            "agent",
            *files,
            f"--coordinator={address}",
            f"--listen=127.0.0.1:{port if number == 0 else 0}",
        )
    wait_for_turn("run", 0)

    member = Keyring.load(Path("deployment/station-2/keys.json"))
    stranger = replace(member, secret=generate_keyrings(0)[0].secret)
    sockets = Sockets({"no key": None, "an unlisted key": stranger, "station 2": member}[who])
    shell.callback(sockets.close, 0)
    push, dealer = sockets.make(zmq.PUSH, 1 << 20), sockets.make(zmq.DEALER, 1 << 20)
    outcomes = sockets.monitor(push, zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED)
    sockets.connect(push, Address("127.0.0.1", port), 0)
    sockets.connect(dealer, Address.parse(address), None)
    offer(push, backhaul.encode(backhaul.Message(backhaul.Kind.PRICES, 1, 9, 0, 999, bytes(8))))
    join = StationData.load(Path("deployment/station-1/channels.npz")).join(f"127.0.0.1:{port}")
    for message in (join, control.Failure("forged")):
        offer(dealer, control_codec.encode(message))

    assert outcomes.poll(60_000), "the stranger never reached the station"
    is_member = who == "station 2"
    assert (next(monitor_events(outcomes)) == zmq.EVENT_HANDSHAKE_SUCCEEDED) == is_member

    shell.finish(coordinator)
    result = beamhaul.load("run")
    np.testing.assert_allclose(result.beams, beamhaul.run(SCENARIO, runtime="sim").beams)
    assert not result.faults
    assert result.backhaul.dropped_by_reason == ({"forged": 1} if is_member else {})
    assert result.air.invalid_messages == (2 if is_member else 0)
