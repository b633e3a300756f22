"""The backhaul's graph: a built-in shape, or a GraphML or GML file."""

import io
import re
import warnings
from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

from pydantic import ValidationError

from beamhaul.inputs import limits
from beamhaul.inputs.headings import MS_IN, unit_of
from beamhaul.inputs.scenario.backhaul import TRACE_KEYS, BackhaulSection, LinkSection, Node
from beamhaul.inputs.scenario.errors import explain
from beamhaul.inputs.scenario.files import beside
from beamhaul.inputs.scenario.section import match_spelling
from beamhaul.inputs.text import FileState, text_of
from beamhaul.wording import counted
from protocol.errors import InputError

if TYPE_CHECKING:
    import networkx

_ENDS = {"between", "source", "destination"}
_EDGE_KEYS = [key for key in LinkSection.model_fields if key not in _ENDS]
_DRAWING_KEYS = {"id", "key", "label", "name", "graphics", "LabelGraphics", "description"}
_LOSS_KEYS = {"packet_loss": "loss", "packetloss": "loss"}
_GML_TOKEN = re.compile(
    r'"[^"]*"|#.*|(?<![\w.])(?:(\d+)(?=e[+-]?\d)|(?:[+-]?(nan)|(inf)(?:inity)?)\b)', re.I
)
_CONTROL = re.compile(r"[\0-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


class Graph(NamedTuple):
    routers: list[str]
    edges: list[LinkSection]
    """Each makes a hop in both directions, and changes those that it names."""
    how: str = ""


def graph_of(table: BackhaulSection, stations: int) -> Graph:
    """A mesh needs no edges."""
    if table.graph_file:
        return read_graph(FileState.of(table.graph_file), stations)
    chain = list(pairwise(range(stations)))
    ring = [*chain, (stations - 1, 0)] if stations > 2 else chain
    star = [(station, "hub") for station in range(stations)]
    pairs: dict[str, Any] = {"mesh": [], "chain": chain, "ring": ring, "star": star}
    edges = [LinkSection.model_validate({"between": ends}) for ends in pairs[table.topology]]
    return Graph(["hub"] if table.topology == "star" else [], edges)


@lru_cache(maxsize=16)
def read_graph(file: FileState, stations: int) -> Graph:
    import networkx  # Slow to load, and a mesh does without.

    name = file.path.name
    graph, namings = _parse(name, file.read(limits.GRAPH_BYTES))
    limits.check_count(name, graph.number_of_nodes(), limits.GRAPH_NODES, "nodes")
    limits.check_count(name, graph.number_of_edges(), limits.GRAPH_EDGES, "edges")
    naming, labels = _labels(name, graph, namings, stations)
    nodes = {label: node for node, label in labels.items()}
    reached = networkx.node_connected_component(graph.to_undirected(as_view=True), nodes[0])
    if apart := [station for station in range(stations) if nodes[station] not in reached]:
        raise InputError(f"in {name}, no route leads from station 0 to station {apart[0]}")
    unused = {key for data in graph.nodes.values() for key in data if "bandwidth" in key}
    edges = list(_edges(file, graph, labels, unused))
    _refuse_parallel_edges(name, edges)
    routers = [label for label in labels.values() if isinstance(label, str)]
    nodes_held = f"{counted(stations, 'station')} and {counted(len(routers), 'router')}"
    links = counted(len({frozenset(edge.directions()[0]) for edge in edges}), "link")
    how = f"{name} has {nodes_held}, named by their {naming}, and {links}"
    if unused:
        how += f". NOT USED, being no keys of [[link]]: {', '.join(sorted(unused)[:12])}"
    return Graph(routers, edges, how)


def graphml(graph: Graph, stations: int) -> bytes:
    """A file that `read_graph` reads as the same graph."""
    import networkx

    written = networkx.MultiDiGraph()
    written.add_nodes_from([*range(stations), *graph.routers])
    for edge in graph.edges:
        keys = edge.model_dump(exclude=_ENDS, exclude_defaults=True)
        written.add_edges_from((*ends, keys) for ends in edge.directions())
    file = io.BytesIO()
    networkx.write_graphml(written, file)
    return file.getvalue()


def _parse(name: str, content: bytes) -> tuple["networkx.Graph", tuple[str, ...]]:
    """The graph, and what may name its nodes, the likeliest first."""
    import networkx

    text = re.sub(r"(?m)^```.*", "", text_of(content))
    is_xml = text.lstrip().startswith("<")
    if is_xml and "<!ENTITY" in text:
        raise InputError(f"{name} declares XML entities, which could expand without limit")
    try:
        with warnings.catch_warnings(action="ignore"):
            if is_xml:
                xml = re.sub(r"^\s*<\?xml.*?\?>", "", text)  # It is decoded already.
                read = networkx.read_graphml(io.BytesIO(xml.encode()), force_multigraph=True)
                return read, ("id", "name", "label")
            if not re.search(r"\bmultigraph\s", text):  # Many files repeat an edge unannounced.
                text = re.sub(r"\bgraph\s*\[", "graph [ multigraph 1", text, count=1)
            text = _GML_TOKEN.sub(_for_networkx, text)
            return networkx.parse_gml(text, label=None), ("label", "name", "id")
    except Exception as error:  # networkx raises errors of every type on a damaged file.
        raise InputError(f"{name} is not valid {'GraphML' if is_xml else 'GML'}: {error}") from None


def _for_networkx(token: re.Match[str]) -> str:
    """It reads `1e-05` as 1 and a key `e`, and knows NaN and infinity only in capitals."""
    return f"{token[1]}.0" if token[1] else (token[2] or token[3] or "").upper() or token[0]


def _labels(
    file: str, graph: "networkx.Graph", namings: tuple[str, ...], stations: int
) -> tuple[str, dict[Any, Node]]:
    """By the first naming that numbers the stations, or that evidently means to."""
    numbers = {str(station): station for station in range(stations)}
    for naming in namings:
        pairs = [(node, node) for node in graph] if naming == "id" else graph.nodes.data(naming, "")
        given = {node: str(value).strip() for node, value in pairs}
        found = numbers.keys() & given.values()
        # What it calls the nodes whose ids would else make them the stations.
        rivals = [name for node, name in given.items() if str(node) in numbers]
        is_meant = "0" in rivals or 2 * sum(map(str.isdecimal, rivals)) >= len(rivals)
        if len(found) == stations or (found and is_meant):
            break
    names = {node: str(node) if name in ("", "nan") else name for node, name in given.items()}
    if missing := sorted(numbers.keys() - names.values(), key=int):
        needed = f"{counted(stations, 'station')}, which must be the nodes 0 to {stations - 1}"
        raise InputError(f"{file} has no node named {missing[0]}. The network has {needed}.")
    seen: set[str] = set()
    for name in names.values():
        if _CONTROL.search(name):
            raise InputError(f"{file} has a control character in the node's name {name!r:.60}")
        if name in seen:
            raise InputError(f"{file} has two nodes named {name!r:.60}")
        seen.add(name)
    return naming, {node: numbers.get(name, name) for node, name in names.items()}


def _edges(
    file: FileState, graph: "networkx.Graph", labels: dict[Any, Node], unused: set[str]
) -> Iterator[LinkSection]:
    """An arrow stands for both directions, unless there is an opposite one."""
    defaults = graph.graph.get("edge_default", {})
    for source, target, data in graph.edges(data=True):
        if source == target:
            continue
        table: dict[str, Any] = {"between": [labels[source], labels[target]]}
        if graph.is_directed() and graph.has_edge(target, source):
            table = {"from": labels[source], "to": labels[target]}
        for typed, value in _from_shadow(defaults | data).items():
            if str(value).strip().lower() in ("", "nan", "none"):
                continue
            key = match_spelling(typed, _EDGE_KEYS)
            # Shadow takes a number as its jitter, and does nothing with it.
            is_shadows = key == "jitter" and "latency" in data and str(value)[0].isdecimal()
            if key not in _EDGE_KEYS or is_shadows:
                unused.update({typed} - _DRAWING_KEYS)
            else:
                is_a_file = key in TRACE_KEYS
                table[key] = str(beside(file.path.parent, str(value))) if is_a_file else value
        try:
            yield LinkSection.model_validate(table)
        except ValidationError as error:
            edge = f"the edge from {labels[source]} to {labels[target]}"
            raise InputError(f"{file.path.name}, {edge}: {explain(error, 'link')}") from None


def _from_shadow(edge: dict[str, Any]) -> dict[str, Any]:
    """With Shadow's keys as ours. Without a unit, its latency is in s, but in ms in version 1."""
    latency = re.fullmatch(r" *(\d*\.?\d+(?:[eE][+-]?\d+)?)([^\d.]*)", str(edge.get("latency")))
    is_in_s = "packet_loss" in edge and isinstance(edge.get("latency"), str)
    bare = "ms" if "packetloss" in edge else "s" if is_in_s else ""
    if not (latency and (unit := unit_of(latency[2].strip() or bare))):
        return edge
    others = {_LOSS_KEYS.get(key, key): value for key, value in edge.items() if key != "latency"}
    return {"delay_ms": float(latency[1]) * MS_IN[unit]} | others


def _refuse_parallel_edges(file: str, edges: list[LinkSection]) -> None:
    """Repeats of an edge are one hop, and may describe it at different times."""
    described: dict[object, dict[str, Any]] = {}
    for edge in edges:
        for ends in edge.directions():
            when = edge.start_ms, edge.end_ms
            if described.setdefault((ends, when), edge.changes()) != edge.changes():
                problem = f"{file} has two different edges from {ends[0]} to {ends[1]}"
                advice = "Two nodes have one hop between them; put a router on one of the edges."
                raise InputError(f"{problem}. {advice}")
