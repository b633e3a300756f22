"""Each user's files, which wait at its station and are served in order at the user's true rate."""

import heapq
import math
from array import array
from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from coordinator.plan import FileList, Plan, PoissonFiles
from protocol.arrays import Flags, Indices, Reals
from protocol.seeds import Stream, generator
from protocol.wire.control import Backlog

_Arrival = tuple[float, int, int]
"""A file's time in ms, its user and its size."""
_NO_ARRIVAL = math.inf, 0, 0


class Files(NamedTuple):
    """All that have arrived, in that order. The fields are the columns of `files.csv`."""

    user: Indices
    arrived_ms: Reals
    finished_ms: Reals
    """NaN if unfinished."""
    bytes: Indices
    delivered_bytes: Indices


class Queues:
    def __init__(self, plan: Plan, cells: Sequence[Indices]) -> None:
        assert plan.arrivals is not None
        self.backlog_bytes = np.zeros(sum(map(len, cells)))
        self.served_until_ms = 0.0
        self.measured_bytes = np.zeros_like(self.backlog_bytes)
        """[U] Delivered after the warm-up."""
        self.current_file_arrived_ms = np.full_like(self.backlog_bytes, math.inf)
        """[U] Infinite for an idle user."""
        self.user_bytes, self.busy_ms = np.zeros((2, len(self.backlog_bytes)))
        """[U] So far: what has been delivered, and the time for which each has had data."""
        self.waiting_files = 0
        self.cells = cells
        self._changed: set[int] = set()
        self._users_of = [own.tolist() for own in cells]
        self._station_of = {user: m for m, own in enumerate(self._users_of) for user in own}
        self._warmup_ms = plan.settings.horizon.warmup_ms
        self._arrivals = _arrivals(plan.arrivals, cells, plan.settings.seed)
        self.next_ms, self._next_user, self._next_size = next(self._arrivals, _NO_ARRIVAL)
        """Of the next file to arrive."""
        self._waiting: dict[int, deque[int]] = {}
        """For each user who has data, the numbers of its files."""
        self._users, self._sizes = array("q"), array("q")
        self._arrived_ms, self._finished_ms, self._left = array("d"), array("d"), array("d")

    def admit(self, now_ms: float) -> None:
        while self.next_ms <= now_ms:
            at_ms, user, size = self.next_ms, self._next_user, self._next_size
            self.next_ms, self._next_user, self._next_size = next(self._arrivals, _NO_ARRIVAL)
            if size:
                if user not in self._waiting:
                    self.current_file_arrived_ms[user] = at_ms
                self._waiting.setdefault(user, deque()).append(len(self._users))
                self.backlog_bytes[user] += size
                self.waiting_files += 1
                self._changed.add(self._station_of[user])
            self._users.append(user)
            self._sizes.append(size)
            self._left.append(size)
            self._arrived_ms.append(at_ms)
            self._finished_ms.append(math.nan if size else at_ms)

    def take_news(self, asking: int | None) -> list[tuple[int, Backlog]]:
        """For stations at which a file has come or a queue has emptied, and one that asks."""
        if asking is not None and not self._waiting.keys().isdisjoint(self._users_of[asking]):
            self._changed.add(asking)
        if not self._changed:
            return []
        stations, self._changed = sorted(self._changed), set()
        return [(each, Backlog(self.backlog_bytes[self.cells[each]])) for each in stations]

    def serve(self, until_ms: float, bytes_per_ms: Reals) -> None:
        """From where service stands, at each user's speed."""
        if self.served_until_ms < self._warmup_ms < until_ms:
            self.serve(self._warmup_ms, bytes_per_ms)
        self.admit(until_ms)
        busy = list(self._waiting)
        users, speeds = np.array(busy, int), bytes_per_ms.tolist()
        delivered = np.array([self._serve_user(user, until_ms, speeds[user]) for user in busy])
        self.user_bytes[users] += delivered
        if until_ms > self._warmup_ms:
            self.measured_bytes[users] += delivered
        self.backlog_bytes[users] = np.maximum(self.backlog_bytes[users] - delivered, 1e-9)
        for user in busy:
            if not self._waiting[user]:
                del self._waiting[user]
                self.backlog_bytes[user] = 0.0
                self._changed.add(self._station_of[user])
        self.served_until_ms = until_ms

    def files(self) -> Files:
        sizes = np.array(self._sizes, np.int64)
        left = np.ceil(self._left).astype(np.int64)
        times_ms = np.array(self._arrived_ms), np.array(self._finished_ms)
        return Files(np.array(self._users, np.int64), *times_ms, sizes, sizes - left)

    @property
    def listed_files(self) -> int:
        return len(self._users)

    def forget(self, files: Flags) -> None:
        """These of `files()`, which must all be finished."""
        numbers = np.cumsum(~files) - 1
        self._waiting = {u: deque(numbers[own].tolist()) for u, own in self._waiting.items()}
        for column in (self._users, self._sizes, self._arrived_ms, self._finished_ms, self._left):
            column[:] = array(column.typecode, np.array(column)[~files].tobytes())

    def _serve_user(self, user: int, until_ms: float, bytes_per_ms: float) -> float:
        waiting, now_ms, delivered = self._waiting[user], self.served_until_ms, 0.0
        while waiting and (now_ms := max(now_ms, self._arrived_ms[waiting[0]])) < until_ms:
            left = self._left[waiting[0]]
            sent = min(left, bytes_per_ms * (until_ms - now_ms))
            takes_ms = sent / bytes_per_ms if sent == left else until_ms - now_ms
            self._left[waiting[0]] -= sent
            self.busy_ms[user] += takes_ms
            delivered, now_ms = delivered + sent, now_ms + takes_ms
            if sent < left:
                break
            self._finished_ms[waiting.popleft()] = now_ms
            self.waiting_files -= 1
            arrived_ms = self._arrived_ms[waiting[0]] if waiting else math.inf
            self.current_file_arrived_ms[user] = arrived_ms
        return delivered


def _arrivals(
    files: PoissonFiles | FileList, cells: Sequence[Indices], seed: int
) -> Iterator[_Arrival]:
    """They depend on no algorithm, and a longer run begins with a shorter one's."""
    if isinstance(files, FileList):
        rows = zip(*files, strict=True)
        return ((float(at_ms), int(user), int(size)) for at_ms, user, size in rows)

    def in_cell(station: int) -> Iterator[_Arrival]:
        random, users, at_ms = generator(seed, Stream.DEMAND, station), cells[station], 0.0
        while files.per_s and len(users):
            at_ms += random.standard_exponential() * 1e3 / files.per_s
            yield at_ms, int(users[random.integers(len(users))]), files.size

    return iter(heapq.merge(*map(in_cell, range(len(cells)))))
