"""A scenario's backhaul with its files read, and copies of them that a folder can keep."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import permutations
from pathlib import Path
from typing import Any, Self, TypeVar

from beamhaul.inputs import limits
from beamhaul.inputs.backhaul.graphs import Graph, graph_of, graphml
from beamhaul.inputs.backhaul.trace_files import TraceFile, read_capacities, read_delays
from beamhaul.inputs.scenario.backhaul import TRACE_KEYS, Impairments, LinkSection, Node
from beamhaul.inputs.scenario.model import Scenario
from beamhaul.inputs.text import FileState
from protocol.errors import InputError
from protocol.links.conditions import Conditions
from protocol.links.plan import LinkPlan, LinkRule, Topology

GRAPH_COPY = "backhaul-topology.graphml"
TRACE_COPY = "backhaul-trace-{}.txt"

Table = TypeVar("Table", bound=Impairments)
_MOST_NAMES_LISTED = 12


class BackhaulModel:
    """Raises `InputError` for a file or a `[[link]]` that does not fit so many stations."""

    def __init__(self, scenario: Scenario, stations: int, earlier: Self | None = None) -> None:
        """For the same scenario with more tables, the files are taken as `earlier` read them."""
        self._scenario = scenario
        self._stations = stations
        table = scenario.backhaul
        self._graph: Graph = earlier._graph if earlier else graph_of(table, stations)
        self._traces: dict[str, dict[str, TraceFile[Any]]] = {
            key: earlier._traces[key].copy() if earlier else {} for key in TRACE_KEYS
        }
        """By the key that names them, and then by file."""
        self.labels: list[Node] = [*range(stations), *self._graph.routers]
        self._numbers = {str(label): number for number, label in enumerate(self.labels)}
        self.topology = self._topology() if table.is_relayed else None
        self._hops = set(self.topology.hops if self.topology else ())

        base = Conditions(**self._changes(table))
        links = [("an edge", edge) for edge in self._graph.edges]
        links += [(f"link.{number}", link) for number, link in enumerate(scenario.link)]
        rules = tuple(rule for name, link in links for rule in self._rules(name, link))
        delays = tuple(file.trace for file in self._traces["delay_trace"].values())
        capacities = tuple(file.trace for file in self._traces["capacity_trace"].values())
        plan = LinkPlan(base, rules, table.headers, scenario.seed, delays, capacities)
        self.links = replace(plan, reliable=table.reliable, timers_ms=table.timers_ms)

    def number_of(self, table: str, node: Node) -> int:
        if str(node) in self._numbers:
            return self._numbers[str(node)]
        if isinstance(node, int):
            last = self._stations - 1
            raise InputError(f"{table} names station {node}, but they are numbered 0 to {last}")
        routers = ", ".join(map(str, self.labels[self._stations :][:_MOST_NAMES_LISTED]))
        held = f"the routers are {routers}" if routers else "this backhaul.topology has no routers"
        raise InputError(f"{table} names {node!r:.60}, but {held}")

    def check_hop(self, table: str, one: int, other: int) -> None:
        if one == other:
            raise InputError(f"{table} needs two different nodes")
        if self.topology and (one, other) not in self._hops:
            here, there = self.labels[one], self.labels[other]
            beside = [str(self.labels[to]) for start, to in self.topology.hops if start == one]
            hint = f"The neighbours of {here} are {', '.join(beside[:_MOST_NAMES_LISTED])}."
            raise InputError(f"{table}: no hop joins {here} and {there}. {hint}")

    @property
    def files(self) -> list[Path]:
        names = [self._scenario.backhaul.graph_file, *(name for name, _ in self._trace_files())]
        return [Path(name) for name in names if name]

    def how_it_was_read(self) -> list[str]:
        notes = [self._graph.how, *(file.how for _, file in self._trace_files())]
        return [f"{note}." for note in notes if note]

    def with_copies(self, scenario: Scenario) -> tuple[Scenario, dict[str, bytes]]:
        """The scenario as it reads beside the copies, and those by name."""
        traces = self._trace_files()
        names = {name: TRACE_COPY.format(number) for number, (name, _) in enumerate(traces, 1)}
        copies = {names[name]: file.content for name, file in traces}

        def renamed(table: Table) -> Table:
            paths = {key: names[path] for key in TRACE_KEYS if (path := getattr(table, key))}
            return table.model_copy(update=paths)

        backhaul = renamed(scenario.backhaul)
        if backhaul.graph_file:
            graph = self._graph._replace(edges=list(map(renamed, self._graph.edges)))
            copies[GRAPH_COPY] = graphml(graph, self._stations)
            backhaul = backhaul.model_copy(update={"topology": GRAPH_COPY})
        changes = {"backhaul": backhaul, "link": list(map(renamed, scenario.link))}
        return scenario.model_copy(update=changes), copies

    def _trace_files(self) -> list[tuple[str, TraceFile[Any]]]:
        return [item for files in self._traces.values() for item in files.items()]

    def _topology(self) -> Topology:
        table, stations = self._scenario.backhaul, self._stations
        if table.topology == "mesh":
            pairs = tuple(permutations(range(stations), 2))
            return Topology(stations, (), pairs, 0.0, is_mesh=True)
        ends = ([self._numbers[str(end)] for end in e.directions()[0]] for e in self._graph.edges)
        hops = {hop for one, other in ends for hop in ((one, other), (other, one))}
        return Topology(stations, tuple(self._graph.routers), tuple(sorted(hops)), table.reroute_ms)

    def _rules(self, name: str, table: LinkSection) -> Iterator[LinkRule]:
        changes = self._changes(table)
        for ends in table.directions():
            one, other = (None if end is None else self.number_of(name, end) for end in ends)
            if one is not None and other is not None:
                self.check_hop(name, one, other)
            if changes:
                yield LinkRule(one, other, table.start_ms, table.until_ms, changes)

    def _changes(self, table: Impairments) -> dict[str, Any]:
        """With each trace's place among those of its kind, for its file's name."""
        changes = table.changes()
        for key, read in (("delay_trace", read_delays), ("capacity_trace", read_capacities)):
            if name := getattr(table, key):
                if name not in self._traces[key]:
                    self._traces[key][name] = read(FileState.of(name))
                changes[key] = list(self._traces[key]).index(name)
        if sum(file.samples for _, file in self._trace_files()) > limits.TRACE_SAMPLES:
            raise InputError(f"the traces have over {limits.TRACE_SAMPLES:,} samples between them")
        return changes
