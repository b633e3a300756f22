"""A run's figures while it is under way."""

from collections.abc import Mapping
from typing import NamedTuple

from coordinator.core import Coordinator
from coordinator.faults.injector import BegunFault
from coordinator.records.ledger import Counts
from coordinator.stations import Presence
from protocol.arrays import Reals
from protocol.links.topology import Hop
from protocol.radio.utility import Utility


class Snapshot(NamedTuple):
    """Counts and sums are from the start of the run."""

    utility: Utility
    user_rates: Reals
    """[U] Those on the air now."""
    samples: int
    total_rates: Reals
    """[U] Added up over the samples."""
    total_objective_rate: float
    """The same. With demand, each sample's is over the users who had data."""
    delivered_bytes: float
    busy_ms: float
    """With demand: the time for which users have had data, added up."""
    traffic: Counts
    hop_bytes: Mapping[Hop, int]
    steps: int
    late_steps: int
    down: tuple[int, ...]
    faults: tuple[BegunFault, ...]
    unasked_deaths: int


def snapshot_of(run: Coordinator, unreported: Mapping[int, bytes] = {}) -> Snapshot:
    """It changes nothing in the run. `unreported` are records that stations still hold."""
    ledger = run.ledger.with_records(unreported)
    if run.relay:
        hop_bytes = run.relay.ip_bytes_so_far
    else:
        hop_bytes = {hop: counts.ip_bytes for hop, counts in ledger.hops_of_mesh().items()}
    return Snapshot(
        utility=run.air.utility,
        user_rates=run.air.user_rates(),
        samples=run.sampler.counted,
        total_rates=run.sampler.total_rates.copy(),
        total_objective_rate=run.sampler.total_objective_rate,
        delivered_bytes=run.queues.delivered_bytes if run.queues else 0.0,
        busy_ms=run.queues.busy_ms if run.queues else 0.0,
        traffic=ledger.total(),
        hop_bytes=hop_bytes,
        steps=run.lateness.steps if run.lateness else 0,
        late_steps=run.lateness.late_steps if run.lateness else 0,
        down=tuple(run.stations.that_are(Presence.DOWN, Presence.OPENING)),
        faults=tuple(run.faults.begun.values()),
        unasked_deaths=run.unasked_deaths,
    )
