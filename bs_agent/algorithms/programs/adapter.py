"""A program as an `Algorithm`. docs/any-language.md defines the lines that go to it and back."""

from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, ClassVar, TypeVar

import msgspec
import numpy as np
from numpy.typing import NDArray

from bs_agent.algorithms.base import Algorithm, Prices, Schedule, Step
from bs_agent.algorithms.failures import AlgorithmError
from bs_agent.algorithms.lean import RegretPolicy
from bs_agent.algorithms.options import declared_options
from bs_agent.algorithms.programs.program import Program
from bs_agent.algorithms.view import View
from protocol.errors import InputError
from protocol.wire.payloads import Payload

PREFIX = "exec:"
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


_Answer = TypeVar("_Answer", Hello, Answer)


class ProgramAlgorithm(Algorithm):
    """Each subband of each station has a process of its own."""

    path: ClassVar[Path]
    per_subband = True

    _program: Program
    _message: Payload = None
    _send_to: list[int] | None = None
    _chooses = False
    """Whether it has ever said what to send, or to whom."""

    def start(self, station: int, subband: int) -> Program:
        ours = {option.name for option in declared_options(type(self))}
        options = {name: value for name, value in self.options.items() if name not in ours}
        self._program = program = Program(self.path)
        if _greet(program, station, subband, options).schedule is not self.schedule:
            raise program.failure("changed its schedule, which must not depend on its options")
        return program

    def update(self, view: View) -> Step:
        answer = _ask(self._program, {"call": "update", "view": _flattened(view)}, Answer)
        try:
            beams = _as_array(answer.beams)
            self._message = None if answer.message is None else _as_array(answer.message)
        except (ValueError, TypeError) as error:
            raise self._program.failure(f"sent an array that cannot be read: {error}") from None
        if min(shape := view.sent.beams.shape) <= 1 and beams.size == view.sent.beams.size:
            beams = beams.reshape(shape)  # A row and a column can then mean only the same.
        self._send_to = [answer.send_to] if isinstance(answer.send_to, int) else answer.send_to
        if not set(self._send_to or ()) <= set(view.peers):
            cause = f"gave send_to {self._send_to!r:.60}, not some of its peers"
            raise self._program.failure(cause)
        if self._message is not None or self._send_to is not None:
            self._chooses, self.sends_only_news, self.frames_per_review = True, False, 1
        return Step(beams, answer.rejected, answer.effort, answer.unfinished, answer.metrics)

    def message(self, view: View, peer: int) -> Payload | Prices:
        if self._send_to is not None and peer not in self._send_to:
            return None
        return Prices(view.own_prices) if self._message is None else self._message


class ProgramOnFrames(ProgramAlgorithm, RegretPolicy):
    """Until it chooses for itself, its prices go by the default rule, as a Python class's do."""

    def recipients(self, view: View) -> Sequence[int]:  # type: ignore[override]
        if not self._chooses:
            return RegretPolicy.recipients(self, view)
        return view.peers if self._send_to is None else self._send_to

    def message(self, view: View, peer: int) -> Any:
        if not self._chooses:
            return RegretPolicy.message(self, view, peer)
        return super().message(view, peer)

    def repair(self, view: View, peer: int) -> Any:
        return None if self._chooses else RegretPolicy.repair(self, view, peer)


def load_program(source: str) -> type[Algorithm]:
    """From `exec:FILE`. It is started once to learn its name and its schedule."""
    path = Path(source.removeprefix(PREFIX)).expanduser().absolute()
    if not path.is_file():
        raise InputError(f"there is no program {path}. {PREFIX} takes a path, and no argument.")
    return _algorithm_at(path, path.stat().st_ctime_ns)


@lru_cache(maxsize=64)
def _algorithm_at(path: Path, _changed_ns: int) -> type[Algorithm]:
    try:
        hello = _greet(program := Program(path), 0, 0, {})
        program.finish()
    except AlgorithmError as error:
        raise InputError(str(error)) from None
    is_on_frames = hello.schedule is Schedule.FRAMES
    members = msgspec.structs.asdict(hello) | {"path": path, "__module__": "program"}
    members["data_files"] = [path.parent / str(name) for name in np.ravel(hello.data_files)]
    members["needs_neighbour_reports"] = hello.needs_neighbour_reports or is_on_frames
    return type(path.name, (ProgramOnFrames if is_on_frames else ProgramAlgorithm,), members)


def _greet(program: Program, station: int, subband: int, options: dict[str, Any]) -> Hello:
    line = {"call": "hello", "protocol": PROTOCOL, "station": station, "subband": subband}
    return _ask(program, line | {"options": options}, Hello)


def _ask(program: Program, line: dict[str, Any], kind: type[_Answer]) -> _Answer:
    answer = program.ask(msgspec.json.encode(line, enc_hook=_as_lists))
    try:
        return msgspec.json.decode(answer, type=kind)
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise program.failure(f"sent {bytes(answer[:80])!r}, which is no answer: {error}") from None


def _flattened(view: View) -> dict[str, Any]:
    cell, around = view.cell, view.surroundings
    of_cell = "channels", "own", "weights", "gains", "reachable", "directions"
    of_view = ["outside", "interference", "prices", "others_prices", "own_prices", "serving"]
    of_view += ["station", "peers", "uncertainty", "now_ms", "known_at_ms"]
    return {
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


def _as_array(numbers: Numbers | ComplexNumbers) -> NDArray[Any]:
    """Raises `ValueError` or `TypeError`."""
    if not isinstance(numbers, ComplexNumbers):
        return np.array(numbers, float, ndmin=1)
    real, imaginary = _as_array(numbers.re), _as_array(numbers.im)
    if real.shape != imaginary.shape:
        raise ValueError(f"re has the shape {real.shape}, but im has {imaginary.shape}")
    return np.asarray(real + 1j * imaginary)


def _as_lists(values: Any) -> Any:
    if np.iscomplexobj(values):
        return {"re": values.real.tolist(), "im": values.imag.tolist()}
    return values.tolist()
