"""How long a fault lasts, as those who suffer it know."""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(slots=True)
class ActiveFault:
    """In a live run its end can move, so all who suffer one fault share one of these."""

    until_ms: float


def any_holds(faults: Iterable[ActiveFault], now_ms: float) -> bool:
    return any(now_ms < fault.until_ms for fault in faults)
