"""The coordinator's part of a result."""

import copy
import math
from collections import defaultdict
from typing import Any

import numpy as np

from coordinator.core import Coordinator
from coordinator.faults.injector import BegunFault
from coordinator.faults.kinds import Cut
from coordinator.members import Presence
from coordinator.progress.stop_rule import Ending
from coordinator.records.figures import Fairness, fairness, stationarity
from protocol.arrays import Complexes
from protocol.links.plan import Hop, HopCounts
from protocol.links.timeline import LinkTimeline
from protocol.wire.control import Effect

_MOST_LINKS_NAMED = 3
_COUNTS_OF_A_HOP = "packets", "ip_bytes", "messages", "duplicated", "passed", "dropped", "in_flight"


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
    utility, settings, ending, sampler = run.air.utility, run.plan.settings, run.ending, run.sampler
    is_averaged = settings.horizon.is_set and (sampler.counted > 0 or not ending.is_by_budget)
    user_rates = sampler.mean_rates() if is_averaged else run.air.user_rates()
    (spread,) = fairness(user_rates[None], utility.covered[None])
    outcome: dict[str, Any] = {
        "status": ending.status,
        "reason": ending.reason + (_dead_links_in_words(run) if ending.limit == "stall" else ""),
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
        "untouched_by": _untouched_by(run),
        "backhaul": _backhaul(run, is_averaged),
        **run.history.summary(),
        "ip_bytes_history": run.ledger.spending.before(run.history.rate_changes.times_ms),
        **_beams(run),
        "clock": None if run.slowdown is None else {"slowdown": run.slowdown},
        "modem": sampler.modem and sampler.modem.summary(),
    }
    if run.queues and sampler.tally:
        outcome["files"] = files = run.queues.files()
        outcome["throughput"] = sampler.tally.throughput(files)
    if settings.horizon.is_set:
        outcome["motion"] = {
            "doppler_hz": settings.doppler_hz,
            "interval_ms": settings.interval_ms,
            "warmup_s": settings.horizon.warmup_ms / 1e3,
            "times_s": sampler.objectives.times_s,
            "objectives": sampler.objectives.values,
        }
    elif len(run.stations.finals) == len(run.stations) and not settings.joint_stations:
        size, mean_weight = float(utility.size(run.air.objective())), float(utility.scale)
        has_errors = settings.csi_error or settings.sounding.noise
        sought = not has_errors and run.history.turns > 0 and not ending.is_by_budget
        outcome |= stationarity(run.stations.finals.values(), size, mean_weight, sought)
    if ending.traceback is not None:
        return _without_rates(outcome) | {"traceback": ending.traceback}
    return outcome


def _without_rates(outcome: dict[str, Any]) -> dict[str, Any]:
    """The beams that a broken algorithm left behind give rates that look like its result."""
    unknown = dict.fromkeys(("sum_rate", "objective", "objective_rate", *Fairness._fields))
    if files := outcome.get("throughput"):
        files |= {name: None for name in files if name.endswith("_mbps")}
    return outcome | unknown | {"user_rates": []}


def _beams(run: Coordinator) -> dict[str, Complexes]:
    """As they reach the air, in the network's own units: [subband, user, layer, antenna].

    `joint_beams` lead with an axis of stations. A flat radio has no axes of subbands and layers.
    """
    stations, forwarding = run.stations, run.air_plane.forwarding
    subbands, _, layers = run.air.shape
    users, antennas = stations.members[0].total_users, stations.members[0].antennas
    own = np.zeros((subbands, users * layers, antennas), complex)
    joint = np.zeros((len(stations) if forwarding else 0, *own.shape), complex)
    for station, member in enumerate(stations.members):
        streams, scale = stations.streams[station], math.sqrt(member.power / subbands)
        own[:, streams] = stations.beams[station] * scale
        if forwarding:
            joint[station][:, streams] = own[:, streams]
            if (update := stations.updates.get(station)) and len(guests := update.emission.guests):
                has_data = forwarding.has_data[station, guests // layers, None]
                joint[station][:, guests] = update.guest_beams * scale * has_data
            joint[station] *= forwarding.phases[station]
    found = {"beams": own, "joint_beams": joint} if forwarding else {"beams": own}
    for name, by_stream in found.items():
        beams = by_stream.reshape(*by_stream.shape[:-2], users, layers, antennas)
        if run.queues:
            beams[..., run.queues.backlog_bytes == 0, :, :] = 0.0
        found[name] = beams[..., 0, :, 0, :] if run.air.shape.is_flat else beams
    return found


def _backhaul(run: Coordinator, is_averaged: bool) -> dict[str, Any]:
    backhaul = run.ledger.summary() | {"information_units": run.history.information_units}
    user_data_bps: dict[Hop, float] = {}
    if forwarding := run.air_plane.forwarding:  # Over the same time as the run's rates.
        scale = 1e6 * run.plan.bandwidth_mhz
        if is_averaged:
            scale *= float(run.sampler.as_mean_rates(np.ones(())))
            total, on_hops = forwarding.total, forwarding.by_hop
        else:
            service = run.air.service()
            amounts = service.forwarded * service.rates * forwarding.copies
            total, on_hops = float(amounts.sum()), forwarding.on_hops(amounts)
        user_data_bps = {hop: scale * amount for hop, amount in on_hops.items() if amount}
        backhaul["user_data_bps"] = scale * total
        backhaul["user_data_was_limited"] = forwarding.was_limited
    if (horizon := run.plan.settings.horizon).is_set:
        averaged_s = run.ended_at_ms / 1e3 - horizon.warmup_ms / 1e3
        per_s = 1 / averaged_s if averaged_s > 0 else 0.0
        backhaul["bits_per_s"] = 8 * run.ledger.wire_bytes_after_warmup * per_s
        backhaul["ip_bits_per_s"] = 8 * run.ledger.ip_bytes_after_warmup * per_s
    return backhaul | {"by_hop": _by_hop(run, user_data_bps)}


def _by_hop(run: Coordinator, user_data_bps: dict[Hop, float]) -> list[dict[str, Any]]:
    links, topology, hops = run.plan.links, run.plan.topology, run.hops
    labels = topology.labels if topology else range(len(run.stations))
    rows = []
    for source, destination in sorted(hops.keys() | user_data_bps):
        hop = hops.get((source, destination)) or HopCounts()
        utilisation, data_bps = 0.0, user_data_bps.get((source, destination), 0.0)
        if links.has_queues:
            timeline = LinkTimeline(links, source, destination)
            sent_bytes = hop.ip_bytes - hop.unsent_bytes + data_bps * run.ended_at_ms / 8e3
            utilisation = timeline.utilisation(sent_bytes, run.ended_at_ms)
        row: dict[str, Any] = {"from": labels[source], "to": labels[destination]}
        row |= {name: getattr(hop, name) for name in _COUNTS_OF_A_HOP}
        rows.append(row | {"user_data_bps": data_bps, "utilisation": utilisation})
    return rows


# What the traffic says of the faults: which of them struck, and why the run stalled.


def _untouched_by(run: Coordinator) -> list[str]:
    """The scenario's faults and timed `[[link]]` tables that did not strike the run, in words.

    A station's fault strikes once it has begun. A link's strikes only if it meets traffic.
    """
    # With routes, any message may have had any hop on its way.
    has_routes = run.plan.topology is not None and not run.plan.topology.is_mesh
    struck: dict[str, bool] = defaultdict(bool)
    for number, fault in enumerate(run.plan.faults):
        when = f"turn {fault.at_turn}" if fault.at_ms is None else f"{fault.at_ms:.12g} ms"
        begun = run.faults.begun.get(number)
        has_struck = begun is not None and _has_struck(run, begun, has_routes)
        struck[f"the {fault.kind} fault at {when}"] |= has_struck
    for rule in run.plan.links.rules:
        if rule.is_timed:
            struck[f"the [[link]] at {rule.from_ms:.12g} ms"] |= any(
                has_routes or (rule.source in (None, sender) and rule.destination in (None, to))
                for sender, to in _links_used(run, rule.from_ms, rule.until_ms)
            )
    return [name for name, has_struck in struck.items() if not has_struck]


def _dead_links_in_words(run: Coordinator) -> str:
    dead = run.ledger.activity.dead_links(run.ended_at_ms - run.watchdog.stall_ms / 2)
    named = [f"from station {sender} to {to}" for sender, to in dead[:_MOST_LINKS_NAMED]]
    if len(dead) > len(named):
        named.append(f"on {len(dead) - len(named)} more links")
    return f"; nothing gets through {', or '.join(named)}" if dead else ""


def _has_struck(run: Coordinator, begun: BegunFault, has_routes: bool) -> bool:
    fault, used = begun.fault, _links_used(run, begun.from_ms, begun.until_ms)
    if isinstance(fault, Cut):
        return any(has_routes or set(link) == set(fault.between) for link in used)
    if fault.effect is Effect.PARTITION:
        return any((order := begun.order_for(to)) and sender in order.peers for sender, to in used)
    if fault.effect is Effect.CORRUPT:
        return run.ledger.total()["prices"] > 0 and any(each in fault.stations for each, _ in used)
    return True


def _links_used(run: Coordinator, from_ms: float, until_ms: float) -> set[Hop]:
    used, forwarding = run.ledger.activity.links_used(from_ms, until_ms), run.air_plane.forwarding
    return used | forwarding.links if forwarding and from_ms < run.ended_at_ms else used
