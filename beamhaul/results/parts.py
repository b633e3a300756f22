"""The records inside a result. Each field's docstring is its entry in docs/results.md."""

import math
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from beamhaul.wording import counted
from protocol.wire.headers import Headers


class Part(BaseModel):
    model_config = ConfigDict(arbitrary_types_allowed=True, defer_build=True)


class Traffic(Part):
    messages: int = 0
    """Messages sent, retries included."""
    prices: int = 0
    """The prices in them. An algorithm's own messages hold none."""
    content_bytes: int | None = None
    """Only what the algorithm handed over: arrays' elements, bytes and encoded prices."""
    payload_bytes: int = 0
    """The whole messages' size as msgpack."""
    wire_bytes: int = 0
    """`payload_bytes` with ZeroMQ's framing."""
    packets: int | None = None
    """IP packets from end to end, `transport_acks` included."""
    ip_bytes: int | None = None
    """The size of those packets, with all headers."""
    transport_acks: int | None = None
    """Packets that only acknowledge others, as in TCP."""
    transport_repeats: int = 0
    """Packets that a reliable transport sent again. They are in `packets` and `ip_bytes`."""
    retransmitted: int = 0
    """Messages that stations sent for recovery: requests and repeats."""
    duplicated: int = 0
    """Extra copies that links made."""
    delivered: int = 0
    """Messages that a station accepted."""
    dropped: int = 0
    """Messages that a link lost or a station refused."""
    in_flight: int = 0
    """Messages still on their way at the end."""


class Backhaul(Traffic):
    headers: Headers | None = None
    """Copied from the scenario."""
    reliable: bool = False
    """Copied from the scenario."""
    topology: str = "mesh"
    """Copied from the scenario."""
    files_read: list[str] = Field(default_factory=list)
    """How each graph or trace was read."""
    control_ip_bytes: int | None = None
    """The part of `ip_bytes` that carries no content: passing the turn, requests and
    confirmations."""
    bits_per_s: float | None = None
    """On moving channels, the rate of `wire_bytes` after the warm-up."""
    ip_bits_per_s: float | None = None
    """The same for `ip_bytes`."""
    user_data_bps: float = 0.0
    """Users' data forwarded for joint transmission, once for each helper and without headers. It is
    in no other count. Like `user_rates`, it is of the end, or a mean after the warm-up."""
    user_data_was_limited: bool = False
    """Whether a hop was ever too thin for it."""
    site_ip_bytes: int = 0
    """What the sectors of one mast told each other under `within_site = "free"`. It is in no other
    count, and not in the trace."""
    information_units: int = 0
    """Updates that used other stations' messages: 1 a round-robin turn, M an outer iteration."""
    mean_delay_ms: float | None = None
    """The mean delay that the emulated links gave delivered messages, with queueing. A real
    network's own delay is not in it."""
    max_delay_ms: float | None = None
    """The longest such delay."""
    unknown_fate: int = 0
    """Messages with no record at the receiver: it was killed, or they came after the end."""
    unknown_origin: int = 0
    """Messages with no record at the sender."""
    connections: int = 0
    """TCP connections that stations opened; 0 in `sim`."""
    setup_bytes: int = 0
    """Their ZeroMQ handshakes, which no other count includes."""
    encryption_bytes: int = 0
    """What CURVE added to the messages, which no other count includes."""
    dropped_by_reason: dict[str, int] = Field(default_factory=dict)
    """`dropped`, split by its reason."""
    by_kind: dict[str, Traffic] = Field(default_factory=dict)
    """The counts from `messages` to `in_flight`, for each kind of message: `prices`,
    `turn`, `request`, `ack` and `message`."""
    by_link: list[dict[str, int]] = Field(default_factory=list)
    """Those counts and the two unknowns, `from` each station `to` each other."""
    by_hop: list[dict[str, Any]] = Field(default_factory=list)
    """For each hop: `from`, `to`, the `packets` and `ip_bytes` offered to it, its `user_data_bps`,
    and its `utilisation` with both and any load, which is 0 unless its bandwidth was limited
    throughout. Of its `messages` and those `duplicated`: how many `passed`, were `dropped` or are
    `in_flight`."""

    @model_validator(mode="after")
    def _count_control(self) -> Self:
        if self.ip_bytes is not None:
            kinds = (self.by_kind.get(kind, Traffic()) for kind in ("turn", "request", "ack"))
            self.control_ip_bytes = sum(each.ip_bytes or 0 for each in kinds)
        return self

    @property
    def in_words(self) -> str:
        return f"{self.topology}, {'reliable' if self.reliable else 'headers'} {self.headers}"

    @property
    def leading_bytes(self) -> tuple[int, str]:
        """The count to lead with, and its name. Release 0.1.0 counted no headers."""
        if self.ip_bytes is None:
            return self.wire_bytes, "wire bytes"
        return self.ip_bytes, "IP bytes"


class NetworkSummary(Part):
    origin: str = ""
    """The model, or the file and how it was read."""
    cautions: list[str] = Field(default_factory=list)
    """What was assumed in reading the file."""
    antennas: int = 0
    """K, at each station."""
    subbands: int = 1
    """How many the band has."""
    user_antennas: int = 1
    """Of each user."""
    layers: int = 1
    """The most streams for one user on one subband."""
    users_per_cell: list[int] = Field(default_factory=list)
    """How many users each station serves."""
    serving: list[int] = Field(default_factory=list)
    """Each user's station."""
    uncovered_users: int | None = None
    """How many users have no path to their station."""
    snr_db: list[float] | None = None
    """The lowest and the highest of power · ‖h‖² / noise in a user's own cell, as a mean over its
    subbands and antennas."""
    snapshots: int = 1
    """How many instants of a file the run could use."""

    def __str__(self) -> str:
        stations, users = len(self.users_per_cell), len(self.serving)
        counts = {"station": stations, "user": users, "antenna": self.antennas}
        text = ", ".join(counted(count, noun) for noun, count in counts.items())
        if self.user_antennas > 1:
            text += f", {self.user_antennas} at each user for {counted(self.layers, 'layer')}"
        if self.subbands > 1:
            text += f", {self.subbands} subbands"
        if self.snr_db:
            text += f"; users' SNR {self.snr_db[0]:z.0f} to {self.snr_db[1]:z.0f} dB"
        if self.uncovered_users:
            text += f", {self.uncovered_users} with no signal"
        return text


class AirUse(Part):
    feedback_rounds: int = 0
    """Changes of beams that users had to measure, inner iterations included."""
    measurements: int = 0
    """Reports that stations got from their users."""
    reported_values: int | None = None
    """The numbers in those reports."""
    invalid_messages: int = 0
    """Air and management messages that the coordinator refused."""


class Staleness(Part):
    updates: int = 0
    """Updates that went ahead on old prices."""
    price_sets: int = 0
    """How often one peer's old prices were used in them."""
    mean_age_ms: float = 0.0
    """The mean time since those prices had arrived."""
    max_age_ms: float = 0.0
    """The longest such time."""


class Fall(Part):
    turn: int
    """A turn in which the objective fell."""
    time_s: float
    """When it ended."""
    by: float
    """How far the objective fell."""


class FaultEvent(Part):
    kind: str
    """That of a `[[fault]]`; `restart` for a return; or `lost`, `disconnected` or `outage` for
    [a real fault](deployment.md#real-faults)."""
    stations: list[int]
    """Those that it struck."""
    turn: int
    """How many turns had been taken."""
    from_ms: float
    """When it began."""
    until_ms: float | None
    """When it was due to end, or a real fault ended; null for never."""
    between: list[int | str] | None = None
    """For a cut, the two ends of the hop. If `disconnected`, the sender and the receiver."""

    @property
    def end_ms(self) -> float:
        return math.inf if self.until_ms is None else self.until_ms

    @property
    def stations_touched(self) -> list[int]:
        return self.stations or [end for end in self.between or () if isinstance(end, int)]


class MotionRecord(Part):
    doppler_hz: float | None
    """The largest Doppler shift; null if the channels follow a file."""
    interval_ms: float | None = None
    """Between the snapshots of that file."""
    warmup_s: float
    """Copied from the scenario."""
    late_share: float = 0.0
    """As in `clock`."""
    times_s: list[float]
    """When the rates were sampled."""
    objectives: list[float]
    """The objective at those times."""


class Throughput(Part):
    user_mean_mbps: float | None = None
    """The mean, over users, of each one's mean file throughput. A file that came in the last three
    frames and is unfinished has had no chance, and is left out. Null if there were no files."""
    user_edge_mbps: float | None = None
    """The 5th percentile of the same, over users."""
    mean_mbps: float | None = None
    """A file's size over the time from its arrival to its last bit: the mean over the files that
    arrived after the warm-up. An unfinished file counts by what it got. Null if there were none."""
    median_mbps: float | None = None
    """The median of the same."""
    edge_mbps: float | None = None
    """Their 5th percentile."""
    files: int
    """How many files those were."""
    unlisted_files: int = 0
    """How many early files `files.csv` lacks, in a run that had over a million."""
    unfinished_files: int
    """How many of them were not whole at the end."""
    busy_share: float
    """The share of the cells' time after the warm-up in which they had data to send."""
    growing_queues: int
    """Cells that were never idle in the run's second half, and fell 4 files or more behind."""
    offered_bytes: int
    """Of all files, from the start of the run."""
    delivered_bytes: int
    """Those of them that reached their users."""
    queued_bytes: int
    """The rest."""
    over_time: list[list[float]]
    """`[t_ms, Mbit/s]` at the start of each window: the bits delivered, over the time for which
    users had data. Both the window and that time are at least 50 ms."""


class ModemRecord(Part):
    blocks: int
    """How many were begun after the warm-up. All figures here are of their first tries."""
    bler: float | None = None
    """The share that failed; null if there were none."""
    mean_mcs: float | None = None
    """Their mean index in table 5.1.3.1-2 of TS 38.214."""
    mean_layers: float | None = None
    """The mean of the most layers that a block has on one subband."""
    blocks_by_sinr_db: dict[int, int]
    """By their true SINR, averaged as mutual information; to the nearest dB from −10 to 40."""
    blocks_by_mcs: dict[int, int]
    """By their MCS."""
    blocks_by_layers: dict[int, int]
    """By their layers."""


class Impact(Part):
    lost_share: float
    """Of the healthy rate's integral over time, from the first fault to the run's end. The rate is
    `objective_rate`, or with demand `throughput.over_time`."""
    lowest_share: float
    """The lowest ratio of the rate to the healthy one, in that time."""
    recovery_ms: float | None
    """From the last fault's end until the rate stays at 99% of the healthy one or more; null for
    never. In a run of a set duration: until it reaches that, and keeps it on average to the end."""
    is_cut_short: bool = False
    """With demand: whether the run ended within 150 ms of the last fault's end."""
    healthy_course: list[list[float]]
    """`[t_ms, rate]` of the run without faults."""


class ClockRecord(Part):
    slowdown: float
    """The wall seconds that each emulated one took."""
    late_share: float = 0.0
    """Up to release 0.5: the share of the stations' steps that the host reached too late."""
    advised_slowdown: float | None = None
    """Up to release 0.5: a factor to set, if over 2% were late."""
