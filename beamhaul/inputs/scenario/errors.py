"""Validation errors, put in words that name the key and the fix."""

import difflib
from collections.abc import Iterable, Iterator
from typing import Any, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo
from pydantic_core import ErrorDetails

from beamhaul.inputs.scenario.model import Scenario
from bs_agent.algorithms.options import USERS_TABLE

_MOST_PROBLEMS = 5


def scenario_keys(model: type[BaseModel] = Scenario, prefix: str = "") -> Iterator[str]:
    """Every key and table by its dotted name."""
    for name, field in model.model_fields.items():
        key = prefix + (field.alias or name)
        yield key
        if table := inner_model(field):
            yield from scenario_keys(table, key + ".")


def inner_model(field: FieldInfo) -> type[BaseModel] | None:
    """The record that a field holds: by itself, optionally, or in a list."""
    if get_origin(field.annotation) is dict:
        return None
    for kind in (field.annotation, *get_args(field.annotation)):
        if isinstance(kind, type) and issubclass(kind, BaseModel):
            return kind
    return None


def suggestion(typed: str, names: Iterable[str], cutoff: float = 0.5) -> str:
    folded = {name.casefold(): name for name in names}
    nearest = difflib.get_close_matches(typed.casefold(), folded, n=1, cutoff=cutoff)
    return f" Did you mean {folded[nearest[0]]}?" if nearest else ""


def explain(error: ValidationError, table: str = "") -> str:
    """`table` is the one that was validated, if that was not a whole scenario."""
    problems: dict[str, str] = {}
    # A key that takes one of several types fails once for each; a range says the most.
    for details in sorted(error.errors(), key=lambda d: d["type"].endswith(("_type", "_parsing"))):
        key = _dotted_key(details, table)
        problems.setdefault(key, _describe(key, details, table))
    return "\n".join(list(problems.values())[:_MOST_PROBLEMS])


def _dotted_key(details: ErrorDetails, table: str) -> str:
    """The error's place, without the names of the types that pydantic tried there."""
    known, parts, plain = set(scenario_keys()), [], [table] if table else []
    is_unknown = details["type"] == "extra_forbidden"
    for part in details["loc"]:
        if isinstance(part, str):
            plain.append(part)
            is_an_option = len(plain) == 2 and plain[0] == USERS_TABLE
            if not (".".join(plain) in known or is_an_option or is_unknown):
                break
        parts.append(str(part))
    return ".".join(parts)


def _describe(key: str, details: ErrorDetails, table: str) -> str:
    kind, value = details["type"], details["input"]
    if kind == "extra_forbidden":
        place = (table, *details["loc"]) if table else details["loc"]
        return f"unknown key {key}.{_nearest_key(place, value)}"
    if kind == "value_error":
        reason = details["msg"].removeprefix("Value error, ")
        return f"{key}: {reason}" if key else reason
    if kind == "missing":
        return f"{key} is missing"
    if kind == "model_type":
        return f"{key} is a table of keys, not {value!r:.60}"
    if kind == "list_type" and key in ("link", "fault"):
        return f"{key} is a list of tables: write [[{key}]], or --set {key}.0.KEY=VALUE"
    hint = ""
    if isinstance(value, str) and "," in value:
        hint = f"; a list is written [{value:.40}]"
    elif isinstance(value, int | float) and f"{key}_ms" in scenario_keys():
        hint = f"; did you mean {key}_ms?"
    return f"{key} = {value!r:.60}: {details['msg'].replace('Input should', 'it should')}{hint}"


def _nearest_key(place: tuple[int | str, ...], value: Any) -> str:
    """A near name in the same table, or else the key that belongs in another table."""
    *tables, typed = (part for part in place if isinstance(part, str))
    table, keys = ".".join(tables), list(scenario_keys())

    def likeness(key: str) -> float:
        its_table, _, name = key.rpartition(".")
        score = difflib.SequenceMatcher(None, typed.casefold(), name).ratio()
        if len(typed) > 2 and typed.casefold() in name:
            score += 0.2
        if its_table == table:
            score += 0.15
        return score

    nearest = max(keys, key=likeness)
    if likeness(nearest) < 0.6:
        beside = [key.rpartition(".")[2] for key in keys if key.rpartition(".")[0] == table]
        return f" The keys here are {', '.join(beside)}."
    if isinstance(value, dict) and len(value) == 1 and f"{nearest}.{next(iter(value))}" in keys:
        nearest += f".{next(iter(value))}"
    return f" Did you mean {nearest}?"
