"""When each link was in use: enough to tell which faults struck a run, and which link is dead."""

import math
from bisect import bisect_left, bisect_right, insort
from collections import defaultdict

from protocol.links.plan import Hop
from protocol.wire.records import Event

_USES = frozenset({Event.SENT, Event.RESENT, Event.SEGMENT_AGAIN, Event.CUT, Event.PARTITION})
_ARRIVALS = frozenset({Event.DELIVERED, Event.REPEATED, Event.OUT_OF_DATE})


class Activity:
    """A link is from one station to another, over however many hops."""

    def __init__(self) -> None:
        self._periods_ms = [0.0]
        """When each period begins. Faults and links' rules begin and end only at these times."""
        self._used: dict[float, set[Hop]] = defaultdict(set)
        self._last_use_ms: dict[Hop, float] = {}
        self._last_arrival_ms: dict[Hop, float] = {}

    def split_at(self, *times_ms: float) -> None:
        for time_ms in times_ms:
            if self._period_at(time_ms) < time_ms < math.inf:
                insort(self._periods_ms, time_ms)

    def note(self, time_ms: float, link: Hop, event: int) -> None:
        if event in _USES:
            self._used[self._period_at(time_ms)].add(link)
            if time_ms >= self._last_use_ms.get(link, 0.0):
                self._last_use_ms[link] = time_ms
        elif event in _ARRIVALS:
            self._last_arrival_ms[link] = time_ms

    def links_used(self, from_ms: float, until_ms: float) -> set[Hop]:
        periods_ms = self._periods_ms
        within = slice(bisect_right(periods_ms, from_ms) - 1, bisect_left(periods_ms, until_ms))
        return {link for period_ms in periods_ms[within] for link in self._used[period_ms]}

    def dead_links(self, since_ms: float) -> list[Hop]:
        """Those that have been sent on since then, and have delivered nothing."""
        return sorted(
            link
            for link, used_ms in self._last_use_ms.items()
            if self._last_arrival_ms.get(link, -math.inf) < since_ms <= used_ms
        )

    def _period_at(self, time_ms: float) -> float:
        return self._periods_ms[bisect_right(self._periods_ms, time_ms) - 1]
