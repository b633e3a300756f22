"""An algorithm with some options set, as in `mine[bits=8]`, so that two settings can be compared.

Only launchers know variants. Stations get the plain algorithm, and the options in their tables.
"""

from collections.abc import Mapping
from typing import Any

from bs_agent.algorithms.base import Algorithm


def variant(algorithm: type[Algorithm], name: str, preset: Mapping[str, Any]) -> type[Algorithm]:
    """`preset` has the options by their dotted scenario keys. With none, it is the algorithm."""
    if not preset:
        return algorithm
    members = {"name": name, "batched": algorithm.batched, "__module__": algorithm.__module__}
    return type(algorithm.__name__, (algorithm,), members | {"_beamhaul_preset": preset})


def preset_of(algorithm: type[Algorithm]) -> Mapping[str, Any]:
    preset: Mapping[str, Any] = vars(algorithm).get("_beamhaul_preset", {})
    return preset


def plain(algorithm: type[Algorithm]) -> type[Algorithm]:
    return algorithm.__bases__[0] if preset_of(algorithm) else algorithm


def plain_name(name: str) -> str:
    return name.partition("[")[0]
