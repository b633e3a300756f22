"""Signals to stop as a flag, so that a run stops between two steps and not within one."""

import os
import signal
import sys
import threading
import traceback
from collections.abc import Callable
from types import CodeType, FrameType
from typing import Any, Self, TypeVar

_Function = TypeVar("_Function", bound=Callable[..., Any])
_PATIENCE_S = 3.0
_MAY_NEVER_RETURN: set[CodeType] = set()
_CAUSES = {signal.SIGINT: "Ctrl-C", signal.SIGTERM: "SIGTERM", signal.SIGHUP: "a hang-up"}


def may_never_return(function: _Function) -> _Function:
    """If one call of it outlasts a signal to stop by some seconds, the process ends at once."""
    _MAY_NEVER_RETURN.add(function.__code__)
    return function


class Interrupt:
    def __init__(self) -> None:
        self.reason = ""
        self._previous: dict[signal.Signals, Any] = {}
        self._has_stopped = threading.Event()

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in _CAUSES:
                if number == signal.SIGHUP and signal.getsignal(number) == signal.SIG_IGN:
                    continue  # Under nohup.
                self._previous[number] = signal.signal(number, self._note)
        return self

    def __exit__(self, *_: object) -> None:
        self._has_stopped.set()
        for number, handler in self._previous.items():
            signal.signal(number, handler)

    def _note(self, number: int, _: FrameType | None) -> None:
        if self.reason and number == signal.SIGINT:
            raise KeyboardInterrupt  # A second Ctrl-C does not wait.
        if number != signal.SIGINT:
            threading.Thread(target=self._exit_if_stuck, args=[number], daemon=True).start()
        self.reason = f"interrupted by {_CAUSES[signal.Signals(number)]}"

    def _exit_if_stuck(self, number: int) -> None:
        calls = _calls_under_way()
        while not self._has_stopped.wait(_PATIENCE_S):
            earlier, calls = calls, _calls_under_way()
            for call in calls.keys() & earlier.keys():
                place = "".join(traceback.format_stack(calls[call], limit=1))
                print(f"{self.reason}, but the algorithm does not return:", file=sys.stderr)
                print(place, end="", file=sys.stderr, flush=True)
                os._exit(1)


def _calls_under_way() -> dict[FrameType, FrameType]:
    """Each with the innermost frame of its thread."""
    return {
        frame: innermost
        for innermost in sys._current_frames().values()
        for frame, _ in traceback.walk_stack(innermost)
        if frame.f_code in _MAY_NEVER_RETURN
    }
