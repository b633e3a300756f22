"""A live run as JSON."""

import math
from itertools import permutations

import numpy as np

from beamhaul.live import meter
from beamhaul.live.meter import Json
from beamhaul.live.run import LiveRun
from beamhaul.live.scenario import Kind
from beamhaul.reports.diagrams import lay_out_map
from beamhaul.reports.palette import colours
from beamhaul.results.parts import NetworkSummary
from beamhaul.results.summary import Point
from beamhaul.runtimes.planning import aids_of
from bs_agent.algorithms.base import Algorithm
from bs_agent.algorithms.registry import plain
from protocol.links.plan import Hop
from protocol.links.timeline import LinkTimeline
from protocol.radio.utility import UTILITIES

_SECTOR_STEP = 42
_COMPARED = ("sum_rate", "objective_rate", "throughput_mbps", "edge_mbps")


class Views:
    """Each public method answers a route, and its docstring describes that."""

    def __init__(self, run: LiveRun) -> None:
        self._run, backhaul = run, run.first_job.backhaul
        self._labels = backhaul.labels
        mesh = permutations(range(len(self._labels)), 2)
        self._hops = list(backhaul.topology.hops if backhaul.topology else mesh)

    def state(self) -> Json:
        """The time, each algorithm's rates and its counts so far, and recent faults and links."""
        run = self._run
        readings = {name: dict(each.reading) for name, each in run.meters.items()}
        for reading in readings.values():
            del reading["links"], reading["faults_in_force"]  # Only the metrics have them.
            reading["hops"] = [self._ends(hop) | {"ip_bytes": n} for hop, n in reading["hops"]]
        self._add_gains(readings)
        return {
            "t_ms": run.now_ms,
            "slowdown": max(each.slowdown for each in run.meters.values()),
            "status": "stopping" if run.scenario.is_closed else "running",
            "algorithms": readings,
            "faults": self._recent("fault"),
            "links": self._recent("link"),
        }

    def history(self, after_ms: float = -1.0) -> Json:
        """Each algorithm's rates over the last emulated minute."""
        return {
            name: [point._asdict() for point in each.history.copy() if point.t_ms > after_ms]
            for name, each in self._run.meters.items()
        }

    def conditions(self) -> list[Json]:
        """The delay, loss and bandwidth of each hop, with the changes that are about to begin."""
        links, rows = next(iter(self._run.jobs.values())).plan.links, []
        for hop in self._hops:
            link = LinkTimeline(links, *hop).known_at(self._run.next_free_ms)
            mbps = None if link.bandwidth_mbps == math.inf else link.bandwidth_mbps
            row = {"delay_ms": link.delay_ms, "loss": link.loss, "bandwidth_mbps": mbps}
            rows.append(self._ends(hop) | row)
        return rows

    def network(self) -> Json:
        """The stations, users, routers and links, on a map of side 300 around (0, 0)."""
        run, job, labels = self._run, self._run.first_job, self._labels
        summary = NetworkSummary(**job.summary)
        places = lay_out_map(summary, job.network, _SECTOR_STEP)
        joined = [hop for hop in self._hops if hop[0] < hop[1]]
        nodes = _with_routers(places.stations.tolist(), joined, len(labels))
        is_free = job.plan.links.is_free  # No fault reaches such a link.
        has_demand = job.scenario.demand is not None
        return {
            "name": job.scenario.name,
            "summary": str(summary),
            "runtime": job.runtime,
            "has_demand": has_demand,
            "rate_window_ms": meter.THROUGHPUT_WINDOW_MS if has_demand else meter.RATE_WINDOW_MS,
            "traffic_window_ms": meter.TRAFFIC_WINDOW_MS,
            "edge_window_ms": meter.EDGE_WINDOW_MS,
            "about": {name: _about(each.algorithm) for name, each in run.jobs.items()},
            "is_fair": UTILITIES[job.scenario.utility].is_fair,
            "colours": colours(list(run.meters)),
            "span_m": places.span_m,
            "nodes": [
                {"name": name, "x": at.real, "y": at.imag}
                for name, at in zip(labels, nodes, strict=True)
            ],
            "users": [
                {"station": station, "x": at.real, "y": at.imag}
                for station, at in zip(summary.serving, places.users.tolist(), strict=True)
            ],
            "links": [[labels[a], labels[b]] for a, b in joined if not is_free(a, b)],
        }

    def _ends(self, hop: Hop) -> Json:
        return {"from": self._labels[hop[0]], "to": self._labels[hop[1]]}

    def _add_gains(self, readings: dict[str, Json]) -> None:
        """By the rule of every verdict, for this moment."""
        point, rows = Point({}, list(readings), _COMPARED), []
        for name, job in self._run.jobs.items():
            reading = readings[name]
            # Only faults that come by turns can be in force for one algorithm and not for another.
            ends_ms = [fault["until_ms"] or math.inf for fault in reading["faults_by_turn"]]
            in_force = sum(end_ms > reading["t_ms"] for end_ms in ends_ms)
            row = {"algorithm": name, "status": "completed", "station_faults": in_force}
            row["unasked_deaths"] = sum(each["until_ms"] is None for each in reading["real_faults"])
            rows.append(reading | aids_of(job.plan, job.algorithm) | row)
        point.add(rows)
        for name, reading in readings.items():
            reading["baselines"] = {rate: point.baseline(rate) for rate in _COMPARED}
            rates = _COMPARED if name in point.senders else ()
            reading["gains"] = {rate: point.gain(name, rate).value for rate in rates}

    def _recent(self, kind: Kind) -> list[Json]:
        """Those that are in force or about to be, or that the history still shows."""
        since_ms, until_ms = self._run.now_ms - meter.HISTORY_MS, self._run.next_free_ms
        begun = [each for each in self._run.scenario.changes if each.from_ms <= until_ms]
        return [each.as_json() for each in begun if each.kind == kind and each.until_ms > since_ms]


def _about(algorithm: type[Algorithm]) -> str:
    """The first paragraph of its docstring."""
    return " ".join((plain(algorithm).__doc__ or "").partition("\n\n")[0].split())


def _with_routers(stations: list[complex], joined: list[Hop], nodes: int) -> list[complex]:
    if nodes == len(stations):
        return stations
    import networkx  # Slow to load, and a mesh does without.

    graph = networkx.Graph(joined)
    graph.add_nodes_from(range(nodes))
    half_side = max(1.0, *map(abs, stations))
    fixed = {n: np.array([at.real, at.imag]) / half_side for n, at in enumerate(stations)}
    places = networkx.spring_layout(graph, k=0.3, pos=fixed, fixed=list(fixed), seed=1)
    return [complex(*places[node].clip(-1, 1)) * half_side for node in range(nodes)]
