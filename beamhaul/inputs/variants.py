"""Reading `mine.py[bits=8]`, and giving each algorithm the scenario with its own options."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from beamhaul.inputs.scenario.errors import suggestion
from beamhaul.inputs.scenario.files import load_scenario, parse_value, plain_value
from beamhaul.inputs.scenario.model import Scenario
from bs_agent.algorithms.base import Algorithm
from bs_agent.algorithms.defaults import keys_read_by, reads_any_option
from bs_agent.algorithms.options import USERS_TABLE, option_files
from bs_agent.algorithms.registry import plain, preset_of, variant
from protocol.errors import InputError

_LONGEST_NAME_BYTES = 200
_WITH_OPTIONS = re.compile(r"(.+?)\s*\[\s*([\w.]+\s*=.*)\]", re.DOTALL)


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


def split_off_options(text: str) -> tuple[str, dict[str, Any]]:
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


def with_options(algorithm: type[Algorithm], options: Mapping[str, Any]) -> type[Algorithm]:
    options = plain_value(options)
    shown = ",".join(f"{key}={_in_a_name(value)}" for key, value in options.items())
    name = f"{algorithm.name}[{shown}]"
    if len(name.encode(errors="replace")) > _LONGEST_NAME_BYTES or not name.isprintable():
        raise InputError(
            f"{name!r:.60}… names a folder, so it must be short and printable. Put a long value "
            "into a file, or into the scenario's [options]."
        )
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
