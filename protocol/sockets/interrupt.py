"""Signals to stop as a flag, so that a run stops between two steps and not within one."""

import os
import signal
import sys
import threading
import traceback
from types import FrameType
from typing import Any, Self

from protocol.calls import calls_under_way

_PATIENCE_S = 3.0
"""If one call of an algorithm outlasts SIGTERM by so long, the process ends at once."""
_CAUSES = {signal.SIGINT: "Ctrl-C", signal.SIGTERM: "SIGTERM", signal.SIGHUP: "a hang-up"}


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
        calls = calls_under_way()
        while not self._has_stopped.wait(_PATIENCE_S):
            earlier, calls = calls, calls_under_way()
            for call in calls.keys() & earlier.keys():
                place = "".join(traceback.format_stack(calls[call], limit=1))
                print(f"{self.reason}, but the algorithm does not return:", file=sys.stderr)
                print(place, end="", file=sys.stderr, flush=True)
                os._exit(1)
