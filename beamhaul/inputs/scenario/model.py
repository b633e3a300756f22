"""A whole scenario. Each key's docstring is its entry in docs/scenario.md."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, PrivateAttr, model_validator

from beamhaul.inputs import limits
from beamhaul.inputs.scenario.backhaul import BackhaulSection, LinkSection
from beamhaul.inputs.scenario.faults import FaultSection
from beamhaul.inputs.scenario.options import SECTIONS, AlgorithmTables
from beamhaul.inputs.scenario.radio import ChannelsSection, CsiSection, NetworkSection
from beamhaul.inputs.scenario.section import Milliseconds, Section, match_spelling
from bs_agent.algorithms.options import USERS_TABLE
from bs_agent.algorithms.registry import BUILT_IN
from protocol.errors import InputError
from protocol.radio.utility import UtilityName
from protocol.settings import OptionTables, OptionValue, StartingBeams
from protocol.wire.control import Effect

FORMAT_VERSION = 1
"""Of scenarios, run folders and sweep folders."""

Count = Annotated[int, Field(ge=1, le=1_000_000_000)]


class StopSection(Section):
    """When a run on fixed channels ends."""

    epsilon: Annotated[float, Field(ge=0)] = 0.01
    """ε of the stop rule, in the objective's units at a mean weight of 1."""
    max_turns: Count = 2000
    """Round robin needs about 20 turns a station, so raise this past 64 stations. Turns during a
    fault that will heal do not count."""
    stall_s: Annotated[float, Field(gt=0)] | None = None
    """Give up after this long without an update. Unset: 30 s, or more on very slow or lossy
    links."""
    after_faults_ms: Milliseconds | None = None
    """The run goes on for at least this long after the last fault or timed `[[link]]` has ended,
    or begun if it never ends. Turns until then do not count for `max_turns`. Unset: it may
    converge before a fault begins; but `--healthy` makes it 250."""


class BudgetSection(Section):
    """Whichever of these is spent first ends the run, as `completed`. No station knows of it."""

    ip_bytes: Annotated[int, Field(ge=0, lt=1 << 63)] | None = None
    """The run ends as a message takes it past so many, before that message can have any effect."""
    time_ms: Milliseconds | None = None
    """On the run's own clock."""
    turns: Count | None = None
    """Round-robin turns, outer iterations, or frames."""


class ScheduleSection(Section):
    """How stations keep time, and what they do when a message is late."""

    on_timeout: Literal["wait", "stale"] = "wait"
    """When prices are late: ask until they come, or go on with the last known ones."""
    timeout_ms: Annotated[Milliseconds, Field(ge=0.1)] | None = None
    """Fixes every timeout. Unset: each follows its link."""
    host_margin_ms: Milliseconds | None = None
    """Real processes wait this much longer before a first retry. Unset: 200 ms plus 10 ms a
    station, and 0 on the virtual clock."""
    retries: Annotated[int, Field(ge=0, le=1000)] = 3
    """Under `stale`, how often to ask again before going on."""
    frame_ms: Annotated[Milliseconds, Field(ge=0.01)] = 4.0
    """The length of a frame. A station also learns its moving channels once a frame."""
    crashed_radio: Literal["keep", "silent"] = "keep"
    """Whether a crashed station goes on sending its last beams."""


class MotionSection(Section):
    """Fading that moves, as it does for users who walk or drive."""

    speed_kmh: Annotated[float, Field(ge=0, le=30_000)] | None = None
    """The users' speed. Setting it, even to 0, makes the run last `duration_ms`. With
    `[demand]` or `[modem]`, unset means 0. Not for channels that follow a file."""
    carrier_ghz: Annotated[float, Field(gt=0, le=1000)] = 2.0
    """For the Doppler shift. With `uma`, `network.carrier_ghz` takes its place."""
    duration_ms: Annotated[Milliseconds, Field(gt=0)] = 1000.0
    """The length of the run, in emulated time. With `channels.interval_ms`, the default is the
    file's length."""
    warmup_ms: Milliseconds = 0.0
    """The first part of the run, which mean rates and bit rates leave out."""
    sample_ms: Annotated[Milliseconds, Field(gt=0)] = 2.0
    """The mean time between samples of the users' rates."""

    def check_fits(self, duration_ms: float) -> None:
        if self.warmup_ms + self.sample_ms > duration_ms:
            rule = "duration_ms must be at least warmup_ms plus sample_ms"
            raise InputError(f"motion: {rule}, but the run lasts {duration_ms:g} ms")
        if duration_ms / self.sample_ms > limits.SAMPLES:
            raise InputError(f"motion: over {limits.SAMPLES:,} samples; raise sample_ms")


class DemandSection(Section):
    """Files that arrive for the users. Without this table, users always have data."""

    files_per_s: Annotated[float, Field(ge=0, le=1e6)] = 20.0
    """Poisson arrivals in each cell, spread evenly over its users: 3GPP's FTP model 3."""
    file_kb: Annotated[float, Field(ge=0.001, le=limits.FILE_BYTES / 1e3)] = 500.0
    """The size of each file, in units of 1,000 bytes."""
    arrivals: str | None = None
    """A CSV file with the columns `t_ms`, `user` and `bytes`, in place of those two."""
    max_rate: Annotated[float, Field(gt=0, le=1000)] = 7.4
    """The rate of the best modulation and code, in bit/s/Hz of one layer."""


class ModemSection(Section):
    """NR's link adaptation and HARQ. Without this table, rates are Shannon's at the true SINR."""

    target_bler: Annotated[float, Field(ge=0.001, le=0.5)] = 0.1
    """The share of first tries that the outer loop lets fail."""
    retransmissions: Annotated[int, Field(ge=0, le=31)] = 3
    """After so many, a failed block's bytes return to the queue."""
    overhead: Annotated[float, Field(ge=0, lt=1)] = 0.3
    """The share of the band and the time that carries no downlink data."""


class JointSection(Section):
    """For algorithms that transmit jointly."""

    stations: Annotated[int, Field(ge=1, le=limits.STATIONS)] | None = None
    """How many serve each user: its own, and those that it hears best on average. Unset: 3, or all
    if there are fewer."""
    phase_error_deg: Annotated[float, Field(ge=0, le=3600)] = 0.0
    """The standard deviation of each station's phase offset, which is drawn once and which no
    station knows."""


class SimSection(Section):
    """The times that `sim` and the virtual clock give every algorithm's steps."""

    compute_ms: Annotated[Milliseconds, Field(ge=0.001)] = 0.25
    """The time of a beam update, and of each local step of lean-bf."""
    feedback_ms: Milliseconds = 0.25
    """The time that users take to measure and report."""


class ClockSection(Section):
    """The clock of real processes."""

    slowdown: Annotated[float, Field(ge=1, le=100_000)] | Literal["auto"] | None = None
    """The least wall seconds for each emulated one; `auto` is as fast as the hosts go. Unset:
    `auto` in a run of a set duration, and else 1, which is real time."""


def _short_numbers(value: OptionValue) -> OptionValue:
    """A list must fit into the scenario that a run stores."""
    if isinstance(value, list):
        with suppress(ValueError):
            numbers = np.array(value)
            if numbers.dtype.kind in "bif" and numbers.size <= limits.OPTION_NUMBERS:
                return value
        raise ValueError(
            f"a list holds up to {limits.OPTION_NUMBERS:,} real numbers, in rows of one length. "
            "Save any other array with np.save, and give the file's name"
        )
    return value


class Scenario(AlgorithmTables):
    format_version: Annotated[int, Field(ge=1)] = FORMAT_VERSION
    """Written into the scenario that a run stores."""
    name: Annotated[str, Field(max_length=500, coerce_numbers_to_str=True)] = ""
    """The title of the output and the report."""
    algorithm: Annotated[str, BeforeValidator(lambda name: match_spelling(name, BUILT_IN))] = "s-bf"
    """The built-in algorithm for `beamhaul run`."""
    seed: Annotated[int, Field(ge=0, lt=1 << 63)] = 1
    """For the channels, the starting beams, the fading and each link."""
    start: StartingBeams = "random"
    """The starting beams. `random` takes a channel file's `initial_beams` if it has them."""
    utility: UtilityName = "sum-rate"
    """What the algorithms maximise."""
    network: NetworkSection = Field(default_factory=NetworkSection)
    channels: ChannelsSection = Field(default_factory=ChannelsSection)
    csi: CsiSection = Field(default_factory=CsiSection)
    stop: StopSection = Field(default_factory=StopSection)
    budget: BudgetSection = Field(default_factory=BudgetSection)
    motion: MotionSection = Field(default_factory=MotionSection)
    demand: DemandSection | None = None
    modem: ModemSection | None = None
    joint: JointSection = Field(default_factory=JointSection)
    backhaul: BackhaulSection = Field(default_factory=BackhaulSection)
    link: list[LinkSection] = Field(default_factory=list)
    fault: list[FaultSection] = Field(default_factory=list)
    schedule: ScheduleSection = Field(default_factory=ScheduleSection)
    sim: SimSection = Field(default_factory=SimSection)
    clock: ClockSection = Field(default_factory=ClockSection)
    options: dict[str, Annotated[OptionValue, AfterValidator(_short_numbers)]] = Field(
        default_factory=dict
    )
    """Values for the options of your own algorithm."""

    _files_beside: dict[str, Path] = PrivateAttr(default_factory=dict)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.format_version > FORMAT_VERSION:
            raise ValueError(f"format_version {self.format_version} needs a later Beamhaul")
        # These defaults do not count as set, as in `NetworkSection`.
        if self.demand or self.modem or self.channels.interval_ms:
            if self.motion.speed_kmh is None and not self.channels.interval_ms:
                vars(self.motion)["speed_kmh"] = 0.0
            if "crashed_radio" not in self.schedule.model_fields_set:
                vars(self.schedule)["crashed_radio"] = "silent"
        if self.duration_ms is not None:
            self.motion.check_fits(self.duration_ms)
        if not self.is_timed and self.motion.model_dump(exclude_defaults=True):
            raise ValueError("motion: channels move only if speed_kmh is set; 0 keeps them still")
        if self.channels.interval_ms and self.motion.speed_kmh:
            raise ValueError("channels.interval_ms moves the users; remove motion.speed_kmh")
        crashes = any(table.fault().effect is Effect.KILL for table in self.fault)
        if crashes and self.is_timed and self.schedule.crashed_radio == "keep":
            raise ValueError(
                "nobody can follow a crashed station's moving channels, so its radio must go "
                'off: set schedule.crashed_radio = "silent"'
            )
        has_own_carrier = "carrier_ghz" in self.motion.model_fields_set
        if has_own_carrier and self.motion.carrier_ghz != self.carrier_ghz:
            raise ValueError("uma has one carrier, network.carrier_ghz; remove motion.carrier_ghz")
        return self

    @property
    def files_beside(self) -> dict[str, Path]:
        """What text in `[options]` means, should an algorithm declare that option a file."""
        return self._files_beside

    @property
    def is_timed(self) -> bool:
        """Whether a run lasts a set duration, and does not end when it has converged."""
        return self.motion.speed_kmh is not None or self.channels.interval_ms is not None

    @property
    def duration_ms(self) -> float | None:
        """Of a timed run. None if it lasts as long as its file of channels, or of arrivals."""
        has_a_file = self.channels.interval_ms or (self.demand and self.demand.arrivals)
        if has_a_file and "duration_ms" not in self.motion.model_fields_set:
            return None
        return self.motion.duration_ms

    @property
    def carrier_ghz(self) -> float:
        return self.network.carrier_ghz if self.network.model == "uma" else self.motion.carrier_ghz

    @property
    def is_on_virtual_clock(self) -> bool:
        """Whether real processes take modelled times. On moving channels they always do."""
        return self.is_timed or self.clock.slowdown not in (None, 1)

    def option_tables(self) -> OptionTables:
        built_in = {table: dict(vars(getattr(self, table))) for table in SECTIONS}
        return {**built_in, USERS_TABLE: self.options}
