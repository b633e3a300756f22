"""What a page's diagrams show, and where: links, the map, the hops, and the messages."""

import math
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from beamhaul.inputs.channels.network import Network
from beamhaul.inputs.scenario.backhaul import SHAPES
from beamhaul.results.parts import NetworkSummary
from beamhaul.results.remarks import bottleneck_in_words, busiest_hop
from beamhaul.results.result import Result
from beamhaul.results.run_folder import RunFolder
from beamhaul.results.trace import read_trace
from protocol.arrays import Complexes, Indices

_MOST_MATRIX_ROWS = 64
_MAP_SIDE = 300
_SECTOR_STEP = 12
_GRAPH_RADIUS = 135
_MOST_LABELLED_NODES = 30
_MOST_LABELLED_HOPS = 32
_MOST_NODES_LAID_OUT_BY_DISTANCE = 150
_MOST_MESH_HOPS = 72
_MOST_MESSAGES = 10_000
"""The diagram shows this many from the start, and as many again of later drops and retries."""
_MOST_UPDATES = 5_000


def link_matrix(result: Result) -> dict[str, Any]:
    """IP bytes from each station to each; in blocks of stations, if there are very many."""
    stations = max(len(result.network.users_per_cell), 1)
    block = math.ceil(stations / _MOST_MATRIX_ROWS)
    side = math.ceil(stations / block)
    sent, dropped = np.zeros((side, side), int), np.zeros((side, side), int)
    for link in result.backhaul.by_link:
        place = link["from"] // block, link["to"] // block
        sent[place] += link.get("ip_bytes", link["wire_bytes"])
        dropped[place] += link["dropped"]
    firsts = range(0, stations, block)
    names = [str(i) if block == 1 else f"{i}–{min(i + block, stations) - 1}" for i in firsts]
    size, most = _MAP_SIDE / side, max(int(sent.max()), 1)
    cells = []
    for row, column in np.argwhere(sent + dropped):
        count = int(sent[row, column])
        title = f"{names[row]} → {names[column]}: {count:,} bytes, {dropped[row, column]} dropped"
        cells.append((column * size, row * size, 0.08 + 0.62 * count / most, count, title))
    step = math.ceil(side / (8 if block > 1 else 16))
    labels = [((i + 0.5) * size, names[i]) for i in range(0, side, step)]
    return {"size": size, "cells": cells, "labels": labels, "most": most}


class MapLayout(NamedTuple):
    """In pixels from the map's centre, as complex numbers."""

    stations: Complexes
    users: Complexes
    span_m: float | None
    """None if it is not to scale."""


def lay_out_map(summary: NetworkSummary, network: Network | None, sector_step: float) -> MapLayout:
    """Without positions, a diagram: stations on a circle, each with its users around it."""
    serving, stations = np.array(summary.serving, int), len(summary.users_per_cell)
    known = (network.station_positions, network.user_positions) if network else ()
    positions = [each[:, 0] + 1j * each[:, 1] for each in known if each is not None]
    to_scale = len(positions) == 2
    if to_scale:
        sites, users = positions
    else:
        sites = np.exp(2j * np.pi * np.arange(stations) / stations)
        golden_angles = np.exp(2.4j * np.arange(len(serving)))
        users = sites[serving] + golden_angles * min(0.5, 2.2 / stations)
    places = np.concatenate([sites, users])
    x, y = places.real, places.imag
    span = max(float(np.ptp(x)), float(np.ptp(y)), 1e-9)
    centre = complex(x.min() + x.max(), y.min() + y.max()) / 2
    pixels = np.round(((places - centre) / span * _MAP_SIDE).conj(), 1)
    spread = _spread_sectors(pixels[:stations], pixels[stations:], serving, sector_step)
    return MapLayout(spread, pixels[stations:], span if to_scale else None)


def network_map(result: Result, network: Network | None) -> dict[str, Any]:
    places, serving = lay_out_map(result.network, network, _SECTOR_STEP), result.network.serving
    rates = result.user_rates or [0.0] * len(serving)
    largest = 6.5 if len(serving) <= 100 else 3.5
    radii = 1.5 + largest * np.sqrt(np.divide(rates, max(*rates, 1e-9)))
    users = list(zip(places.users, serving, rates, radii, strict=True))
    return {"stations": places.stations, "users": users, "span_m": places.span_m}


def _spread_sectors(sites: Complexes, users: Complexes, serving: Indices, step: float) -> Complexes:
    """Stations on one mast would hide each other, so each moves a little towards its users."""
    step = step if len(sites) <= 25 else step / 2
    spread = sites.copy()
    for station, site in enumerate(sites):
        if np.count_nonzero(sites == site) > 1:
            bearings = np.exp(1j * np.angle(users[serving == station] - site))
            spread[station] += step * np.exp(1j * np.angle(bearings.sum()))
    return spread.round(1)


def hop_graph(result: Result) -> dict[str, Any] | None:
    """None where the link matrix says as much: in a mesh that is large, or has no limits."""
    hops, words = result.backhaul.by_hop, bottleneck_in_words(result)
    if not words or (result.backhaul.topology == "mesh" and len(hops) > _MOST_MESH_HOPS):
        return None
    places, most_bytes = _layout(result), max(max(hop["ip_bytes"] for hop in hops), 1)
    return {
        "hops": [_drawn_hop(hop, places, most_bytes) for hop in hops],
        "has_loads": len(hops) <= _MOST_LABELLED_HOPS,
        "nodes": places,
        "is_labelled": len(places) <= _MOST_LABELLED_NODES,
        "busiest": hops.index(busiest_hop(result) or hops[0]),
        "bottleneck": words,
    }


def _drawn_hop(hop: dict[str, Any], places: dict[Any, complex], most_bytes: int) -> dict[str, Any]:
    """A hop keeps to the right, so that both directions show."""
    start, end = places[hop["from"]], places[hop["to"]]
    right = 1j * (end - start) / (abs(end - start) or 1.0)
    load = f"{hop['utilisation']:.0%}" if hop["utilisation"] else f"{hop['ip_bytes'] / 1e3:,.1f} kB"
    return hop | {
        "start": start + 2.5 * right,
        "end": end + 2.5 * right,
        "width": 0.6 + 3.4 * hop["ip_bytes"] / most_bytes,
        "load": load,
        "label_at": (start + end) / 2 + 9 * right + 8 * right.real,
    }


def _layout(result: Result) -> dict[Any, complex]:
    """Stations on a circle around any hub; a file's graph by its distances."""
    stations = len(result.network.users_per_cell)
    if result.backhaul.topology in SHAPES:
        turns = np.arange(stations) / stations - 0.375
        hub = {"hub": 0j} if result.backhaul.topology == "star" else {}
        return dict(enumerate((_GRAPH_RADIUS * np.exp(2j * np.pi * turns)).tolist())) | hub
    import networkx  # Slow to load, and the shapes do without.

    graph = networkx.Graph((hop["from"], hop["to"]) for hop in result.backhaul.by_hop)
    if len(graph) <= _MOST_NODES_LAID_OUT_BY_DISTANCE and networkx.is_connected(graph):
        places = networkx.kamada_kawai_layout(graph, scale=_GRAPH_RADIUS)
    else:
        places = networkx.spring_layout(graph, scale=_GRAPH_RADIUS, iterations=15, seed=1)
    return {name: complex(*place) for name, place in places.items()}


def sequence_diagram(result: Result) -> dict[str, Any]:
    """It is bounded, however long the trace is."""
    messages: dict[tuple[int, ...], dict[str, Any]] = defaultdict(dict)
    updates: list[tuple[float, int | None]] = []
    trace = result.folder and RunFolder(result.folder).trace
    for event in read_trace(trace) if trace and trace.exists() else ():
        what, time_ms = event["event"], event["t_ms"]
        if what == "turn" and event["turn"] and len(updates) < _MOST_UPDATES:
            updates.append((round(time_ms, 3), event["station"]))
        if "id" not in event:
            continue
        key = (event["from"], event["to"], *event["id"])
        room = _MOST_MESSAGES * (2 if what in ("dropped", "resent") else 1)
        if key in messages or len(messages) < room:
            messages[key][what] = event
    return {
        "algorithm": result.algorithm,
        "stations": len(result.network.users_per_cell),
        "total": result.backhaul.messages,
        "messages": sorted(map(_row, messages.values()), key=lambda row: row[:4]),
        "updates": updates,
        "faults": [f.model_dump() | {"stations": f.stations_touched} for f in result.faults],
    }


def _row(events: dict[str, Any]) -> list[Any]:
    """Sent, ended, from, to, kind, round, fate, retry: the order that `sequence.js` reads.

    Either end's record may be missing. A duplicate's drop hides no delivery.
    """
    end = events.get("delivered") or events.get("dropped") or events.get("in_flight")
    start = events.get("sent") or events.get("resent") or end or events["duplicated"]
    times_ms = round(start["t_ms"], 3), round(max(start["t_ms"], (end or start)["t_ms"]), 3)
    fate = end.get("reason", end["event"]) if end else "unknown"
    about = [start[key] for key in ("from", "to", "kind", "round")]
    return [*times_ms, *about, fate, int("resent" in events)]
