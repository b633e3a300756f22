"""The coordinator's part of a result."""

from typing import Any

from coordinator.core import Coordinator
from coordinator.fairness import fairness
from coordinator.stationarity import Stationarity
from protocol.links.timeline import LinkTimeline


def outcome_of(run: Coordinator) -> dict[str, Any]:
    """It is meaningful at any time, for a partial run too."""
    utility = run.air.utility
    user_rates = run.sampler.mean_rates() if run.sampler else run.air.user_rates()
    (spread,) = fairness(user_rates[None], utility.covered[None])
    outcome: dict[str, Any] = {
        **run.course.ending._asdict(),
        "sum_rate": float(user_rates.sum()),
        "objective": float(utility.value(user_rates)),
        "objective_rate": float(utility.as_rate(user_rates)),
        "total_weight": float(utility.total_weight),
        **spread._asdict(),
        "user_rates": user_rates.tolist(),
        **run.course.stationarity(channels_are_exact=not run.plan.settings.csi_error)._asdict(),
        "elapsed_s": run.course.ended_at_ms / 1e3,
        "faults_not_reached": len(run.faults.pending),
        "backhaul": run.ledger.summary() | {"by_hop": _by_hop(run)},
        **run.logbook.summary(),
        "beams": run.beams.by_user(),
    }
    if pacing := run.pacing:
        outcome |= pacing.judge(run.course.ending)._asdict()
        outcome["clock"] = {
            "slowdown": pacing.slowdown,
            "late_share": pacing.late_share,
            "advised_slowdown": pacing.advised_slowdown,
        }
    if run.sampler:
        outcome |= {"motion": run.sampler.record(), **Stationarity()._asdict()}
        outcome["motion"]["late_share"] = pacing.late_share if pacing else 0.0
        averaged_s = outcome["elapsed_s"] - outcome["motion"]["warmup_s"]
        per_s = 1 / averaged_s if averaged_s > 0 else 0.0
        traffic = run.ledger.after_warmup
        outcome["backhaul"]["bits_per_s"] = 8 * traffic.wire_bytes * per_s
        outcome["backhaul"]["ip_bits_per_s"] = 8 * traffic.ip_bytes * per_s
    return outcome


def _by_hop(run: Coordinator) -> list[dict[str, Any]]:
    links, topology = run.plan.links, run.plan.topology
    labels = topology.labels if topology else range(len(run.beams.by_station))
    hops = run.relay.hops if run.relay else run.ledger.hops_of_mesh()
    rows = []
    for (source, destination), hop in sorted(hops.items()):
        utilisation = 0.0
        if links.has_queues:
            timeline = LinkTimeline(links, source, destination)
            utilisation = timeline.utilisation(
                hop.ip_bytes - hop.unsent_bytes, run.course.ended_at_ms
            )
        rows.append(
            {
                "from": labels[source],
                "to": labels[destination],
                "packets": hop.packets,
                "ip_bytes": hop.ip_bytes,
                "utilisation": utilisation,
                "messages": hop.messages,
                "duplicated": hop.duplicated,
                "passed": hop.passed,
                "dropped": hop.dropped,
                "in_flight": hop.in_flight,
            }
        )
    return rows
