"""The `[backhaul]` and `[[link]]` tables."""

import math
from dataclasses import fields
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from beamhaul.inputs.scenario.section import Index, Milliseconds, Section, match_spelling
from protocol.links.conditions import Conditions, Jitter
from protocol.wire.headers import TRANSPORTS, Headers
from protocol.wire.prices import Encoding

Profile = Literal["ideal", "fiber-1", "fiber-2", "fiber-3", "dsl", "cable", "wireless"]
Node = Index | str
"""A station's number, or a router's name."""
Ends = Annotated[list[Node], Field(min_length=2, max_length=2)]
Probability = Annotated[float, Field(ge=0, le=1)]
FileName = Annotated[str, Field(min_length=1)]

SHAPES = ("mesh", "star", "chain", "ring")
TIMER_KEYS = ("min_rto_ms", "max_rto_ms", "ack_delay_ms")
TRACE_KEYS = ("delay_trace", "capacity_trace")

# Modelled on the backhaul categories of 3GPP TR 36.932: the shortest and longest one-way delay
# in ms, and the lowest throughput in Mbit/s.
PROFILES: dict[Profile, tuple[float, float, float]] = {
    "ideal": (0.0025, 0.0025, 10_000),
    "fiber-1": (10, 30, 10),
    "fiber-2": (5, 10, 100),
    "fiber-3": (2, 5, 50),
    "dsl": (15, 60, 10),
    "cable": (25, 35, 10),
    "wireless": (5, 35, 10),
}


class Impairments(Section):
    """A key left out keeps the value of the profile, or of the tables before it."""

    profile: Profile | None = None
    """A preset of delay and bandwidth. Other keys override it."""
    delay_ms: Milliseconds | None = None
    """The one-way delay."""
    jitter_ms: Milliseconds | None = None
    """The jitter's half-width if uniform, standard deviation if normal, or mean if heavy-tailed."""
    jitter: Jitter | None = None
    """Heavy-tailed is Pareto of shape 2.5. Jitter keeps the order of messages."""
    loss: Probability | None = None
    """The probability that a message is lost."""
    burst_enter: Probability | None = None
    """The probability, at each message, that a burst of loss begins (Gilbert–Elliott)."""
    burst_exit: Annotated[float, Field(gt=0, le=1)] | None = None
    """The probability, at each message, that a burst ends."""
    burst_loss: Probability | None = None
    """The probability that a message within a burst is lost."""
    duplicate: Probability | None = None
    """The probability that a message arrives twice."""
    reorder: Probability | None = None
    """The probability that a message is held back, so that others overtake it."""
    reorder_ms: Milliseconds | None = None
    """For how long it is held back."""
    bandwidth_mbps: Annotated[float, Field(ge=1e-6)] | None = None
    """Unset: no limit."""
    queue_bytes: Annotated[int, Field(ge=0, le=1 << 30)] | None = None
    """Past this backlog, messages are dropped."""
    load: Annotated[float, Field(ge=0, lt=1)] | None = None
    """The share of the bandwidth that other traffic takes."""
    delay_trace: FileName | None = None
    """A file: ping's output, a table of time and delay, or one delay a line."""
    capacity_trace: FileName | None = None
    """A file in Mahimahi's format."""
    trace_interval_ms: Annotated[Milliseconds, Field(ge=0.001)] | None = None
    """Between the samples of a file that has no times. Unset: 10, and 1000 for ping."""
    trace_offset_ms: Milliseconds | None = None
    """Where a hop starts in its traces. Unset: each at its own seeded offset."""

    @model_validator(mode="after")
    def _check_capacity(self) -> Self:
        if self.capacity_trace and self.bandwidth_mbps:
            raise ValueError("give bandwidth_mbps or capacity_trace, not both")
        return self

    def changes(self) -> dict[str, Any]:
        """The fields of `Conditions` that this table sets, with traces still by name.

        A trace takes the place of an earlier delay or bandwidth, and the other way round.
        """
        changes: dict[str, Any] = {}
        if self.profile:
            shortest, longest, throughput = PROFILES[self.profile]
            changes.update(delay_ms=(shortest + longest) / 2, jitter_ms=(longest - shortest) / 2)
            changes.update(jitter="uniform", bandwidth_mbps=throughput)
        if self.profile or self.delay_ms is not None:
            changes["delay_trace"] = None
        if self.profile or self.bandwidth_mbps:
            changes["capacity_trace"] = None
        if self.delay_trace:
            changes.update(delay_ms=0.0, jitter_ms=0.0)
        if self.capacity_trace:
            changes["bandwidth_mbps"] = math.inf
        for field in fields(Conditions):
            if (value := getattr(self, field.name)) is not None:
                changes[field.name] = value
        return changes


class BackhaulSection(Impairments):
    """Each direction of every hop. With no keys, it is an ideal mesh."""

    encoding: Encoding | None = None
    """Of a price. `log8` is one byte, in 1 dB steps. Unset: `log8` for algorithms on frames, and
    else `float64`."""
    headers: Headers = "tcp"
    """What is counted around each message."""
    reliable: bool = False
    """Whether the TCP or SCTP of `headers` sends lost packets again, and delivers in order."""
    min_rto_ms: Annotated[Milliseconds, Field(ge=1)] | None = None
    """That transport's least timeout. Unset: 200 for TCP, and 1000 for SCTP."""
    max_rto_ms: Annotated[Milliseconds, Field(ge=1)] | None = None
    """The most that its timeout doubles to. Unset: 120,000 for TCP, and 60,000 for SCTP."""
    ack_delay_ms: Milliseconds | None = None
    """How long it may hold an acknowledgement back. Unset: 40 for TCP, and 200 for SCTP."""
    topology: Annotated[str, BeforeValidator(lambda name: match_spelling(name, SHAPES))] = "mesh"
    """`mesh`, `star`, `chain`, `ring`, or a `.graphml` or `.gml` file."""
    reroute_ms: Milliseconds = 50.0
    """The time from a cut until routes avoid it."""
    within_site: Literal["backhaul", "free"] = "backhaul"
    """With `free`, the sectors of one mast share a baseband unit. What they exchange takes no time,
    meets no fault of links, and is counted only in `site_ip_bytes`."""

    @model_validator(mode="after")
    def _check_topology(self) -> Self:
        if self.topology not in SHAPES and not names_a_graph_file(self.topology):
            raise ValueError(f"topology is {', '.join(SHAPES)}, or a .graphml or .gml file")
        if self.reliable and not TRANSPORTS[self.headers].acknowledges:
            raise ValueError(
                f'with headers = "{self.headers}" nothing is sent again, so it cannot be reliable; '
                "choose tcp, sctp or sctp-ipsec"
            )
        least_ms = self.timers_ms.get("min_rto_ms", TRANSPORTS[self.headers].min_rto_ms)
        if self.reliable and self.max_rto_ms and self.max_rto_ms < least_ms:
            raise ValueError(
                f"max_rto_ms is {self.max_rto_ms:g}, which is under the least timeout of "
                f"{least_ms:g} ms; lower min_rto_ms too"
            )
        return self

    @property
    def timers_ms(self) -> dict[str, float]:
        return self.model_dump(include=set(TIMER_KEYS), exclude_none=True)

    @property
    def is_relayed(self) -> bool:
        return self.topology != "mesh" or self.reliable

    @property
    def graph_file(self) -> str | None:
        return None if self.topology in SHAPES else self.topology


def names_a_graph_file(topology: str) -> bool:
    return topology.lower().removesuffix(".gz").endswith((".graphml", ".gml", ".xml"))


class LinkSection(Impairments):
    """A change to some hops for some time. Later tables win.

    It takes the keys of `[backhaul]` from `profile` to `trace_offset_ms`, and these. A node is a
    station's number or a router's name, such as `"hub"`.
    """

    between: Ends | None = None
    """Two neighbouring nodes, for both directions of their hop."""
    source: Node | None = Field(None, alias="from")
    """For one direction: the sending node. Unset: every node."""
    destination: Node | None = Field(None, alias="to")
    """The receiving node. Unset: every node."""
    start_ms: Milliseconds = 0.0
    """When the change begins."""
    end_ms: Milliseconds | None = None
    """When it ends. Unset: never."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.between and (self.source, self.destination) != (None, None):
            raise ValueError("give `between` for both directions, or `from` and `to` for one")
        if self.until_ms <= self.start_ms:
            raise ValueError("end_ms must come after start_ms")
        return self

    @property
    def until_ms(self) -> float:
        return math.inf if self.end_ms is None else self.end_ms

    def directions(self) -> list[tuple[Node | None, Node | None]]:
        if self.between:
            return [(self.between[0], self.between[1]), (self.between[1], self.between[0])]
        return [(self.source, self.destination)]
