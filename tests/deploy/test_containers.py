import json
import re
import shutil
import socket
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import beamhaul
from beamhaul.deploy.compose import COMPARED_IN_CONTAINERS
from tests.radio.test_channels_over_time import arrays
from tests.support.captures import capturing
from tests.support.commands import (
    EXAMPLES,
    call,
    copy_project,
    hops_of,
    sets,
    trace_events,
    wait_for,
    wait_for_turn,
)
from tests.support.containers import IMAGE, Deployment, base_image
from tests.support.live import LIGHT, Api, flattened
from tests.support.marks import long_cases
from tests.support.runs import assert_same_run

pytestmark = [pytest.mark.docker, pytest.mark.timeout(900)]

HOST_USER = 4321
# Slow enough that a test can act while the run is under way.
SLOW = {"network.stations": 3, "backhaul.delay_ms": 150, "stop.epsilon": 1e-3, "stop.stall_s": 120}
INTRUDER = """
import contextlib, os, sys, msgpack, zmq
from zmq.utils.monitor import recv_monitor_message
context = zmq.Context()
for has_key in (False, True):
    push = context.socket(zmq.PUSH)
    push.linger = 0
    if has_key:
        push.curve_publickey, push.curve_secretkey = zmq.curve_keypair()
        push.curve_serverkey = sys.argv[2].encode()
    monitor = push.get_monitor_socket(zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED)
    push.connect(f"tcp://{sys.argv[1]}:7000")
    with contextlib.suppress(zmq.Again):  # It has been refused already.
        push.send(msgpack.packb([0x10, 1, 9, 0, 999, bytes(40)]), zmq.NOBLOCK)
    assert monitor.poll(20000)
    print(recv_monitor_message(monitor)["event"] == zmq.EVENT_DISCONNECTED, flush=True)
os._exit(0)  # Closing a socket that was refused with a message queued can block.
"""


@pytest.fixture(scope="module")
def base():
    return base_image()


@pytest.fixture(scope="module")
def clone(base, tmp_path_factory):
    """A fresh copy of the project, owned by an ordinary user, after its first `up`."""
    folder = copy_project(tmp_path_factory.mktemp("clone"))
    call("chown", "-R", f"{HOST_USER}:{HOST_USER}", folder)
    call("docker", "rmi", "--force", IMAGE, check=False)
    with Deployment(folder, base) as deployment:
        deployment.first_screen = deployment.compose("up")
        yield deployment


@pytest.fixture
def deploy(base, clone, shell):
    def write(settings, algorithms="s-bf", *scenario):
        shell.run("compose", *scenario, f"--algorithms={algorithms}", *sets(settings))
        return shell.enter_context(Deployment("deployment", base))

    return write


def assert_same_as_sim(result, settings, scenario=None):
    expected = beamhaul.run(scenario, settings=settings, algorithm=result.algorithm, runtime="sim")
    assert result.status == "converged"
    np.testing.assert_allclose(result.beams, expected.beams, atol=1e-8)
    assert result.backhaul.information_units == expected.backhaul.information_units
    return expected


def test_up_prints_the_comparison_and_matches_sim(clone):
    assert "of icbf's sum rate" in clone.first_screen
    comparison = clone.outcome()
    assert ",".join(result.algorithm for result in comparison) == COMPARED_IN_CONTAINERS
    for name in ("s-bf", "icbf"):
        assert (
            comparison[name].backhaul.wire_bytes
            == assert_same_as_sim(comparison[name], {}).backhaul.wire_bytes
        )
    services = ["coordinator", *(f"station-{m}" for m in range(4))]
    assert [clone.inspect(service)["State"]["ExitCode"] for service in services] == [0] * 5


@pytest.mark.long
def test_the_user_can_delete_the_results_and_up_works_again(clone):
    call("rm", "-r", "runs", cwd=clone.folder, user=HOST_USER, group=HOST_USER, extra_groups=[])
    clone.compose("up")
    assert clone.outcome().succeeded
    call(
        "rm",
        "-r",
        "runs/compose",
        cwd=clone.folder,
        user=HOST_USER,
        group=HOST_USER,
        extra_groups=[],
    )
    clone.compose("up")
    assert clone.outcome().succeeded


def test_each_container_holds_only_its_own_secrets(clone):
    find = "id -u; find / -xdev -name keys.json -o -name 'channels.npz' 2>/dev/null; ls /own /air"
    for service, own in (("station-2", "channels.npz"), ("coordinator", "scenario.toml")):
        details = clone.inspect(service)
        assert not details["HostConfig"]["PortBindings"]
        assert set(details["NetworkSettings"]["Networks"]) == {
            "none" if service == "coordinator" else clone.network
        }
        volumes = {mount.get("Name") for mount in details["Mounts"]} - {None}
        assert volumes == {f"{clone.project}_{name}" for name in (service, "air")}
        seen = clone.compose("run", "--rm", "--no-deps", "-T", service, "sh", "-c", find).split()
        assert set(seen) - {"/air:", "/own:", "coordinator.sock"} == {"10001", "keys.json", own}
    assert not list((clone.folder / "runs").rglob("channels.npz"))


@pytest.mark.long
def test_nine_stations_match_sim_and_the_ledger_matches_the_kernel(deploy):
    settings = {"network.stations": 9}
    deployment = deploy(settings, "s-bf,icbf")
    deployment.compose("up", "--no-start", "--no-deps", "station-0")  # Makes the network.
    bridge = (
        "br-"
        + call("docker", "network", "inspect", "-f", "{{.Id}}", deployment.network).stdout[:12]
    )
    with capturing("seen.pcap", bridge):
        deployment.compose("up")
    packets = call("tcpdump", "-n", "-r", "seen.pcap").stdout
    # Each direction's highest sequence number counts a byte once, however often TCP sent it.
    streams, with_repeats = Counter(), 0
    for direction, start, end in re.findall(r"IP (\S+ > \S+) .* seq (\d+):(\d+)", packets):
        streams[direction] = max(streams[direction], int(end) - 1)
        with_repeats += int(end) - int(start)
    carried = streams.total()

    counted = 0
    for result in deployment.outcome():
        ledger = result.backhaul
        assert ledger.wire_bytes == assert_same_as_sim(result, settings).backhaul.wire_bytes
        counted += ledger.wire_bytes + ledger.setup_bytes + ledger.encryption_bytes
    print(f"The ledger counted {counted:,} bytes; the kernel carried {carried:,}.")
    print(f"With TCP's own retransmissions: {with_repeats:,}.")
    assert counted == pytest.approx(carried, rel=0.01)


@pytest.mark.long
def test_scenario_faults_work_on_a_channel_file(deploy):
    faults = {
        "channels.users_per_cell": 1,
        "backhaul.loss": 0.1,
        "backhaul.delay_ms": 2,
        **{
            "fault.0.kind": "crash",
            "fault.0.station": 1,
            "fault.0.at_turn": 1,
            "fault.0.duration_ms": 300,
        },
        **{
            "fault.1.kind": "pause",
            "fault.1.station": 2,
            "fault.1.at_turn": 2,
            "fault.1.duration_ms": 300,
        },
    }
    deployment = deploy(faults, "s-bf,icbf", EXAMPLES / "munich.toml")
    deployment.compose("up")
    for result in deployment.outcome():
        assert result.status == "converged"
        assert {fault.kind for fault in result.faults} == {"crash", "restart", "pause"}
        assert result.backhaul.dropped_by_reason["lost"] > 0


@pytest.mark.long
def test_an_algorithms_own_messages_cross_containers_under_loss(deploy):
    example = EXAMPLES / "shared_channels.py"
    deployment = deploy({"backhaul.loss": 0.2}, example)
    deployment.compose("up")
    result = deployment.outcome()
    np.testing.assert_allclose(
        result.beams, beamhaul.run(algorithm=example, runtime="sim").beams, atol=1e-6
    )
    assert result.backhaul.by_kind["message"].wire_bytes > 24 * 20 * 5 * 8
    assert result.backhaul.dropped_by_reason["lost"] > 0
    assert "<svg" in (result.folder / "report.html").read_text()


@pytest.mark.long
def test_a_relay_container_carries_a_graph_with_a_trace_and_a_cut(deploy):
    Path("d.txt").write_text("1\n2\n3\n")

    # The cut outlasts several timeouts, so that a retry must take the way around. The run goes on
    # for as long as the cut, so only the virtual clock makes its number of turns repeat.
    settings = {"backhaul.delay_trace": "d.txt", "fault.0.duration_ms": 3000}
    settings["clock.slowdown"] = "auto"
    deployment = deploy(settings, "icbf", EXAMPLES / "two-hubs.toml")
    Path("d.txt").rename("kept.txt")
    deployment.compose("up")
    result = deployment.outcome()
    assert_same_as_sim(
        result, settings | {"backhaul.delay_trace": "kept.txt"}, EXAMPLES / "two-hubs.toml"
    )
    assert result.backhaul.dropped_by_reason["cut"] > 0
    assert hops_of(result)[0, 1]["passed"] > 0
    assert deployment.inspect("relay")["State"]["ExitCode"] == 0
    assert (result.folder / "backhaul-trace-1.txt").read_text() == "1\n2\n3\n"


def squat(deployment, shell):
    """Take the lowest free address, so that a returning station gets a new one."""
    name = f"{deployment.project}-squatter"
    call(
        "docker",
        "run",
        "-d",
        "--rm",
        "--name",
        name,
        "--network",
        deployment.network,
        IMAGE,
        "sleep",
        "300",
    )
    shell.callback(call, "docker", "rm", "--force", name)


def test_a_killed_container_rejoins_from_a_new_address(deploy, shell):
    deployment = deploy(SLOW)
    deployment.start()
    station, before = deployment.container("station-1"), deployment.address("station-1")
    call("docker", "kill", station)
    squat(deployment, shell)
    call("docker", "start", station)
    assert deployment.address("station-1") != before
    result = deployment.outcome()
    assert (result.status, result.falls) == ("converged", [])
    assert [fault.kind for fault in result.faults] == ["lost", "restart"]
    assert result.faults[0].until_ms == result.faults[1].from_ms


@pytest.mark.long
def test_a_kill_in_one_run_of_a_comparison_voids_its_verdict(deploy):
    deployment = deploy(SLOW, "s-bf,icbf")
    deployment.compose("up", "--detach")
    (folder,) = wait_for(deployment.runs, "the comparison's folder")
    wait_for_turn(folder / "s-bf", 1)
    for action in ("kill", "start"):
        call("docker", action, deployment.container("station-1"))
    assert [result["unasked_deaths"] for result in deployment.outcome()] == [1, 0]
    page = (folder / "report.html").read_text()
    assert "no verdict on s-bf against icbf: a station died unexpectedly" in page
    assert "lost 1: s-bf" in page


@pytest.mark.long
def test_pause_disconnection_and_strangers_change_only_the_time(deploy, shell):
    deployment = deploy(SLOW)
    folder, station = deployment.start(), deployment.container("station-1")

    def retries():
        return len(trace_events(folder, "resent"))

    call("docker", "pause", station)
    wait_for(retries, "the others to miss it")
    call("docker", "unpause", station)

    before = deployment.address("station-1")
    call("docker", "network", "disconnect", deployment.network, station)
    so_far = retries()
    squat(deployment, shell)
    keys = call("docker", "exec", deployment.container("station-0"), "cat", "/own/keys.json").stdout
    target = (deployment.address("station-0"), json.loads(keys)["stations"][0])
    refused = call(
        "docker",
        "run",
        "--rm",
        "--network",
        deployment.network,
        IMAGE,
        "python",
        "-c",
        INTRUDER,
        *target,
    )
    assert refused.stdout.split() == ["True", "True"]
    wait_for(lambda: retries() > so_far, "the others to miss it again")
    call("docker", "network", "connect", deployment.network, station)
    assert deployment.address("station-1") != before

    result = deployment.outcome()
    assert_same_as_sim(result, SLOW)
    assert not {"forged", "malformed"} & set(result.backhaul.dropped_by_reason)


@pytest.mark.long
def test_stale_survivors_finish_while_a_container_stays_dead(deploy):
    deployment = deploy(
        SLOW | {"schedule.on_timeout": "stale", "schedule.timeout_ms": 400, "stop.epsilon": 0.01}
    )
    deployment.start()
    call("docker", "kill", deployment.container("station-1"))
    result = deployment.outcome()
    assert result.status == "converged"
    assert "down at the end: station 1" in result.reason


@pytest.mark.long
def test_docker_stop_needs_no_sigkill_and_keeps_the_trace(deploy):
    deployment = deploy(SLOW)
    folder = deployment.start()
    for service, status in (("station-0", 0), ("coordinator", 1)):
        call("docker", "stop", deployment.container(service))
        assert deployment.inspect(service)["State"]["ExitCode"] == status
    result = deployment.outcome()
    assert "SIGTERM" in result.reason
    assert len(trace_events(folder, "turn")) == result.turns + 1
    assert any(event["from"] == 0 for event in trace_events(folder, "sent"))


@pytest.mark.parametrize(
    ("topology", "between"), [*long_cases(("mesh", [0, 1])), ("star", [0, "hub"])]
)
def test_the_live_profile_serves_its_page_from_the_containers(
    deploy, monkeypatch, topology, between
):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    monkeypatch.setenv("BEAMHAUL_PORT", str(port))
    settings = flattened(LIGHT) | {"backhaul.topology": topology, "backhaul.delay_ms": 5}
    deployment = deploy(settings, "icbf")
    deployment.compose("up", "--detach", "live")
    (address,) = wait_for(
        lambda: re.findall(r"Live at (\S+)", deployment.compose("logs", "live")), "the address"
    )
    published = deployment.inspect("live")["NetworkSettings"]["Ports"]
    assert published == {f"{port}/tcp": [{"HostIp": "127.0.0.1", "HostPort": str(port)}]}
    assert not deployment.container("coordinator")

    api = Api(address)
    api.wait_for_share("icbf", lambda share: share > 0.8)
    for table in ({"kind": "cut", "between": between}, {"kind": "crash", "station": 2}):
        fault = api.call("POST", "/api/faults", table)
        api.wait_for_share("icbf", lambda share: share < 0.6)
        api.call("DELETE", f"/api/faults/{fault['id']}")
        api.wait_for_share("icbf", lambda share: share > 0.8)
    wait_for(lambda: not api.reading("icbf")["down"], "the restart")
    deployment.compose("stop", "live")
    assert deployment.inspect("live")["State"]["ExitCode"] == 0
    result = beamhaul.load(deployment.runs()[-1])["icbf"]
    assert [fault.kind for fault in result.faults] == ["cut", "crash", "restart"]


@pytest.mark.long
def test_a_lab_kills_pauses_and_unplugs_containers_and_loses_nothing(deploy):
    settings = {"network.stations": 3, "demand.files_per_s": 20, "motion.duration_ms": 600_000}
    deployment = deploy(settings | {"backhaul.delay_ms": 2}, "periodic-bf")
    folder, station = deployment.start(), deployment.container("station-1")

    def real_faults():
        return [fault for fault in beamhaul.load(folder).faults if fault.kind != "restart"]

    for harm, mend in (
        (["kill"], ["start"]),
        (["pause"], ["unpause"]),
        (["network", "disconnect", deployment.network], ["network", "connect", deployment.network]),
    ):
        so_far = len(real_faults())
        call("docker", *harm, station)
        wait_for(lambda so_far=so_far: len(real_faults()) > so_far, f"{harm} to be recorded")
        call("docker", *mend, station)
        wait_for(lambda: all(fault.until_ms for fault in real_faults()), f"{mend} to be recorded")
    for action in ("kill", "start"):
        call("docker", action, deployment.container("coordinator"))
    result = deployment.outcome()
    assert (deployment.runs(), result.status) == ([folder], "failed")
    assert result.throughput.mean_mbps > 0
    assert [fault.kind for fault in real_faults()][:3] == ["lost", "lost", "disconnected"]
    span = {"motion.duration_ms": round(1e3 * result.elapsed_s)}
    simulated = beamhaul.run(folder / "scenario.toml", settings=span, runtime="sim")
    assert simulated.throughput.mean_mbps == pytest.approx(result.throughput.mean_mbps, rel=0.05)
    assert call("docker", "wait", station).stdout.strip() == "0"


@pytest.mark.long
def test_a_copy_of_a_folder_gets_keys_of_its_own(deploy):
    deployment = deploy({"network.stations": 2})

    def keys():
        deployment.compose("run", "--rm", "-T", "setup")
        return deployment.compose(
            "run", "--rm", "--no-deps", "-T", "station-0", "cat", "/own/keys.json"
        )

    first = keys()
    assert keys() == first
    deployment.folder = Path(shutil.copytree(deployment.folder, "copy")).absolute()
    assert keys() != first


@pytest.mark.long
def test_containers_serve_a_table_of_arrivals_as_sim_does(deploy):
    Path("in.csv").write_text("t_ms,user,bytes\n2,0,100000\n3,7,100000\n30,12,50000\n")
    settings = {"demand.arrivals": "in.csv", "motion.duration_ms": 100}
    deployment = deploy(settings, "lean-bf")
    deployment.compose("up")
    real = deployment.outcome()
    simulated = beamhaul.run(settings, algorithm="lean-bf", runtime="sim")
    assert real.files.finished_ms == pytest.approx(simulated.files.finished_ms, nan_ok=True)


@pytest.mark.long
def test_containers_follow_a_file_with_two_variants_as_sim_does(deploy):
    np.savez("moving.npz", **arrays())
    settings = {"channels.file": "moving.npz", "channels.interval_ms": 2}
    variants = ["lean-bf[min_gain=0.001]", "lean-bf[min_gain=0.1]"]
    deployment = deploy(settings, ",".join(variants))
    deployment.compose("up")
    for real, variant in zip(deployment.outcome(), variants, strict=True):
        simulated = beamhaul.run(settings, algorithm=variant, runtime="sim")
        assert_same_run(real, simulated)


@pytest.mark.long
def test_a_relay_container_carries_a_lossy_mesh_reliably(deploy):
    settings = {"backhaul.reliable": True, "backhaul.min_rto_ms": 10, "backhaul.loss": 0.1}
    deployment = deploy(settings, "icbf")
    deployment.compose("up")
    result = deployment.outcome()
    assert_same_as_sim(result, settings)
    assert result.backhaul.transport_repeats > 0


@pytest.mark.long
def test_containers_transmit_jointly_as_sim_does(deploy):
    settings = {"utility": "proportional-fair", "network.users_per_cell": 2}
    deployment = deploy(settings, "central-bf,central-joint,joint-bf")
    deployment.compose("up")
    for real in deployment.outcome():
        simulated = beamhaul.run(settings, algorithm=real.algorithm, runtime="sim")
        assert real.status == "converged"
        assert real.objective_rate == pytest.approx(simulated.objective_rate, rel=0.05)
        data_bps = simulated.backhaul.user_data_bps
        assert real.backhaul.user_data_bps == pytest.approx(data_bps, rel=0.05)


@pytest.mark.long
def test_containers_run_a_program_as_sim_does(deploy):
    call("cc", "-static", "-o", "in c", EXAMPLES / "priced_leakage.c", "-lm")
    deployment = deploy({}, "exec:in c[loading=3]")
    deployment.compose("up")
    expected = beamhaul.run(algorithm="exec:in c[loading=3]", runtime="sim")
    np.testing.assert_allclose(deployment.outcome().beams, expected.beams, atol=1e-8)
