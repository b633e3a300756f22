"""The arguments that all entry points share, resolved and checked."""

import inspect
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations
from pathlib import Path
from typing import Any, TypeGuard

import numpy as np
from numpy.typing import NDArray

from beamhaul.inputs.channels.source import Arrays
from beamhaul.inputs.scenario.errors import suggestion
from beamhaul.inputs.scenario.files import ScenarioSource, load_scenario, parse_value, plain_value
from beamhaul.inputs.scenario.model import Scenario
from beamhaul.inputs.scenario.section import letters_of, match_spelling
from bs_agent.algorithms.base import Algorithm
from bs_agent.algorithms.defaults import keys_read_by, reads_any_option
from bs_agent.algorithms.loading import checked, load_algorithm, names_a_file
from bs_agent.algorithms.options import USERS_TABLE, option_files
from bs_agent.algorithms.registry import BUILT_IN, plain, preset_of, variant
from protocol.errors import InputError

PathLike = str | os.PathLike[str]
_Plain = PathLike | type[Algorithm]
AlgorithmChoice = _Plain | tuple[_Plain, Mapping[str, Any]]
"""The pair is an algorithm and its options, which text gives as `mine.py[bits=8]`."""
ChannelSource = PathLike | NDArray[Any] | Arrays

COMPARED_BY_DEFAULT = ("s-bf", "icbf", "lean-bf", "selfish", "zf", "mf", "silent-bf")
_AFTER_FAULTS_MS = 250.0
_LONGEST_NAME_BYTES = 200
_WITH_OPTIONS = re.compile(r"(.+?)\s*\[\s*([\w.]+\s*=.*)\]", re.DOTALL)


def resolve_scenario(
    source: ScenarioSource,
    channels: ChannelSource | None,
    seed: int | None,
    settings: Mapping[str, Any] | None,
) -> tuple[Scenario, Arrays | None]:
    changes, arrays = dict(settings or {}), None
    if seed is not None:
        changes["seed"] = seed
    if isinstance(channels, str | os.PathLike):
        changes["channels.file"] = str(Path(channels).expanduser().absolute())
    elif channels is not None:
        named = channels if isinstance(channels, Mapping) else {"h": channels}
        try:
            arrays = {name: np.asarray(value) for name, value in named.items()}
        except ValueError as error:
            raise InputError(f"the channels must be rectangular numeric arrays: {error}") from None
    return load_scenario(source, changes), arrays


def waiting_for_faults(scenario: Scenario) -> Scenario:
    """As `--healthy` runs it: on fixed channels, until its last fault has had its effect."""
    if not scenario.fault:
        raise InputError("--healthy measures what faults cost, but the scenario has no [[fault]]")
    if scenario.is_timed or scenario.stop.after_faults_ms is not None:
        return scenario
    return load_scenario(scenario, {"stop.after_faults_ms": _AFTER_FAULTS_MS})


def resolve_algorithm(choice: AlgorithmChoice | None, scenario: Scenario) -> type[Algorithm]:
    """With None, the scenario's. That must be built in: opening a scenario never runs code."""
    if isinstance(choice, str) and (typed := _split_off_options(choice.strip()))[1]:
        choice = typed
    if _has_options(choice):
        return _with_options(resolve_algorithm(choice[0], scenario), choice[1])
    if inspect.isclass(choice) and issubclass(choice, Algorithm):
        return _distinct(checked(choice))
    if not isinstance(choice, str | os.PathLike | None):
        raise InputError(f"{choice!r} is not an algorithm's name, file or class")
    name = scenario.algorithm if choice is None else os.fspath(choice).strip()
    if choice is not None and names_a_file(name):
        return _distinct(load_algorithm(name))
    if found := BUILT_IN.get(match_spelling(name, BUILT_IN)):
        return found
    raise InputError(
        f"unknown algorithm {name!r}.{suggestion(name, BUILT_IN)} Built in are "
        f"{', '.join(BUILT_IN)}. One of your own is named on the command line, never in a "
        "scenario: --algorithm FILE.py or exec:PROGRAM"
    )


def resolve_algorithms(
    choices: AlgorithmChoice | Iterable[AlgorithmChoice], scenario: Scenario
) -> list[type[Algorithm]]:
    if isinstance(choices, str):
        choices = split_at_commas(choices)
    is_just_one = _has_options(choices) or not isinstance(choices, Iterable)
    listed: Any = [choices] if is_just_one else choices
    algorithms = [resolve_algorithm(choice, scenario) for choice in listed]
    if not algorithms:
        raise InputError("name at least one algorithm")
    for one, other in combinations(algorithms, 2):
        are_namesakes = letters_of(plain(one).name) == letters_of(plain(other).name)
        is_one_folder = one.name.casefold() == other.name.casefold()
        if is_one_folder or (are_namesakes and plain(one) is not plain(other)):
            raise InputError(f"the algorithm {one.name} is named twice")
    return algorithms


def _has_options(choice: object) -> TypeGuard[tuple[_Plain, Mapping[str, Any]]]:
    return isinstance(choice, tuple) and len(choice) == 2 and isinstance(choice[1], Mapping)


def resolve_runtime(typed: str, runtimes: Sequence[str] = ("processes", "sim")) -> str:
    runtime: str = match_spelling(typed, runtimes)
    if runtime not in runtimes:
        hint = " batch is for sweeps." if runtime == "batch" else suggestion(str(typed), runtimes)
        raise InputError(f"the runtime here is {' or '.join(runtimes)}, not {typed!r}.{hint}")
    return runtime


def _distinct(algorithm: type[Algorithm]) -> type[Algorithm]:
    if BUILT_IN.get(twin := match_spelling(algorithm.name, BUILT_IN), algorithm) is not algorithm:
        raise InputError(f"{algorithm.__name__} needs a name of its own; {twin} is built in")
    return algorithm


def split_at_commas(text: str) -> list[str]:
    """But not at those within brackets or double quotes."""
    parts, depth = [""], 0
    for token in re.findall(r'"[^"]*"|.', text, re.DOTALL):
        depth += (token == "[") - (token == "]")
        if token == "," and not depth:
            parts.append("")
        else:
            parts[-1] += token
    return [part.strip() for part in parts if part.strip()]


def _split_off_options(text: str) -> tuple[str, dict[str, Any]]:
    if not (found := _WITH_OPTIONS.fullmatch(text)):
        if text.endswith("]") or text.count("[") > text.count("]"):
            raise InputError(f"{text!r}: write options as NAME[KEY=VALUE,KEY=VALUE], in quotes")
        return text, {}
    options = {}
    for assignment in split_at_commas(found[2]):
        key, equals, value = assignment.partition("=")
        if not equals or key.strip() in options:
            raise InputError(f"{text!r}: write each option once, as KEY=VALUE")
        options[key.strip()] = parse_value(value)
    return found[1], options


def _with_options(algorithm: type[Algorithm], options: Mapping[str, Any]) -> type[Algorithm]:
    options = plain_value(options)
    shown = ",".join(f"{key}={_in_a_name(value)}" for key, value in options.items())
    name = f"{algorithm.name}[{shown}]"
    if len(name.encode(errors="replace")) > _LONGEST_NAME_BYTES or not name.isprintable():
        hint = "Put a long value into a file, or into the scenario's [options]."
        raise InputError(f"{name!r:.60}… names a folder, so it must be short and printable. {hint}")
    preset = {_key_of(algorithm, option): value for option, value in options.items()}
    return variant(algorithm, name, preset)


def scenario_for(algorithm: type[Algorithm], scenario: Scenario) -> Scenario:
    """What repeats its run without the variant's name."""
    scenario = with_whole_paths(load_scenario(scenario, preset_of(algorithm)), [algorithm])
    return scenario.model_copy(update={"algorithm": plain(algorithm).name})


def with_whole_paths(scenario: Scenario, algorithms: Sequence[type[Algorithm]]) -> Scenario:
    """For the options that those algorithms declare as files. Any other text stays as it is."""
    options = dict(scenario.options)
    for algorithm in algorithms:
        for name, path in option_files(algorithm, scenario.options).items():
            options[name] = str(scenario.files_beside.get(str(scenario.options.get(name)), path))
    return scenario.model_copy(update={"options": options})


def _in_a_name(value: Any) -> str:
    if isinstance(value, list):
        return f"[{','.join(map(_in_a_name, value))}]"
    return str(value).lower() if isinstance(value, bool) else str(value)


def _key_of(algorithm: type[Algorithm], option: str) -> str:
    # Its own options come last, and so win over those of the same name in its defaults.
    keys = sorted(keys_read_by(algorithm), key=lambda key: key.startswith(USERS_TABLE))
    by_name = {key.partition(".")[2]: key for key in keys}
    if option in keys:
        return option
    is_its_own = reads_any_option(algorithm) and "." not in option
    if option in by_name and not (is_its_own and option == "predict"):
        return by_name[option]
    if is_its_own:
        return f"{USERS_TABLE}.{option}"
    raise InputError(
        f"{algorithm.name} has no option {option!r}.{suggestion(option, by_name)} It has "
        f"{', '.join(by_name)}; other settings go in the scenario."
    )
