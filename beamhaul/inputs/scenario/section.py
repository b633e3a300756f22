"""What all tables of a scenario share: strict keys, and forgiving spelling of names."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Annotated, Any, get_args

from pydantic import BaseModel, ConfigDict, Field, model_validator

Index = Annotated[int, Field(ge=0)]
Milliseconds = Annotated[float, Field(ge=0, le=1e9)]
Decibels = Annotated[float, Field(ge=-400, le=400)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _as_meant(cls, table: Any) -> Any:
        """Names may be spelt in any way, and no boolean passes for a number."""
        if not isinstance(table, dict):
            return table
        meant, fields = dict(table), cls.model_fields
        for key, value in table.items():
            if key in fields and isinstance(value, str):
                meant[key] = match_spelling(value, _names_in(fields[key].annotation))
            elif key in fields and isinstance(value, bool) and fields[key].annotation is not bool:
                raise ValueError(f"{key} cannot be {str(value).lower()}")
        return meant


def _names_in(kind: Any) -> list[str]:
    """The values of a `Literal`, which may be part of a union."""
    return [kind] if isinstance(kind, str) else [n for k in get_args(kind) for n in _names_in(k)]


def match_spelling(typed: Any, names: Iterable[str]) -> Any:
    """The name that `typed` spells, whatever its case and punctuation; else `typed` itself."""
    if not isinstance(typed, str):
        return typed
    alike = [name for name in names if letters_of(name) == letters_of(typed)]
    return alike[0] if len(alike) == 1 else typed


def letters_of(name: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())
