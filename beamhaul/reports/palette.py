"""An algorithm has the same colour in every figure."""

from collections.abc import Sequence
from itertools import cycle

from bs_agent.algorithms.registry import BUILT_IN

# Like the built-in algorithms' own, these begin with Okabe and Ito's palette, which most
# colour-blind readers can tell apart.
SPARE = ("#56b4e9", "#17becf", "#bcbd22", "#e377c2", "#1b4f72")


def colours(algorithms: Sequence[str]) -> dict[str, str]:
    chosen: dict[str, str] = {}
    spare = cycle(SPARE)
    for name in algorithms:
        own = BUILT_IN[name].colour if name in BUILT_IN else None
        chosen[name] = own if own and own not in chosen.values() else next(spare)
    return chosen
