"""What ZeroMQ's wire protocol (ZMTP 3.1) adds to a backhaul message and to a connection."""

_CURVE_BOX_BYTES = 33
_GREETINGS = 2 * 64


def wire_bytes(payload: int) -> int:
    """A frame's size on TCP: a flag byte, then a length of one byte or of eight."""
    return payload + (2 if payload <= 255 else 9)


def frame(payload: bytes) -> bytes:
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
