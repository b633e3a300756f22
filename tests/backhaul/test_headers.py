"""Scapy builds the packets whose sizes we only add up."""

import numpy as np
import pytest
from scapy.layers.inet import IP, TCP, UDP
from scapy.layers.ipsec import ESP, SecurityAssociation
from scapy.layers.sctp import SCTP, SCTPChunkData, SCTPChunkSACK

import beamhaul
from protocol.wire.headers import packets_of
from tests.support.commands import trace_events, trips
from tests.support.runs import simulate

HOSTS = {"src": "192.0.2.1", "dst": "192.0.2.2"}
TIME_STAMPS = [("NOP", None), ("NOP", None), ("Timestamp", (1, 1))]
TUNNEL = SecurityAssociation(
    ESP, spi=1, crypt_algo="AES-GCM", crypt_key=bytes(20), tunnel_header=IP(**HOSTS)
)


def built(headers, size):
    """The length of one packet with so much data; without any, of an acknowledgement."""
    if headers == "tcp":
        return len(IP(**HOSTS) / TCP(options=TIME_STAMPS) / bytes(size))
    if headers == "udp":
        return len(IP(**HOSTS) / UDP() / bytes(size))
    packet = IP(**HOSTS) / SCTP() / (SCTPChunkData(data=bytes(size)) if size else SCTPChunkSACK())
    return len(packet if headers == "sctp" else TUNNEL.encrypt(IP(bytes(packet))))


@pytest.mark.parametrize("size", [8, 15, 50, 1396, 1397, 1448, 1449, 1472, 1473, 20_001])
@pytest.mark.parametrize(
    ("headers", "segment"), [("tcp", 1448), ("udp", 1472), ("sctp", 1452), ("sctp-ipsec", 1396)]
)
def test_sizes_are_those_of_real_packets(headers, segment, size):
    assert built(headers, segment) == 1500
    parts = [min(segment, size - start) for start in range(0, size, segment)]
    packets = packets_of(headers, size)
    assert packets.segments == len(parts)
    assert packets.ip_bytes == sum(built(headers, part) for part in parts)
    assert packets.acks == (0 if headers == "udp" else len(parts[::2]))
    assert packets.ack_bytes == packets.acks * built(headers, 0)


@pytest.mark.parametrize("headers", ["tcp", "udp", "sctp", "sctp-ipsec"])
def test_a_run_counts_every_message_that_its_trace_has(headers):
    settings = {"backhaul.headers": headers, "backhaul.loss": 0.1}
    traffic = simulate(settings, out="run").backhaul
    sent = trace_events("run", "sent") + trace_events("run", "resent")
    acknowledged = {"tcp": sent, "udp": []}.get(headers, [e for e in sent if e["id"][1] % 2 == 0])
    sizes = {size: built(headers, size) for size in {event["wire_bytes"] for event in sent}}
    data_bytes = sum(sizes[event["wire_bytes"]] for event in sent)
    assert traffic.packets == len(sent) + len(acknowledged)
    assert traffic.ip_bytes == data_bytes + len(acknowledged) * built(headers, 0)
    for rows in (traffic.by_link, traffic.by_hop, map(dict, traffic.by_kind.values())):
        assert sum(row["ip_bytes"] for row in rows) == traffic.ip_bytes


def test_without_headers_ip_bytes_are_wire_bytes():
    traffic = beamhaul.run({"backhaul.headers": "none"}, runtime="sim").backhaul
    assert (traffic.ip_bytes, traffic.packets) == (traffic.wire_bytes, traffic.messages)


@pytest.mark.parametrize(("headers", "ip_bytes"), [("none", 50), ("udp", 78), ("tcp", 102)])
def test_headers_take_bandwidth(headers, ip_bytes):
    thin = {"backhaul.headers": headers, "backhaul.bandwidth_mbps": 0.008}  # A byte takes 1 ms.
    simulate(thin, out="run")
    assert trips("run")[0].delay_ms == pytest.approx(ip_bytes)


@pytest.mark.parametrize("topology", ["mesh", "chain"])
def test_acknowledgements_hold_up_the_opposite_direction(topology):
    thin = {"backhaul.bandwidth_mbps": 0.008, "backhaul.topology": topology, "network.stations": 2}
    result = beamhaul.run(thin, algorithm="icbf", runtime="sim")
    # Each message queues behind the acknowledgement of the one that prompted it.
    assert result.backhaul.max_delay_ms == pytest.approx(102 + 52, abs=3)
    assert result.backhaul.retransmitted == 0


@pytest.mark.parametrize(("stations", "neighbours"), [(3, 2), (11, 8)])
def test_users_feedback_is_counted_by_its_numbers(stations, neighbours):
    sizes = {"network.stations": stations, "network.users_per_cell": 2}
    for algorithm, each in (("s-bf", 2), ("lean-bf", 2 + 2 * neighbours * 2)):
        air = beamhaul.run(sizes, algorithm=algorithm, runtime="sim").air
        assert air.reported_values == each * air.measurements > 0


@pytest.mark.usefixtures("no_sweep_reports")
def test_a_sweep_over_headers_passes_messages_and_leads_with_ip_bytes(shell):
    screen = shell.run("sweep", "--vary=backhaul.headers=none,udp", "--draws=2", "--out=sweep")
    assert screen.stdout.index("IP bytes") < screen.stdout.index("of its units")
    rows = beamhaul.load("sweep").rows()
    added = np.array([(row["ip_bytes"] - row["wire_bytes"]) / row["messages"] for row in rows])
    assert added.tolist() == [0] * 4 + [28] * 4
