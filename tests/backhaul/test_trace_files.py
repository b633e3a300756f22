import contextlib
import gzip
from math import nan
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from beamhaul import InputError
from beamhaul.inputs.backhaul.trace_files import read_capacities, read_delays
from beamhaul.inputs.text import FileState

LINUX = """\
$ ping -O -c 8 gateway
PING gateway (192.0.2.1) 56(84) bytes of data.
64 bytes from gateway (192.0.2.1): icmp_seq=2 ttl=64 time=20.0 ms
no answer yet for icmp_seq=3
64 bytes from gateway (192.0.2.1): icmp_seq=4 ttl=64 time=30.5 ms
64 bytes from gateway (192.0.2.1): icmp_seq=3 ttl=64 time=1200 ms
64 bytes from gateway (192.0.2.1): icmp_seq=4 ttl=64 time=99.0 ms (DUP!)
From 192.0.2.9 icmp_seq=5 Destination Host Unreachable
ping: sendmsg: Network is unreachable
64 bytes from gateway (192.0.2.1): icmp_seq=7 ttl=64 time=0.040 ms
^C
--- gateway ping statistics ---
8 packets transmitted, 4 received, +1 duplicates, +1 errors, 0% packet loss, time 7010ms
rtt min/avg/max/mdev = 0.040/312.635/1200.000/512.4 ms, pipe 2
$
"""
MACOS = """\
PING 192.0.2.1 (192.0.2.1): 56 data bytes
Request timeout for icmp_seq 0
64 bytes from 192.0.2.1: icmp_seq=1 ttl=64 time=8.000 ms
ping: sendto: No route to host
Request timeout for icmp_seq 2
92 bytes from 192.0.2.9: Destination Host Unreachable
Vr HL TOS  Len   ID Flg  off TTL Pro  cks      Src      Dst
 4  5  00 5400 1a2b   0 0000  3f  01 9c1d 192.0.2.7  192.0.2.1

Request timeout for icmp_seq 3
64 bytes from 192.0.2.1: icmp_seq=3 ttl=64 time=1006.000 ms

--- 192.0.2.1 ping statistics ---
5 packets transmitted, 2 packets received, 60.0% packet loss
round-trip min/avg/max/stddev = 8.000/507.000/1006.000/499.000 ms
"""
WINDOWS = """\

Pinging 192.0.2.1 with 32 bytes of data:
Reply from 192.0.2.1: bytes=32 time=14ms TTL=117
Request timed out.
Reply from 192.0.2.1: bytes=32 time<1ms TTL=117
Reply from 192.0.2.9: Destination host unreachable.
PING: transmit failed. General failure.
Reply from 192.0.2.1: bytes=32 time=14ms TTL=117

Ping statistics for 192.0.2.1:
    Packets: Sent = 6, Received = 4, Lost = 2 (33% loss),
Approximate round trip times in milli-seconds:
    Minimum = 0ms, Maximum = 14ms, Average = 9ms
"""
GERMAN = """\
Ping wird ausgeführt für 192.0.2.1 mit 32 Bytes Daten:
Antwort von 192.0.2.1: Bytes=32 Zeit=6ms TTL=64
Zeitüberschreitung der Anforderung.

Ping-Statistik für 192.0.2.1:
    Pakete: Gesendet = 2, Empfangen = 1, Verloren = 1
"""
OF_LINUX, OF_WINDOWS = [nan, 10, 600, 15.25, nan, nan, 0.02, nan], [7, nan, 0.25, nan, nan, 7]


def read(content, reader=read_delays):
    Path("trace").write_bytes(content if isinstance(content, bytes) else content.encode())
    return reader.__wrapped__(FileState.of("trace"))


def replies(sequences, stamp=lambda _: ""):
    return "".join(f"{stamp(n)}64 bytes from a: icmp_seq={n} ttl=9 time=4 ms\n" for n in sequences)


@pytest.mark.parametrize(
    ("content", "delays_ms", "period_ms"),
    [
        (LINUX, OF_LINUX, 8000),
        (LINUX + LINUX, OF_LINUX * 2, 16_000),
        (gzip.compress(LINUX.encode(), mtime=0), OF_LINUX, 8000),
        (MACOS, [nan, 4, nan, 503, nan], 5000),
        (WINDOWS, OF_WINDOWS, 6000),
        (WINDOWS.replace("\n", "\r\n").encode("utf-16"), OF_WINDOWS, 6000),
        (GERMAN.encode("cp850"), [3, nan], 2000),
        (replies([65534, 65535, 1]), [2, 2, nan, 2], 4000),
        (replies([1, 2, 1, 3]), [2, 2, 2, nan, 2], 5000),
        (replies([1, 2]) + "64 bytes from a: icm", [2, 2], 2000),
        (replies([1, 2, 4], lambda n: f"[{1.7e9 + n / 5:.6f}] "), [2, 2, nan, 2], 800),
        (replies([0, 1], lambda n: f"12:59:59.{n * 5}00000 "), [2, 2], 1000),
        ("11\n12.5\n\n# later\nnan\n1e1 ms\n", [11, 12.5, nan, 10], 40),
        ("# ping, with time=10 ms between\n3\n", [3], 10),
        ("delay\n11,5\n9\n", [11.5, 9], 20),
        ("RTT (s)\n0.5\n", [250], 10),
        ("100,3\n120,4\n160,\n", [3, 4, nan], 90),
        ("0.0\t3\n0.1\t4\n", [3, 4], 200),
        ("time_s,delay_ms\n0,3\n2,4\n", [3, 4], 4000),
        ("Time [ms];Latency [µs]\n0;1500,5\n0,5;2000\n", [1.5005, 2], 1),
        ("# t_s rtt\n0 3\n1 4\n", [1.5, 2], 2000),
        ("rtt_ms,timestamp\n8,1700000000\n6,1700000003\n", [4, 3], 6000),
        (
            '"date","host","delay"\n2025-01-01 00:00:00,"a,b",3\n2025-01-01T00:00:02,c,4',
            [3, 4],
            4000,
        ),
        ("time_s,delay_ms\n0,3\n,\n2,4\n,\n", [3, 4], 4000),
        ("seq,delay\n1,3\n2,4\n", [3, 4], 20),
        (pd.DataFrame({"time_ms": [0, 50], "delay_ms": [3, None]}).to_csv(), [3, nan], 100),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_delay_trace_is_read_as_it_was_meant(content, delays_ms, period_ms):
    trace = read(content).trace
    np.testing.assert_allclose(trace.delays_ms, delays_ms)
    assert trace.period_ms(None) == pytest.approx(period_ms)


def test_it_says_how_it_read_the_file():
    assert read(LINUX).how == (
        "ping's output, round trips halved: 8 samples, median 12.62 ms and largest 600 ms one "
        "way, 4 lost (50%)"
    )
    assert "suggests trace_interval_ms = 200" in read(LINUX.replace("7010ms", "1400ms")).how
    assert "not halved" in read("3\n").how
    assert "a mean of 18 Mb/s" in read("1\n1\n2\n", read_capacities).how


@pytest.mark.parametrize(
    ("content", "reader", "complaint"),
    [
        (LINUX.replace("time=30.5", "time=soon"), read_delays, "trace, line 5: "),
        (WINDOWS.replace("Request timed out.", "Hello"), read_delays, "line 4: 'Hello'"),
        ("1\n2\n\nthree\n", read_delays, "line 4: 'three'"),
        ("1\n-2\n", read_delays, "line 2"),
        ("1\ninf\n", read_delays, "line 2"),
        ("1\n2,3\n4 5\n", read_delays, "line 3"),
        ("0,1\n10,2\n5,3\n", read_delays, "line 3: .* goes back in time"),
        ("0,1\nnan,2\n", read_delays, "line 2: .* has no time"),
        ("11,5\n11,7\n", read_delays, "write a point"),
        ("1,2,3\n", read_delays, "line 1: .* 3 columns"),
        ("", read_delays, "empty"),
        ("Request timed out.\n", read_delays, "only losses"),
        (
            "PING a\n" + replies([1]) + "99999999 packets transmitted, 1 received\n",
            read_delays,
            "limit",
        ),
        ("1\n2.5\n", read_capacities, "line 2"),
        ("5\n4\n", read_capacities, "line 2: .* goes back"),
        ("0\n0\n", read_capacities, "at least 1 ms"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_bad_trace_is_refused_with_its_line(content, reader, complaint):
    with pytest.raises(InputError, match=complaint):
        read(content, reader)


PIECES = [*(LINUX + MACOS + WINDOWS).splitlines(), "time_s,rtt", "1,2", "3", "1e308;1", '"', "\0"]


@given(st.lists(st.sampled_from(PIECES) | st.text("0129.,;-e\t ms=[]", max_size=9), max_size=9))
def test_any_lines_give_a_sound_trace_or_an_error(lines):
    with contextlib.suppress(InputError):
        trace = read("\n".join(lines)).trace
        assert np.nanmin(trace.delays_ms) >= 0
        assert 0 < trace.period_ms(None) < np.inf
        assert 0 <= trace.sample_at(12345.6, None) < len(trace.delays_ms)
