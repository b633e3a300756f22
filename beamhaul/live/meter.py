"""One algorithm's figures while it runs. Its own thread reads them; any other may look."""

import math
from bisect import bisect_right
from collections import deque
from collections.abc import Iterator
from operator import sub
from typing import Any, NamedTuple

import numpy as np

from coordinator.core import Coordinator
from coordinator.members import Presence
from coordinator.records.ledger import Traffic

Json = dict[str, Any]

RATE_WINDOW_MS, TRAFFIC_WINDOW_MS = 50.0, 200.0
THROUGHPUT_WINDOW_MS, EDGE_WINDOW_MS = 1000.0, 5000.0
"""Figures are means over so long."""
_SHORTEST_BUSY_MS = 30.0
"""A user whose first file has only just come has had no chance yet."""
POINT_MS, HISTORY_MS = 10.0, 60_000.0
_READINGS_TIMED = 50
_COUNTS = "messages", "wire_bytes", "ip_bytes", "dropped"
_LISTS = "user_rates", "stations", "down", "hops", "links"
_FAULTS = "real_faults", "faults_by_turn", "faults_in_force"


class Point(NamedTuple):
    t_ms: float = 0.0
    sum_rate: float = 0.0
    objective_rate: float = 0.0
    ip_bits_per_s: float = 0.0
    throughput_mbps: float = 0.0
    """With demand: the bits delivered, over the time for which users had data."""
    edge_mbps: float = 0.0
    """The 5th percentile of the same, over the users."""
    queue_bytes: float = 0.0


class _Totals(NamedTuple):
    """From the start of the run."""

    ms: float = 0.0
    samples: int = 0
    rates: Any = 0.0
    objective_rate: float = 0.0
    ip_bytes: int = 0
    user_bytes: Any = 0.0
    busy_ms: Any = 0.0


class Meter:
    def __init__(self, slowdown: float = math.inf) -> None:
        self.slowdown = slowdown
        """Wall over emulated time. It is the given one until it can be measured."""
        self.reading: Json = Point()._asdict() | dict.fromkeys(_COUNTS, 0)
        self.reading |= dict.fromkeys(_LISTS + _FAULTS, ())
        self.history: deque[Point] = deque(maxlen=round(HISTORY_MS / POINT_MS))
        self._totals: deque[_Totals] = deque(maxlen=round(EDGE_WINDOW_MS / POINT_MS) + 2)
        self._times: deque[tuple[float, float]] = deque(maxlen=_READINGS_TIMED)

    def read(self, now_ms: float, wall_s: float, run: Coordinator, traffic: Traffic) -> None:
        if self._times:
            first_ms, first_s = self._times[0]
            passed_ms = now_ms - first_ms
            self.slowdown = 1e3 * (wall_s - first_s) / passed_ms if passed_ms > 0 else math.inf
        self._times.append((now_ms, wall_s))

        ledger, hops = traffic
        sampler, queues, counted = run.sampler, run.queues, ledger.total()
        queued_bytes, user_bytes, busy_ms = np.zeros((3, len(sampler.total_rates)))
        if queues:
            queued_bytes[:], user_bytes[:] = queues.backlog_bytes, queues.user_bytes
            busy_ms[:] = queues.busy_ms
        sums = sampler.counted, sampler.total_rates.copy(), sampler.total_objective_rate
        totals = _Totals(now_ms, *sums, counted["ip_bytes"], user_bytes, busy_ms)
        windows_ms = RATE_WINDOW_MS, TRAFFIC_WINDOW_MS, THROUGHPUT_WINDOW_MS, EDGE_WINDOW_MS
        rated, sent, served, longest = (self._within(each, totals) for each in windows_ms)
        user_rates = rated.rates / rated.samples if rated.samples else run.air.user_rates()
        objective_rate = float(run.air.utility.as_rate(user_rates))
        # Users without data have no rate, and do not count.
        if rated.samples and busy_ms.any():
            objective_rate = rated.objective_rate / rated.samples
        user_mbps = 8e-3 * served.user_bytes / max(served.ms, POINT_MS)
        were_busy = longest.busy_ms >= min(_SHORTEST_BUSY_MS, longest.busy_ms.max() or 1.0)
        each_mbps = 8e-3 * longest.user_bytes[were_busy] / longest.busy_ms[were_busy]
        point = Point(
            now_ms,
            float(user_rates.sum()),
            objective_rate,
            8e3 * sent.ip_bytes / max(sent.ms, POINT_MS),
            8e-3 * float(served.user_bytes.sum() / (served.busy_ms.sum() or 1.0)),
            float(np.percentile(each_mbps, 5)) if each_mbps.size else 0.0,
            float(queued_bytes.sum()),
        )
        if not self.history or now_ms >= self.history[-1].t_ms + POINT_MS:
            self.history.append(point)
            self._totals.append(totals)
        down = tuple(run.stations.that_are(Presence.DOWN, Presence.OPENING))
        begun = run.faults.begun.values()  # One at a turn begins at another time in each algorithm.
        by_turn = [dict(each.entry) for each in begun if each.fault.at_turn is not None]
        by_link = ledger.by_link().items()
        links = [(link, own | {"delay_s": ledger.delays_ms[link] / 1e3}) for link, own in by_link]
        self.reading = point._asdict() | {
            **{name: counted[name] for name in _COUNTS},
            "user_rates": user_rates.round(3).tolist(),
            "stations": [
                {
                    "is_up": number not in down,
                    "sum_rate": float(user_rates[own].sum()),
                    "queue_bytes": float(queued_bytes[own].sum()),
                    "delivered_bytes": float(user_bytes[own].sum()),
                    "throughput_mbps": float(user_mbps[own].sum()),
                }
                for number, own in enumerate(run.stations.cells)
            ],
            "down": down,
            "hops": [(hop, counts.ip_bytes) for hop, counts in hops.items()],
            "real_faults": tuple(map(dict, run.history.unasked)),
            "faults_by_turn": by_turn,
            "links": links,
            "faults_in_force": list(_in_force(now_ms, run)),
        }

    def _within(self, window_ms: float, now: _Totals) -> _Totals:
        """What has been added since the last totals before that window, or since the start."""
        place = bisect_right(self._totals, now.ms - window_ms, key=lambda totals: totals.ms)
        return _Totals._make(map(sub, now, self._totals[place - 1] if place else _Totals()))


def _in_force(now_ms: float, run: Coordinator) -> Iterator[str]:
    yield from (begun.fault.kind for begun in run.faults.begun.values() if now_ms < begun.until_ms)
    yield from (each["kind"] for each in run.history.unasked if each["until_ms"] is None)
    for rule in run.plan.links.rules:
        if rule.is_timed and rule.from_ms <= now_ms < rule.until_ms:
            yield "link"
