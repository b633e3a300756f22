"""What a declaration says of itself: the docstring under a field, and the values it takes."""

import ast
import inspect
from functools import cache
from itertools import pairwise
from typing import Any

from pydantic import BaseModel, TypeAdapter
from pydantic.fields import FieldInfo

_TYPES_IN_WORDS = {
    "boolean": "`true`, `false`",
    "string": "text",
    "array": "a list",
    "object": "a table",
}
_BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}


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


def allowed_values(field: FieldInfo) -> str:
    schema = TypeAdapter(field.rebuild_annotation()).json_schema()
    return "; ".join(dict.fromkeys(_alternatives(schema)))


def _alternatives(schema: dict[str, Any]) -> list[str]:
    if "anyOf" in schema:
        return [words for option in schema["anyOf"] for words in _alternatives(option)]
    if "enum" in schema or "const" in schema:
        return [", ".join(f"`{value}`" for value in schema.get("enum") or [schema["const"]])]
    if schema["type"] == "null":
        return []
    if schema["type"] in _TYPES_IN_WORDS:
        return [_TYPES_IN_WORDS[schema["type"]]]
    given = [key for key in _BOUNDS if key in schema]
    if "exclusiveMinimum" in given and "minimum" in given:
        given.remove("minimum")
    if given == ["minimum", "maximum"]:
        bounds = f"{_number(schema['minimum'])} to {_number(schema['maximum'])}"
    else:
        bounds = " and ".join(f"{_BOUNDS[key]} {_number(schema[key])}" for key in given)
    if schema["type"] == "integer":
        return [f"whole, {bounds}"]
    return [bounds or "a number"]


def _number(value: float) -> str:
    exact = str(value).removesuffix(".0")
    short = f"{value:g}".replace("e+0", "e").replace("e+", "e").replace("e-0", "e-")
    return short if float(short) == value else exact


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
