"""An algorithm has the same colour, marker and dashes in every figure."""

from collections.abc import Sequence
from itertools import count, cycle
from typing import Any

from bs_agent.algorithms.registry import BUILT_IN, built_in_named

# Like the built-in algorithms' own, these begin with Okabe and Ito's palette, which most
# colour-blind readers can tell apart.
SPARE = ("#56b4e9", "#e377c2", "#bcbd22", "#1b4f72", "#17becf")
_MARKERS = "oxD+s1^2v3<4>pPXh*"
"""Solid ones and strokes take turns, so that one shows through the next."""
_DASHES = ("-", (0, (6, 2, 1, 2)), (0, (4, 3)), "-", (0, (8, 5)), (0, (2, 4)), (0, (1, 1.5)))


def colours(algorithms: Sequence[str]) -> dict[str, str]:
    chosen: dict[str, str] = {}
    spare = cycle(SPARE)
    for name in algorithms:
        own = built_in.colour if (built_in := built_in_named(name)) else None
        chosen[name] = own if own and own not in chosen.values() else next(spare)
    return chosen


def styles(algorithms: Sequence[str]) -> dict[str, dict[str, Any]]:
    """Matplotlib's arguments. Curves often lie on top of each other, and get printed in grey."""
    built_in, spare, chosen = list(BUILT_IN), count(len(BUILT_IN)), {}
    for name, colour in colours(algorithms).items():
        number = built_in.index(name) if name in built_in else next(spare)
        marker, dashes = _MARKERS[number % len(_MARKERS)], _DASHES[number % len(_DASHES)]
        size = 8 if marker in "x+1234*" else 5
        chosen[name] = {"color": colour, "marker": marker, "linestyle": dashes, "markersize": size}
    return chosen
