"""The encoding of air and management messages: `[version, name, fields...]` in msgpack.

An array travels as `[shape, little-endian bytes]`. A record within a message is a msgpack array of
its own.
"""

from typing import Any, get_args

import msgpack
import msgspec
import numpy as np

from protocol.arrays import Complexes, Indices, Reals
from protocol.errors import MessageError
from protocol.wire import control

VERSION = 4
MAX_MESSAGE_BYTES = 1 << 25
MAX_ORDER_BYTES = 1 << 28
"""From the coordinator, whose settings may hold traces."""
_MAX_ARRAY_ITEMS = 1024  # One for each station. msgpack sets memory aside for a claimed length.
_ITEM_TYPES = {Reals: "<f8", Complexes: "<c16", Indices: "<i8"}
_UP, _DOWN = ({each.__name__: each for each in get_args(way)} for way in (control.Up, control.Down))


def encode(message: control.Up | control.Down) -> bytes:
    fields = VERSION, type(message).__name__, *message
    return bytes(msgpack.packb(fields, default=_array_fields))


def decode_up(data: bytes) -> control.Up:
    """A station's message. Raises `MessageError` for anything else."""
    message: control.Up = _decode(data, _UP)
    return message


def decode_all_up(data: bytes) -> list[control.Up]:
    """Of several that follow each other."""
    unpacker, messages = msgpack.Unpacker(read_size=1, max_buffer_size=MAX_MESSAGE_BYTES), []
    unpacker.feed(data)
    while (start := unpacker.tell()) < len(data):
        try:
            unpacker.skip()
        except (ValueError, msgpack.UnpackException) as error:
            raise MessageError(f"malformed control messages: {error!s:.200}") from None
        messages.append(decode_up(data[start : unpacker.tell()]))
    return messages


def decode_down(data: bytes) -> control.Down:
    """The coordinator's message. Raises `MessageError` for anything else."""
    message: control.Down = _decode(data, _DOWN)
    return message


def _decode(data: bytes, kinds: dict[str, type]) -> Any:
    try:
        unpacked = msgpack.unpackb(data, max_array_len=_MAX_ARRAY_ITEMS, max_map_len=0)
        version, name, *fields = unpacked
        if version != VERSION:
            raise ValueError(f"protocol version {version!r:.20}, where this side speaks {VERSION}")
        message: Any = msgspec.convert(fields, kinds[name], dec_hook=_array, builtin_types=[bytes])
        _check(name, message)
    except (ValueError, TypeError, KeyError, OverflowError, msgspec.ValidationError) as error:
        raise MessageError(f"malformed control message: {error!s:.200}") from None
    return message


def _array_fields(array: Any) -> tuple[tuple[int, ...], bytes]:
    return array.shape, (array.astype(complex) if array.dtype.char == "F" else array).tobytes()


def _array(kind: Any, data: Any) -> Any:
    shape, numbers = data
    return np.frombuffer(numbers, _ITEM_TYPES[kind]).reshape(shape)


def _check(name: str, value: Any) -> None:
    """Only a request's number, a metric and an index may be negative."""
    if isinstance(value, tuple):
        names = getattr(value, "_fields", None) or [name] * len(value)
        for pair in zip(names, value, strict=True):
            _check(*pair)
    elif isinstance(value, np.ndarray) and value.size and value.dtype.kind != "i":
        is_signed = value.dtype.kind == "c" or name == "metric_values"
        largest = control.MAX_METRIC if is_signed else np.inf
        if not abs(value).max() < largest or (not is_signed and value.min() < 0):
            raise ValueError(f"a number in {name} is negative or not finite")
        if name.endswith("beams"):
            by_subband = value.reshape(len(value) if value.ndim > 2 else 1, -1)
            if np.vecdot(by_subband, by_subband).real.max() > 1.0 + 1e-6:
                raise ValueError("beams pass the power limit")
    elif isinstance(value, int | float) and name != "request" and not value >= 0:
        raise ValueError(f"{name} is negative")
