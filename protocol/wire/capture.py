"""Backhaul messages as UDP datagrams in a pcap file, at their emulated times."""

import struct
from collections.abc import Callable, Iterable, Iterator
from typing import BinaryIO

from protocol.wire.headers import zmtp_frame
from protocol.wire.prices import BYTES_PER_PRICE, Encoding

_LARGEST_PACKET = 65535
_RAW_IP = 101
FILE_HEADER = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, _LARGEST_PACKET, _RAW_IP)

CaptureSink = Callable[[Iterable[bytes]], None]
"""Takes records in the order of their times."""

_RECORD = struct.Struct("<IIII")
"""Seconds, microseconds, and the packet's length as stored and as sent."""
_IPV4 = struct.Struct("!BBHHHBBHII")
_UDP = struct.Struct("!HHHH")
_STATION_0 = 0x0A000001  # 10.0.0.1
_PORTS = 47000
"""Plus the bytes of a price, which a dissector has no other way to know."""


def datagram(now_ms: float, sender: int, receiver: int, data: bytes, encoding: Encoding) -> bytes:
    """One record of the file. A message too long for UDP is cut; its frame gives its length."""
    payload = zmtp_frame(data)[: _LARGEST_PACKET - _IPV4.size - _UDP.size]
    port = _PORTS + BYTES_PER_PRICE[encoding]
    udp = _UDP.pack(port, port, _UDP.size + len(payload), 0) + payload
    length = _IPV4.size + len(udp)

    def ip_header(checksum: int) -> bytes:
        addresses = _STATION_0 + sender, _STATION_0 + receiver
        return _IPV4.pack(0x45, 0, length, 0, 0, 64, 17, checksum, *addresses)

    # The one's complement sum of 16-bit words is their number's remainder by 2¹⁶ − 1.
    checksum = -int.from_bytes(ip_header(0)) % 0xFFFF
    time = divmod(round(now_ms * 1000), 1_000_000)
    return _RECORD.pack(*time, length, length) + ip_header(checksum) + udp


def read_records(file: BinaryIO) -> Iterator[bytes]:
    """From a file without a header. A last one that a kill cut short is left out."""
    while len(head := file.read(_RECORD.size)) == _RECORD.size:
        length = _RECORD.unpack(head)[2]
        if len(packet := file.read(length)) == length:
            yield head + packet


def time_of(record: bytes) -> tuple[int, ...]:
    return _RECORD.unpack_from(record)[:2]
