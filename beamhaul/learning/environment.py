"""`beamhaul.env`, which can say what to install before it imports PettingZoo."""

import math
from collections.abc import Mapping
from importlib.util import find_spec
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

from beamhaul.inputs.arguments import ChannelSource, resolve_scenario
from beamhaul.inputs.scenario.files import ScenarioSource, load_scenario
from beamhaul.inputs.scenario.model import Scenario
from beamhaul.inputs.scenario.section import match_spelling
from bs_agent.algorithms import Schedule
from protocol.errors import InputError
from protocol.wire.payloads import MAX_PAYLOAD_BYTES

if TYPE_CHECKING:
    from beamhaul.learning.stations import StationsEnv

_MOST_NUMBERS = MAX_PAYLOAD_BYTES // 4
_TURNS = 100


def env(
    scenario: ScenarioSource = None,
    *,
    schedule: Schedule | str = Schedule.ROUND_ROBIN,
    message_size: int = 0,
    price_per_byte: float = 0.0,
    flat: bool = False,
    channels: ChannelSource | None = None,
    seed: int | None = None,
    settings: Mapping[str, Any] | None = None,
) -> "StationsEnv":
    """The `sim` runtime as a PettingZoo `AECEnv`, in which you make each station's updates.

    Args:
        schedule: When stations update and send, as for an `Algorithm`.
        message_size: How many `float32` an action's message has. With 0, stations send prices.
        price_per_byte: What each IP byte takes off the reward, which is the utility on the air.
        flat: Whether an observation is one vector, and not a dictionary of arrays.

    The other arguments are as for `run`.
    """
    if find_spec("pettingzoo") is None:
        raise InputError("beamhaul.env needs PettingZoo: pip install 'beamhaul[learning]'")
    from beamhaul.learning.stations import StationsEnv

    names = [each.value for each in Schedule]
    if not isinstance(schedule, Schedule) and match_spelling(schedule, names) not in names:
        raise InputError(f"the schedule is one of {', '.join(names)}, not {schedule!r}")
    schedule = Schedule(match_spelling(schedule, names))
    if not (isinstance(message_size, Integral) and 0 <= message_size <= _MOST_NUMBERS):
        raise InputError(f"message_size is from 0 to {_MOST_NUMBERS:,}, not {message_size!r}")
    if message_size and not schedule.uses_backhaul:
        raise InputError(f"the schedule {schedule.value} sends nothing, so message_size must be 0")
    if not (isinstance(price_per_byte, Real) and math.isfinite(price_per_byte)):
        raise InputError(f"price_per_byte must be a number, not {price_per_byte!r}")
    resolved, arrays = resolve_scenario(scenario, channels, seed, settings)
    scenario = _of_one_length(resolved)
    return StationsEnv(scenario, arrays, schedule, int(message_size), float(price_per_byte), flat)


def _of_one_length(scenario: Scenario) -> Scenario:
    """If convergence ended an episode, a policy that never settles would earn the most."""
    changes, stop = {}, scenario.stop.model_fields_set
    if not scenario.is_timed and "epsilon" not in stop:
        changes["stop.epsilon"] = 0
        if not (scenario.budget.model_dump(exclude_none=True) or "max_turns" in stop):
            changes["budget.turns"] = _TURNS
    return load_scenario(scenario, changes)
