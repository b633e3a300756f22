"""Points of a sweep at which an algorithm would do the very same, so that one run serves all."""

import sys
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from beamhaul.experiments.sweeps.inputs import class_fingerprint, code_files
from beamhaul.experiments.sweeps.tasks import portable
from beamhaul.inputs.scenario.backhaul import Impairments
from beamhaul.inputs.scenario.options import SECTIONS
from bs_agent.algorithms.base import Algorithm
from bs_agent.algorithms.defaults import JOINT_KEYS, keys_read_by
from bs_agent.algorithms.options import USERS_TABLE
from bs_agent.algorithms.registry import is_built_in
from bs_agent.algorithms.variants import plain, preset_of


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
    return table == USERS_TABLE and _may_read_undeclared_options(plain(algorithm))


def _may_read_undeclared_options(algorithm: type[Algorithm]) -> bool:
    """The only ways to them are `self.options` and the argument of `__init__`."""
    if is_built_in(algorithm):
        return False
    source = portable(algorithm).source
    libraries = {base.__module__ for base in algorithm.__mro__[1:] if base not in Algorithm.__mro__}
    bases = (getattr(sys.modules.get(module), "__file__", None) for module in libraries)
    code = b"".join(Path(file).read_bytes() for file in (*code_files(source), *bases) if file)
    if not isinstance(source, str):
        code += class_fingerprint(source)
    return b"options" in code or b"__init__" in code
