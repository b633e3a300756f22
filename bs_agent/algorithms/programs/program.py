"""A user's program as a child process, which answers each line with one of its own."""

import contextlib
import os
import selectors
import signal
import subprocess
import sys
import time
import weakref
from pathlib import Path
from subprocess import DEVNULL, PIPE

from bs_agent.algorithms.failures import AlgorithmError

TIMEOUT_VARIABLE = "BEAMHAUL_PROGRAM_TIMEOUT_S"
_TIMEOUT_S = "15"
_EXIT_S = 0.5
_LONGEST_LINE = 32 << 20
_MOST_LOG_SHOWN, _LOG_END = 1 << 20, 600
_GUARD = "/bin/sh", "-c", "read _; kill -KILL 0"
"""It leads the program's process group, and ends that when we die, even by SIGKILL."""


class Program:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._log, self._logged = b"", 0
        self._timeout_s = _timeout_s()
        self._guard = subprocess.Popen(_GUARD, stdin=PIPE, stdout=DEVNULL, process_group=0)
        children = [self._guard]
        self._kill = weakref.finalize(self, _kill, children)
        try:
            self._child = child = subprocess.Popen(
                [path], 0, stdin=PIPE, stdout=PIPE, stderr=PIPE, process_group=self._guard.pid
            )
        except OSError as error:
            self._kill()
            hint = "it must be executable, and a script must begin with #! and its interpreter"
            raise AlgorithmError(f"cannot start {path}: {error.strerror}; {hint}") from None
        children.append(child)
        pipes = list(filter(None, (child.stdin, child.stdout, child.stderr)))
        self._input, self._output, self._errors = pipes
        self._selector = selectors.PollSelector()
        for pipe in pipes:
            os.set_blocking(pipe.fileno(), False)
        for pipe in (self._output, self._errors):
            self._selector.register(pipe, selectors.EVENT_READ)

    def ask(self, line: bytes) -> bytearray:
        """Raises `AlgorithmError` unless one whole line comes back in time."""
        self.check_silence()
        unsent, answer = memoryview(line + b"\n"), bytearray()
        until_s, is_whole = time.monotonic() + self._timeout_s, False
        self._selector.register(self._input, selectors.EVENT_WRITE)
        while unsent or not is_whole:
            if (left_s := until_s - time.monotonic()) < 0:
                raise self.failure(
                    f"gave no answer in {self._timeout_s:g} s. End each line with a newline, and "
                    f"flush it; or raise the environment variable {TIMEOUT_VARIABLE}"
                )
            for key, _ in self._selector.select(left_s):
                if key.fileobj is self._errors:
                    self._read_log()
                elif key.fileobj is self._input:
                    unsent = self._write(unsent)
                elif chunk := os.read(key.fd, 1 << 16):
                    answer += chunk
                    is_whole |= b"\n" in chunk
                else:
                    raise self.failure(self._how_it_ended())
            if len(answer) > _LONGEST_LINE:
                raise self.failure(f"sent a line of over {_LONGEST_LINE >> 20} MiB")
        if answer.index(b"\n") < len(answer) - 1:
            raise self.failure(f"sent more than one line: {bytes(answer[:80])!r}. Log to stderr")
        return answer

    def check_silence(self) -> None:
        """A spare line would be taken for the next answer, and every later one would be stale."""
        if self._kill.alive and (spare := (self._output.read(80) or b"").strip()):
            raise self.failure(f"sent more than one line: {spare!r}. Log to stderr")

    def failure(self, cause: str) -> AlgorithmError:
        return AlgorithmError(f"{self.path.name} {cause}").with_log(self.kill())

    def finish(self) -> None:
        """The end of its input is its sign to exit."""
        self._input.close()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._child.wait(_EXIT_S)
        self.check_silence()
        self.kill()

    def kill(self) -> str:
        """Returns the end of its log."""
        if self._kill.alive:
            self._read_log()
            self._kill()
        return self._log.decode(errors="replace").strip()

    def _write(self, unsent: memoryview) -> memoryview:
        try:
            unsent = unsent[os.write(self._input.fileno(), unsent) :]
        except BrokenPipeError:  # Its output will say more.
            unsent = unsent[:0]
        if not unsent:
            self._selector.unregister(self._input)
        return unsent

    def _read_log(self) -> None:
        chunk = self._errors.read(1 << 20)
        if chunk == b"" and self._errors in self._selector.get_map():
            self._selector.unregister(self._errors)
        if chunk:
            self._log, self._logged = (self._log + chunk)[-_LOG_END:], self._logged + len(chunk)
            if self._logged < _MOST_LOG_SHOWN:
                print(chunk.decode(errors="replace"), end="", file=sys.stderr, flush=True)

    def _how_it_ended(self) -> str:
        try:
            status = self._child.wait(_EXIT_S)
        except subprocess.TimeoutExpired:
            return "closed its output"
        return f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"


def _timeout_s() -> float:
    text = os.environ.get(TIMEOUT_VARIABLE) or _TIMEOUT_S
    with contextlib.suppress(ValueError):
        if 0 < float(text) <= 1e6:
            return float(text)
    raise AlgorithmError(f"{TIMEOUT_VARIABLE} is {text!r}, not a number of seconds")


def _kill(children: list["subprocess.Popen[bytes]"]) -> None:
    os.killpg(children[0].pid, signal.SIGKILL)
    for child in children:
        with child:  # This closes its pipes, and reaps it.
            child.kill()
