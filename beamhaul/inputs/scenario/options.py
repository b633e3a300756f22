"""The tables of the built-in algorithms' options, such as `[lean]`, from their declarations."""

from collections import defaultdict
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import Field, create_model

from beamhaul.inputs.scenario.section import Section
from bs_agent.algorithms.options import declared_options
from bs_agent.algorithms.registry import BUILT_IN


def _sections() -> dict[str, type[Section]]:
    keys: dict[str, dict[str, Any]] = defaultdict(dict)
    for algorithm in BUILT_IN.values():
        for option in declared_options(algorithm):
            limits = Field(ge=option.at_least, le=option.at_most, description=option.meaning)
            annotation: Any = Annotated[type(option.default), limits]
            keys[option.table][option.name] = annotation, option.default
    return {
        table: create_model(f"{table.title()}Section", __base__=Section, __module__=__name__, **own)
        for table, own in keys.items()
    }


SECTIONS = _sections()
# A scenario travels to a sweep's workers, which look its classes up by name.
globals().update({section.__name__: section for section in SECTIONS.values()})

if TYPE_CHECKING:
    AlgorithmTables = Section
else:
    _TABLES = {table: (each, Field(default_factory=each)) for table, each in SECTIONS.items()}
    AlgorithmTables = create_model("AlgorithmTables", __base__=Section, **_TABLES)
