"""One algorithm's figures while it runs. Its own thread reads them; any other may look."""

import math
from collections import deque
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from coordinator.records.ledger import Counts, LinkTotals
from coordinator.records.snapshot import Snapshot
from protocol.links.topology import Hop

RATE_WINDOW_MS, TRAFFIC_WINDOW_MS = 50.0, 200.0
THROUGHPUT_WINDOW_MS = 300.0
"""Figures are means over so long."""
POINT_MS, HISTORY_MS = 10.0, 10_000.0


class Point(NamedTuple):
    t_ms: float = 0.0
    sum_rate: float = 0.0
    objective_rate: float = 0.0
    ip_bits_per_s: float = 0.0
    throughput_mbps: float = 0.0
    """With demand: the bits delivered, over the time for which users had data."""


class StationReading(NamedTuple):
    is_up: bool
    sum_rate: float
    queue_bytes: float
    delivered_bytes: float
    throughput_mbps: float
    """Of its users together."""


class Reading(NamedTuple):
    point: Point = Point()
    messages: int = 0
    wire_bytes: int = 0
    ip_bytes: int = 0
    dropped: int = 0
    down: tuple[int, ...] = ()
    real_faults: tuple[dict[str, Any], ...] = ()
    faults_in_force: tuple[str, ...] = ()
    """Their kinds."""
    stations: tuple[StationReading, ...] = ()
    links: Mapping[Hop, LinkTotals] = {}
    user_rates: tuple[float, ...] = ()
    hop_bytes: Mapping[Hop, int] = {}
    faults_by_turn: tuple[dict[str, Any], ...] = ()
    """Those that have begun. They come at another time for each algorithm."""


class Meter:
    def __init__(self) -> None:
        self.reading = Reading()
        self.history: deque[Point] = deque(maxlen=round(HISTORY_MS / POINT_MS))
        self._snapshots: deque[tuple[float, Snapshot]] = deque(
            maxlen=round(THROUGHPUT_WINDOW_MS / POINT_MS) + 2
        )

    def read(self, now_ms: float, now: Snapshot) -> None:
        _, before = self._before(now_ms - RATE_WINDOW_MS, now)
        user_rates = now.user_rates
        if samples := now.samples - before.samples:
            user_rates = (now.total_rates - before.total_rates) / samples
        objective_rate = float(now.utility.as_rate(user_rates))
        if samples and now.busy_ms:  # Users without data have no rate, and must not count.
            objective_rate = (now.total_objective_rate - before.total_objective_rate) / samples
        since_ms, before = self._before(now_ms - TRAFFIC_WINDOW_MS, now)
        ip_bytes = now.traffic.ip_bytes - before.traffic.ip_bytes
        served_ms, before = self._before(now_ms - THROUGHPUT_WINDOW_MS, now)
        user_mbps = 8e-3 * (now.user_bytes - before.user_bytes) / max(now_ms - served_ms, POINT_MS)
        of_users = user_rates, now.queued_bytes, now.user_bytes, user_mbps
        delivered_bytes, busy_ms = (
            now.delivered_bytes - before.delivered_bytes,
            now.busy_ms - before.busy_ms,
        )
        point = Point(
            now_ms,
            float(user_rates.sum()),
            objective_rate,
            8e3 * ip_bytes / max(now_ms - since_ms, POINT_MS),
            8e-3 * delivered_bytes / busy_ms if busy_ms else 0.0,
        )
        if not self.history or now_ms >= self.history[-1].t_ms + POINT_MS:
            self.history.append(point)
            self._snapshots.append((now_ms, now))
        self.reading = Reading(
            point,
            messages=now.traffic.messages,
            wire_bytes=now.traffic.wire_bytes,
            ip_bytes=now.traffic.ip_bytes,
            dropped=now.traffic.dropped,
            down=now.down,
            real_faults=now.real_faults,
            faults_in_force=tuple(_in_force(now_ms, now)),
            stations=tuple(
                StationReading(
                    number not in now.down,
                    *(float(each[own].sum()) for each in of_users),
                )
                for number, own in enumerate(now.cells)
            ),
            links=now.links,
            user_rates=tuple(user_rates.round(3).tolist()),
            hop_bytes=now.hop_bytes,
            faults_by_turn=_faults_by_turn(now),
        )

    def _before(self, time_ms: float, now: Snapshot) -> tuple[float, Snapshot]:
        """The last snapshot by then, with its time; or the start of the run."""
        for taken_ms, snapshot in reversed(self._snapshots):
            if taken_ms <= time_ms:
                return taken_ms, snapshot
        nothing = 0 * now.total_rates
        return 0.0, now._replace(
            samples=0,
            delivered_bytes=0.0,
            busy_ms=0.0,
            total_rates=nothing,
            total_objective_rate=0.0,
            traffic=Counts(),
            user_bytes=nothing,
        )


def _in_force(now_ms: float, snapshot: Snapshot) -> Iterator[str]:
    yield from (begun.fault.kind for begun in snapshot.faults if now_ms < begun.until_ms)
    yield from (each["kind"] for each in snapshot.real_faults if each["until_ms"] is None)
    for rule in snapshot.link_rules:
        if rule.is_timed and rule.from_ms <= now_ms < rule.until_ms:
            yield "link"


def _faults_by_turn(snapshot: Snapshot) -> tuple[dict[str, Any], ...]:
    return tuple(
        {
            "kind": begun.fault.kind,
            "stations": begun.fault.stations,
            "from_ms": begun.from_ms,
            "until_ms": None if begun.until_ms == math.inf else begun.until_ms,
        }
        for begun in snapshot.faults
        if begun.fault.at_turn is not None
    )
