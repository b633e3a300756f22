"""A program as an `Algorithm`. The station around it stays ours."""

from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, ClassVar, TypeVar

import msgspec
import numpy as np

from bs_agent.algorithms.base import Algorithm, Schedule, Step
from bs_agent.algorithms.failures import AlgorithmError
from bs_agent.algorithms.options import declared_options
from bs_agent.algorithms.policy import Prices
from bs_agent.algorithms.programs import exchange
from bs_agent.algorithms.programs.exchange import Answer, Hello
from bs_agent.algorithms.programs.process import Program
from bs_agent.algorithms.regret_policy import RegretPolicy
from bs_agent.algorithms.view import View
from protocol.errors import InputError
from protocol.wire.payloads import Payload

__all__ = ["PREFIX", "Program", "ProgramAlgorithm", "load_program"]
PREFIX = "exec:"
_Answer = TypeVar("_Answer", Hello, Answer)


class ProgramAlgorithm(Algorithm):
    """Each subband of each station has a process of its own."""

    path: ClassVar[Path]
    per_subband = True

    program: Program | None = None
    _message: Payload = None
    _send_to: list[int] | None = None
    _chooses = False
    """Whether it has ever said what to send, or to whom."""

    def begin(self, station: int, subband: int) -> None:
        ours = {option.name for option in declared_options(type(self))}
        options = {name: value for name, value in self.options.items() if name not in ours}
        self.program = Program(self.path)
        hello = _ask(self.program, exchange.hello_line(station, subband, options), Hello)
        if hello.schedule is not self.schedule:
            raise self.program.failure("changed its schedule, which must not depend on its options")

    def update(self, view: View) -> Step:
        assert self.program is not None
        answer = _ask(self.program, exchange.update_line(view), Answer)
        try:
            beams = exchange.as_beams(answer.beams, view.sent.beams.shape)
            self._message = None if answer.message is None else exchange.as_array(answer.message)
        except (ValueError, TypeError) as error:
            raise self.program.failure(f"sent an array that cannot be read: {error}") from None
        self._send_to = [answer.send_to] if isinstance(answer.send_to, int) else answer.send_to
        if not set(self._send_to or ()) <= set(view.peers):
            raise self.program.failure(
                f"gave send_to {answer.send_to!r:.60}, not some of its peers"
            )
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
        return (
            super().message(view, peer) if self._chooses else RegretPolicy.message(self, view, peer)
        )

    def repair(self, view: View, peer: int) -> Any:
        return None if self._chooses else RegretPolicy.repair(self, view, peer)


def load_program(source: str) -> type[Algorithm]:
    """From `exec:FILE`. It is started once to learn its name and its schedule."""
    path = Path(source.removeprefix(PREFIX)).expanduser().absolute()
    if not path.is_file():
        raise InputError(
            f"there is no program {path}. After {PREFIX} comes a path, and no argument."
        )
    return _algorithm_at(path, path.stat().st_ctime_ns)


@lru_cache(maxsize=64)
def _algorithm_at(path: Path, _changed_ns: int) -> type[Algorithm]:
    try:
        hello = _ask(program := Program(path), exchange.hello_line(0, 0, {}), Hello)
        program.finish()
    except AlgorithmError as error:
        raise InputError(str(error)) from None
    is_on_frames = hello.schedule is Schedule.FRAMES
    members = msgspec.structs.asdict(hello) | {"path": path, "__module__": "program"}
    members["data_files"] = [path.parent / str(name) for name in np.ravel(hello.data_files)]
    members["needs_neighbour_reports"] = hello.needs_neighbour_reports or is_on_frames
    return type(path.name, (ProgramOnFrames if is_on_frames else ProgramAlgorithm,), members)


def _ask(program: Program, line: bytes, kind: type[_Answer]) -> _Answer:
    answer = program.ask(line)
    try:
        return msgspec.json.decode(answer, type=kind)
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise program.failure(f"sent {bytes(answer[:80])!r}, which is no answer: {error}") from None
