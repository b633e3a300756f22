"""Where the tasks of a sweep or a search run: in local processes, or on a Dask cluster."""

import os
import signal
import threading
import time
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import AbstractContextManager, suppress
from operator import methodcaller
from typing import Any, Protocol, TypeVar

from threadpoolctl import threadpool_limits

from beamhaul.inputs import limits
from beamhaul.wording import warn
from bs_agent.algorithms.failures import refuse_debuggers
from protocol.errors import BeamhaulError, InputError

_TASKS_AHEAD_PER_WORKER = 4
_CONNECT_S = 15
_POLL_S = 2.0
_DIED_TWICE = "the worker process died more than once on these draws; is it out of memory?"


class WorkerError(BeamhaulError):
    """The workers cannot go on. What was finished is kept."""


class Task(Protocol):
    def run(self) -> list[Any]: ...

    def failed(self, reason: object) -> list[Any]:
        """What stands for its results if it cannot be run."""


T = TypeVar("T", bound=Task)
_run_task = methodcaller("run")


class Workers(Protocol):
    def capacity(self) -> int: ...

    def submit(self, task: Task) -> Any: ...

    def collect(self, task: Task, future: Any) -> list[Any]: ...


def open_workers(workers: int | None, scheduler: str | None) -> AbstractContextManager[Workers]:
    if scheduler and workers is not None:
        raise InputError("give workers or a scheduler, not both")
    if workers is not None and not 1 <= workers <= limits.WORKERS:
        raise InputError(f"workers must be from 1 to {limits.WORKERS}, not {workers}")
    return _Cluster(scheduler) if scheduler else _LocalPool(workers)


def in_order(workers: Workers, tasks: Iterable[T]) -> Iterator[tuple[T, list[Any]]]:
    """Only a few tasks are out at a time, so memory does not grow with the sweep."""
    pending: deque[tuple[T, Any]] = deque()

    for task in tasks:
        pending.append((task, workers.submit(task)))
        while len(pending) >= _TASKS_AHEAD_PER_WORKER * workers.capacity():
            oldest, future = pending.popleft()
            yield oldest, workers.collect(oldest, future)
    for task, future in pending:
        yield task, workers.collect(task, future)


class _LocalPool(AbstractContextManager["_LocalPool"]):
    """loky starts workers without importing the user's script, so it needs no main guard."""

    def __init__(self, workers: int | None) -> None:
        import loky

        self._size: int = workers or loky.cpu_count()
        self._pool = self._start(self._size)

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown(kill_workers=True)  # Whatever is still out is no longer wanted.

    def capacity(self) -> int:
        return self._size

    def submit(self, task: Task) -> Any:
        try:
            return self._pool.submit(_run_task, task)
        except BrokenExecutor:
            self._pool = self._start(self._size)
            return self._pool.submit(_run_task, task)

    def collect(self, task: Task, future: Any) -> list[Any]:
        try:
            return list(future.result())
        except BrokenExecutor:
            # A death takes every task in the pool with it; alone, only the guilty one dies again.
            with self._start(1) as alone:
                try:
                    return list(alone.submit(_run_task, task).result())
                except BrokenExecutor:
                    return task.failed(_DIED_TWICE)

    @staticmethod
    def _start(size: int) -> Any:
        import loky

        return loky.ProcessPoolExecutor(size, initializer=prepare_worker, initargs=(os.getpid(),))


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


class _Cluster(AbstractContextManager["_Cluster"]):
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
        self._threads, self._counted_at = 1, -1.0

    def __exit__(self, *_: object) -> None:
        self._client.close()

    def capacity(self) -> int:
        if time.monotonic() - self._counted_at > _POLL_S:  # Workers come and go.
            self._threads = max(sum(self._client.nthreads().values()), 1)
            self._counted_at = time.monotonic()
        return self._threads

    def submit(self, task: Task) -> Any:
        return self._client.submit(_Errand(task), pure=False)

    def collect(self, task: Task, future: Any) -> list[Any]:
        from distributed import KilledWorker

        try:
            with suppress(KilledWorker):
                return self._rows(future)
            # Dask blames every task that was waiting on a dead worker, so this one gets a retrial.
            return self._rows(self.submit(task))
        except KilledWorker:
            return task.failed(_DIED_TWICE)
        except InputError:
            raise
        except Exception as error:
            raise WorkerError(
                f"the Dask cluster failed: {type(error).__name__}: {error}"
            ) from error

    def _rows(self, future: Any) -> list[Any]:
        has_warned = False
        while True:
            with suppress(TimeoutError):
                return list(future.result(timeout=_POLL_S))
            if not has_warned and not self._client.nthreads():
                has_warned = True
                warn(
                    f"the scheduler has no workers, so the work is waiting. Start one with: "
                    f"dask worker {self._client.scheduler.address}"
                )


class _Errand:
    """A task as one opaque callable; Dask would take a tuple's parts for a graph.

    A worker of another release looks it up by this name, and can then say that it is another.
    """

    def __init__(self, task: Task) -> None:
        self._task = task

    def __call__(self) -> list[Any]:
        with threadpool_limits(1):
            return self._task.run()
