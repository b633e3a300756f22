"""A run's figures while it is under way."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from coordinator.core import Coordinator
from coordinator.faults.injector import BegunFault
from coordinator.records.ledger import Counts, LinkTotals
from coordinator.stations import Presence
from protocol.arrays import Indices, Reals
from protocol.links.plan import LinkRule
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
    busy_ms: Reals
    """[U] With demand: the time for which each user has had data."""
    traffic: Counts
    hop_bytes: Mapping[Hop, int]
    down: tuple[int, ...]
    faults: tuple[BegunFault, ...]
    real_faults: tuple[dict[str, Any], ...]
    link_rules: tuple[LinkRule, ...]
    links: Mapping[Hop, LinkTotals]
    cells: Sequence[Indices]
    queued_bytes: Reals
    user_bytes: Reals
    """[U] Delivered."""


def snapshot_of(run: Coordinator, unreported: Mapping[int, bytes] = {}) -> Snapshot:
    """It changes nothing in the run. `unreported` are records that stations still hold."""
    ledger = run.ledger.with_records(unreported)
    hops = run.relay.hops if run.relay else ledger.hops_of_mesh()
    nothing = 0 * run.sampler.total_rates
    return Snapshot(
        utility=run.air.utility,
        user_rates=run.air.user_rates(),
        samples=run.sampler.counted,
        total_rates=run.sampler.total_rates.copy(),
        total_objective_rate=run.sampler.total_objective_rate,
        busy_ms=run.queues.busy_ms.copy() if run.queues else nothing,
        traffic=ledger.total(),
        hop_bytes={hop: counts.ip_bytes for hop, counts in hops.items()},
        down=tuple(run.stations.that_are(Presence.DOWN, Presence.OPENING)),
        faults=tuple(run.faults.begun.values()),
        real_faults=tuple(map(dict, run.history.unasked)),
        link_rules=tuple(run.plan.links.rules),
        links=ledger.links(),
        cells=run.stations.cells,
        queued_bytes=run.queues.backlog_bytes.copy() if run.queues else nothing,
        user_bytes=run.queues.user_bytes.copy() if run.queues else nothing,
    )
