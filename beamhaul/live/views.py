"""A live run as JSON."""

import math
from itertools import permutations
from typing import Any

import numpy as np

from beamhaul.live.meter import (
    EDGE_WINDOW_MS,
    HISTORY_MS,
    RATE_WINDOW_MS,
    THROUGHPUT_WINDOW_MS,
    TRAFFIC_WINDOW_MS,
    Reading,
)
from beamhaul.live.run import LiveRun
from beamhaul.live.scenario import Kind
from beamhaul.reports.diagrams import lay_out_map
from beamhaul.reports.palette import colours
from beamhaul.results.parts import NetworkSummary
from beamhaul.results.summary import Point
from beamhaul.runtimes.planning import aids_of
from bs_agent.algorithms.base import Algorithm
from bs_agent.algorithms.variants import plain
from protocol.links.timeline import LinkTimeline
from protocol.links.topology import Hop
from protocol.radio.utility import UTILITIES

Json = dict[str, Any]
_SECTOR_STEP = 42
_COMPARED = ("sum_rate", "objective_rate", "throughput_mbps", "edge_mbps")


def state_of(run: LiveRun) -> Json:
    controller, labels = run.controller, run.jobs[0].backhaul.labels
    readings = {name: _reading(meter.reading, labels) for name, meter in run.meters.items()}
    _add_gains(readings, run)
    return {
        "t_ms": controller.now_ms,
        "slowdown": controller.measured_slowdown,
        "status": "stopping" if controller.scenario.is_closed else "running",
        "algorithms": readings,
        "faults": _recent(run, "fault"),
        "links": _recent(run, "link"),
    }


def history_of(run: LiveRun, after_ms: float) -> Json:
    return {
        name: [point._asdict() for point in meter.history.copy() if point.t_ms > after_ms]
        for name, meter in run.meters.items()
    }


def conditions_of(run: LiveRun) -> list[Json]:
    """Of each hop, with the changes that are about to take effect."""
    controller, labels = run.controller, run.jobs[0].backhaul.labels
    links, now_ms = next(iter(controller.plans.values())).links, controller.next_free_ms()
    rows = []
    for source, destination in _hops(run):
        link = LinkTimeline(links, source, destination).known_at(now_ms)
        mbps = None if link.bandwidth_mbps == math.inf else link.bandwidth_mbps
        ends = {"from": labels[source], "to": labels[destination]}
        rows.append(ends | {"delay_ms": link.delay_ms, "loss": link.loss, "bandwidth_mbps": mbps})
    return rows


def network_of(run: LiveRun) -> Json:
    """What stays the same throughout. Places are on a square of side 300 around (0, 0)."""
    job = run.jobs[0]
    summary, labels = NetworkSummary(**job.summary), job.backhaul.labels
    places = lay_out_map(summary, job.network, _SECTOR_STEP)
    joined = [hop for hop in _hops(run) if hop[0] < hop[1]]
    nodes = _with_routers(places.stations.tolist(), joined, len(labels))
    is_free = job.plan.links.is_free  # No fault reaches such a link.
    return {
        "name": job.scenario.name,
        "summary": str(summary),
        "runtime": job.runtime,
        "slowdown": run.controller.slowdown,
        "has_demand": job.scenario.demand is not None,
        "rate_window_ms": THROUGHPUT_WINDOW_MS if job.scenario.demand else RATE_WINDOW_MS,
        "traffic_window_ms": TRAFFIC_WINDOW_MS,
        "edge_window_ms": EDGE_WINDOW_MS,
        "about": {each.algorithm.name: _about(each.algorithm) for each in run.jobs},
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
        "links": [[labels[one], labels[other]] for one, other in joined if not is_free(one, other)],
    }


def _about(algorithm: type[Algorithm]) -> str:
    """The first paragraph of its docstring."""
    return " ".join((plain(algorithm).__doc__ or "").partition("\n\n")[0].split())


def _reading(reading: Reading, labels: list[int | str]) -> Json:
    figures = reading._asdict()
    point, hop_bytes = figures.pop("point"), figures.pop("hop_bytes")
    hops = [
        {"from": labels[source], "to": labels[destination], "ip_bytes": ip_bytes}
        for (source, destination), ip_bytes in hop_bytes.items()
    ]
    del figures["links"], figures["faults_in_force"]
    figures["stations"] = [station._asdict() for station in reading.stations]
    return {**point._asdict(), **figures, "hops": hops}


def _add_gains(readings: dict[str, Json], run: LiveRun) -> None:
    """By the rule of every verdict, for this moment."""
    point, rows = Point({}, list(readings), _COMPARED), []
    for job, (name, reading) in zip(run.jobs, readings.items(), strict=True):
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


def _recent(run: LiveRun, kind: Kind) -> list[Json]:
    """Those that are in force or about to be, or that the history still shows."""
    since_ms, until_ms = run.controller.now_ms - HISTORY_MS, run.controller.next_free_ms()
    return [
        change.as_json()
        for change in run.controller.scenario.changes
        if change.kind == kind and change.from_ms <= until_ms and change.until_ms > since_ms
    ]


def _hops(run: LiveRun) -> list[Hop]:
    backhaul = run.jobs[0].backhaul
    if backhaul.topology:
        return list(backhaul.topology.hops)
    return list(permutations(range(len(backhaul.labels)), 2))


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
