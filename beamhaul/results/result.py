"""What a run gives back. Each field's docstring is its entry in docs/results.md."""

import math
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from statistics import geometric_mean
from typing import Annotated, Any, Literal, Self, overload

import numpy as np
from pydantic import BeforeValidator, Field, InstanceOf, PlainSerializer, model_validator

from beamhaul.inputs.scenario.model import FORMAT_VERSION
from beamhaul.inputs.scenario.section import match_spelling
from beamhaul.results.columns import COLUMNS, METRICS, RATES
from beamhaul.results.parts import (
    AirUse,
    Backhaul,
    ClockRecord,
    Fall,
    FaultEvent,
    Impact,
    ModemRecord,
    MotionRecord,
    NetworkSummary,
    Part,
    Staleness,
    Throughput,
)
from beamhaul.wording import short_rate
from coordinator.air.queues import Files
from coordinator.faults.kinds import KINDS
from coordinator.progress.stop_rule import Limit, Status
from coordinator.records.figures import UNSERVED_RATE
from coordinator.records.history import UNASKED_CUTS
from protocol.radio.utility import UTILITIES, UtilityName
from protocol.wire.prices import Encoding

SUCCESSES = ("converged", "completed")
Row = dict[str, Any]
"""One line of a table, by column."""
_Rate = Annotated[
    float,
    BeforeValidator(lambda rate: math.nan if rate is None else rate),
    PlainSerializer(lambda rate: None if math.isnan(rate) else rate),
]


class Result(Part, Mapping[str, Any]):
    """The outcome of one run: the fields of `result.json`, the beams, and the run's folder.

    As a mapping it is its `row()`, so pandas takes a result, or any list of them, as it is.
    """

    format_version: int = FORMAT_VERSION
    """Of the run's folder."""
    beamhaul_version: str | None = None
    """The release that ran it."""
    numpy_version: str | None = None
    """The NumPy that ran it."""
    name: str = ""
    """Copied from the scenario."""
    algorithm: str
    """Its name."""
    schedule: str | None = None
    """Who updates when, such as `round-robin` or `frames`."""
    predicts: bool = False
    """Whether it planned on predicted channels."""
    allows_for_errors: bool = False
    """Whether its channels had errors or aged, and it was not told to ignore that."""
    runtime: str
    """What drove the stations, such as `processes` or `sim`."""
    seed: int
    """Copied from the scenario."""
    status: Status
    """`converged`, `completed` (it ran its duration, or spent its budget), `limit` or `failed`."""
    reason: str
    """Why it ended, in words."""
    limit: Limit | None = None
    """Which it hit: a `stall`, the most `turns`, or the most turns with an exchange `blocked`."""
    ended_by_budget: bool = False
    """Whether it ended because a key of `[budget]` was spent."""
    traceback: str = ""
    """If the algorithm raised: where, from the call into it on."""
    sum_rate: _Rate = 0.0
    """The sum of `user_rates`. If the algorithm failed, a run has no rates: they are null, or NaN
    in Python."""
    objective: _Rate = 0.0
    """The utility of `user_rates`."""
    utility: UtilityName = "sum-rate"
    """Copied from the scenario."""
    objective_rate: _Rate = 0.0
    """The objective in bit/s/Hz, as verdicts compare it: the weighted sum of the rates, or their
    weighted geometric mean."""
    total_weight: float = 0.0
    """The sum of the covered users' weights."""
    geometric_mean_rate: float | None = None
    """The geometric mean of the covered users' rates, without weights."""
    edge_rate: float | None = None
    """The 5th percentile of those rates."""
    unserved_users: int | None = None
    """How many covered users get under 0.001 bit/s/Hz."""
    turns: int = 0
    """Round-robin turns, outer iterations, or frames."""
    elapsed_s: float = 0.0
    """From start to end on the run's own clock, without start-up. It includes any stall."""
    kkt_residual: float | None = None
    """The distance from a stationary point; null if a station was down, channels move or
    stations transmit jointly."""
    gain_left: float | None = None
    """What the stations could still gain by moving alone, added up."""
    stopped_short: bool = False
    """Whether `gain_left` is worth over 2% of the rates."""
    updates: int = 0
    """Beam updates of all stations."""
    rejected_steps: int = 0
    """Updates that a station threw away, as S-BF does when its bound would fall."""
    timeout_ms: float | None = None
    """The timeout of the slowest link at time 0, with any margin."""
    csi_error_db: float | None = None
    """The scenario's `csi.error_db`."""
    encoding: Encoding | Literal["own"] = "float64"
    """That of the prices; `own` if the algorithm sent only messages of its own."""
    stale: Staleness = Field(default_factory=Staleness)
    """The use of old prices, under `schedule.on_timeout = "stale"`."""
    falls: list[Fall] = Field(default_factory=list)
    """Each turn in which the objective fell."""
    faults: list[FaultEvent] = Field(default_factory=list)
    """Each fault that happened."""
    down_at_end: list[int] = Field(default_factory=list)
    """The stations that were down when the run ended."""
    faults_not_reached: int = 0
    """How many `[[fault]]` tables were still to come at the end."""
    untouched_by: list[str] = Field(default_factory=list)
    """The faults and timed `[[link]]` tables that did not strike this run, in words. Those of
    links strike only if a message is sent, or users' data forwarded, while they last."""
    air: AirUse = Field(default_factory=AirUse)
    """What users fed back."""
    network: NetworkSummary = Field(default_factory=NetworkSummary)
    """The stations and their users."""
    user_rates: list[float] = Field(default_factory=list)
    """Each user's rate in bit/s/Hz; on moving channels, its mean over time."""
    objective_history: list[float] = Field(default_factory=list)
    """The objective at the start, and then after each turn."""
    time_history_s: list[float] = Field(default_factory=list)
    """The times of `objective_history`."""
    rate_changes: list[list[float]] = Field(default_factory=list)
    """`[t_ms, objective_rate]` at the start, and at each change of what is on the air. A run of a
    set duration has one at each sampled instant."""
    ip_bytes_history: list[int] = Field(default_factory=list)
    """The IP bytes sent before each of `rate_changes`."""
    metrics: dict[str, float] = Field(default_factory=dict)
    """The algorithm's own numbers: each station's last value, averaged over the stations."""
    metric_history: dict[str, list[list[float]]] = Field(default_factory=dict)
    """For each of them, `[t_ms, that average]` after each turn."""
    motion: MotionRecord | None = None
    """On moving channels; else null."""
    throughput: Throughput | None = None
    """With `[demand]`; else null."""
    modem: ModemRecord | None = None
    """With `[modem]`; else null."""
    impact: Impact | None = None
    """With `--healthy`, if a fault began and neither run failed; else null."""
    clock: ClockRecord | None = None
    """Of real processes on the virtual clock; else null."""
    trace_capped_at_s: float | None = None
    """When a long or live run's trace reached its limit of size; else null."""
    backhaul: Backhaul = Field(default_factory=Backhaul)
    """The traffic between stations."""
    beams: np.ndarray | None = Field(None, exclude=True)
    joint_beams: np.ndarray | None = Field(None, exclude=True)
    files: InstanceOf[Files] | None = Field(None, exclude=True)
    folder: Path | None = Field(None, exclude=True)

    @model_validator(mode="after")
    def _end_each_loss_at_its_restart(self) -> Self:
        for fault in self.faults:
            if fault.kind == "lost" and fault.until_ms is None:
                returns_ms = (
                    each.from_ms
                    for each in self.faults[self.faults.index(fault) :]
                    if (each.kind, each.stations) == ("restart", fault.stations)
                )
                fault.until_ms = next(returns_ms, None)
        return self

    @property
    def succeeded(self) -> bool:
        return self.status in SUCCESSES

    @property
    def is_fair(self) -> bool:
        return UTILITIES[self.utility].is_fair

    @property
    def problem(self) -> str:
        """The `reason` of a run that did not succeed."""
        return "" if self.succeeded else self.reason

    @property
    def lost_a_station(self) -> bool:
        """Whether a station was down at the end."""
        return bool(self.down_at_end)

    @property
    def faults_missed(self) -> int:
        """How many are in `untouched_by`."""
        return len(self.untouched_by)

    @property
    def injected(self) -> list[FaultEvent]:
        return [fault for fault in self.faults if fault.kind in KINDS]

    @property
    def unasked_deaths(self) -> int:
        """How often a station died that no fault had killed."""
        return sum(fault.kind == "lost" for fault in self.faults)

    @property
    def unasked_cuts(self) -> int:
        """How often a real connection or the relay failed."""
        return sum(fault.kind in UNASKED_CUTS for fault in self.faults)

    @property
    def station_faults(self) -> int:
        """How many crashes, pauses and slowdowns began."""
        return sum(KINDS[fault.kind].strikes_stations for fault in self.injected)

    @property
    def faulty_ms(self) -> float:
        """For how long faults were in force after any warm-up, added up."""
        window_ms = 1e3 * self.motion.warmup_s if self.motion else 0.0, 1e3 * self.elapsed_s
        spans_ms = [(fault.from_ms, fault.end_ms) for fault in self.injected]
        return float(np.diff(np.clip(spans_ms, *window_ms)).sum())

    @property
    def served_rate(self) -> float:
        """The geometric mean of the rates of 0.001 bit/s/Hz or more."""
        served = [rate for rate in self.user_rates if rate >= UNSERVED_RATE]
        return geometric_mean(served) if served else 0.0

    @property
    def in_real_time(self) -> bool:
        """Whether its times are the wall's."""
        return self.runtime != "sim" and not self.clock

    @property
    def ended_in_the_warmup(self) -> bool:
        """Whether a budget ended it so early."""
        return bool(self.ended_by_budget and self.motion and self.elapsed_s <= self.motion.warmup_s)

    @property
    def needless_retries(self) -> int:
        """Those of real processes in a run that lost nothing. A busy host may be their cause."""
        losses = self.backhaul.dropped_by_reason.keys() - {"repeated", "out_of_date"}
        has_cause = self.faults or losses or self.backhaul.transport_repeats
        return 0 if has_cause or self.runtime != "processes" else self.backhaul.retransmitted

    @property
    def rate_history(self) -> list[list[float]]:
        """`[t_ms, rate]`; with demand, of the throughput."""
        return self.throughput.over_time if self.throughput else self.rate_changes

    def rate_in_words(self) -> str:
        if files := self.throughput:
            if (mean := files.user_mean_mbps) is not None:
                return f"{mean:.1f} Mbit/s a user ({files.user_edge_mbps:.1f} at the edge)"
            if files.mean_mbps is not None:
                return f"{files.mean_mbps:.1f} Mbit/s a file"
            return "no throughput, for lack of files"
        if self.is_fair:
            if self.objective_rate or not self.served_rate:
                return f"a geometric mean of {short_rate(self.objective_rate)} bit/s/Hz"
            served = short_rate(self.served_rate)
            return f"a geometric mean of 0 ({served} bit/s/Hz among the users who get anything)"
        return f"{self.sum_rate:.2f} bit/s/Hz"

    def row(self) -> dict[str, Any]:
        """The single numbers, as one row of a table."""
        row = {column.name: self._field(column.field or column.name) for column in COLUMNS}
        if self.status == "failed":
            row |= dict.fromkeys(RATES)
        return row | {METRICS + name: value for name, value in self.metrics.items()}

    def _field(self, place: str) -> Any:
        part, _, name = place.rpartition(".")
        owner = getattr(self, part) if part else self
        return None if owner is None else getattr(owner, name)

    def __eq__(self, other: object) -> bool:
        """The same fields and beams, in whatever folder."""
        if not isinstance(other, Result):
            return NotImplemented
        pairs: Any = (self.beams, other.beams), (self.joint_beams, other.joint_beams)
        same_beams = all(np.array_equal(*pair) for pair in pairs)
        return same_beams and self.model_dump() == other.model_dump()

    def __getitem__(self, column: str) -> Any:
        return self.row()[column]

    def __iter__(self) -> Iterator[str]:  # type: ignore[override]
        return iter(self.row())

    def __len__(self) -> int:
        return len(COLUMNS) + len(self.metrics)

    def __repr__(self) -> str:
        if self.status == "failed":
            return f"<Result {self.algorithm}: failed, {self.reason}>"
        short = ", far from a stationary point" if self.stopped_short else ""
        count, unit = self.backhaul.leading_bytes
        return (
            f"<Result {self.algorithm}: {self.status}, {self.rate_in_words()}, "
            f"{self.turns} turns, {count} {unit}{short}>"
        )

    __str__ = __repr__


class Comparison(list[Result]):
    """Runs of several algorithms on the same channels, by position or by algorithm."""

    def __init__(self, results: Iterable[Result], folder: Path | None = None) -> None:
        super().__init__(results)
        self.folder = folder

    @overload  # type: ignore[override]
    def __getitem__(self, key: int | str) -> Result: ...
    @overload
    def __getitem__(self, key: slice) -> list[Result]: ...
    def __getitem__(self, key: int | str | slice) -> Result | list[Result]:
        if isinstance(key, str):
            by_name = {result.algorithm: result for result in self}
            return by_name[match_spelling(key, by_name)]
        return super().__getitem__(key)

    def __repr__(self) -> str:
        return "\n".join(map(repr, self))

    @property
    def succeeded(self) -> bool:
        return all(result.succeeded for result in self)
