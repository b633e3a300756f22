"""The encoding of air and management messages: `[version, tag, fields...]` in msgpack.

Arrays travel as little-endian bytes and come back flat. Each field is checked by its type.
"""

from collections.abc import Callable
from enum import IntEnum
from typing import Any, NamedTuple, get_args

import msgpack
import numpy as np

from protocol.arrays import NO_REALS, Complexes, Indices, Reals
from protocol.errors import MessageError
from protocol.wire import control
from protocol.wire.backhaul import VERSION, pack

MAX_MESSAGE_BYTES = 1 << 25
MAX_ORDER_BYTES = 1 << 28
"""From the coordinator, whose settings may hold traces."""
_MAX_ARRAY_ITEMS = 1024  # One for each station. msgpack sets memory aside for a claimed length.
_REAL, _COMPLEX = np.dtype("<f8"), np.dtype("<c16")

# A message's tag is its place here, so new ones go at the end.
_MESSAGES: tuple[type, ...] = (
    control.Measure,
    control.Transmit,
    control.Measurement,
    control.Join,
    control.Directory,
    control.Configure,
    control.Start,
    control.Inject,
    control.Report,
    control.Stop,
    control.Final,
    control.Failure,
    control.Ping,
    control.Dismiss,
    control.Reference,
    control.Sample,
    control.LongestTimeout,
    control.JoinAsRelay,
    control.Ready,
    control.RelayReport,
    control.Halt,
    control.Collect,
    control.HopReport,
    control.Timed,
    control.Heal,
    control.Amend,
    control.HopProgress,
)

_Reader = Callable[[Any], Any]


class _Layout(NamedTuple):
    message: type
    packed_types: list[type]
    """What msgpack must give for each field. One comparison checks them all."""
    readers: list[tuple[int, _Reader]]
    """For the fields that need more than that."""


def encode(message: control.Up | control.Down) -> bytes:
    fields = [field.tobytes() if type(field) is np.ndarray else field for field in message]
    return pack(_HEADERS[type(message)] + fields)


def decode_up(data: bytes) -> control.Up:
    """A station's message. Raises `MessageError` for anything else."""
    message: control.Up = _decode(data, _UP)
    return message


def decode_down(data: bytes) -> control.Down:
    """The coordinator's message. Raises `MessageError` for anything else."""
    message: control.Down = _decode(data, _DOWN)
    return message


def _decode(data: bytes, layouts: dict[int, _Layout]) -> Any:
    try:
        version, tag, *fields = msgpack.unpackb(
            data, use_list=False, max_array_len=_MAX_ARRAY_ITEMS, max_map_len=0
        )
        if version != VERSION:
            raise ValueError(f"protocol version {version!r:.20}, where this side speaks {VERSION}")
        message, packed_types, readers = layouts[tag]
        if list(map(type, fields)) != packed_types:
            raise TypeError(f"not the fields of {message.__name__}")
        for place, read in readers:
            fields[place] = read(fields[place])
        return tuple.__new__(message, fields)
    except (ValueError, TypeError, KeyError) as error:
        raise MessageError(f"malformed control message: {error!s:.200}") from None


def _non_negative(value: float) -> float:
    if not value >= 0:
        raise ValueError("expected a number of at least 0")
    return value


def _tuple_of(kind: type) -> _Reader:
    def read(items: tuple[Any, ...]) -> Any:
        for item in items:
            if type(item) is not kind or (isinstance(item, int) and item < 0):
                raise TypeError(f"expected an array of {kind.__name__}")
        return items

    return read


def _member_of(enum: type[IntEnum]) -> _Reader:
    return {member.value: member for member in enum}.__getitem__


def _powers(value: bytes) -> Reals:
    if not value:
        return NO_REALS
    # A double's last byte holds its sign and top exponent bits: one scan checks all of them.
    top_bytes = value[7::8]
    if not top_bytes.isascii() or 0x7F in top_bytes:
        raise ValueError("a power is negative or not finite")
    return np.frombuffer(value, _REAL)


def _beams(value: bytes) -> Complexes:
    beams: Complexes = np.frombuffer(value, _COMPLEX)
    if not abs(np.vdot(beams, beams)) <= 1.0 + 1e-6:
        raise ValueError("beams are not finite or pass the power limit")
    return beams


_FIELDS: dict[Any, tuple[type, _Reader | None]] = {
    bool: (bool, None),
    str: (str, None),
    bytes: (bytes, None),
    int: (int, _non_negative),
    float: (float, _non_negative),
    control.Request: (int, None),
    tuple[int, ...]: (tuple, _tuple_of(int)),
    tuple[str, ...]: (tuple, _tuple_of(str)),
    control.Role: (int, _member_of(control.Role)),
    control.Effect: (int, _member_of(control.Effect)),
    Reals: (bytes, _powers),
    Complexes: (bytes, _beams),
    Indices: (bytes, lambda value: np.frombuffer(value, "<i8")),
}


def _layout(message: type) -> _Layout:
    packed_types, readers = [], []
    for place, annotation in enumerate(message.__annotations__.values()):
        packed_type, read = _FIELDS[annotation]
        packed_types.append(packed_type)
        if read:
            readers.append((place, read))
    return _Layout(message, packed_types, readers)


_HEADERS = {message: [VERSION, tag] for tag, message in enumerate(_MESSAGES)}
_UP = {_MESSAGES.index(message): _layout(message) for message in get_args(control.Up)}
_DOWN = {_MESSAGES.index(message): _layout(message) for message in get_args(control.Down)}
