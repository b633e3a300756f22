"""Writes the tables of scenario keys and result fields into the manual, from their declarations.

Run `python -m beamhaul_docs.reference`. It replaces what stands between a page's `generated` marks.
"""

import ast
import inspect
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from beamhaul.inputs.scenario.backhaul import PROFILES, BackhaulSection, Impairments, LinkSection
from beamhaul.inputs.scenario.errors import inner_model
from beamhaul.inputs.scenario.faults import FaultSection
from beamhaul.inputs.scenario.model import Scenario
from beamhaul.inputs.scenario.options import SECTIONS
from beamhaul.results.columns import COLUMNS
from beamhaul.results.parts import Backhaul
from beamhaul.results.result import Result
from beamhaul.wording import span
from coordinator.faults.kinds import KINDS
from protocol.links.conditions import Conditions
from protocol.wire.records import DROPS, Event

DOCS = Path(__file__).parents[1] / "docs"
_GENERATED = re.compile(r"(<!-- generated: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)

Paragraphs = Iterator[str]


def scenario_keys() -> Paragraphs:
    yield _keys_of(Scenario)
    # The algorithms' own tables go last.
    for name in sorted(Scenario.model_fields, key=lambda name: name in SECTIONS):
        field = Scenario.model_fields[name]
        if section := inner_model(field):
            yield f"## `[[{name}]]`" if field.default_factory is list else f"## `[{name}]`"
            yield summary(section)
            if section is FaultSection:
                kinds = [(f"`{key}`", summary(kind)) for key, kind in KINDS.items()]
                yield _table(["Kind", "What happens"], kinds)
            yield _keys_of(section)
            if section is BackhaulSection:
                profiles = [
                    (f"`{key}`", span([shortest, longest], "g"), f"{mbps:,}")
                    for key, (shortest, longest, mbps) in PROFILES.items()
                ]
                yield _table(["Profile", "Delay, ms", "Mbit/s"], profiles)


def result_fields() -> Paragraphs:
    yield _fields_of(Result)
    for name, field in Result.model_fields.items():
        if not field.exclude and (part := inner_model(field)):
            yield f"### `{name}`"
            yield meaning(Result, name)
            yield _fields_of(part)
            if part is Backhaul:
                drops = [(f"`{e.name.lower()}`", meaning(Event, e.name)) for e in sorted(DROPS)]
                yield _table(["Reason for a drop", "Meaning"], drops)


def row_columns() -> Paragraphs:
    yield ", ".join(f"`{column.name}`" for column in COLUMNS) + "."
    yield "Each is the field of that name in the result or one of its parts, except for these:"
    exceptions = [
        (f"`{column.name}`", column.derived or f"`{column.field}`")
        for column in COLUMNS
        if column.derived or (column.field and not column.field.endswith(f".{column.name}"))
    ]
    yield _table(["Column", "Holds"], exceptions)


_BLOCKS = {block.__name__: block for block in (scenario_keys, result_fields, row_columns)}


def refreshed(page: str) -> str:
    def fill(found: re.Match[str]) -> str:
        opening, name, closing = found.groups()
        return "\n".join([opening, "\n\n".join(filter(None, _BLOCKS[name]())), "", closing])

    return _GENERATED.sub(fill, page)


def _keys_of(section: type[BaseModel]) -> str:
    rows = []
    for name, field in section.model_fields.items():
        is_listed_above = section is LinkSection and name in Impairments.model_fields
        if not inner_model(field) and not is_listed_above:
            key = " = ".join(filter(None, (field.alias or name, _default(section, name, field))))
            words = filter(None, (_meaning_of_key(section, name), choices(field)))
            rows.append((f"`{key}`", " ".join(words)))
    return _table(["Key and default", "Meaning"], rows)


def _default(section: type[BaseModel], name: str, field: FieldInfo) -> str:
    default: Any = None if field.is_required() or field.default_factory else field.default
    if section is BackhaulSection and default is None:
        default = getattr(Conditions, name, None)
    if default in (None, "", math.inf):
        return ""
    return f'"{default}"' if isinstance(default, str) else str(default).lower().removesuffix(".0")


def _meaning_of_key(section: type[BaseModel], name: str) -> str:
    if section is FaultSection:
        for kind in KINDS.values():
            if name in [field.name for field in kind.own_fields()]:
                return f"For `{kind.kind}`. {meaning(kind, name)}"
    return meaning(section, name)


def _fields_of(record: type[BaseModel]) -> str:
    rows = [
        (f"`{name}`", meaning(record, name))
        for name, field in record.model_fields.items()
        if not field.exclude and not inner_model(field)
    ]
    return _table(["Field", "Meaning"], rows)


def meaning(owner: type, name: str) -> str:
    """The docstring under a field of the class or of a base, on one line."""
    if issubclass(owner, BaseModel) and (described := owner.model_fields[name].description):
        return f"{described[0].upper()}{described[1:]}."
    for base in owner.__mro__:
        if name in (docstrings := _field_docstrings(base)):
            return docstrings[name]
    raise LookupError(f"{owner.__name__}.{name} needs a docstring under it, for the manual")


def summary(declared: object) -> str:
    """The object's own docstring on one line, or nothing."""
    return " ".join((declared.__doc__ or "").split())


def choices(field: FieldInfo) -> str:
    """The names that a key takes, as a sentence. An error gives the range of any other key."""
    kinds, names = [field.annotation], []
    for kind in kinds:
        if get_origin(kind) is Literal:
            names += [f"`{name}`" for name in get_args(kind)]
        else:
            kinds += get_args(kind)
    return f"It takes {', '.join(names[:-1])} or {names[-1]}." if len(names) > 1 else ""


@cache
def _field_docstrings(owner: type) -> dict[str, str]:
    try:
        (declaration,) = ast.parse(inspect.getsource(owner)).body
    except (OSError, TypeError):  # A built-in class, or one made at run time.
        return {}
    assert isinstance(declaration, ast.ClassDef)
    docstrings = {}
    for pair in pairwise(declaration.body):
        match pair:
            case (
                ast.AnnAssign(target=ast.Name(id=name)) | ast.Assign(targets=[ast.Name(id=name)]),
                ast.Expr(value=ast.Constant(value=str(text))),
            ):
                docstrings[name] = " ".join(text.split())
    return docstrings


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [f"| {' | '.join(cells)} |" for cells in (headings, *rows)]
    lines.insert(1, "|---" * len(headings) + "|")
    return "\n".join(lines)


if __name__ == "__main__":
    for path in DOCS.glob("*.md"):
        old = path.read_text(encoding="utf-8")
        if (new := refreshed(old)) != old:
            path.write_text(new, encoding="utf-8")
            print(f"Wrote docs/{path.name}")
