"""What a finished run's traffic says of its faults: which of them struck, and why it stalled."""

from collections.abc import Iterator

from coordinator.core import Coordinator
from coordinator.faults.injector import BegunFault
from coordinator.faults.kinds import Cut
from protocol.links.plan import LinkRule
from protocol.wire.control import Effect

_MOST_LINKS_NAMED = 3


def untouched_by(run: Coordinator) -> list[str]:
    """The scenario's faults and timed `[[link]]` tables that did not strike the run, in words.

    A station's fault strikes once it has begun. A link's strikes only if it meets traffic.
    """
    troubles = list(_troubles(run))
    struck = {name for name, has_struck in troubles if has_struck}
    return list(dict.fromkeys(name for name, _ in troubles if name not in struck))


def dead_links_in_words(run: Coordinator) -> str:
    dead = run.ledger.activity.dead_links(run.ended_at_ms - run.stalled_for_ms / 2)
    if not dead:
        return ""
    named = [
        f"from station {sender} to {receiver}" for sender, receiver in dead[:_MOST_LINKS_NAMED]
    ]
    if len(dead) > len(named):
        named.append(f"on {len(dead) - len(named)} more links")
    return f"; nothing gets through {', or '.join(named)}"


def _troubles(run: Coordinator) -> Iterator[tuple[str, bool]]:
    for number, fault in enumerate(run.plan.faults):
        when = f"turn {fault.at_turn}" if fault.at_ms is None else f"{fault.at_ms:.12g} ms"
        begun = run.faults.begun.get(number)
        yield f"the {fault.kind} fault at {when}", begun is not None and _fault_struck(run, begun)
    for rule in run.plan.links.rules:
        if rule.is_timed:
            yield f"the [[link]] at {rule.from_ms:.12g} ms", _rule_struck(run, rule)


def _fault_struck(run: Coordinator, begun: BegunFault) -> bool:
    fault, used = begun.fault, _links_used(run, begun.from_ms, begun.until_ms)
    if isinstance(fault, Cut):
        return any(_has_routes(run) or set(link) == set(fault.between) for link in used)
    if fault.effect is Effect.PARTITION:
        return any((order := begun.order_for(to)) and sender in order.peers for sender, to in used)
    if fault.effect is Effect.CORRUPT:
        return run.ledger.total().prices > 0 and any(each in fault.stations for each, _ in used)
    return True


def _links_used(run: Coordinator, from_ms: float, until_ms: float) -> set[tuple[int, int]]:
    used, forwarding = (
        set(run.ledger.activity.links_used(from_ms, until_ms)),
        run.air_plane.forwarding,
    )
    return used | forwarding.links if forwarding and from_ms < run.ended_at_ms else used


def _has_routes(run: Coordinator) -> bool:
    """If so, any message may have had any hop on its route."""
    return run.plan.topology is not None and not run.plan.topology.is_mesh


def _rule_struck(run: Coordinator, rule: LinkRule) -> bool:
    return any(
        _has_routes(run) or (rule.source in (None, sender) and rule.destination in (None, receiver))
        for sender, receiver in _links_used(run, rule.from_ms, rule.until_ms)
    )
