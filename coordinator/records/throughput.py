"""The files' and the users' throughput, by the rule of 3GPP TR 36.889."""

from collections import Counter
from statistics import fmean
from typing import Any

import numpy as np

from coordinator.air.queues import Files, Queues
from coordinator.plan import Plan
from coordinator.records.history import Series
from protocol.arrays import Flags, Indices, Reals

WINDOW_MS = 50.0
_EDGE_PERCENTILE = 5
_NOTABLE_GROWTH = 4
"""In files."""
_FRAMES_TO_BEGIN = 3
"""A station hears of a file, plans for it, and puts the beam on the air."""


def files_mbps(files: Files, warmup_ms: float, end_ms: float) -> Reals:
    return _mbps(files, end_ms)[_are_counted(files, warmup_ms, end_ms)]


def _are_counted(files: Files, warmup_ms: float, end_ms: float) -> Flags:
    return (warmup_ms <= files.arrived_ms) & (files.arrived_ms < end_ms) & (files.bytes > 0)


def _mbps(files: Files, end_ms: float) -> Reals:
    """An unfinished file counts by what it got."""
    took_ms = np.nan_to_num(files.finished_ms, nan=end_ms) - files.arrived_ms
    mbps: Reals = 8e-3 * files.delivered_bytes / np.maximum(took_ms, 1e-12)
    return mbps


class Tally:
    """A long run cannot keep every file. It adds up the old ones here, and forgets them."""

    def __init__(self, queues: Queues, plan: Plan) -> None:
        self._queues, self._plan, horizon = queues, plan, plan.settings.horizon
        self._warmup_ms, self._middle_ms = horizon.warmup_ms, horizon.duration_ms / 2
        self._over_time = Series(plan.most_points)
        self._window = 0.0, 0.0, 0.0
        """When it began, and the users' delivered bytes and busy time until then."""
        self._forgotten_until_ms = self._busy_ms = 0.0
        self._files = self._bytes = 0
        self._user_totals = np.zeros((2, len(queues.backlog_bytes)))
        """For each user, the sum of its files' throughputs, and their number."""
        self._late_busy_ms, self._late_growth = np.zeros((2, len(queues.cells)))
        """For each cell, from the middle of the run on."""
        self._histogram: Counter[float] = Counter()
        """Of the same, rounded to 0.1%."""

    def note(self, now_ms: float) -> None:
        """At each sampled instant."""
        queues, (from_ms, bytes_before, busy_before_ms) = self._queues, self._window
        if queues.listed_files - queues.waiting_files > self._plan.most_files:
            self._forget_finished()
        delivered_bytes, busy_ms = float(queues.user_bytes.sum()), float(queues.busy_ms.sum())
        if min(now_ms - from_ms, busy_ms - busy_before_ms) >= WINDOW_MS:
            mbps = 8e-3 * (delivered_bytes - bytes_before) / (busy_ms - busy_before_ms)
            self._over_time.add(from_ms, mbps)
            self._window = now_ms, delivered_bytes, busy_ms

    def _forget_finished(self) -> None:
        files, now_ms = self._queues.files(), self._queues.served_until_ms
        is_done = (files.finished_ms <= now_ms) & (files.arrived_ms < now_ms)
        done = Files._make(column[is_done] for column in files)
        from_ms = min(max(self._middle_ms, self._forgotten_until_ms), now_ms)
        for cell, own in enumerate(self._queues.cells):
            self._late_busy_ms[cell] += _busy_ms(files, own, from_ms, now_ms)
            self._late_growth[cell] += _growth(done, own, self._middle_ms)
        self._busy_ms, self._forgotten_until_ms = self._mean_busy_ms(files, now_ms), now_ms
        self._files, self._bytes = self._files + len(done.user), self._bytes + int(done.bytes.sum())
        self._user_totals = self._with_users(done, now_ms)
        logarithms = np.log(files_mbps(done, self._warmup_ms, now_ms)).round(3)
        self._histogram.update(np.exp(logarithms).tolist())
        self._queues.forget(is_done)

    def throughput(self, files: Files) -> dict[str, Any]:
        """A result's `throughput`. `files` are those not forgotten."""
        end_ms, warmup_ms = self._queues.served_until_ms, self._warmup_ms
        mbps, is_unfinished = files_mbps(files, warmup_ms, end_ms), np.isnan(files.finished_ms)
        is_measured = (warmup_ms <= files.arrived_ms) & (files.arrived_ms < end_ms)
        count = len(mbps) + self._histogram.total()
        figures: dict[str, Any] = {
            "over_time": self._over_time.points,
            "files": count,
            "unlisted_files": self._files,
            "unfinished_files": int((is_unfinished & is_measured).sum()),
            "busy_share": self._mean_busy_ms(files, end_ms) / max(end_ms - warmup_ms, 1e-12),
            "growing_queues": self._growing_queues(files, end_ms),
            "offered_bytes": self._bytes + int(files.bytes.sum()),
            "delivered_bytes": self._bytes + int(files.delivered_bytes.sum()),
            "queued_bytes": int((files.bytes - files.delivered_bytes).sum()),
        }
        if count:
            edge, median = self._percentiles(mbps, [_EDGE_PERCENTILE, 50]).tolist()
            mean = float(mbps.sum() + self._user_totals[0].sum()) / count
            figures |= {"mean_mbps": mean, "median_mbps": median, "edge_mbps": edge}
        sums, counts = self._with_users(files, end_ms)
        if len(by_user := sums[counts > 0] / counts[counts > 0]):
            edge = float(np.percentile(by_user, _EDGE_PERCENTILE))
            figures |= {"user_mean_mbps": float(by_user.mean()), "user_edge_mbps": edge}
        return figures

    def _growing_queues(self, files: Files, end_ms: float) -> int:
        """Cells that were never idle in the run's second half, and fell notably behind in it."""
        known_from_ms = max(end_ms / 2, self._forgotten_until_ms)
        from_ms = min(known_from_ms, self._middle_ms)
        count = 0
        for cell, own in enumerate(self._queues.cells):
            busy_ms = self._late_busy_ms[cell] + _busy_ms(files, own, known_from_ms, end_ms)
            growth = self._late_growth[cell] + _growth(files, own, from_ms)
            count += bool(busy_ms > 0.999 * (end_ms - from_ms) and growth >= _NOTABLE_GROWTH)
        return count

    def _percentiles(self, mbps: Reals, ranks: list[int]) -> Reals:
        if not self._histogram:
            return np.percentile(mbps, ranks)
        values = np.append(mbps, list(self._histogram))
        weights = np.append(np.ones(len(mbps)), list(self._histogram.values()))
        return np.percentile(values, ranks, method="inverted_cdf", weights=weights)

    def _with_users(self, files: Files, end_ms: float) -> Reals:
        """A file that came too late to be served says nothing."""
        had_a_chance = files.arrived_ms <= end_ms - _FRAMES_TO_BEGIN * self._plan.settings.frame_ms
        counted = _are_counted(files, self._warmup_ms, end_ms)
        counted &= had_a_chance | ~np.isnan(files.finished_ms)
        totals = self._user_totals.copy()
        np.add.at(totals[0], files.user[counted], _mbps(files, end_ms)[counted])
        np.add.at(totals[1], files.user[counted], 1)
        return totals

    def _mean_busy_ms(self, files: Files, until_ms: float) -> float:
        from_ms = min(max(self._warmup_ms, self._forgotten_until_ms), until_ms)
        cells = [own for own in self._queues.cells if len(own)]
        return self._busy_ms + fmean(_busy_ms(files, own, from_ms, until_ms) for own in cells)


def _busy_ms(files: Files, users: Indices, from_ms: float, until_ms: float) -> float:
    """For how much of that time any of these users had data."""
    theirs = np.isin(files.user, users)
    starts_ms = files.arrived_ms[theirs].clip(from_ms, until_ms)
    ends_ms = np.nan_to_num(files.finished_ms[theirs], nan=until_ms).clip(from_ms, until_ms)
    ends_ms = np.maximum.accumulate(ends_ms)
    return float((np.minimum(ends_ms, np.append(starts_ms[1:], np.inf)) - starts_ms).sum())


def _growth(files: Files, users: Indices, since_ms: float) -> int:
    """How many more of their files have come than gone."""
    theirs = np.isin(files.user, users)
    came = np.count_nonzero(files.arrived_ms[theirs] > since_ms)
    return int(came - np.count_nonzero(files.finished_ms[theirs] > since_ms))
