"""What ZeroMQ's ZMTP 3.1, a transport and IPv4 add to a message and to a connection."""

import math
from functools import lru_cache
from typing import Any, Literal, NamedTuple

Headers = Literal["tcp", "udp", "sctp", "sctp-ipsec", "none"]

_CURVE_BOX_BYTES = 33
_GREETINGS = 2 * 64
_MTU = 1500
_IPV4 = 20  # RFC 791, without options.
_UDP = 8  # RFC 768.
_TCP = 20 + 12  # RFC 9293, and the padded time stamps of RFC 7323.
_SCTP = 12 + 16  # RFC 9260: the common header, and a DATA chunk's or a SACK without gaps.
# RFC 4303 with AES-GCM, RFC 4106: SPI and sequence number, IV, padded trailer, ICV.
_ESP_TUNNEL = _IPV4 + 8 + 8 + 4 + 16


class Transport(NamedTuple):
    header_bytes: int
    """Of each packet. An acknowledgement is just this."""
    alignment: int = 1
    acknowledges: bool = False
    is_tcp: bool = False
    chunk_bytes: int = 0
    """What each further message in a packet adds."""
    min_rto_ms: float = 0.0
    max_rto_ms: float = 0.0
    ack_delay_ms: float = 0.0

    @property
    def most_data_bytes(self) -> int:
        return _MTU - self.header_bytes

    def gap_bytes(self, gaps: int) -> int:
        """What selective acknowledgements add: RFC 2018 beside time stamps, and RFC 9260, 3.3.4."""
        return 4 + 8 * min(gaps, 3) if self.is_tcp and gaps else 4 * gaps


# The timers are Linux's, and those of RFC 9260, 16.
_TCP_TIMERS: dict[str, Any] = {"min_rto_ms": 200, "max_rto_ms": 120e3, "ack_delay_ms": 40}
_SCTP_TIMERS: dict[str, Any] = {"min_rto_ms": 1000, "max_rto_ms": 60e3, "ack_delay_ms": 200}
_OVER_SCTP = Transport(_IPV4 + _SCTP, alignment=4, acknowledges=True, chunk_bytes=16)
TRANSPORTS: dict[Headers, Transport] = {
    "tcp": Transport(_IPV4 + _TCP, acknowledges=True, is_tcp=True, **_TCP_TIMERS),
    "udp": Transport(_IPV4 + _UDP),
    "sctp": _OVER_SCTP._replace(**_SCTP_TIMERS),
    "sctp-ipsec": _OVER_SCTP._replace(header_bytes=_ESP_TUNNEL + _IPV4 + _SCTP, **_SCTP_TIMERS),
    "none": Transport(0),
}


class Packets(NamedTuple):
    """Those of one message, and the acknowledgements that come back for them."""

    segments: int
    ip_bytes: int
    acks: int
    ack_bytes: int


def packets_of(headers: Headers, size: int, sequence: int = 0) -> Packets:
    """`size` is in wire bytes, and `sequence` is the message's number on its link."""
    return _packets(headers, size, sequence % 2)


def ack_bytes(headers: Headers, acks: int) -> int:
    return acks * TRANSPORTS[headers].header_bytes


@lru_cache(maxsize=1024)
def _packets(headers: Headers, size: int, is_second: int) -> Packets:
    transport = TRANSPORTS[headers]
    segments = math.ceil(size / transport.most_data_bytes)
    padding = -size % transport.alignment
    acks = 0
    if transport.acknowledges:  # Every second packet: RFC 5681, 4.2, and RFC 9260, 6.2.
        # A lone packet of SCTP's shares the next one's. In a one-way flow, Linux's TCP does not.
        acks = segments // 2 if is_second and not transport.is_tcp else (segments + 1) // 2
    ip_bytes = size + padding + segments * transport.header_bytes
    return Packets(segments, ip_bytes, acks, ack_bytes(headers, acks))


def wire_bytes(payload: int) -> int:
    """A frame's size on TCP: a flag byte, then a length of one byte or of eight."""
    return payload + (2 if payload <= 255 else 9)


def zmtp_frame(payload: bytes) -> bytes:
    if len(payload) <= 255:
        return b"\x00" + len(payload).to_bytes(1) + payload
    return b"\x02" + len(payload).to_bytes(8) + payload


def encryption_bytes(payload: int) -> int:
    """What CURVE adds to that frame."""
    return wire_bytes(payload + _CURVE_BOX_BYTES) - wire_bytes(payload)


def setup_bytes(encrypted: bool) -> int:
    """Both directions of the handshake between a PUSH and a PULL socket."""
    hello, welcome, initiate, ready, plain_ready = 202, 170, 286, 52, 28
    return _GREETINGS + (hello + welcome + initiate + ready if encrypted else 2 * plain_ready)
