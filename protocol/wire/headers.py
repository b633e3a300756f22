"""What IPv4 and a transport add to a message: headers, segments and acknowledgements."""

import math
from functools import lru_cache
from typing import Literal, NamedTuple

Headers = Literal["tcp", "udp", "sctp", "sctp-ipsec", "none"]

_MTU = 1500
_IPV4 = 20  # RFC 791, without options.
_UDP = 8  # RFC 768.
_TCP = 20 + 12  # RFC 9293, and the padded time stamps of RFC 7323.
_SCTP = 12 + 16  # RFC 9260: the common header, and a DATA chunk's or a SACK without gaps.
# RFC 4303 with AES-GCM, RFC 4106: SPI and sequence number, IV, padded trailer, ICV.
_ESP_TUNNEL = _IPV4 + 8 + 8 + 4 + 16


class _Transport(NamedTuple):
    header_bytes: int
    """Of each packet. An acknowledgement is just this."""
    alignment: int = 1
    acknowledges: bool = False
    acks_span_messages: bool = False
    """Whether a lone packet waits to share the next one's acknowledgement. On Linux, TCP's does
    not, as long as data flows one way."""


_TRANSPORTS: dict[Headers, _Transport] = {
    "tcp": _Transport(_IPV4 + _TCP, acknowledges=True),
    "udp": _Transport(_IPV4 + _UDP),
    "sctp": _Transport(_IPV4 + _SCTP, 4, acknowledges=True, acks_span_messages=True),
    "sctp-ipsec": _Transport(
        _ESP_TUNNEL + _IPV4 + _SCTP, 4, acknowledges=True, acks_span_messages=True
    ),
    "none": _Transport(0),
}


class Packets(NamedTuple):
    """Those of one message, and the acknowledgements that come back for them."""

    segments: int
    ip_bytes: int
    acks: int
    ack_bytes: int


def packets_of(headers: Headers, wire_bytes: int, sequence: int = 0) -> Packets:
    """`sequence` is the message's number on its link."""
    return _packets(headers, wire_bytes, sequence % 2)


def ack_bytes(headers: Headers, acks: int) -> int:
    return acks * _TRANSPORTS[headers].header_bytes


@lru_cache(maxsize=1024)
def _packets(headers: Headers, wire_bytes: int, is_second: int) -> Packets:
    transport = _TRANSPORTS[headers]
    segments = math.ceil(wire_bytes / (_MTU - transport.header_bytes))
    padding = -wire_bytes % transport.alignment
    acks = 0
    if transport.acknowledges:  # Every second packet: RFC 5681, 4.2, and RFC 9260, 6.2.
        acks = segments // 2 if transport.acks_span_messages and is_second else (segments + 1) // 2
    ip_bytes = wire_bytes + padding + segments * transport.header_bytes
    return Packets(segments, ip_bytes, acks, ack_bytes(headers, acks))
