"""Where the tasks of a sweep or a search run: in local processes, or on a Dask cluster."""

import os
import signal
import threading
import time
from abc import abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import AbstractContextManager, suppress
from functools import partial
from typing import Any, Protocol, TypeVar

from threadpoolctl import threadpool_limits

from beamhaul import __version__
from beamhaul.inputs import limits
from beamhaul.wording import warn
from bs_agent.algorithms.failures import refuse_debuggers
from protocol.errors import BeamhaulError, InputError

_TASKS_AHEAD_PER_WORKER = 4
_CONNECT_S = 15
_POLL_S = 2.0
_DIED_TWICE = "the worker process died more than once on these draws; is it out of memory?"

Progress = Callable[[int, int], None]
"""Told how many runs are done, and how many there are in all."""


class WorkerError(BeamhaulError):
    """The workers cannot go on. What was finished is kept."""


class Task(Protocol):
    def run(self) -> Any: ...

    def failed(self, reason: object) -> Any:
        """What stands for its result if it cannot be run."""


T = TypeVar("T", bound=Task)


class Workers(AbstractContextManager["Workers"]):
    _size = 1
    """How many tasks can run at once."""

    def map(self, tasks: Iterable[T]) -> Iterator[tuple[T, Any]]:
        """In order. Only a few tasks are out at a time, so memory does not grow with the sweep."""
        pending: deque[tuple[T, Any]] = deque()
        for task in tasks:
            pending.append((task, self._submit(task)))
            while len(pending) >= _TASKS_AHEAD_PER_WORKER * self._size:
                oldest, future = pending.popleft()
                yield oldest, self._collect(oldest, future)
        for task, future in pending:
            yield task, self._collect(task, future)

    @abstractmethod
    def _submit(self, task: Task) -> Any: ...
    @abstractmethod
    def _collect(self, task: Task, future: Any) -> Any: ...


def open_workers(workers: int | None, scheduler: str | None) -> Workers:
    if scheduler and workers is not None:
        raise InputError("give workers or a scheduler, not both")
    if workers is not None and not 1 <= workers <= limits.WORKERS:
        raise InputError(f"workers must be from 1 to {limits.WORKERS}, not {workers}")
    return _Cluster(scheduler) if scheduler else _LocalPool(workers)


class _LocalPool(Workers):
    """loky starts workers without importing the user's script, so it needs no main guard."""

    def __init__(self, workers: int | None) -> None:
        from loky import ProcessPoolExecutor, cpu_count

        self._size = workers or cpu_count()
        self._start = partial(ProcessPoolExecutor, initializer=partial(prepare_worker, os.getpid()))
        self._pool = self._start(self._size)

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown(kill_workers=True)  # Whatever is still out is no longer wanted.

    def _submit(self, task: Task) -> Any:
        with suppress(BrokenExecutor):
            return self._pool.submit(task.run)
        self._pool = self._start(self._size)
        return self._pool.submit(task.run)

    def _collect(self, task: Task, future: Any) -> Any:
        with suppress(BrokenExecutor):
            return future.result()
        # A death takes every task in the pool with it; alone, only the guilty one dies again.
        with suppress(BrokenExecutor), self._start(1) as alone:
            return alone.submit(task.run).result()
        return task.failed(_DIED_TWICE)


def prepare_worker(parent: int) -> None:
    def exit_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threadpool_limits(1)
    refuse_debuggers()
    os.dup2(2, 1)  # What an algorithm prints must not end up in --json.
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent decides what Ctrl-C means.
    threading.Thread(target=exit_with_parent, daemon=True).start()


class _Cluster(Workers):
    """Dask itself gives a dead worker's tasks to the others."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError("a scheduler needs Dask: pip install 'beamhaul[dask]'") from None
        try:
            self._client: Any = Client(address, timeout=_CONNECT_S, set_as_default=False)  # type: ignore[no-untyped-call]
        except (OSError, ValueError) as error:
            raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
        self._counted_at = -1.0

    def __exit__(self, *_: object) -> None:
        self._client.close()

    def _submit(self, task: Task) -> Any:
        if time.monotonic() - self._counted_at > _POLL_S:  # Workers come and go.
            self._size = max(sum(self._client.nthreads().values()), 1)
            self._counted_at = time.monotonic()
        # As one opaque callable; Dask would take a tuple's parts for a graph.
        return self._client.submit(partial(_run_remotely, task, __version__), pure=False)

    def _collect(self, task: Task, future: Any) -> Any:
        from distributed import KilledWorker

        try:
            with suppress(KilledWorker):
                return self._result(future)
            # Dask blames every task that was waiting on a dead worker, so this one gets a retrial.
            return self._result(self._submit(task))
        except KilledWorker:
            return task.failed(_DIED_TWICE)
        except InputError:
            raise
        except Exception as error:
            raise WorkerError(f"the Dask cluster failed: {error!r}") from error

    def _result(self, future: Any) -> Any:
        has_warned = False
        while True:
            with suppress(TimeoutError):
                return future.result(timeout=_POLL_S)
            if not has_warned and not self._client.nthreads():
                has_warned = True
                advice = f"Start one with: dask worker {self._client.scheduler.address}"
                warn(f"the scheduler has no workers, so the work is waiting. {advice}")


def _run_remotely(task: Task, version: str) -> Any:
    """A worker of another release looks it up by this name, and can then say that it is another."""
    if version != __version__:
        return task.failed(f"the worker has Beamhaul {__version__}, not {version}")
    with threadpool_limits(1):
        return task.run()
