"""A backhaul whose stations share hops, and what is counted on each hop."""

from dataclasses import dataclass

Hop = tuple[int, int]
"""From one node to a neighbour. Nodes are numbered: first the stations, then the routers."""


@dataclass(frozen=True)
class Topology:
    stations: int
    routers: tuple[str, ...]
    hops: tuple[Hop, ...]
    """Both directions, in order."""
    reroute_ms: float
    is_mesh: bool = False
    """Each message takes its own hop. A mesh has a relay only for a reliable transport."""

    @property
    def labels(self) -> list[int | str]:
        """Each node as users know it: a station's number, or a router's name."""
        return [*range(self.stations), *self.routers]


@dataclass(slots=True)
class HopCounts:
    """They balance: messages + duplicated = passed + dropped + in_flight."""

    messages: int = 0
    duplicated: int = 0
    passed: int = 0
    dropped: int = 0
    in_flight: int = 0
    packets: int = 0
    ip_bytes: int = 0
    """All that was offered to the hop, the transport's acknowledgements included."""
    unsent_bytes: int = 0
    """Those of them that a cut or a full queue turned away."""
