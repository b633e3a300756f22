"""Reading a scenario as people type it, changing its keys, and writing it resolved."""

import copy
import os
import re
import tomllib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
from pydantic import ValidationError

from beamhaul.disk import reading
from beamhaul.inputs import limits
from beamhaul.inputs.scenario.backhaul import TRACE_KEYS, names_a_graph_file
from beamhaul.inputs.scenario.errors import explain
from beamhaul.inputs.scenario.model import Scenario
from beamhaul.inputs.scenario.options import SECTIONS
from beamhaul.inputs.scenario.radio import DEFAULTS_FOLLOW_MODEL, FOR_ANY_CHANNELS
from beamhaul.inputs.text import text_of
from beamhaul.inputs.upgrade import upgrade_scenario
from protocol.errors import InputError

ScenarioSource = str | os.PathLike[str] | Mapping[str, Any] | Scenario | None

# Text copied from a web page has no-break spaces. Outside strings they can only mean a space.
_ODD_SPACE_OR_STRING = re.compile(
    r"""((?s:"{3}.*?"{3}|'{3}.*?'{3})|"(?:[^"\\\n]|\\.)*"|'[^'\n]*'|#.*)|[\xa0\u200b\u202f\u3000]"""
)
_FILE_NAME = re.compile(r"[^\0~][^\0]{0,200}")
_TOML_ADVICE = (
    "Put text in straight quotes, and a path with \\ in 'single quotes'. Write 0.5 with its 0 and "
    "a decimal point, and true in lower case. Leave out code fences, and save the file as UTF-8."
)


def load_scenario(source: ScenarioSource, changes: Mapping[str, Any] | None = None) -> Scenario:
    """A scenario from a file, a dictionary or nothing, with `changes` by dotted key on top."""
    origin = ""
    tables: dict[str, Any] = {}
    beside_it: dict[str, Path] = {}
    if isinstance(source, Scenario):
        if not changes:
            return source
        tables = source.model_dump(exclude_unset=True, by_alias=True)
        beside_it = source.files_beside
    elif isinstance(source, Mapping):
        for key, value in source.items():
            _assign(tables, str(key), plain_value(value))
    elif source is not None:
        tables, origin = _read(Path(source)), f"{source}: "
        beside_it = _files_beside(Path(source).parent, tables.get("options"))
    for key, value in (changes or {}).items():
        _assign(tables, key, plain_value(value))
    _anchor_files(tables, Path())
    try:
        scenario = Scenario.model_validate(tables)
    except ValidationError as error:
        raise InputError((origin if not changes else "") + explain(error)) from None
    scenario.files_beside.update(beside_it)
    return scenario


def parse_value(text: str) -> Any:
    """A value as TOML reads it; anything else is text, so that names need no quotes."""
    try:
        parsed = tomllib.loads(f"value = {text}")
    except (tomllib.TOMLDecodeError, RecursionError):
        return text.strip()
    is_one_value = len(parsed) == 1 and isinstance(parsed["value"], int | float | str | list | dict)
    return parsed["value"] if is_one_value else text


def split_assignment(text: str, flag: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"{flag} {text!r}: write KEY=VALUE, such as {flag} backhaul.delay_ms=10")
    return key.strip(), value


def scenario_text(scenario: Scenario, varied: Collection[str] = ()) -> str:
    """TOML with every default written out, so that it means the same to a later release.

    Only defaults that follow other keys are left open, where those may change.
    """
    tables = scenario.model_dump(exclude_none=True, by_alias=True)
    following = set(DEFAULTS_FOLLOW_MODEL if "network.model" in varied else ())
    if scenario.network.model == "uma":
        following.add("stations")
    for key in following - scenario.network.model_fields_set:
        del tables["network"][key]
    if following and "carrier_ghz" not in scenario.motion.model_fields_set:
        del tables["motion"]["carrier_ghz"]
    varies_a_file = "channels.interval_ms" in varied or "demand.arrivals" in varied
    follows_file = scenario.duration_ms is None or varies_a_file
    if follows_file and "duration_ms" not in scenario.motion.model_fields_set:
        del tables["motion"]["duration_ms"]
    del tables["network" if scenario.channels.file else "channels"]
    if scenario.channels.file:
        tables["network"] = scenario.network.model_dump(include=FOR_ANY_CHANNELS)
    for name in SECTIONS:  # Pydantic lists them first, where they would hide the network.
        tables[name] = tables.pop(name)
    return tomli_w.dumps({key: value for key, value in tables.items() if value not in ([], {})})


def _read(path: Path) -> dict[str, Any]:
    with reading(f"the scenario {path}"), path.open("rb") as file:
        data = file.read(limits.SCENARIO_BYTES + 1)
    if path.suffix.lower() in (".npz", ".npy", ".mat", ".h5", ".hdf5", ".csv"):
        raise InputError(f"{path} is a channel file, not a scenario; pass it with --channels")
    if len(data) > limits.SCENARIO_BYTES:
        raise InputError(f"{path} is over a scenario's limit of {limits.SCENARIO_BYTES:,} bytes")
    text = re.sub(r"\r+\n?", "\n", text_of(data))
    text = _ODD_SPACE_OR_STRING.sub(lambda found: found[0] if found[1] else " ", text)
    try:
        tables = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}\n  {_TOML_ADVICE}") from None
    except RecursionError:
        raise InputError(f"{path} nests its values too deeply") from None
    upgrade_scenario(tables)
    channels = tables.get("channels")
    if isinstance(channels, dict) and isinstance(channels.get("file"), str):
        channels["file"] = str(beside(path.parent, channels["file"]))
    _anchor_files(tables, path.parent)
    return tables


def _files_beside(folder: Path, options: Any) -> dict[str, Path]:
    values = options.values() if isinstance(options, dict) else ()
    names = [each for each in values if isinstance(each, str) and _FILE_NAME.fullmatch(each)]
    return {name: path for name in names if (path := beside(folder, name)).is_file()}


def _anchor_files(tables: dict[str, Any], folder: Path) -> None:
    """Makes the paths of traces, graphs and arrivals absolute. Validation names a wrong type."""
    links = tables["link"] if isinstance(tables.get("link"), list) else []
    candidates = [tables.get("backhaul"), tables.get("demand"), *links]
    for table in (each for each in candidates if isinstance(each, dict)):
        for key, name in table.items():
            is_a_graph = key == "topology" and names_a_graph_file(str(name))
            if name and isinstance(name, str) and (is_a_graph or key in (*TRACE_KEYS, "arrivals")):
                table[key] = str(beside(folder, name))


def beside(folder: Path, file: str) -> Path:
    """A path relative to `folder`. One typed on Windows works elsewhere too."""
    paths = [folder / Path(name).expanduser() for name in (file, file.replace("\\", "/"))]
    return next((path for path in paths if path.exists()), paths[0]).absolute()


def _assign(tables: dict[str, Any], key: str, value: Any) -> None:
    """Set a dotted key. A number in it picks, or appends, a table of `link` or `fault`."""
    parts = key.split(".")
    place: Any = tables
    for part, following in zip(parts, [*parts[1:], None], strict=True):
        slot: Any = part
        if isinstance(place, list):
            if not part.isdecimal() or int(part) > len(place):
                raise InputError(f"{key}: after {parts[0]} comes a number from 0 to {len(place)}")
            slot = int(part)
            if slot == len(place):
                place.append(None)
        elif isinstance(place, dict):
            place.setdefault(slot, None)
        else:
            raise InputError(f"{key}: {key.rpartition('.' + part)[0]} is a value, not a table")
        if following is None:
            merges = isinstance(value, dict) and isinstance(place[slot], dict)
            place[slot] = {**place[slot], **value} if merges else value
        elif place[slot] is None:
            place[slot] = [] if following.isdecimal() else {}
        place = place[slot]


def plain_value(value: Any) -> Any:
    """A private copy in TOML's own types, from what a script may pass."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: plain_value(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain_value(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else copy.copy(value)
