"""The files' and the users' throughput, by the rule of 3GPP TR 36.889."""

from typing import Any

import numpy as np

from coordinator.air.queues import Files, Queues
from protocol.arrays import Flags, Indices, Reals

_EDGE_PERCENTILE = 5
_NOTABLE_GROWTH = 4
"""In files."""
_FRAMES_TO_BEGIN = 3
"""A station hears of a file, plans for it, and puts the beam on the air."""


def users_mbps(files: Files, warmup_ms: float, end_ms: float, frame_ms: float) -> Reals:
    """The mean over each user's files. One that came too late to be served says nothing."""
    had_a_chance = files.arrived_ms <= end_ms - _FRAMES_TO_BEGIN * frame_ms
    counted = _are_counted(files, warmup_ms, end_ms) & (had_a_chance | ~np.isnan(files.finished_ms))
    _, users = np.unique(files.user[counted], return_inverse=True)
    return np.bincount(users, _mbps(files, end_ms)[counted]) / np.bincount(users)


def files_mbps(files: Files, warmup_ms: float, end_ms: float) -> Reals:
    return _mbps(files, end_ms)[_are_counted(files, warmup_ms, end_ms)]


def _are_counted(files: Files, warmup_ms: float, end_ms: float) -> Flags:
    return (warmup_ms <= files.arrived_ms) & (files.arrived_ms < end_ms) & (files.bytes > 0)


def _mbps(files: Files, end_ms: float) -> Reals:
    """An unfinished file counts by what it got."""
    took_ms = np.nan_to_num(files.finished_ms, nan=end_ms) - files.arrived_ms
    mbps: Reals = 8e-3 * files.delivered_bytes / np.maximum(took_ms, 1e-12)
    return mbps


def throughput(queues: Queues, files: Files, warmup_ms: float, frame_ms: float) -> dict[str, Any]:
    """A result's `throughput`, but for `over_time`."""
    end_ms = queues.served_until_ms
    mbps, is_unfinished = files_mbps(files, warmup_ms, end_ms), np.isnan(files.finished_ms)
    is_measured = (warmup_ms <= files.arrived_ms) & (files.arrived_ms < end_ms)
    busy_ms = [_busy_ms(files, own, warmup_ms, end_ms) for own in queues.cells if len(own)]
    figures = {
        "files": len(mbps),
        "unfinished_files": int((is_unfinished & is_measured).sum()),
        "busy_share": float(np.mean(busy_ms)) / (end_ms - warmup_ms) if end_ms > warmup_ms else 0.0,
        "growing_queues": sum(_keeps_growing(files, own, end_ms) for own in queues.cells),
        "offered_bytes": int(files.bytes.sum()),
        "delivered_bytes": int(files.delivered_bytes.sum()),
        "queued_bytes": int((files.bytes - files.delivered_bytes).sum()),
    }
    if len(mbps):
        edge, median = np.percentile(mbps, [_EDGE_PERCENTILE, 50]).tolist()
        figures |= {"mean_mbps": float(mbps.mean()), "median_mbps": median, "edge_mbps": edge}
    if len(by_user := users_mbps(files, warmup_ms, end_ms, frame_ms)):
        edge = float(np.percentile(by_user, _EDGE_PERCENTILE))
        figures |= {"user_mean_mbps": float(by_user.mean()), "user_edge_mbps": edge}
    return figures


def _busy_ms(files: Files, users: Indices, from_ms: float, until_ms: float) -> float:
    """For how much of that time any of these users had data."""
    theirs = np.isin(files.user, users)
    starts_ms = files.arrived_ms[theirs].clip(from_ms, until_ms)
    ends_ms = np.nan_to_num(files.finished_ms[theirs], nan=until_ms).clip(from_ms, until_ms)
    ends_ms = np.maximum.accumulate(ends_ms)
    return float((np.minimum(ends_ms, np.append(starts_ms[1:], np.inf)) - starts_ms).sum())


def _keeps_growing(files: Files, users: Indices, end_ms: float) -> bool:
    """Whether their cell was never idle in the run's second half, and fell notably behind in it."""
    middle_ms, theirs = end_ms / 2, np.isin(files.user, users)
    came = np.count_nonzero(files.arrived_ms[theirs] > middle_ms)
    went = np.count_nonzero(files.finished_ms[theirs] > middle_ms)
    was_never_idle = _busy_ms(files, users, middle_ms, end_ms) > 0.999 * middle_ms
    return bool(was_never_idle and came - went >= _NOTABLE_GROWTH)
