"""The choice between a scenario's random model, its file, and arrays from a script."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from beamhaul.inputs.channels.coefficients import channel_axes
from beamhaul.inputs.channels.from_file import read_network
from beamhaul.inputs.channels.models import draw_network
from beamhaul.inputs.channels.network import Network
from beamhaul.inputs.channels.over_time import checked_until
from beamhaul.inputs.formats.container import Container
from beamhaul.inputs.formats.numpy_files import of_arrays
from beamhaul.inputs.formats.opening import open_container
from beamhaul.inputs.scenario.model import Scenario
from protocol.errors import InputError

Arrays = Mapping[str, Any]
"""What a channel file would hold, by name."""


def network_for(scenario: Scenario, arrays: Arrays | None = None) -> Network:
    file = _container(scenario, arrays)
    if file is None:
        return draw_network(scenario.network, scenario.seed)
    network = read_network(file, scenario.channels)
    if interval_ms := scenario.channels.interval_ms:
        return checked_until(network, scenario.duration_ms, interval_ms)
    return network


def stored_draws(scenario: Scenario, arrays: Arrays | None = None) -> int | None:
    """The length of the channels' draw axis, if there is one and no draw is chosen."""
    file = _container(scenario, arrays)
    if file is None or scenario.channels.draw is not None:
        return None
    return channel_axes(file, scenario.channels)[1].get("draw")


def _container(scenario: Scenario, arrays: Arrays | None) -> Container | None:
    """Keys of the table that is not in use are refused, since they would do nothing."""
    path = scenario.channels.file
    if arrays is None and path is None:
        if scenario.channels.model_fields_set and (
            keys := scenario.channels.model_dump(exclude_none=True)
        ):
            raise InputError(
                f"channels.{next(iter(keys))} needs a file: set channels.file or --channels"
            )
        return None
    if keys := scenario.network.model_dump(exclude_defaults=True, exclude={"bandwidth_mhz"}):
        raise InputError(
            f"network.{next(iter(keys))} describes a random network, but the channels are given. "
            "Remove it; the [channels] table has noise, power and users_per_cell."
        )
    if arrays is not None:
        return of_arrays("the arrays given", arrays)
    return open_container(Path(path or "").expanduser())
