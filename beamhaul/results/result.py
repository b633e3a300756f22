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
from beamhaul.results import parts
from beamhaul.results.columns import COLUMNS, METRICS, RATES, Column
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


class Result(parts.Part, Mapping[str, Any]):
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
    stale: parts.Staleness = Field(default_factory=parts.Staleness)
    """The use of old prices, under `schedule.on_timeout = "stale"`."""
    falls: list[parts.Fall] = Field(default_factory=list)
    """Each turn in which the objective fell."""
    faults: list[parts.FaultEvent] = Field(default_factory=list)
    """Each fault that happened."""
    down_at_end: list[int] = Field(default_factory=list)
    """The stations that were down when the run ended."""
    faults_not_reached: int = 0
    """How many `[[fault]]` tables were still to come at the end."""
    untouched_by: list[str] = Field(default_factory=list)
    """The faults and timed `[[link]]` tables that did not strike this run, in words. Those of
    links strike only if a message is sent, or users' data forwarded, while they last."""
    air: parts.AirUse = Field(default_factory=parts.AirUse)
    """What users fed back."""
    network: parts.NetworkSummary = Field(default_factory=parts.NetworkSummary)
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
    motion: parts.MotionRecord | None = None
    """On moving channels; else null."""
    throughput: parts.Throughput | None = None
    """With `[demand]`; else null."""
    modem: parts.ModemRecord | None = None
    """With `[modem]`; else null."""
    impact: parts.Impact | None = None
    """With `--healthy`, if a fault began and neither run failed; else null."""
    clock: parts.ClockRecord | None = None
    """Of real processes on the virtual clock; else null."""
    trace_capped_at_s: float | None = None
    """When a long or live run's trace reached its limit of size; else null."""
    backhaul: parts.Backhaul = Field(default_factory=parts.Backhaul)
    """The traffic between stations."""
    beams: np.ndarray | None = Field(None, exclude=True)
    joint_beams: np.ndarray | None = Field(None, exclude=True)
    files: InstanceOf[Files] | None = Field(None, exclude=True)
    folder: Path | None = Field(None, exclude=True)

    @model_validator(mode="after")
    def _end_each_loss_at_its_restart(self) -> Self:
        for fault in self.faults:
            if fault.kind == "lost" and fault.until_ms is None:
                later = self.faults[self.faults.index(fault) :]
                own = (each for each in later if each.stations == fault.stations)
                returns_ms = (each.from_ms for each in own if each.kind == "restart")
                fault.until_ms = next(returns_ms, None)
        return self

    @property
    def succeeded(self) -> bool:
        return self.status in SUCCESSES

    @property
    def injected(self) -> list[parts.FaultEvent]:
        return [fault for fault in self.faults if fault.kind in KINDS]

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
        if not UTILITIES[self.utility].is_fair:
            return f"{self.sum_rate:.2f} bit/s/Hz"
        if not self.objective_rate and (served := self["served_rate"]):
            return (
                f"a geometric mean of 0 ({served:#.3g} bit/s/Hz among the users who get anything)"
            )
        return f"a geometric mean of {self.objective_rate:#.3g} bit/s/Hz"

    def row(self) -> dict[str, Any]:
        """The single numbers, as one row of a table."""
        derived = self._derived_columns()
        row = {c.name: derived[c.name] if c.derived else self._field(c) for c in COLUMNS}
        if self.status == "failed":
            row |= dict.fromkeys(RATES)
        return row | {METRICS + name: value for name, value in self.metrics.items()}

    def _field(self, column: Column) -> Any:
        part, _, name = (column.field or column.name).rpartition(".")
        owner = getattr(self, part) if part else self
        return None if owner is None else getattr(owner, name)

    def _derived_columns(self) -> Row:
        traffic, warmup_s = self.backhaul, self.motion.warmup_s if self.motion else 0.0
        is_warming_up = self.motion is not None and self.elapsed_s <= warmup_s
        served = [rate for rate in self.user_rates if rate >= UNSERVED_RATE]
        window_ms = 1e3 * warmup_s, 1e3 * self.elapsed_s
        faults_ms = [(fault.from_ms, fault.end_ms) for fault in self.injected]
        losses = traffic.dropped_by_reason.keys() - {"repeated", "out_of_date"}
        has_cause = self.faults or losses or traffic.transport_repeats
        retries = traffic.retransmitted if self.runtime == "processes" else 0
        control_bytes = traffic.control_ip_bytes or 0
        return {
            "reason": "" if self.succeeded else self.reason,
            "lost_a_station": bool(self.down_at_end),
            "faults_missed": len(self.untouched_by),
            "needless_retries": 0 if has_cause else retries,
            "ip_bytes_without_control": traffic.ip_bytes and traffic.ip_bytes - control_bytes,
            "served_rate": geometric_mean(served) if served else 0.0,
            "unasked_deaths": sum(fault.kind == "lost" for fault in self.faults),
            "unasked_cuts": sum(fault.kind in UNASKED_CUTS for fault in self.faults),
            "station_faults": sum(KINDS[fault.kind].strikes_stations for fault in self.injected),
            "faulty_ms": float(np.diff(np.clip(faults_ms, *window_ms)).sum()),
            "unrecorded_messages": traffic.unknown_fate + traffic.unknown_origin,
            "highest_snr_db": self.network.snr_db[1] if self.network.snr_db else None,
            "in_real_time": self.runtime != "sim" and not self.clock,
            "ended_in_the_warmup": self.ended_by_budget and is_warming_up,
        }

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
        costs = f"{self.turns} turns, {count} {unit}"
        return f"<Result {self.algorithm}: {self.status}, {self.rate_in_words()}, {costs}{short}>"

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
