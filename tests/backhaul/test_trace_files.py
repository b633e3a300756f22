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
TIMEOUT = [nan] * 4
OF_LINUX, OF_WINDOWS = [nan, 10, 600, 15.25, nan, nan, 0.02, nan], [7, *TIMEOUT, 0.25, nan, nan, 7]
# Each has round trips of 20 and 60 ms, with one timeout between them.
TRANSLATED = {
    "cp866": (
        "Обмен пакетами с 192.0.2.1 по с 32 байтами данных:",
        "Ответ от 192.0.2.1: число байт=32 время={}мс TTL=60",
        "Превышен интервал ожидания для запроса.",
        "Статистика Ping для 192.0.2.1:\n    Пакетов: отправлено = 3, получено = 2, потеряно = 1\n"
        "    (33% потерь)\nПриблизительное время приема-передачи в мс:\n"
        "    Минимальное = 20мсек, Максимальное = 60 мсек, Среднее = 40 мсек",
    ),
    "cp932": (
        "192.0.2.1 に ping を送信しています 32 バイトのデータ:",
        "192.0.2.1 からの応答: バイト数 =32 時間 ={}ms TTL=60",
        "要求がタイムアウトしました。",
        "192.0.2.1 の ping 統計:\n    パケット数: 送信 = 3、受信 = 2、損失 = 1 (33% の損失)、\n"
        "ラウンド トリップの概算時間 (ミリ秒):\n    最小 = 20ms、最大 = 60ms、平均 = 40ms",
    ),
    "gbk": (
        "正在 Ping 192.0.2.1 具有 32 字节的数据:",
        "来自 192.0.2.1 的回复: 字节=32 时间={}ms TTL=60",
        "请求超时。",
        "192.0.2.1 的 Ping 统计信息:\n    数据包: 已发送 = 3，已接收 = 2，丢失 = 1 (33% 丢失)，",
    ),
    "cp949": (
        "Ping 2001:db8::1 32바이트 데이터 사용:",
        "2001:db8::1의 응답: 시간={}ms",
        "요청 시간이 만료되었습니다.",
        "2001:db8::1에 대한 Ping 통계:\n    패킷: 보냄 = 3, 받음 = 2, 손실 = 1 (33% 손실),",
    ),
    "cp850": (
        "Envoi d'une requête 'Ping'  192.0.2.1 avec 32 octets de données\xa0:",
        "Réponse de 192.0.2.1\xa0: octets=32 temps={} ms TTL=60",
        "Délai d'attente de la demande dépassé.",
        "Statistiques Ping pour 192.0.2.1:\n"
        "    Paquets\xa0: envoyés = 3, reçus = 2, perdus = 1 (perte 33%),",
    ),
}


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
        (WINDOWS, OF_WINDOWS, 9000),
        (WINDOWS.replace("\n", "\r\n").encode("utf-16"), OF_WINDOWS, 9000),
        (GERMAN.encode("cp850"), [3, *TIMEOUT], 5000),
        ("(c) All rights reserved.\n\nC:>ping a\n" + WINDOWS + "Done.\n", OF_WINDOWS, 9000),
        (WINDOWS + "Control-Break\nReply from ::1: time=4ms\n", [*OF_WINDOWS, 2], 10_000),
        (replies([1, 2]).replace("4 ms", "500 usec"), [0.25, 0.25], 2000),
        (replies([1]) + replies([1]).replace("ms", "ms (DOPPELT!)"), [2], 1000),
        ("PING a\n" + replies([1]) + "9 packets transmitted, 9 received\n", [2], 1000),
        ("PING a\n2 packets transmitted, 0 received\nPING a\n" + replies([1]), [nan, nan, 2], 3000),
        (replies([1, 2, 3, 4], lambda n: f"[{[0, 5, 5.016, 5.026, 5.042][n]:.3f}] "), [2] * 4, 58),
        (replies([65534, 65535, 1]), [2, 2, nan, 2], 4000),
        (replies([1, 2, 1, 3]), [2, 2, 2, nan, 2], 5000),
        (replies([1, 2]) + "64 bytes from a: icm", [2, 2], 2000),
        (replies([1, 2, 4], lambda n: f"[{1.7e9 + n / 5:.6f}] "), [2, 2, nan, 2], 800),
        (replies([0, 1], lambda n: f"12:59:59.{n * 5}00000 "), [2, 2], 1000),
        ("11\n12.5\n\n# later\nnan\n1e1 ms\n", [11, 12.5, nan, 10], 40),
        ("# ping, with time=10 ms between\n3\n", [3], 10),
        ("delay\n11,5\n9\n", [11.5, 9], 20),
        ("RTT (s)\n0.5\n", [250], 10),
        ("t_ms,delay\n100,3\n120,4\n160,\n", [3, 4, nan], 90),
        ("Ping latency\nRun 3, 2026\n\nTIME (S)\tDELAY\n0.0\t3\n\t\n0.1\t4\n", [3, 4], 200),
        ("% time (s) delay (ms)\n0 3\n1 4\n", [3, 4], 2000),
        ("time;delay\n05.01.2026 23:59:59;3\n06.01.2026 00:00:01;4\n", [3, 4], 4000),
        ("date,delay\n12/31/2026 11:59:59 PM,3\n1/1/2027 12:00:01 AM,4\n", [3, 4], 4000),
        ("Time [ms];Latency [µs]\n0;1500\n1;2000\n".encode("cp1252"), [1.5, 2], 2),
        ("# 5G latency\n# rtt_us\n5000\n6000\n", [2.5, 3], 20),
        ("# Fibre latency\n# time_s,rtt_ms\n0,5\n1,6\n", [2.5, 3], 2000),
        ("time_s,rtt_us_avg\n0,5000\n1,6000\n", [2.5, 3], 2000),
        (pd.Series([5, nan, 6], name="delay").to_csv(index=False), [5, nan, 6], 30),
        ("lost\n3\n", [nan, 3], 20),
        ("delays\n3\n", [3], 10),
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
        ("time_min,delay_ms\n0,5\n1,7\n", [5, 7], 120_000),
        ("Time (h);rtt_min\n0;6\n0,5;8\n", [3, 4], 3_600_000),
        ("time_s,srtt_ms\n0,10\n1,14\n", [5, 7], 2000),
        ("date,delay\n46027.5,3\n46027.625,4\n", [3, 4], 21_600_000),
        (f"\x1b[32m{replies([1])}\x1b[0m", [2], 1000),
        ("sRTT\n10\n", [5], 10),
        ("Delay (mS)\n10\n", [10], 10),
        ("rttus\n3000\n", [1.5], 10),
        ("t_s,ping_drop_rate,ping_ms,rtt_var,up_bps\n0,0,30,1,9\n1,1,,1,0\n", [15, nan], 2000),
        ("time_ms,rtt,up\n0,40,25\n10,0,-1\n20,60,35\n", [20, nan, 30], 30),
        ("rtt\n0\n1\n30\n", [0, 0.5, 15], 30),
        ("0\n20\n-1\n-1.0\n", [0, 20, nan, nan], 40),
        ("t_s delay\n0,0 12,5\n0,5 13\n", [12.5, 13], 1000),
        ("frame.time_ms,hop_delay\n0,3\n2,4\n", [3, 4], 4),
        ("t_ms,delay\n0,10\n100,20\n100,30\n", [10, 20, 30], 200),
        (replies([1]) + "From b icmp_seq=2 Packet too big: mtu=1280\n", [2, nan], 2000),
        ("Delay, ms\n11,5\n12,25\n", [11.5, 12.25], 20),
        ("seq,delay\n1,3\n2,4\n", [3, 4], 20),
        (pd.DataFrame({"time_ms": [0, 50], "delay_ms": [3, None]}).to_csv(), [3, nan], 100),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_delay_trace_is_read_as_it_was_meant(content, delays_ms, period_ms):
    trace = read(content).trace
    np.testing.assert_allclose(trace.delays_ms, delays_ms)
    assert trace.period_ms(None) == pytest.approx(period_ms)


@pytest.mark.parametrize("code_page", TRANSLATED)
@pytest.mark.parametrize("encoding", [None, "utf-8", "utf-16"])
def test_windows_ping_in_any_language_and_code_page(code_page, encoding):
    heading, reply, timeout, summary = TRANSLATED[code_page]
    probes = [reply.format(20), timeout, reply.format(60)]
    for lines, runs in (([heading, *probes, "", summary, ""] * 2, 2), ([*probes, ""], 1)):
        file = read("\r\n".join(lines).encode(encoding or code_page))
        np.testing.assert_allclose(file.trace.delays_ms, [10, *TIMEOUT, 30] * runs)
        assert f"{3 * runs} samples" in file.how
        assert f"{runs} lost" in file.how


@pytest.mark.parametrize(
    ("reply", "totals", "code_page"),
    [
        (
            "icmp_seq={} ttl=9 Zeit=4,0 ms",
            "5 Pakete übertragen, 2 empfangen, 60% Verlust",
            "cp1252",
        ),
        ("icmp_seq={} ttl=9 时间=4.0 毫秒", "已发送 5 个包， 已接收 2 个包, 60% 包丢失", "gbk"),
        (
            "icmp_seq={} ttl=9 時間=4ミリ秒",
            "送信パケット数 5, 受信パケット数 2, 損失 60%",
            "euc-jp",
        ),
        ("pořadí={} TTL=9 čas=4,0 ms", "5 paketů odesláno, 2 přijato, 60% ztráta", "cp1250"),
    ],
    ids=range(4),
)
def test_linux_ping_in_any_language_with_the_losses_in_its_summary(reply, totals, code_page):
    lines = ["PING a", *(f"64 B a: {reply.format(n)}" for n in (1, 3)), "--- a ---", totals, ""]
    for encoding in (code_page, "utf-8"):
        trace = read("\n".join(lines).encode(encoding)).trace
        np.testing.assert_allclose(trace.delays_ms, [2, nan, 2, nan, nan])


def test_it_says_how_it_read_the_file():
    assert read(LINUX).how == (
        "trace is read as ping's output, round trips halved: 8 samples, median 12.62 ms and "
        "largest 600 ms one way, 4 lost. Each lasts trace_interval_ms, by default 1000 ms"
    )
    assert "suggests trace_interval_ms = 200" in read(LINUX.replace("7010ms", "1400ms")).how
    assert "It loops after 2.00 s, by its own times" in read("t_s,delay\n0,3\n1,4\n").how
    assert "0 is NO LOSS" in read("20\n0\n").how
    assert (
        "times in s and delays in ms (2 rows from line 2, without 1 empty)"
        in read("t_s,delay\n0,3\n,\n1,4\n").how
    )
    assert "not halved" in read("3\n").how
    assert "a mean of 18 Mbit/s" in read("1\n1\n2\n", read_capacities).how


@pytest.mark.parametrize(
    ("content", "reader", "complaint"),
    [
        (LINUX.replace("time=30.5", "time=soon"), read_delays, "trace, line 5: "),
        (WINDOWS.replace("Request timed out.", "Hello"), read_delays, "line 4: 'Hello'"),
        ("1\n2\n\nthree\n", read_delays, "line 4: 'three'"),
        ("1\n-2\n", read_delays, "line 2"),
        ("1\ninf\n", read_delays, "line 2"),
        ("1\n2,3\n4 5\n", read_delays, "line 3"),
        ("t_s,delay\n0,1\n10,2\n5,3\n", read_delays, "line 4: .* goes back in time"),
        ("t_s,delay\n0,1\nnan,2\n", read_delays, "line 3: .* has no time"),
        ("time,delay\n0,3\n1,4\n2,5\n", read_delays, "'time' names no unit. Write time_ms"),
        ("time,delay\n0,3\n0.9,4\n1.8,5\n", read_delays, "'time' names no unit"),
        ("date,delay\n01/02/2026,3\n01/03/2026,4\n", read_delays, "day or the month first"),
        ("11,5\n11,7\n", read_delays, "line 1: '11,5' needs a heading"),
        ("# delays\n0,3\n10,4\n", read_delays, "line 2: '0,3' needs a heading"),
        ('delay\n12.5\n"1,200"\n', read_delays, "'1,200' may mark decimals or thousands"),
        ("time_s,throughput_mbps\n0,100\n1,140\n", read_delays, "'time_s, throughput_mbps'"),
        ("Zeit;delay_ms\n0;3\n5;4\n", read_delays, "the headings 'Zeit, delay_ms'"),
        ("# time_s rsrp\n0 100\n1 140\n", read_delays, "the headings 'time_s, rsrp'"),
        ("# rtt_us to gateway\n5000\n", read_delays, "'# rtt_us to gateway'"),
        ("time,rtt\n00:01.5,5\n00:02.0,6\n", read_delays, "line 2: .* hours or minutes"),
        ("jitter_ms\n1\n", read_delays, "the headings 'jitter_ms'"),
        ("delay (slots)\n1\n", read_delays, "the headings 'delay.slots"),
        (
            "a : [0], 64 bytes, 9.1 ms (9.1 avg, 0% loss)\n" * 2,
            read_delays,
            "time_ms,rtt_ms.*fping",
        ),
        ("seq=0 rtt=9ms rd=4ms sd=5ms ipdv=n/a\n" * 2, read_delays, "time_ms,rtt_ms.*irtt"),
        ("HOST: a Loss% Snt Last\n1.|-- b 0.0% 10 1.2\n", read_delays, "time_ms,rtt_ms.*mtr"),
        ("1,2,3\n", read_delays, "line 1: .* needs a heading"),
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
    assert read("\n".join([*(f"# {line}" for line in lines), "delay_ms", "3"])).samples == 1


@given(
    st.lists(st.integers(1, 10**6), min_size=2, max_size=6),
    st.sampled_from([",", ";", "\t", " "]),
    st.sampled_from(["", "My trace\n", "# Lab 2, 2026\n\n"]),
    st.sampled_from(["", "# ", "% "]),
    st.sampled_from([str.lower, str.upper, str.title]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_any_way_of_saving_a_table_gives_its_delays(hundredths, mark, title, comment, case, code):
    rows = [f"{n / 2}{mark}{each / 100}" for n, each in enumerate(hundredths)]
    body = "\r\n\r\n".join(rows).replace(".", "," if mark == ";" else ".")
    trace = read(
        f"{title}{comment}{case(f'time (s){mark}delay (ms)')}\r\n{body}".encode(code)
    ).trace
    np.testing.assert_allclose(trace.delays_ms, np.divide(hundredths, 100))
    assert trace.period_ms(None) == 500 * len(rows)
