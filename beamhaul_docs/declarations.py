"""What a declaration says of itself: the docstring under a field, and the names it takes."""

import ast
import inspect
from functools import cache
from itertools import pairwise
from typing import Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo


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
