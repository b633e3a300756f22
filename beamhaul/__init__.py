"""Beamhaul: cooperating base stations as processes, and what their backhaul traffic costs.

The names in `__all__` are public. They load on first use, so that an agent stays small.
"""

from functools import cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from beamhaul.api import compare as compare
    from beamhaul.api import ladder as ladder
    from beamhaul.api import load as load
    from beamhaul.api import report as report
    from beamhaul.api import run as run
    from beamhaul.api import sweep as sweep
    from beamhaul.learning.environment import env as env
    from beamhaul.reports.plot import plot as plot
    from beamhaul.results.result import Comparison as Comparison
    from beamhaul.results.result import Result as Result
    from beamhaul.results.sweep import Sweep as Sweep
    from bs_agent.algorithms import Algorithm as Algorithm
    from bs_agent.algorithms import Option as Option
    from bs_agent.algorithms import Prices as Prices
    from bs_agent.algorithms import Schedule as Schedule
    from bs_agent.algorithms import Step as Step
    from bs_agent.algorithms import View as View
    from protocol.errors import BeamhaulError as BeamhaulError
    from protocol.errors import BeamhaulWarning as BeamhaulWarning
    from protocol.errors import InputError as InputError

__version__ = "0.6.0"
_HOMES = {
    "beamhaul.api": ("compare", "ladder", "load", "report", "run", "sweep"),
    "beamhaul.learning.environment": ("env",),
    "beamhaul.reports.plot": ("plot",),
    "beamhaul.results.sweep": ("Sweep",),
    "beamhaul.results.result": ("Comparison", "Result"),
    "bs_agent.algorithms": ("Algorithm", "Option", "Prices", "Schedule", "Step", "View"),
    "protocol.errors": ("BeamhaulError", "BeamhaulWarning", "InputError"),
}
__all__ = [name for names in _HOMES.values() for name in names]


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
