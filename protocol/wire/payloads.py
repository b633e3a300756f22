"""How an algorithm's own message is written: `[type, shape...]` in msgpack, then the raw numbers.

Only the types listed here can be read back, so a message can never carry code.
"""

from typing import Any, TypeAlias

import msgpack
import numpy as np
from numpy.typing import NDArray

from protocol.errors import MessageError

Payload: TypeAlias = NDArray[Any] | bytes | None
"""None is the empty message."""

MAX_PAYLOAD_BYTES = 8 << 20
MAX_HEADER_BYTES = 200
_MOST_AXES = 32
_BYTES = 0
_FLOATS = "float16", "float32", "float64", "complex64", "complex128"
_INTEGERS = "int8", "int16", "int32", "int64", "uint8", "uint16", "uint32", "uint64"
# A type's code is its place here, from 1, so new ones go at the end.
_TYPES = [np.dtype(name).newbyteorder("<") for name in (*_FLOATS, *_INTEGERS, "bool")]


def encode_payload(payload: Payload) -> bytes:
    """Raises `MessageError` for a payload that is too large, or of a type that cannot travel."""
    if payload is None:
        return b""
    size = len(payload) if isinstance(payload, bytes) else payload.nbytes
    if size > MAX_PAYLOAD_BYTES:
        raise MessageError(f"it takes {size:,} bytes, and the limit is {MAX_PAYLOAD_BYTES:,}")
    if isinstance(payload, bytes):
        return bytes(msgpack.packb([_BYTES])) + payload
    dtype = payload.dtype.newbyteorder("<")
    if dtype not in _TYPES:
        raise MessageError(f"an array of {payload.dtype} is none of {', '.join(map(str, _TYPES))}")
    if payload.ndim > _MOST_AXES:
        raise MessageError(f"it has {payload.ndim} axes, and the limit is {_MOST_AXES}")
    header: bytes = msgpack.packb([_TYPES.index(dtype) + 1, *payload.shape])
    return header + payload.astype(dtype, copy=False).tobytes()


def decode_payload(body: bytes) -> Payload:
    """Arrays come back read-only. Raises `MessageError` unless the header fits the numbers."""
    if not body:
        return None
    try:
        reader = msgpack.Unpacker(max_buffer_size=MAX_HEADER_BYTES, max_map_len=0)
        reader.feed(body[:MAX_HEADER_BYTES])
        header = reader.unpack()
        if type(header) is not list or any(type(n) is not int or n < 0 for n in header):
            raise ValueError("its header is not a list of whole numbers")
        if header == [_BYTES]:
            return body[reader.tell() :]
        code, *shape = header
        if not 1 <= code <= len(_TYPES):
            raise ValueError(f"unknown type {code}")
        return np.frombuffer(body[reader.tell() :], _TYPES[code - 1]).reshape(shape)
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException) as error:
        raise MessageError(f"malformed payload: {error!s:.200}") from None
