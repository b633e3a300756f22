"""Runs as Prometheus metrics."""

import math
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping
from operator import attrgetter

from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from prometheus_client.core import CounterMetricFamily as Total
from prometheus_client.core import GaugeMetricFamily as Gauge
from prometheus_client.core import Metric
from prometheus_client.registry import Collector
from starlette.responses import Response

from beamhaul.live.meter import Meter, Reading
from coordinator.core import Coordinator
from coordinator.faults.kinds import KINDS
from coordinator.records.history import UNASKED_KINDS
from coordinator.records.snapshot import snapshot_of

_TICKS_MEASURED = 50
# The type, the name, the field and the meaning.
_OF_EACH_ALGORITHM = (
    (Gauge, "sum_rate", "point.sum_rate", "The users' rates added up, in bit/s/Hz"),
    (Gauge, "objective_rate", "point.objective_rate", "The utility, in bit/s/Hz"),
    (Gauge, "throughput_mbps", "point.throughput_mbps", "Of a user who has data"),
    (Total, "ip_bytes", "ip_bytes", "Sent on the backhaul, with headers"),
    (Total, "wire_bytes", "wire_bytes", "Sent on the backhaul, without headers"),
    (Total, "messages", "messages", "Sent on the backhaul"),
    (Total, "dropped", "dropped", "Messages that were of no use, or never came"),
)
_OF_EACH_STATION = (
    (Gauge, "up", "is_up", "1 if it is running"),
    (Gauge, "sum_rate", "sum_rate", "Its users' rates added up, in bit/s/Hz"),
    (Gauge, "queue_bytes", "queue_bytes", "What waits to be sent to its users"),
    (Gauge, "throughput_mbps", "throughput_mbps", "What its users get together, in Mbit/s"),
    (Total, "delivered_bytes", "delivered_bytes", "To its users"),
)
_OF_EACH_LINK = (
    (Total, "ip_bytes", "ip_bytes", "Sent from one station to another, with headers"),
    (Total, "dropped", "dropped", "Messages that were of no use, or never came"),
    (Total, "delivered", "delivered", "Messages that were put to use"),
    (Total, "delay_seconds", "delay_s", "The emulated delays of those, added up"),
)


class Metrics(Collector):
    def __init__(
        self, meters: Mapping[str, Meter], clock: Callable[[], tuple[float, float]]
    ) -> None:
        """`clock` gives the emulated time in ms, and the slowdown."""
        self._meters = meters
        self._clock = clock

    def response(self) -> Response:
        return Response(generate_latest(self), media_type=CONTENT_TYPE_LATEST)

    def collect(self) -> Iterator[Metric]:
        now_ms, slowdown = self._clock()
        yield Gauge("beamhaul_time_seconds", "Emulated time", now_ms / 1e3)
        yield Gauge("beamhaul_slowdown", "Wall over emulated time", slowdown)
        readings = {name: meter.reading for name, meter in dict(self._meters).items()}
        for prefix, labels, figures, rows in (
            ("", [], _OF_EACH_ALGORITHM, _itself),
            ("station_", ["station"], _OF_EACH_STATION, _stations),
            ("link_", ["from", "to"], _OF_EACH_LINK, _links),
        ):
            for kind, name, field, meaning in figures:
                family = kind(f"beamhaul_{prefix}{name}", meaning, labels=["algorithm", *labels])
                for algorithm, reading in readings.items():
                    for place, row in rows(reading):
                        family.add_metric([algorithm, *map(str, place)], attrgetter(field)(row))
                yield family
        faults = Gauge("beamhaul_faults", "How many are in force", labels=["algorithm", "kind"])
        for algorithm, reading in readings.items():
            in_force = Counter(reading.faults_in_force)
            for fault in (*KINDS, "link", *UNASKED_KINDS):
                faults.add_metric([algorithm, fault], in_force[fault])
        yield faults


_Rows = list[tuple[tuple[int, ...], object]]


def _itself(reading: Reading) -> _Rows:
    return [((), reading)]


def _stations(reading: Reading) -> _Rows:
    return [((number,), row) for number, row in enumerate(reading.stations)]


def _links(reading: Reading) -> _Rows:
    return list(reading.links.items())


class Monitor:
    """Of a deployment's runs, which come one after another."""

    def __init__(self) -> None:
        self._meters: dict[str, Meter] = {}
        self._ticks: deque[tuple[float, float]] = deque([(time.monotonic(), 0.0)], _TICKS_MEASURED)
        """The wall's time in s, and the run's in ms."""
        self.metrics = Metrics(self._meters, self._clock)

    def watch(self, algorithm: str, run: Coordinator) -> None:
        if algorithm not in self._meters:
            self._meters[algorithm] = Meter()
            self._ticks = deque(
                maxlen=_TICKS_MEASURED, iterable=[(time.monotonic(), run.history.reached_ms)]
            )
        self._meters[algorithm].read(run.history.reached_ms, snapshot_of(run))
        self._ticks.append((time.monotonic(), run.history.reached_ms))

    def _clock(self) -> tuple[float, float]:
        ticks = self._ticks.copy()
        (first_s, first_ms), (last_s, last_ms) = ticks[0], ticks[-1]
        has_moved = last_ms > first_ms
        return last_ms, 1e3 * (last_s - first_s) / (last_ms - first_ms) if has_moved else math.inf
