"""The built-in algorithms by name, and *variants*: any with options set, as in `mine[bits=8]`.

Only launchers know variants. Stations get the plain algorithm, and the options in their tables.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from bs_agent.algorithms.base import Algorithm
from bs_agent.algorithms.baselines import (
    MatchedFilter,
    NoInterference,
    Selfish,
    SilentBf,
    Slnr,
    Wmmse,
    ZeroForcing,
)
from bs_agent.algorithms.central.station import CentralBf, CentralJoint
from bs_agent.algorithms.joint import JointBf
from bs_agent.algorithms.lean import LeanBf, SiteBf
from bs_agent.algorithms.paper import Icbf, SBf, SscaBf
from bs_agent.algorithms.periodic import PeriodicBf

BUILT_IN: dict[str, type[Algorithm]] = {
    algorithm.name: algorithm
    for algorithm in (
        SscaBf,
        SBf,
        Icbf,
        LeanBf,
        PeriodicBf,
        Wmmse,
        SiteBf,
        SilentBf,
        Selfish,
        NoInterference,
        Slnr,
        ZeroForcing,
        MatchedFilter,
        CentralBf,
        JointBf,
        CentralJoint,
    )
}
BASELINE = SilentBf.name
"""The strongest that sends nothing."""


def baselines(sites_are_free: bool) -> list[str]:
    """The strongest that need no backhaul. It is credited only with what it adds to them."""
    return [BASELINE, SiteBf.name] if sites_are_free else [BASELINE]


def is_built_in(algorithm: type[Algorithm]) -> bool:
    return plain(algorithm) in BUILT_IN.values()


def takes_stacks(algorithm: type[Algorithm]) -> bool:
    """A user's algorithm is called for one station at a time, whatever it derives from."""
    return is_built_in(algorithm) and algorithm.takes_stacks


def built_in_named(name: str) -> type[Algorithm] | None:
    """The name may be a variant's."""
    return BUILT_IN.get(plain_name(name))


def is_yardstick(name: str) -> bool:
    known = built_in_named(name)
    return known is not None and not known.interferes


def choose_reference(names: Sequence[str]) -> str:
    """ICBF, the paper's rival, or else the last that uses the backhaul."""
    known = {name: algorithm for name in names if (algorithm := built_in_named(name))}
    if references := [name for name, algorithm in known.items() if algorithm is Icbf]:
        return references[0]
    rivals = [name for name in names if name not in known or known[name].schedule.uses_backhaul]
    return (rivals or names)[-1]


def variant(algorithm: type[Algorithm], name: str, preset: Mapping[str, Any]) -> type[Algorithm]:
    """`preset` has the options by their dotted scenario keys. With none, it is the algorithm."""
    if not preset:
        return algorithm
    members = {"name": name, "batched": algorithm.batched, "__module__": algorithm.__module__}
    return type(algorithm.__name__, (algorithm,), members | {"_beamhaul_preset": preset})


def preset_of(algorithm: type[Algorithm]) -> Mapping[str, Any]:
    return dict(vars(algorithm).get("_beamhaul_preset", {}))


def plain(algorithm: type[Algorithm]) -> type[Algorithm]:
    return algorithm.__bases__[0] if preset_of(algorithm) else algorithm


def plain_name(name: str) -> str:
    return name.partition("[")[0]
