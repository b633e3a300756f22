"""The lines that go to a program and come back. docs/any-language.md defines them."""

from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from bs_agent.algorithms.base import Schedule
from bs_agent.algorithms.view import View

PROTOCOL = 1
Numbers = float | list[Any]
"""MATLAB's `jsonencode` writes an array of one number as that number."""


class ComplexNumbers(msgspec.Struct, forbid_unknown_fields=True):
    re: Numbers
    im: Numbers


class Hello(msgspec.Struct, forbid_unknown_fields=True):
    name: str
    schedule: Schedule = Schedule.ROUND_ROBIN
    data_files: str | list[str] = []
    updates_at_frame_start: bool = False
    needs_neighbour_reports: bool = False


class Answer(msgspec.Struct, forbid_unknown_fields=True):
    beams: ComplexNumbers
    metrics: dict[str, float] | None = None
    message: Numbers | ComplexNumbers | None = None
    send_to: int | list[int] | None = None
    rejected: bool = False
    unfinished: bool = False
    effort: int = 1


def hello_line(station: int, subband: int, options: dict[str, Any]) -> bytes:
    place = {"station": station, "subband": subband}
    return _encode({"call": "hello", "protocol": PROTOCOL, **place, "options": options})


def update_line(view: View) -> bytes:
    cell, around = view.cell, view.surroundings
    of_cell = "channels", "own", "weights", "gains", "reachable", "directions"
    of_view = ["outside", "interference", "prices", "others_prices", "own_prices", "serving"]
    of_view += ["station", "peers", "uncertainty", "now_ms", "known_at_ms"]
    fields = {
        **{name: getattr(cell, name) for name in of_cell},
        **{name: getattr(view.sent, name) for name in ("beams", "wanted", "leakage")},
        **{name: getattr(view, name) for name in of_view},
        **{name: getattr(around, name) for name in ("frame_ms", "encoding", "moving", "timed")},
        "utility": cell.utility_name,
        "backlog_bytes": view.queued,
        "reports": view.measured and view.measured._asdict(),
        "inbox": {
            peer: {"from": peer, "payload": arrival.payload, "age_ms": view.now_ms - arrival.at_ms}
            for peer, arrival in sorted(view.arrivals.items())
            if not arrival.are_prices
        },
    }
    return _encode({"call": "update", "view": fields})


def as_array(numbers: Numbers | ComplexNumbers) -> NDArray[Any]:
    """Raises `ValueError` or `TypeError`."""
    if not isinstance(numbers, ComplexNumbers):
        return np.array(numbers, float, ndmin=1)
    real, imaginary = as_array(numbers.re), as_array(numbers.im)
    if real.shape != imaginary.shape:
        raise ValueError(f"re has the shape {real.shape}, but im has {imaginary.shape}")
    joined: NDArray[Any] = real + 1j * imaginary
    return joined


def as_beams(numbers: ComplexNumbers, shape: tuple[int, ...]) -> NDArray[Any]:
    """With one user or one antenna, a row and a column can mean only the same."""
    beams = as_array(numbers)
    is_vector = min(shape) <= 1 and beams.size == np.prod(shape)
    return beams.reshape(shape) if is_vector else beams


def _plain(values: Any) -> Any:
    if np.iscomplexobj(values):
        return {"re": values.real.tolist(), "im": values.imag.tolist()}
    return values.tolist()


_encode = msgspec.json.Encoder(enc_hook=_plain).encode
