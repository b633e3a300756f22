"""What all tables of a scenario share: strict keys, and forgiving spelling of names."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Annotated, Any, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

Index = Annotated[int, Field(ge=0)]
Probability = Annotated[float, Field(ge=0, le=1)]
Milliseconds = Annotated[float, Field(ge=0, le=1e9)]
Decibels = Annotated[float, Field(ge=-400, le=400)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_booleans_as_numbers(cls, table: Any) -> Any:
        if isinstance(table, dict):
            for key, value in table.items():
                field = cls.model_fields.get(key)
                if isinstance(value, bool) and field and field.annotation is not bool:
                    raise ValueError(f"{key} cannot be {str(value).lower()}")
        return table


def match_spelling(typed: Any, names: Iterable[str]) -> Any:
    """The name that `typed` spells, whatever its case and punctuation; else `typed` itself."""
    if not isinstance(typed, str):
        return typed
    alike = [name for name in names if letters_of(name) == letters_of(typed)]
    return alike[0] if len(alike) == 1 else typed


def any_spelling(literal: Any) -> BeforeValidator:
    return BeforeValidator(lambda typed: match_spelling(typed, get_args(literal)))


def letters_of(name: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())
