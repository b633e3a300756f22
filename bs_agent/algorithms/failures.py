"""What a user is told when an algorithm goes wrong."""

import io
import sys
import traceback
from pathlib import Path
from typing import Any, NoReturn

from bs_agent.algorithms.imports import is_installed
from protocol.errors import BeamhaulError

_LONGEST_TRACEBACK = 20_000


class AlgorithmError(BeamhaulError):
    """An algorithm raised, or gave an impossible answer. The run fails with this reason."""

    traceback = ""
    """From the call into the algorithm on, if it raised."""
    log = ""
    """The end of a program's."""

    def with_log(self, log: str) -> "AlgorithmError":
        if self.log or not log:
            return self
        error = AlgorithmError(f"{self}. Its log ends: {log}")
        error.log = log
        return error

    @classmethod
    def wrapping(cls, name: str, error: BaseException) -> "AlgorithmError":
        """`error` has been caught by the function that called the algorithm."""
        assert error.__traceback__ is not None
        inner, text = error.__traceback__.tb_next, f"{name} raised {type(error).__name__}: {error}"
        if inner is None:  # The call itself failed, as for a wrong signature.
            return cls(text)
        # The user's own line says more than one deep inside NumPy.
        frames = traceback.extract_tb(inner)
        place = ([frame for frame in frames if _is_users_file(frame.filename)] or frames)[-1]
        wrapped = cls(f"{text} ({place.filename}, line {place.lineno})")
        lines = "".join(traceback.format_exception(type(error), error, inner)).rstrip()
        wrapped.traceback = lines[-_LONGEST_TRACEBACK:]
        return wrapped


def refuse_debuggers() -> None:
    """Without a terminal, `breakpoint()` would wait for good, or end the process unexplained."""
    sys.stdin = _NoTerminal()


class _NoTerminal(io.StringIO):
    def readline(self, *_: Any) -> NoReturn:
        raise OSError(
            "this process has no terminal for breakpoint() or input(); "
            "debug with `beamhaul run --runtime sim`"
        )


def _is_users_file(filename: str) -> bool:
    is_ours = filename == __file__ or filename.startswith("<frozen ")
    return not (is_ours or is_installed(Path(filename)))
