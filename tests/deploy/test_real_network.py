"""The model of headers and the reader of ping, against the kernel in a network namespace."""

import re
import statistics
import uuid
from pathlib import Path

import numpy as np
import pytest
from scapy.layers.inet import IP, TCP
from scapy.utils import rdpcap

import beamhaul
from beamhaul.inputs.backhaul.trace_files import read_delays
from beamhaul.inputs.text import FileState
from tests.support.captures import capturing
from tests.support.commands import EXAMPLES, call
from tests.support.marks import long_cases

pytestmark = pytest.mark.docker

# Each way: ZeroMQ's greeting and its READY command.
HANDSHAKE_BYTES = 64 + 28


@pytest.fixture
def namespace(shell):
    def make():
        name = "beamhaul-" + uuid.uuid4().hex[:8]
        call("ip", "netns", "add", name)
        shell.callback(call, "ip", "netns", "delete", name)
        return name

    return make


def past_set_up(capture, ports):
    """The lengths of the packets that carry messages to these ports, or acknowledge them."""
    first_sequence, sent, acknowledged, lengths = {}, {}, {}, []
    for packet in rdpcap(capture):
        ip, tcp = packet[IP], packet[TCP]
        if tcp.dport in ports:
            connection = tcp.sport, tcp.dport
            place = (tcp.seq - first_sequence.setdefault(connection, tcp.seq + 1)) % 2**32
            data_bytes = ip.len - 4 * (ip.ihl + tcp.dataofs)
            if data_bytes and place >= HANDSHAKE_BYTES:
                sent[connection] = place + data_bytes
                lengths.append(ip.len)
        elif (connection := (tcp.dport, tcp.sport)) in sent and tcp.flags.A:
            # A closing packet counts only if it is the first to acknowledge some message.
            up_to = min((tcp.ack - first_sequence[connection]) % 2**32, sent[connection])
            if up_to > acknowledged.get(connection, HANDSHAKE_BYTES):
                acknowledged[connection] = up_to
                lengths.append(ip.len)
    return lengths


@pytest.mark.parametrize(
    "arguments",
    [
        ["--algorithm=icbf"],
        *long_cases(
            ["--algorithm=s-bf"],
            ["--algorithm=lean-bf"],
            [f"--algorithm={EXAMPLES / 'shared_channels.py'}", "--set=network.antennas=16"],
        ),
    ],
    ids=["icbf", "s-bf", "lean-bf", "messages of several packets"],
)
def test_ip_bytes_are_within_a_tenth_of_a_real_capture(shell, namespace, arguments):
    host = namespace()
    # As on Ethernet, and without the kernel's habit of passing many segments as one.
    call("ip", "-n", host, "link", "set", "lo", "up", "mtu", "1500", "gso_max_segs", "1")
    inside = ["ip", "netns", "exec", host]
    # The kernel merges acknowledgements on a busy host, and on links faster than its 40 ms timer.
    ratios = [counted_over_captured(shell, inside, arguments, f"run-{n}") for n in range(3)]
    assert statistics.median(ratios) == pytest.approx(1, rel=0.1)


def counted_over_captured(shell, inside, arguments, out):
    with capturing(f"{out}.pcap", "lo", inside):
        shell.run_process(
            "run", *arguments, "--set=backhaul.delay_ms=50", f"--out={out}", prefix=inside
        )
    logs = "".join(path.read_text() for path in Path(out, "logs").iterdir())
    ports = set(map(int, re.findall(r"at tcp://[\d.]+:(\d+)", logs)))
    ledger, lengths = beamhaul.load(out).backhaul, past_set_up(f"{out}.pcap", ports)
    print(
        f"Counted {ledger.ip_bytes:,} in {ledger.packets}; saw {sum(lengths):,} in {len(lengths)}."
    )
    assert max(lengths) <= 1500
    return ledger.ip_bytes / sum(lengths)


def test_a_real_ping_is_read_with_its_losses(namespace):
    near, far = namespace(), namespace()
    call("ip", "-n", near, "link", "add", "eth0", "type", "veth", "peer", "eth0", "netns", far)
    for number, host in enumerate((near, far), start=1):
        call("ip", "-n", host, "address", "add", f"192.0.2.{number}/24", "dev", "eth0")
        call("ip", "-n", host, "link", "set", "eth0", "up")
    # Slower than the probes and with little room, the way out both delays and drops them.
    shaper = ["tbf", "rate", "50kbit", "burst", "200", "limit", "400"]
    call("tc", "-n", near, "qdisc", "add", "dev", "eth0", "root", *shaper)
    ping = ["ping", "-D", "-O", "-c", "100", "-i", "0.01", "-W", "1", "192.0.2.2"]
    output = call("ip", "netns", "exec", near, *ping, check=False).stdout
    Path("ping.txt").write_text(output)
    trace = read_delays(FileState.of("ping.txt")).trace
    received = int(re.search(r"(\d+) received", output)[1])
    _, mean_ms, largest_ms = map(float, re.search(r"= ([\d.]+)/([\d.]+)/([\d.]+)", output).groups())
    assert (len(trace.delays_ms), np.isfinite(trace.delays_ms).sum()) == (100, received)
    assert 2 * np.nanmean(trace.delays_ms) == pytest.approx(mean_ms, rel=0.01)
    assert 2 * np.nanmax(trace.delays_ms) == pytest.approx(largest_ms, rel=0.01)
    assert trace.packed_times
