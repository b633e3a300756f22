"""Points of a sweep at which an algorithm would do the very same, so that one run serves all."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from beamhaul.inputs.scenario.backhaul import Impairments
from beamhaul.inputs.scenario.options import SECTIONS
from bs_agent.algorithms.base import Algorithm
from bs_agent.algorithms.defaults import JOINT_KEYS, keys_read_by
from bs_agent.algorithms.options import USERS_TABLE
from bs_agent.algorithms.registry import is_built_in
from bs_agent.algorithms.variants import preset_of


def twin_points(
    algorithm: type[Algorithm], points: Sequence[Mapping[str, Any]]
) -> dict[int, list[int]]:
    """For each point at which it must run, all the points that this run stands for."""
    keys = [key for key in points[0] if _may_depend_on(algorithm, key)]
    groups: dict[str, list[int]] = defaultdict(list)
    for number, values in enumerate(points):
        groups[repr([values[key] for key in keys])].append(number)
    return {group[0]: group for group in groups.values()}


def _may_depend_on(algorithm: type[Algorithm], key: str) -> bool:
    table, _, name = key.partition(".")
    if table == "backhaul" and name in Impairments.model_fields:
        return algorithm.schedule.uses_backhaul
    if key not in JOINT_KEYS and (not name or table not in (*SECTIONS, USERS_TABLE)):
        return True
    if key in preset_of(algorithm):
        return False
    if key in keys_read_by(algorithm):
        return True
    return table == USERS_TABLE and not is_built_in(algorithm)  # It may read `self.options`.
