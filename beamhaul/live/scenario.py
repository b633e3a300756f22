"""A live run's scenario. Whatever the user does becomes a timed table in it."""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, Self

from pydantic import ValidationError

from beamhaul.inputs import limits
from beamhaul.inputs.scenario.backhaul import TRACE_KEYS, LinkSection
from beamhaul.inputs.scenario.errors import explain
from beamhaul.inputs.scenario.faults import FaultSection
from beamhaul.inputs.scenario.files import load_scenario
from beamhaul.inputs.scenario.model import BudgetSection, Scenario
from protocol.errors import InputError

Kind = Literal["fault", "link"]

_OPEN_ENDED_MS = 1e9
"""Not for ever, which would end a run in which every station has been crashed."""
REFUSED_KEYS = {
    **dict.fromkeys(("at_ms", "at_turn", "start_ms"), "it is in force from now"),
    **dict.fromkeys(TRACE_KEYS, "a live run reads no file after its start"),
}


class NotInForceError(InputError):
    pass


class Change(NamedTuple):
    """A `[[fault]]` or a `[[link]]` with a time of its own."""

    id: int
    table: FaultSection | LinkSection

    @property
    def kind(self) -> Kind:
        return "link" if isinstance(self.table, LinkSection) else "fault"

    @property
    def from_ms(self) -> float:
        if isinstance(self.table, LinkSection):
            return self.table.start_ms
        return (self.table.at_ms or 0.0) if self.table.at_turn is None else math.inf

    @property
    def until_ms(self) -> float:
        if isinstance(self.table, LinkSection):
            return self.table.until_ms
        if self.table.duration_ms in (None, _OPEN_ENDED_MS):
            return math.inf
        return self.from_ms + self.table.fault().duration_ms

    @property
    def is_open_ended(self) -> bool:
        if isinstance(self.table, LinkSection):
            return self.table.end_ms == _OPEN_ENDED_MS
        return self.table.duration_ms == _OPEN_ENDED_MS

    def ended_at(self, end_ms: float) -> "Change":
        end_ms = max(end_ms, self.from_ms + 1)
        end = {"end_ms": end_ms} if self.kind == "link" else {"duration_ms": end_ms - self.from_ms}
        return self._replace(table=self.table.model_copy(update=end))

    def as_json(self) -> dict[str, Any]:
        times = {"at_ms", "duration_ms", "start_ms", "end_ms"}
        keys = self.table.model_dump(by_alias=True, exclude_defaults=True, exclude=times)
        until_ms = None if self.until_ms == math.inf else self.until_ms
        return {"id": self.id, "from_ms": self.from_ms, "until_ms": until_ms, **keys}


@dataclass(frozen=True)
class LiveScenario:
    """The scenario, and every change made to it so far with its times.

    Each edit gives a new object, so that a refused edit leaves no mark.
    """

    base: Scenario
    changes: tuple[Change, ...]
    """The first has the id 1."""
    is_closed: bool = False
    """Whether the run has been given its end, after which nothing can change."""

    @classmethod
    def of(cls, scenario: Scenario, snapshots: int = 1) -> Self:
        """Only runs on moving channels last a set time, so fixed ones move at a speed of 0."""
        sample_ms = scenario.motion.sample_ms
        samples = min(limits.SAMPLES, math.floor(_OPEN_ENDED_MS / sample_ms))
        if interval_ms := scenario.channels.interval_ms:
            samples = min(samples, max(math.floor((snapshots - 1) * interval_ms / sample_ms), 1))
        open_ended = {
            "motion.speed_kmh": scenario.motion.speed_kmh or 0.0,
            "motion.duration_ms": _exact_duration_ms(samples, sample_ms, step=-1),
            "motion.warmup_ms": 0.0,
            "schedule.crashed_radio": "silent",
        }
        tables: list[FaultSection | LinkSection] = [*scenario.fault, *map(_endable, scenario.link)]
        changes = tuple(Change(number, table) for number, table in enumerate(tables, 1))
        base = load_scenario(scenario, open_ended).model_copy(update={"budget": BudgetSection()})
        return cls(base, changes)

    @property
    def current(self) -> Scenario:
        """`base` with all the changes as its tables."""
        faults = [change.table for change in self.changes if change.kind == "fault"]
        links = [change.table for change in self.changes if change.kind == "link"]
        return self.base.model_copy(update={"fault": faults, "link": links})

    def with_table(self, kind: Kind, keys: dict[str, Any], at_ms: float) -> Self:
        if len(self.changes) >= limits.LIVE_CHANGES:
            raise InputError(f"a live run takes at most {limits.LIVE_CHANGES:,} faults and links")
        if refused := [key for key in keys if key in REFUSED_KEYS]:
            raise InputError(f"leave out {refused[0]}: {REFUSED_KEYS[refused[0]]}")
        try:
            table = _table(kind, keys, at_ms)
        except ValidationError as error:
            raise InputError(explain(error, kind)) from None
        return replace(self, changes=(*self.changes, Change(len(self.changes) + 1, table)))

    def without(self, kind: Kind, id_: int, at_ms: float) -> Self:
        if not 1 <= id_ <= len(self.changes) or self.changes[id_ - 1].kind != kind:
            raise NotInForceError(f"there is no {kind} with the id {id_}")
        changes = list(self.changes)
        if not changes[id_ - 1].from_ms <= at_ms < changes[id_ - 1].until_ms:
            raise NotInForceError(f"{kind} {id_} is not in force")
        changes[id_ - 1] = changes[id_ - 1].ended_at(at_ms)
        return replace(self, changes=tuple(changes))

    def closed(self, at_ms: float) -> Self:
        """It ends a little later: a station works out a whole frame's channels at once."""
        motion, frame_ms = self.base.motion, self.base.schedule.frame_ms
        samples = math.ceil((at_ms + frame_ms) / motion.sample_ms) + 2
        end_ms = min(_exact_duration_ms(samples, motion.sample_ms, step=1), motion.duration_ms)
        ended = [each.ended_at(end_ms + 1) if each.is_open_ended else each for each in self.changes]
        base = load_scenario(self.base, {"motion.duration_ms": end_ms})
        return replace(self, base=base, changes=tuple(ended), is_closed=True)


def _table(kind: Kind, keys: dict[str, Any], at_ms: float) -> FaultSection | LinkSection:
    if kind == "fault":
        lasting = {"duration_ms": _OPEN_ENDED_MS} if keys.get("duration_ms") is None else {}
        return FaultSection.model_validate({**keys, **lasting, "at_ms": at_ms})
    end_ms = keys.get("end_ms")
    if isinstance(end_ms, int | float) and end_ms <= at_ms:
        raise InputError(f"end_ms is on the run's clock, which is already at {at_ms:g} ms")
    link = LinkSection.model_validate({**keys, "start_ms": at_ms})
    if not link.changes():
        raise InputError("the link sets no condition, such as delay_ms or loss")
    return link


def _endable(link: LinkSection) -> LinkSection:
    """Stations are told of a link without an end, so one that got it later would not replay."""
    if link.start_ms == 0 and link.end_ms is None:
        return link.model_copy(update={"end_ms": _OPEN_ENDED_MS})
    return link


def _exact_duration_ms(samples: int, sample_ms: float, step: int) -> float:
    """The duration of about so many samples; `step` says whether to try more of them or fewer.

    It must divide back without rounding. Then the samples fall at the same instants when the run's
    end is moved, and the stored scenario repeats the live run.
    """
    while True:
        duration_ms = samples * sample_ms
        if duration_ms / sample_ms == samples and duration_ms / samples == sample_ms:
            return duration_ms
        samples += step
