"""What a finished run's traffic says of its faults: which of them struck, and why it stalled."""

from collections import defaultdict

from coordinator.core import Coordinator
from coordinator.faults.injector import BegunFault
from coordinator.faults.kinds import Cut
from protocol.links.plan import Hop
from protocol.wire.control import Effect

_MOST_LINKS_NAMED = 3


def untouched_by(run: Coordinator) -> list[str]:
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


def dead_links_in_words(run: Coordinator) -> str:
    dead = run.ledger.activity.dead_links(run.ended_at_ms - run.turns.watchdog.stall_ms / 2)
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
