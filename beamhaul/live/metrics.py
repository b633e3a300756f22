"""A live run as Prometheus metrics."""

from collections.abc import Iterator
from operator import attrgetter

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from beamhaul.live.run import LiveRun

_OF_EACH_ALGORITHM = (
    (GaugeMetricFamily, "sum_rate", "point.sum_rate", "The users' rates added up, in bit/s/Hz"),
    (GaugeMetricFamily, "objective_rate", "point.objective_rate", "The utility, in bit/s/Hz"),
    (GaugeMetricFamily, "late_ratio", "late_share", "The share of recent steps that were late"),
    (CounterMetricFamily, "ip_bytes", "ip_bytes", "Sent on the backhaul, with headers"),
    (CounterMetricFamily, "wire_bytes", "wire_bytes", "Sent on the backhaul, without headers"),
    (CounterMetricFamily, "messages", "messages", "Sent on the backhaul"),
    (CounterMetricFamily, "dropped", "dropped", "Messages that were of no use, or never came"),
)


class Metrics(Collector):
    def __init__(self, run: LiveRun) -> None:
        self._run = run

    def collect(self) -> Iterator[Metric]:
        controller = self._run.controller
        yield GaugeMetricFamily("beamhaul_time_seconds", "Emulated time", controller.now_ms / 1e3)
        yield GaugeMetricFamily("beamhaul_slowdown", "Wall over emulated time", controller.slowdown)
        for kind, name, field, meaning in _OF_EACH_ALGORITHM:
            family = kind(f"beamhaul_{name}", meaning, labels=["algorithm"])
            for algorithm, meter in self._run.meters.items():
                family.add_metric([algorithm], attrgetter(field)(meter.reading))
            yield family
