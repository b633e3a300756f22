"""Beamhaul: cooperating base stations as processes, and what their backhaul traffic costs.

The names in `__all__` are public. They load on first use, so that an agent stays small.
"""

from functools import cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from beamhaul.api import compare, ladder, load, report, run, sweep
    from beamhaul.learning.environment import env
    from beamhaul.reports.plot import plot
    from beamhaul.results.result import Comparison, Result
    from beamhaul.results.sweep import Sweep
    from bs_agent.algorithms import Algorithm, Option, Prices, Schedule, Step, View
    from protocol.errors import BeamhaulError, BeamhaulWarning, InputError

__version__ = "0.6.0"
__all__ = ["compare", "env", "ladder", "load", "plot", "report", "run", "sweep"]
__all__ += ["Algorithm", "Option", "Prices", "Schedule", "Step", "View"]
__all__ += ["BeamhaulError", "BeamhaulWarning", "Comparison", "InputError", "Result", "Sweep"]
_HOMES = {
    "beamhaul.api": ("compare", "ladder", "load", "report", "run", "sweep"),
    "beamhaul.learning.environment": ("env",),
    "beamhaul.reports.plot": ("plot",),
    "beamhaul.results.sweep": ("Sweep",),
    "beamhaul.results.result": ("Comparison", "Result"),
    "bs_agent.algorithms": ("Algorithm", "Option", "Prices", "Schedule", "Step", "View"),
    "protocol.errors": ("BeamhaulError", "BeamhaulWarning", "InputError"),
}


@cache
def _check_not_shadowed() -> None:
    """Two of our packages have names that a user's own file may well have."""
    root = Path(__file__).resolve().parents[1]
    for package in ("protocol", "coordinator", "bs_agent"):
        origin = getattr(find_spec(package), "origin", None)
        if origin and Path(origin).resolve() != root / package / "__init__.py":
            raise ImportError(
                f"{origin} hides Beamhaul's own package `{package}`. Rename it, or run from "
                "another folder."
            )


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            _check_not_shadowed()
            return getattr(import_module(module), name)
    raise AttributeError(f"module 'beamhaul' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
