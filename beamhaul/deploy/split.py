"""Cutting a scenario into what each process may know."""

from collections.abc import Iterable
from pathlib import Path

from beamhaul.disk import write_together
from beamhaul.inputs.backhaul.model import BackhaulModel
from beamhaul.inputs.channels.network import Network
from beamhaul.inputs.scenario.model import Scenario
from beamhaul.inputs.scenario.radio import ChannelsSection
from beamhaul.results.run_folder import CHANNELS, scenario_files
from protocol.errors import InputError
from protocol.sockets.keys import Keyring, generate_keyrings

COORDINATOR, RELAY = "coordinator", "relay"
KEYS_FILE = "keys.json"


def station_name(station: int) -> str:
    return f"station-{station}"


def process_folders(out: Path, scenario: Scenario, network: Network) -> list[Path]:
    """In the order of their keys."""
    relay = [RELAY] if scenario.backhaul.is_relayed else []
    return [out / name for name in (COORDINATOR, *map(station_name, range(len(network.h))), *relay)]


def check_room(folders: list[Path], sources: Iterable[Path], overwrite: bool) -> None:
    """Raises `InputError` unless filling them replaces only what the user has asked to."""
    out, present = folders[0].parent, [file for folder in folders for file in folder.glob("*")]
    if (out / COORDINATOR / "__init__.py").exists():
        raise InputError(f"{out} holds Beamhaul's source, as from `compose`; choose another folder")
    if read := {file.resolve() for file in present} & {source.resolve() for source in sources}:
        raise InputError(f"that may replace {read.pop()}, which it reads; choose another folder")
    if present and not overwrite:
        raise InputError(f"{present[0]} exists. Choose another folder, or add --overwrite.")


def split(scenario: Scenario, network: Network, out: Path, keep_keys: bool = False) -> None:
    """One folder a process: copy each to its own host, and to no other."""
    folders = process_folders(out, scenario, network)
    backhaul = BackhaulModel(scenario, len(network.h))
    if scenario.channels.file:
        # The coordinator only needs to know that the channels are not the model's.
        described = ChannelsSection(
            file=Path(scenario.channels.file).name, interval_ms=scenario.channels.interval_ms
        )
        scenario = scenario.model_copy(update={"channels": described})
    own = scenario_files(scenario, backhaul, False)
    files = {f"{COORDINATOR}/{name}": content for name, content in own.items()}
    for data in network.station_data():
        files[f"{station_name(data.station)}/{CHANNELS}"] = data.save
    if not (keep_keys and _hold_one_set_of_keys(folders)):
        keyrings = generate_keyrings(len(network.h), scenario.backhaul.is_relayed)
        for each, keyring in zip(folders, keyrings, strict=True):
            files[f"{each.name}/{KEYS_FILE}"] = keyring.save
    write_together(out, files)


def _hold_one_set_of_keys(folders: list[Path]) -> bool:
    try:
        keyrings = [Keyring.load(folder / KEYS_FILE) for folder in folders]
    except InputError:
        return False
    publics = [keyring.public for keyring in keyrings]
    return all([keyring.coordinator, *keyring.members.values()] == publics for keyring in keyrings)
