"""Runs as Prometheus metrics."""

import time
from collections.abc import Iterator, Sequence

from fastapi import FastAPI, Response
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from prometheus_client.core import CounterMetricFamily as Total
from prometheus_client.core import GaugeMetricFamily as Gauge
from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from beamhaul.live.meter import Meter
from beamhaul.live.serving import Listener
from coordinator.core import Coordinator
from coordinator.faults.kinds import KINDS
from coordinator.records.history import UNASKED_KINDS
from protocol.sockets.addresses import Address

# The type, the name, the field and the meaning.
_OF_EACH_ALGORITHM = (
    (Gauge, "sum_rate", "sum_rate", "The users' rates added up, in bit/s/Hz"),
    (Gauge, "objective_rate", "objective_rate", "The utility, in bit/s/Hz"),
    (Gauge, "throughput_mbps", "throughput_mbps", "Of a user who has data"),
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
_OF_EACH_FAULT = ((Gauge, "faults", "count", "How many are in force"),)


class Monitor(Collector):
    def __init__(self, meters: dict[str, Meter] | None = None) -> None:
        """A live run brings its meters. A deployment's runs come one after another, to `watch`."""
        self._meters = meters or {}

    def watch(self, algorithm: str, run: Coordinator) -> None:
        if algorithm not in self._meters:
            self._meters[algorithm] = Meter()
        now_ms = run.history.reached_ms
        self._meters[algorithm].read(now_ms, time.monotonic(), run, (run.ledger, run.hops))

    def metrics(self) -> Response:
        """In Prometheus's text format."""
        return Response(generate_latest(self), media_type=CONTENT_TYPE_LATEST)

    def serve(self, address: Address, more_hosts: Sequence[str]) -> Listener:
        """The metrics and nothing else, until the listener is closed."""
        app = FastAPI(openapi_url=None, redirect_slashes=False)
        app.get("/metrics")(self.metrics)
        listener = Listener(address.host, address.port, more_hosts)
        listener.serve(app)
        return listener

    def collect(self) -> Iterator[Metric]:
        meters = dict(self._meters)
        latest = next(reversed(meters.values()), Meter())
        yield Gauge("beamhaul_time_seconds", "Emulated time", latest.reading["t_ms"] / 1e3)
        yield Gauge("beamhaul_slowdown", "Wall over emulated time", latest.slowdown)
        algorithms, stations, links, faults = [], [], [], []
        for name, meter in meters.items():
            reading = meter.reading
            algorithms.append(([name], reading))
            stations += [([name, number], row) for number, row in enumerate(reading["stations"])]
            links += [([name, *ends], totals) for ends, totals in reading["links"]]
            for fault in (*KINDS, "link", *UNASKED_KINDS):
                faults.append(([name, fault], {"count": reading["faults_in_force"].count(fault)}))
        for prefix, labels, figures, rows in (
            ("", [], _OF_EACH_ALGORITHM, algorithms),
            ("station_", ["station"], _OF_EACH_STATION, stations),
            ("link_", ["from", "to"], _OF_EACH_LINK, links),
            ("", ["kind"], _OF_EACH_FAULT, faults),
        ):
            for kind, name, field, meaning in figures:
                family = kind(f"beamhaul_{prefix}{name}", meaning, labels=["algorithm", *labels])
                for values, row in rows:
                    family.add_metric(list(map(str, values)), row[field])
                yield family
