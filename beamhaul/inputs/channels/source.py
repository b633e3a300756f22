"""The choice between a scenario's random model, its file, and arrays from a script."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from beamhaul.inputs.channels.coefficients import StoredChannels
from beamhaul.inputs.channels.from_file import checked_until, read_network
from beamhaul.inputs.channels.models import draw_network
from beamhaul.inputs.channels.network import Network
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
    table = scenario.network
    stored = _stored(scenario, arrays)
    network = read_network(stored, table.layers) if stored else draw_network(table, scenario.seed)
    antennas = network.shape.user_antennas
    if "user_antennas" in table.model_fields_set and table.user_antennas != antennas:
        clash = f"network.user_antennas is {table.user_antennas}, but the channels have {antennas}"
        raise InputError(f"{clash}; to take one, set channels.receive_antenna")
    if table.layers > antennas:
        held = counted(antennas, "antenna")
        raise InputError(f"network.layers is {table.layers}, but a user has only {held}")
    if interval_ms := scenario.channels.interval_ms:
        return checked_until(network, scenario.duration_ms, interval_ms)
    return network


def stored_draws(scenario: Scenario, arrays: Arrays | None = None) -> StoredDraws | None:
    """If the channels have a draw axis, and no draw is chosen."""
    stored = _stored(scenario, arrays)
    if not stored or "draw" not in stored.lengths or scenario.channels.draw is not None:
        return None
    if not (have_signal := stored.draws_with_signal()).any():
        raise InputError(f"the channels in {stored.file.name} are 0 in every draw")
    return StoredDraws(np.flatnonzero(have_signal).tolist(), np.flatnonzero(~have_signal).tolist())


def is_flat(scenario: Scenario, arrays: Arrays | None) -> bool:
    """Whether it has one subband, and one antenna a user."""
    return (_stored(scenario, arrays) or scenario.network).shape.is_flat


def _stored(scenario: Scenario, arrays: Arrays | None) -> StoredChannels | None:
    """Keys of the table that is not in use are refused, since they would do nothing."""
    path, table = scenario.channels.file, scenario.network
    if arrays is None and path is None:
        if keys := [key for key, value in vars(scenario.channels).items() if value is not None]:
            raise InputError(f"channels.{keys[0]} needs a file: set channels.file or --channels")
        return None
    if changed := table.model_dump(exclude_defaults=True, exclude=FOR_ANY_CHANNELS):
        raise InputError(
            f"network.{next(iter(changed))} describes a random network, but the channels are "
            "given. Remove it; the [channels] table has noise, power and users_per_cell."
        )
    if arrays is None:
        file = open_container(Path(path or "").expanduser())
    else:
        file = of_arrays("the arrays given", arrays)
    subbands = table.subbands if "subbands" in table.model_fields_set else None
    return StoredChannels(file, scenario.channels, subbands)
