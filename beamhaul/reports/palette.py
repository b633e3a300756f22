"""An algorithm has the same colour in every figure, and a marker and dashes of its own in each."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

from bs_agent.algorithms.registry import built_in_named

# Like the built-in algorithms' own, these begin with Okabe and Ito's palette, which most
# colour-blind readers can tell apart.
SPARE = ("#56b4e9", "#17becf", "#bcbd22", "#e377c2", "#1b4f72")
_MARKERS = ("o", "x", "^", "+", "s", "1", "v", "D", "2", "*")
"""Solid ones and strokes take turns, so that one shows through the next."""
_DASHES = ("-", (0, (4, 3)), (0, (1, 1.5)), (0, (6, 2, 1, 2)), (0, (8, 5)), (0, (2, 4)))


def colours(algorithms: Sequence[str]) -> dict[str, str]:
    chosen: dict[str, str] = {}
    spare = cycle(SPARE)
    for name in algorithms:
        own = built_in.colour if (built_in := built_in_named(name)) else None
        chosen[name] = own if own and own not in chosen.values() else next(spare)
    return chosen


def styles(algorithms: Sequence[str]) -> dict[str, dict[str, Any]]:
    """Matplotlib's arguments. Curves often lie on top of each other, and get printed in grey."""
    looks = zip(colours(algorithms).items(), cycle(_MARKERS), cycle(_DASHES))
    return {
        name: {"color": colour, "marker": marker, "linestyle": dashes, "markersize": 5}
        | ({"markersize": 8} if marker in "x+12*" else {})
        for (name, colour), marker, dashes in looks
    }
