"""The coordinator's part of a result."""

import copy
from typing import Any

from coordinator.core import Coordinator
from coordinator.progress.stop_rule import Ending
from coordinator.records.diagnosis import dead_links_in_words, untouched_by
from coordinator.records.figures import Fairness, fairness, stationarity
from coordinator.records.user_data import user_data
from coordinator.stations import Presence
from protocol.arrays import Complexes
from protocol.links.timeline import LinkTimeline
from protocol.links.topology import Hop, HopCounts


def outcome_of(run: Coordinator) -> dict[str, Any]:
    """Of a run that has ended, however early."""
    run.sampler.close(run.ended_at_ms)
    return _outcome(run)


def outcome_so_far(run: Coordinator) -> dict[str, Any]:
    """What it has measured, should it never end. It changes nothing in the run."""
    cut_off = copy.copy(run)
    cut_off.ended_at_ms = run.history.reached_ms
    cut_off.down_at_end = run.stations.that_are(Presence.DOWN)
    reason = f"the run did not reach its end; this is its first {cut_off.ended_at_ms / 1e3:.4g} s"
    cut_off.ending = Ending("failed", reason)
    return _outcome(cut_off)


def _outcome(run: Coordinator) -> dict[str, Any]:
    utility, is_timed, ending = run.air.utility, run.plan.settings.horizon.is_set, run.ending
    is_averaged = is_timed and (run.sampler.counted > 0 or not ending.is_by_budget)
    user_rates = run.sampler.mean_rates() if is_averaged else run.air.user_rates()
    (spread,) = fairness(user_rates[None], utility.covered[None])
    forwarded = user_data(run, is_averaged)
    outcome: dict[str, Any] = {
        "status": ending.status,
        "reason": ending.reason,
        "limit": ending.limit,
        "ended_by_budget": ending.is_by_budget,
        "down_at_end": run.down_at_end,
        "sum_rate": float(user_rates.sum()),
        "objective": float(utility.value(user_rates)),
        "objective_rate": float(utility.as_rate(user_rates)),
        "total_weight": float(utility.total_weight),
        **spread._asdict(),
        "user_rates": user_rates.tolist(),
        "elapsed_s": run.ended_at_ms / 1e3,
        "faults_not_reached": len(run.faults.pending),
        "untouched_by": untouched_by(run),
        "backhaul": run.ledger.summary()
        | {
            "user_data_bps": forwarded.total,
            "user_data_was_limited": forwarded.was_limited,
            "by_hop": _by_hop(run, forwarded.by_hop),
        },
        **run.history.summary(),
        "ip_bytes_history": run.ledger.spending.before(run.history.rate_changes.times_ms),
        **_beams(run),
    }
    if run.stalled_for_ms:
        outcome["reason"] += dead_links_in_words(run)
    if run.slowdown is not None:
        outcome["clock"] = {"slowdown": run.slowdown}
    delivery = run.sampler.delivery
    if run.queues and delivery.tally:
        outcome["files"] = files = run.queues.files()
        outcome["throughput"] = delivery.tally.throughput(files)
        outcome["throughput"]["over_time"] = run.history.throughputs.points
    if delivery.modem:
        outcome["modem"] = delivery.modem.summary()
    if is_timed:
        outcome["motion"] = _motion(run)
        outcome["backhaul"] |= _bit_rates(run)
    elif len(run.stations.finals) == len(run.stations) and not run.plan.joint:
        size, mean_weight = float(utility.size(run.air.objective())), float(utility.scale)
        has_errors = run.plan.settings.csi_error or run.plan.settings.sounding.noise
        sought = not has_errors and run.history.turns > 0 and not ending.is_by_budget
        outcome |= stationarity(run.stations.finals.values(), size, mean_weight, sought)._asdict()
    if run.failure:
        return _without_rates(outcome) | {"traceback": run.failure.traceback}
    return outcome


def _beams(run: Coordinator) -> dict[str, Complexes]:
    """As they reach the air. On a flat radio they have no axes of subbands and layers."""
    plane, found = run.air_plane, {"beams": run.stations.beams_by_user()}
    if plane.forwarding:
        joint = run.stations.beams_by_user(plane.forwarding.has_data)
        found["joint_beams"] = joint * plane.phases.reshape(-1, 1, 1, 1, 1)
    if run.queues:
        for beams in found.values():
            beams[..., run.queues.backlog_bytes == 0, :, :] = 0.0
    if run.plan.shape.is_flat:
        return {name: beams[..., 0, :, 0, :] for name, beams in found.items()}
    return found


def _without_rates(outcome: dict[str, Any]) -> dict[str, Any]:
    """The beams that a broken algorithm left behind give rates that look like its result."""
    unknown = dict.fromkeys(("sum_rate", "objective", "objective_rate", *Fairness._fields))
    if files := outcome.get("throughput"):
        files |= {name: None for name in files if name.endswith("_mbps")}
    return outcome | unknown | {"user_rates": []}


def _motion(run: Coordinator) -> dict[str, Any]:
    return {
        "doppler_hz": run.plan.settings.doppler_hz,
        "interval_ms": run.plan.settings.interval_ms,
        "warmup_s": run.sampler.horizon.warmup_ms / 1e3,
        "times_s": run.history.sampled_objectives.times_s,
        "objectives": run.history.sampled_objectives.values,
    }


def _bit_rates(run: Coordinator) -> dict[str, float]:
    averaged_s = run.ended_at_ms / 1e3 - run.sampler.horizon.warmup_ms / 1e3
    per_s, traffic = 1 / averaged_s if averaged_s > 0 else 0.0, run.ledger.after_warmup
    return {
        "bits_per_s": 8 * traffic.wire_bytes * per_s,
        "ip_bits_per_s": 8 * traffic.ip_bytes * per_s,
    }


def _by_hop(run: Coordinator, user_data_bps: dict[Hop, float]) -> list[dict[str, Any]]:
    links, topology = run.plan.links, run.plan.topology
    labels = topology.labels if topology else range(len(run.stations))
    hops = run.relay.hops if run.relay else run.ledger.hops_of_mesh()
    rows = []
    for (source, destination), hop in sorted(
        (dict.fromkeys(user_data_bps, HopCounts()) | hops).items()
    ):
        utilisation, data_bps = 0.0, user_data_bps.get((source, destination), 0.0)
        if links.has_queues:
            timeline = LinkTimeline(links, source, destination)
            sent_bytes = hop.ip_bytes - hop.unsent_bytes + data_bps * run.ended_at_ms / 8e3
            utilisation = timeline.utilisation(sent_bytes, run.ended_at_ms)
        rows.append(
            {
                "from": labels[source],
                "to": labels[destination],
                "packets": hop.packets,
                "ip_bytes": hop.ip_bytes,
                "user_data_bps": data_bps,
                "utilisation": utilisation,
                "messages": hop.messages,
                "duplicated": hop.duplicated,
                "passed": hop.passed,
                "dropped": hop.dropped,
                "in_flight": hop.in_flight,
            }
        )
    return rows
