"""All that the scenario says of its hops. A hop is one direction between two neighbours."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import Any

from protocol.links.conditions import Conditions
from protocol.links.traces import CapacityTrace, DelayTrace
from protocol.wire.headers import Headers


@dataclass(frozen=True)
class LinkRule:
    """Changes to the conditions of some hops for some time. None matches every node."""

    source: int | None = None
    destination: int | None = None
    from_ms: float = 0.0
    until_ms: float = math.inf
    changes: Mapping[str, Any] = field(default_factory=dict)

    def holds_at(self, now_ms: float) -> bool:
        return self.from_ms <= now_ms < self.until_ms


@dataclass(frozen=True)
class LinkPlan:
    base: Conditions = field(default_factory=Conditions)
    rules: tuple[LinkRule, ...] = ()
    headers: Headers = "tcp"
    seed: int = 0
    delay_traces: tuple[DelayTrace, ...] = ()
    capacity_traces: tuple[CapacityTrace, ...] = ()
    is_open: bool = False
    """More rules may come during the run, so every hop must be ready for any."""

    @classmethod
    def from_fields(cls, fields: dict[str, Any]) -> "LinkPlan":
        return cls(
            base=Conditions(**fields["base"]),
            rules=tuple(LinkRule(**rule) for rule in fields["rules"]),
            headers=fields["headers"],
            seed=fields["seed"],
            delay_traces=tuple(DelayTrace(**trace) for trace in fields["delay_traces"]),
            capacity_traces=tuple(CapacityTrace(**trace) for trace in fields["capacity_traces"]),
            is_open=fields["is_open"],
        )

    @cached_property
    def is_ideal(self) -> bool:
        return not (self.rules or self.is_open) and self.base == Conditions()

    @cached_property
    def has_queues(self) -> bool:
        """Whether any hop's bandwidth is ever limited."""
        if self.base.is_limited or self.is_open:
            return True
        return any(Conditions(**rule.changes).is_limited for rule in self.rules)

    def rules_for(self, source: int, destination: int) -> list[LinkRule]:
        if not self.rules:
            return []
        ends = product((source, None), (destination, None))
        places = sorted(place for each in ends for place in self._places.get(each, ()))
        return [self.rules[place] for place in places]

    @cached_property
    def _places(self) -> dict[tuple[int | None, int | None], list[int]]:
        places = defaultdict(list)
        for place, rule in enumerate(self.rules):
            places[rule.source, rule.destination].append(place)
        return places
