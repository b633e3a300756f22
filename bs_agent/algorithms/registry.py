"""The built-in algorithms by name."""

from collections.abc import Sequence

from bs_agent.algorithms.base import Algorithm
from bs_agent.algorithms.lean import LeanBf
from bs_agent.algorithms.paper import Icbf, SBf, SscaBf
from bs_agent.algorithms.periodic import PeriodicBf
from bs_agent.algorithms.selfish import NoInterference, Selfish
from bs_agent.algorithms.silent import SilentBf
from bs_agent.algorithms.uncoordinated import MatchedFilter, Slnr, ZeroForcing
from bs_agent.algorithms.wmmse import Wmmse

BUILT_IN: dict[str, type[Algorithm]] = {
    algorithm.name: algorithm
    for algorithm in (
        SscaBf,
        SBf,
        Icbf,
        LeanBf,
        PeriodicBf,
        Wmmse,
        SilentBf,
        Selfish,
        NoInterference,
        Slnr,
        ZeroForcing,
        MatchedFilter,
    )
}
BASELINE = SilentBf.name
"""The strongest that sends nothing, against which the backhaul's gain is measured."""


def choose_reference(names: Sequence[str]) -> str:
    """The one that says it is the reference, or else the last that uses the backhaul."""
    for name in names:
        if name in BUILT_IN and BUILT_IN[name].is_reference:
            return name
    rivals = [
        name for name in names if name not in BUILT_IN or BUILT_IN[name].schedule.uses_backhaul
    ]
    return (rivals or names)[-1]
