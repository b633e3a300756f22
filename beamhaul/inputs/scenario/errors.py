"""Validation errors, put in words that name the key and the fix."""

import difflib
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import takewhile
from typing import get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo
from pydantic_core import ErrorDetails

from beamhaul.inputs.scenario.model import Scenario

_MOST_PROBLEMS = 5
_TYPE = re.compile(r"bool|int|float|str|constrained-\w+|.*\[.*")
"""In an error's place, pydantic names the type that it tried there."""
_WRONG_TYPE = "_type", "_parsing", "literal_error"
_PYDANTICS_WORDS = re.compile("^Input should be |, unable to .*| or instance of .*")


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
    kinds = field.annotation, *get_args(field.annotation)
    models = (kind for kind in kinds if isinstance(kind, type) and issubclass(kind, BaseModel))
    return next(models, None)


def suggestion(typed: str, names: Iterable[str]) -> str:
    folded = {name.casefold(): name for name in names}
    nearest = difflib.get_close_matches(typed.casefold(), folded, n=1, cutoff=0.5)
    return f" Did you mean {folded[nearest[0]]}?" if nearest else ""


def nearest_key(key: str, keys: Iterable[str]) -> str:
    """Suggests one whose name begins so, or else is spelt alike. The same table comes first."""
    table, _, typed = key.casefold().rpartition(".")
    ordered = sorted(keys, key=lambda each: each.rpartition(".")[0] != table)
    names = [each.rpartition(".")[2] for each in ordered]
    alike = [name for name in names if name.startswith(typed)]
    alike = alike or difflib.get_close_matches(typed, names, n=1, cutoff=0.7)
    return f" Did you mean {ordered[names.index(alike[0])]}?" if alike else ""


def explain(error: ValidationError, table: str = "") -> str:
    """`table` is the one that was validated, if that was not a whole scenario."""
    by_key = defaultdict(list)
    for details in error.errors():
        key = ".".join(takewhile(lambda part: not _TYPE.fullmatch(part), map(str, details["loc"])))
        by_key[key].append(details)
    return "\n".join([_describe(key, each, table) for key, each in by_key.items()][:_MOST_PROBLEMS])


def _describe(key: str, failures: list[ErrorDetails], table: str) -> str:
    """A key that takes one of several types fails once for each. A range says the most."""
    details = min(failures, key=lambda each: each["type"].endswith(_WRONG_TYPE))
    kind, reason = details["type"], details["msg"].removeprefix("Value error, ")
    if kind == "extra_forbidden":
        place = [part for part in (table, *details["loc"]) if isinstance(part, str) and part]
        hint = nearest_key(".".join(place), scenario_keys())
        return f"unknown key {'.'.join(map(str, details['loc']))}.{hint}"
    if kind == "list_type" and key in ("link", "fault"):
        return f"{key} is a list of tables: write [[{key}]], or --set {key}.0.KEY=VALUE"
    if kind in ("value_error", "missing"):
        return f"{key}: {reason}" if key else reason
    if kind.endswith(_WRONG_TYPE):
        wanted = (_PYDANTICS_WORDS.sub("", each["msg"]) for each in failures)
        reason = f"it should be {', or '.join(dict.fromkeys(wanted))}"
    return f"{key} = {details['input']!r:.60}: {reason.replace('Input should', 'it should')}"
