"""A run's figures while it is under way."""

from collections.abc import Mapping
from types import SimpleNamespace

from coordinator.core import Coordinator
from coordinator.records.ledger import Ledger, traffic_of
from coordinator.stations import Presence


class Snapshot:
    """Counts and sums are from the start of the run. Arrays are [U]."""

    def __init__(self, run: Coordinator, ledger: Ledger) -> None:
        sampler, queues, nothing = run.sampler, run.queues, 0 * run.sampler.total_rates
        self.utility, self.cells = run.air.utility, run.stations.cells
        self.user_rates = run.air.user_rates()
        """Those on the air now."""
        self.samples, self.total_rates = sampler.counted, sampler.total_rates.copy()
        self.total_objective_rate = sampler.total_objective_rate
        """With demand, each sample's is over the users who had data."""
        self.busy_ms = queues.busy_ms.copy() if queues else nothing
        """The time for which each user has had data."""
        self.queued_bytes = queues.backlog_bytes.copy() if queues else nothing
        self.user_bytes = queues.user_bytes.copy() if queues else nothing
        """Delivered."""
        self.traffic, self.links = SimpleNamespace(**traffic_of(ledger.total())), ledger.links()
        hops = run.relay.hops if run.relay else ledger.hops_of_mesh()
        self.hop_bytes = {hop: counts.ip_bytes for hop, counts in hops.items()}
        self.down = tuple(run.stations.that_are(Presence.DOWN, Presence.OPENING))
        self.faults, self.link_rules = tuple(run.faults.begun.values()), run.plan.links.rules
        self.real_faults = tuple(map(dict, run.history.unasked))


def snapshot_of(run: Coordinator, unreported: Mapping[int, bytes] = {}) -> Snapshot:
    """It changes nothing in the run. `unreported` are records that stations still hold."""
    return Snapshot(run, run.ledger.with_records(unreported))
