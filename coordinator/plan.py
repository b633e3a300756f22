"""What the coordinator is told about a run."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from coordinator.faults.kinds import Fault
from protocol.arrays import Indices, Reals
from protocol.links.plan import LinkPlan, Topology
from protocol.radio.shape import FLAT, RadioShape
from protocol.settings import StationSettings

_JUST_AFTER_MS = 1e-8
"""What reaches the air at the very end of a budget of time is within it."""


class PoissonFiles(NamedTuple):
    per_s: float
    """In each cell."""
    size: int


class FileList(NamedTuple):
    """In the order of their times."""

    times_ms: Reals
    users: Indices
    sizes: Indices


class ModemRules(NamedTuple):
    target_bler: float
    retransmissions: int
    overhead: float
    highest_mcs: int


class Budget(NamedTuple):
    ip_bytes: float = math.inf
    time_ms: float = math.inf
    turns: float = math.inf


@dataclass(frozen=True)
class Plan:
    settings: StationSettings
    links: LinkPlan
    topology: Topology | None
    """None for a mesh, which has no relay."""
    most_hops: int
    """On a route at time 0."""
    epsilon: float
    max_turns: int
    stall_ms: float | None = None
    """The run is given up after this long without an update. With None, it follows the links."""
    budget: Budget = field(default_factory=Budget)
    faults: tuple[Fault, ...] = ()
    after_faults_ms: float | None = None
    held_until_ms: float = 0.0
    """The run does not converge before this time, nor within `after_faults_ms` of a change."""
    shape: RadioShape = FLAT
    bandwidth_mhz: float = 0.0
    modem: ModemRules | None = None
    arrivals: PoissonFiles | FileList | None = None
    phase_error_deg: float = 0.0
    forwards_only_what_fits: bool = False
    """These two are of joint transmission."""
    uses_backhaul: bool = True
    cells_interfere: bool = True
    silent_when_down: bool = False
    encrypted: bool = False
    waits_for_all: bool = True
    """The run cannot go on without a station."""
    feedback_ms: float = 0.0
    slowdown: float | None = None
    """On the virtual clock, real processes take at least so many times the emulated time. None
    means real time."""
    most_points: int | None = None
    """Of each history that the result keeps."""
    most_files: int = 1_000_000
    """That a result lists, and that may be waiting."""

    @property
    def duration_ms(self) -> float:
        return min(self.settings.horizon.duration_ms, self.budget.time_ms + _JUST_AFTER_MS)

    def capped(self, stream_rates: Reals) -> Reals:
        demand = self.settings.demand
        return demand.capped(stream_rates) if demand else stream_rates
