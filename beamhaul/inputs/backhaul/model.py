"""A scenario's backhaul with its files read, and copies of them that a folder can keep."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import permutations
from pathlib import Path
from typing import Any, TypeVar

from beamhaul.inputs import limits
from beamhaul.inputs.backhaul.graphs import Graph, graphml, read_graph, shape
from beamhaul.inputs.backhaul.trace_files import TraceFile, read_capacities, read_delays
from beamhaul.inputs.scenario.backhaul import TRACE_KEYS, Impairments, LinkSection, Node
from beamhaul.inputs.scenario.model import Scenario
from beamhaul.inputs.text import FileState
from beamhaul.wording import duration
from protocol.errors import InputError
from protocol.links.conditions import Conditions
from protocol.links.plan import LinkPlan, LinkRule, Topology

GRAPH_COPY = "backhaul-topology.graphml"
TRACE_COPY = "backhaul-trace-{}.txt"

Table = TypeVar("Table", bound=Impairments)
_MOST_NAMES_LISTED = 12


class BackhaulModel:
    """Raises `InputError` for a file or a `[[link]]` that does not fit so many stations."""

    def __init__(
        self, scenario: Scenario, stations: int, earlier: "BackhaulModel | None" = None
    ) -> None:
        """For the same scenario with more tables, the files are taken as `earlier` read them."""
        self._scenario = scenario
        self._stations = stations
        self._graph: Graph | None = None
        self._traces: dict[str, dict[str, TraceFile[Any]]] = {key: {} for key in TRACE_KEYS}
        """By the key that names them, and then by file."""
        if earlier:
            self._graph = earlier._graph
            self._traces = {key: files.copy() for key, files in earlier._traces.items()}
        elif graph_file := scenario.backhaul.graph_file:
            self._graph = read_graph(FileState.of(graph_file), stations)
        elif scenario.backhaul.topology != "mesh":
            self._graph = shape(scenario.backhaul.topology, stations)
        self.labels: list[Node] = [*range(stations), *(self._graph.routers if self._graph else ())]
        self._numbers = {str(label): number for number, label in enumerate(self.labels)}
        self.topology = self._graph and self._topology(self._graph)
        if scenario.backhaul.reliable and not self._graph:
            hops = tuple(permutations(range(stations), 2))
            self.topology = Topology(stations, (), hops, reroute_ms=0.0, is_mesh=True)
        self._hops = set(self.topology.hops if self.topology else ())

        base = Conditions(**self._changes(scenario.backhaul))
        tables = [("an edge", edge) for edge in (self._graph.edges if self._graph else ())]
        tables += [(f"link.{number}", link) for number, link in enumerate(scenario.link)]
        rules = tuple(rule for name, table in tables for rule in self._rules(name, table))
        delays, capacities = (
            tuple(file.trace for file in self._traces[key].values()) for key in TRACE_KEYS
        )
        table = scenario.backhaul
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
            beside = [str(self.labels[to]) for start, to in self.topology.hops if start == one]
            raise InputError(
                f"{table}: no hop joins {self.labels[one]} and {self.labels[other]}. The "
                f"neighbours of {self.labels[one]} are {', '.join(beside[:_MOST_NAMES_LISTED])}."
            )

    @property
    def files(self) -> list[Path]:
        names = [self._scenario.backhaul.graph_file, *(name for name, _ in self._trace_files())]
        return [Path(name) for name in names if name]

    def how_it_was_read(self) -> list[str]:
        notes = []
        if self._graph and (name := self._scenario.backhaul.graph_file):
            notes.append(f"{Path(name).name} has {self._graph.how}.")
        for number, (name, delays) in enumerate(self._traces["delay_trace"].items()):
            loops = self._periods(number)
            notes.append(f"{Path(name).name} is read as {delays.how}. It loops after {loops}.")
        for name, capacities in self._traces["capacity_trace"].items():
            notes.append(f"{Path(name).name} is read in {capacities.how}.")
        return notes

    def with_copies(self, scenario: Scenario) -> tuple[Scenario, dict[str, bytes]]:
        """The scenario as it reads beside the copies, and those by name."""
        traces = self._trace_files()
        names = {name: TRACE_COPY.format(number) for number, (name, _) in enumerate(traces, 1)}
        copies = {names[name]: file.content for name, file in traces}

        def renamed(table: Table) -> Table:
            paths = {key: names[path] for key in TRACE_KEYS if (path := getattr(table, key))}
            return table.model_copy(update=paths)

        backhaul = renamed(scenario.backhaul)
        if self._graph and backhaul.graph_file:
            graph = self._graph._replace(edges=list(map(renamed, self._graph.edges)))
            copies[GRAPH_COPY] = graphml(graph, self._stations)
            backhaul = backhaul.model_copy(update={"topology": GRAPH_COPY})
        changes = {"backhaul": backhaul, "link": list(map(renamed, scenario.link))}
        return scenario.model_copy(update=changes), copies

    def _trace_files(self) -> list[tuple[str, TraceFile[Any]]]:
        return [item for files in self._traces.values() for item in files.items()]

    def _topology(self, graph: Graph) -> Topology:
        hops = set()
        for edge in graph.edges:
            one, other = (self._numbers[str(end)] for end in edge.directions()[0])
            hops |= {(one, other), (other, one)}
        reroute_ms = self._scenario.backhaul.reroute_ms
        return Topology(self._stations, tuple(graph.routers), tuple(sorted(hops)), reroute_ms)

    def _rules(self, name: str, table: LinkSection) -> Iterator[LinkRule]:
        changes = self._changes(table)
        for ends in table.directions():
            source, destination = (
                None if end is None else self.number_of(name, end) for end in ends
            )
            if source is not None and destination is not None:
                self.check_hop(name, source, destination)
            if changes:
                yield LinkRule(source, destination, table.start_ms, table.until_ms, changes)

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

    def _periods(self, number: int) -> str:
        """A `[[link]]` may play the same trace at a pace of its own."""
        base, trace = self.links.base, self.links.delay_traces[number]
        intervals_ms = [base.trace_interval_ms] if base.delay_trace == number else []
        for rule in self.links.rules:
            if rule.changes.get("delay_trace", base.delay_trace) == number:
                intervals_ms.append(rule.changes.get("trace_interval_ms", base.trace_interval_ms))
        periods_ms = sorted(set(map(trace.period_ms, intervals_ms)))
        text = " or ".join(duration(period_ms / 1e3) for period_ms in periods_ms)
        return f"{text}, by its own times" if trace.packed_times else text
