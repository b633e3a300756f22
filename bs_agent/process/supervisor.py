"""The parent of station processes. It sends the real signals that a scenario's faults ask for.

Forking from one parent, which has loaded NumPy but no channels and no sockets, also starts 64
stations in well under a second.
"""

import contextlib
import gc
import logging
import math
import os
import signal
import socket
import struct
import sys
import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from multiprocessing.connection import wait

from protocol.sockets.interrupt import Interrupt
from protocol.sockets.sockets import clock_ms

Work = Callable[[socket.socket], int]
"""A worker's whole life, given its line to the supervisor. Returns its exit status."""

_REQUEST = struct.Struct("<d")
"""How many ms to stop the worker for. Infinity asks for SIGKILL and a new process."""
_LONGEST_WAIT_MS = 100.0
_EXIT_GRACE_MS = 2000.0
_log = logging.getLogger(__name__)


def ask_for_kill(supervisor: socket.socket) -> None:
    ask_for_stop(supervisor, math.inf)


def ask_for_stop(supervisor: socket.socket, duration_ms: float) -> None:
    supervisor.sendall(_REQUEST.pack(duration_ms))
    supervisor.recv(1)


@dataclass
class _Worker:
    work: Work
    pid: int
    line: socket.socket
    resume_at_ms: float = math.inf


class Supervisor:
    def __init__(self, works: Sequence[Work], lifeline: int | None) -> None:
        """With a `lifeline` descriptor, everything ends as soon as it closes."""
        self._workers: list[_Worker] = []
        self._status = 0
        self._kill_at_ms = math.inf
        self._lifeline = lifeline
        gc.freeze()  # Workers then neither scan nor copy the objects that they inherit.
        for work in works:
            self._spawn(work)

    def run(self) -> int:
        """Returns the worst exit status of a worker."""
        with Interrupt() as interrupt:
            while self._workers:
                orphaned = self._serve_requests()
                if (orphaned or interrupt.reason) and self._kill_at_ms == math.inf:
                    self._kill_at_ms = clock_ms() + _EXIT_GRACE_MS
                    self._signal_all(signal.SIGTERM, signal.SIGCONT)
                if clock_ms() > self._kill_at_ms:
                    self._signal_all(signal.SIGKILL)
        return self._status

    def _serve_requests(self) -> bool:
        """Returns whether the lifeline has just closed."""
        resume_at_ms = min(worker.resume_at_ms for worker in self._workers)
        lines: list[socket.socket | int] = [worker.line for worker in self._workers]
        if self._lifeline is not None and self._kill_at_ms == math.inf:
            lines.append(self._lifeline)
        ready = wait(lines, min(resume_at_ms - clock_ms(), _LONGEST_WAIT_MS) / 1e3)
        for worker in self._workers.copy():
            if worker.line in ready:
                self._hear(worker)
            elif worker.resume_at_ms <= clock_ms():
                worker.resume_at_ms = math.inf
                os.kill(worker.pid, signal.SIGCONT)
                with contextlib.suppress(OSError):
                    worker.line.sendall(b".")
        return self._lifeline in ready

    def _hear(self, worker: _Worker) -> None:
        try:
            (duration_ms,) = _REQUEST.unpack(worker.line.recv(_REQUEST.size))
        except (struct.error, OSError):
            self._note_exit(worker, self._reap(worker))
            return
        if duration_ms < math.inf:
            os.kill(worker.pid, signal.SIGSTOP)
            worker.resume_at_ms = clock_ms() + duration_ms
        else:
            os.kill(worker.pid, signal.SIGKILL)
            self._reap(worker)
            # The new process stands by; the coordinator starts it when the scenario says so.
            self._spawn(worker.work)

    def _note_exit(self, worker: _Worker, status: int) -> None:
        if status == -signal.SIGTERM and self._kill_at_ms < math.inf:
            return  # It was on its way out already.
        if status < 0:
            _log.error("station process %d was killed by signal %d", worker.pid, -status)
        if status and self._lifeline is not None:
            with contextlib.suppress(OSError):
                os.write(sys.stdout.fileno(), b"!")  # Tells the launcher not to wait for it.
        self._status = max(self._status, 1 if status < 0 else status)

    def _reap(self, worker: _Worker) -> int:
        worker.line.close()
        self._workers.remove(worker)
        return os.waitstatus_to_exitcode(os.waitpid(worker.pid, 0)[1])

    def _signal_all(self, *signals: signal.Signals) -> None:
        for worker in self._workers:
            for number in signals:
                os.kill(worker.pid, number)

    def _spawn(self, work: Work) -> None:
        ours, theirs = socket.socketpair()
        if pid := os.fork():
            theirs.close()
            self._workers.append(_Worker(work, pid, ours))
            return
        status = 1
        try:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
            for line in (ours, *(worker.line for worker in self._workers)):
                line.close()
            status = work(theirs)
        except Exception:
            traceback.print_exc()
        finally:
            sys.stdout.flush()
            os._exit(status)
