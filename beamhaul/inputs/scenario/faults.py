"""The `[[fault]]` tables. Each kind's own keys come from its class in `coordinator.faults`."""

import math
from dataclasses import MISSING
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Field, create_model, model_validator

from beamhaul.inputs.scenario import backhaul
from beamhaul.inputs.scenario.section import Index, Milliseconds, Section
from coordinator.faults.kinds import KINDS, Ends, Fault

Stations = Annotated[list[Index], Field(min_length=1)]

# What a scenario may give for each type of field, and what it holds without the key.
_KEY_OF_TYPE: dict[Any, Any] = {
    bool: (bool, False),
    float: (Milliseconds | None, None),
    tuple[int, ...]: (Stations | None, None),
    Ends: (backhaul.Ends | None, None),
}
_OWN_FIELDS = [field for kind in KINDS.values() for field in kind.own_fields()]
_OWN_KEYS = {field.name: _KEY_OF_TYPE[field.type] for field in _OWN_FIELDS}

if TYPE_CHECKING:
    FaultKind = str
else:
    FaultKind = Literal[*KINDS]


class _SharedKeys(Section):
    kind: FaultKind
    """What happens."""
    station: Index | None = None
    """The station that suffers it."""
    stations: Stations | None = None
    """Several of them; for a partition, one side."""
    at_ms: Milliseconds | None = None
    """When it begins. Without this or `at_turn`, at the start."""
    at_turn: Index | None = None
    """It begins after so many turns."""
    duration_ms: Annotated[Milliseconds, Field(gt=0)] | None = None
    """How long it lasts. Unset: for good."""


if TYPE_CHECKING:
    _AllKeys = _SharedKeys
else:
    _AllKeys = create_model("_AllKeys", __base__=_SharedKeys, **_OWN_KEYS)


class FaultSection(_AllKeys):
    """One fault. A scenario may have any number of them."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        kind = KINDS[self.kind]
        if not kind.names_stations:
            if self.station is not None or self.stations is not None:
                raise ValueError(f"a {self.kind} takes no `station`. {kind.__doc__}")
        elif (self.station is None) == (self.stations is None):
            raise ValueError("give either `station` or `stations`")
        if self.at_ms is not None and self.at_turn is not None:
            raise ValueError("give `at_ms` or `at_turn`, not both")
        given = self._own_values()
        for field in kind.own_fields():
            if given.pop(field.name, field.default) is MISSING:
                raise ValueError(f"a {self.kind} fault needs `{field.name}`. {kind.__doc__}")
        if given:
            raise ValueError(f"a {self.kind} fault takes no `{min(given)}`. {kind.__doc__}")
        self.fault()
        return self

    def fault(self) -> Fault:
        named = [self.station] if self.station is not None else self.stations or []
        return KINDS[self.kind](
            stations=tuple(dict.fromkeys(named)),
            at_ms=(self.at_ms or 0.0) if self.at_turn is None else None,
            at_turn=self.at_turn,
            duration_ms=self.duration_ms or math.inf,
            **self._own_values(),
        )

    def _own_values(self) -> dict[str, Any]:
        values = {}
        for key, (_, absent) in _OWN_KEYS.items():
            if (value := getattr(self, key)) is not absent:
                values[key] = tuple(value) if isinstance(value, list) else value
        return values
