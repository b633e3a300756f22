"""The encoding of air and management messages: `[version, tag, fields...]` in msgpack.

Arrays travel as little-endian bytes and come back flat. A record within a message is a msgpack
array of its own. Each field is checked by its type; only a metric may be negative.
"""

from collections.abc import Callable
from enum import IntEnum
from typing import Any, get_args

import msgpack
import numpy as np

from protocol.arrays import NO_REALS, Complexes, Indices, Reals
from protocol.errors import MessageError
from protocol.radio.emission import Emission
from protocol.wire import control

VERSION = 1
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
    control.Backlog,
    control.Guests,
)

_Reader = Callable[[Any], Any]


def encode(message: control.Up | control.Down) -> bytes:
    data: bytes = msgpack.packb(
        (VERSION, _TAGS[type(message)], *message), default=np.ndarray.tobytes
    )
    return data


def decode_up(data: bytes) -> control.Up:
    """A station's message. Raises `MessageError` for anything else."""
    message: control.Up = _decode(data, _UP)
    return message


def decode_down(data: bytes) -> control.Down:
    """The coordinator's message. Raises `MessageError` for anything else."""
    message: control.Down = _decode(data, _DOWN)
    return message


def _decode(data: bytes, readers: dict[int, _Reader]) -> Any:
    try:
        version, tag, *fields = msgpack.unpackb(
            data, use_list=False, max_array_len=_MAX_ARRAY_ITEMS, max_map_len=0
        )
        if version != VERSION:
            raise ValueError(f"protocol version {version!r:.20}, where this side speaks {VERSION}")
        return readers[tag](fields)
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


def _reals(value: bytes) -> Reals:
    if not value:
        return NO_REALS
    # A double's last byte holds its sign and top exponent bits: one scan checks all of them.
    top_bytes = value[7::8]
    if not top_bytes.isascii() or 0x7F in top_bytes:
        raise ValueError("a number is negative or not finite")
    return np.frombuffer(value, _REAL)


def _signed(value: bytes) -> Reals:
    if not value:
        return NO_REALS
    numbers: Reals = np.frombuffer(value, _REAL)
    if not (abs(numbers) < control.MAX_METRIC).all():
        raise ValueError("a metric is not finite")
    return numbers


def _complexes(value: bytes) -> Complexes:
    numbers: Complexes = np.frombuffer(value, _COMPLEX)
    if not np.isfinite(numbers).all():
        raise ValueError("a complex number is not finite")
    return numbers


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
    Reals: (bytes, _reals),
    control.Signed: (bytes, _signed),
    Complexes: (bytes, _complexes),
    control.Beams: (bytes, _beams),
    Indices: (bytes, lambda value: np.frombuffer(value, "<i8")),
}
"""For each type of field: what msgpack must give, and how to read that if it needs more."""


def _reader_of(record: type) -> _Reader:
    kinds = [_FIELDS[annotation] for annotation in record.__annotations__.values()]
    packed_types = [packed_type for packed_type, _ in kinds]
    readers = [(place, read) for place, (_, read) in enumerate(kinds) if read]

    def read_record(packed: tuple[Any, ...]) -> Any:
        fields = list(packed)
        if list(map(type, fields)) != packed_types:
            raise TypeError(f"not the fields of {record.__name__}")
        for place, read in readers:
            fields[place] = read(fields[place])
        return tuple.__new__(record, fields)

    return read_record


_FIELDS |= {record: (tuple, _reader_of(record)) for record in (Emission, control.Progress)}
_TAGS = {message: tag for tag, message in enumerate(_MESSAGES)}
_UP = {_TAGS[message]: _reader_of(message) for message in get_args(control.Up)}
_DOWN = {_TAGS[message]: _reader_of(message) for message in get_args(control.Down)}
