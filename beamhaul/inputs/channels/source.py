"""The choice between a scenario's random model, its file, and arrays from a script."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from beamhaul.inputs.channels.coefficients import channel_axes, draws_with_signal
from beamhaul.inputs.channels.from_file import read_network
from beamhaul.inputs.channels.models import draw_network
from beamhaul.inputs.channels.network import Network
from beamhaul.inputs.channels.over_time import checked_until
from beamhaul.inputs.formats.container import Container
from beamhaul.inputs.formats.numpy_files import of_arrays
from beamhaul.inputs.formats.opening import open_container
from beamhaul.inputs.scenario.model import Scenario
from beamhaul.inputs.scenario.radio import FOR_ANY_CHANNELS
from beamhaul.wording import counted
from protocol.errors import InputError

Arrays = Mapping[str, Any]
"""What a channel file would hold, by name."""


class StoredDraws(NamedTuple):
    """By their places on the axis."""

    used: list[int]
    without_signal: list[int]

    def left_out_in_words(self) -> list[str]:
        places, count = str(self.without_signal)[1:-1], len(self.without_signal)
        text = f"The draws whose channels are all 0 are left out, {count:,} in all: {places:.200}."
        return [text] if count else []


def network_for(scenario: Scenario, arrays: Arrays | None = None) -> Network:
    file = _container(scenario, arrays)
    if file is None:
        network = draw_network(scenario.network, scenario.seed)
    else:
        network = read_network(
            file, scenario.channels, _subbands(scenario), scenario.network.layers
        )
    asked, keys_given = scenario.network.user_antennas, scenario.network.model_fields_set
    if "user_antennas" in keys_given and asked != network.shape.user_antennas:
        raise InputError(
            f"network.user_antennas is {asked}, but the channels have "
            f"{network.shape.user_antennas}; to take one, set channels.receive_antenna"
        )
    if network.shape.layers > network.shape.user_antennas:
        raise InputError(
            f"network.layers is {network.shape.layers}, but a user has only "
            f"{counted(network.shape.user_antennas, 'antenna')}"
        )
    if interval_ms := scenario.channels.interval_ms:
        return checked_until(network, scenario.duration_ms, interval_ms)
    return network


def stored_draws(scenario: Scenario, arrays: Arrays | None = None) -> StoredDraws | None:
    """If the channels have a draw axis, and no draw is chosen."""
    file = _container(scenario, arrays)
    if file is None or scenario.channels.draw is not None:
        return None
    if (have_signal := draws_with_signal(file, scenario.channels, _subbands(scenario))) is None:
        return None
    if not have_signal.any():
        raise InputError(f"the channels in {file.name} are 0 in every draw")
    return StoredDraws(np.flatnonzero(have_signal).tolist(), np.flatnonzero(~have_signal).tolist())


def is_flat(scenario: Scenario, arrays: Arrays | None) -> bool:
    """Whether it has one subband, and one antenna a user."""
    if (file := _container(scenario, arrays)) and scenario.channels.receive_antenna is None:
        _, lengths = channel_axes(file, scenario.channels)
        return scenario.network.subbands == lengths.get("receive_antenna", 1) == 1
    return scenario.network.shape.is_flat


def _subbands(scenario: Scenario) -> int | None:
    return scenario.network.subbands if "subbands" in scenario.network.model_fields_set else None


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
    if keys := scenario.network.model_dump(exclude_defaults=True, exclude=FOR_ANY_CHANNELS):
        raise InputError(
            f"network.{next(iter(keys))} describes a random network, but the channels are given. "
            "Remove it; the [channels] table has noise, power and users_per_cell."
        )
    if arrays is not None:
        return of_arrays("the arrays given", arrays)
    return open_container(Path(path or "").expanduser())
