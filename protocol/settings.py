"""The settings of a run that every station is given, and those of the relay."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal, Self

import msgspec
import numpy as np

from protocol.arrays import Flags, Reals
from protocol.errors import MessageError
from protocol.links.plan import LinkPlan, Topology
from protocol.links.transit import RouteTable, Transit
from protocol.radio.shape import RadioShape
from protocol.radio.utility import UtilityName
from protocol.wire.prices import Encoding

StartingBeams = Literal["random", "mf", "zf"]
OptionValue = bool | int | float | str | list[Any]
OptionTables = dict[str, dict[str, OptionValue]]
"""The scenario's tables of algorithms' options, by name."""

_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2


@dataclass(frozen=True)
class Timeouts:
    """How a link's delay becomes a timeout. Nothing here depends on what happens after time 0."""

    work_ms: float
    """What measuring and computing add to a round trip."""
    slack_ms: float
    host_margin_ms: float
    """Added to the first timeout of each wait, for real processes on a busy host."""
    fixed_ms: float | None
    """The user's timeout, in the place of those that follow the delay."""
    retries: int | None
    """How often to ask again before going on with old prices. None waits for good."""
    message_bytes: int
    """The size of the largest message of prices."""
    slowest_link: Transit
    """At time 0, in the whole network."""

    def grace_ms(self, delay_ms: float) -> float:
        """How long to wait for a peer, `delay_ms` away, that has already fallen silent."""
        return min(self._round_trip_ms(delay_ms), self.fixed_ms or math.inf)

    def retry_ms(self, delay_ms: float) -> float:
        """How long an answer from a peer `delay_ms` away may take before it is asked for again."""
        return self.fixed_ms or self._round_trip_ms(delay_ms)

    @property
    def longest_at_start_ms(self) -> float:
        return self.retry_ms(self.slowest_link.longest_ms(self.message_bytes))

    def _round_trip_ms(self, delay_ms: float) -> float:
        return 1.2 * (2 * delay_ms + self.work_ms) + self.slack_ms


@dataclass(frozen=True)
class Horizon:
    """A run of a set duration is judged by its rates at sampled instants after the warm-up.

    Without one, as by default, it goes on until it converges and is judged by its last rates.
    """

    duration_ms: float = math.inf
    warmup_ms: float = math.inf
    samples: int = 0

    @property
    def is_set(self) -> bool:
        return self.samples > 0

    def instant_ms(self, instant: int) -> float:
        """One in each equal slice of the run, never twice at the same phase of a frame."""
        if instant >= self.samples:
            return math.inf
        slice_ms = self.duration_ms / self.samples
        return (instant + (0.5 + instant * _GOLDEN_RATIO) % 1.0) * slice_ms


@dataclass(frozen=True)
class Demand:
    """Users have data only while files wait for them. No station knows of a file beforehand."""

    bandwidth_mhz: float
    """What carries a stream's data: that of one subband, less any overhead."""
    max_rate: float
    """In bit/s/Hz. With a modem, it is Shannon's rate at the SINR that the best MCS needs."""

    @property
    def max_sinr(self) -> float:
        return float(2.0**self.max_rate - 1.0)

    def capped(self, rates: Reals) -> Reals:
        """No modulation carries more."""
        return np.minimum(rates, self.max_rate)

    def bytes_per_ms(self, rates: Reals) -> Reals:
        return self.capped(rates) * (125.0 * self.bandwidth_mhz)


@dataclass(frozen=True)
class SoundingRules:
    only_busy: bool = False
    """Whether a user sounds only while it has data."""
    noise: float = 0.0
    """The variance of a sounded coefficient's error, if the user has one layer."""
    report_error: float = math.inf
    """That of an own user's report of its channel, over its mean gain."""

    def is_modelled(self, shape: RadioShape) -> bool:
        """If not, a station simply has the channels of all users."""
        return self.only_busy or self.noise > 0 or not shape.is_flat

    def errors(self, mean_gains: Reals, is_own: Flags, layers: int) -> Reals:
        """The variance of each user's coefficients. Its layers share the phone's power."""
        errors = np.full(mean_gains.shape, self.noise * layers)
        reports = is_own & (mean_gains < errors / self.report_error)
        errors[reports] = self.report_error * mean_gains[reports]
        return errors


class _Encodable:
    def encode(self) -> bytes:
        return msgspec.msgpack.encode(self)

    @classmethod
    @lru_cache(maxsize=2)  # Simulated stations then share one copy of the traces.
    def decode(cls, data: bytes) -> Self:
        try:
            return msgspec.msgpack.decode(data, type=cls)
        except msgspec.DecodeError as error:
            raise MessageError(f"unreadable settings; do the versions match? ({error})") from None


@dataclass(frozen=True)
class StationSettings(_Encodable):
    algorithm: str
    options: OptionTables
    seed: int
    start: StartingBeams
    encoding: Encoding
    compute_ms: float
    """Added to each update. It is 0 where computing takes real time."""
    timeouts: Timeouts
    links: LinkPlan
    """Of a mesh, which the stations model themselves. Behind a relay it is ideal."""
    routes: RouteTable | None
    """Behind a relay."""
    frame_ms: float
    doppler_hz: float | None
    """None unless the channels fade by our own model."""
    horizon: Horizon
    utility: UtilityName
    csi_error: float
    """The mean square error of a known channel coefficient, over its mean gain."""
    demand: Demand | None = None
    interval_ms: float | None = None
    """Between the snapshots of channels that follow a file."""
    joint_stations: int = 0
    """How many serve each user; 0 unless the algorithm transmits jointly."""
    predicts: bool = False
    """Whether its algorithm, whichever that is, plans on predicted channels."""
    reports_at_once: bool = False
    """Whether the records of messages go to the coordinator one by one, and not in batches."""
    capture: bool = False
    sounding: SoundingRules = SoundingRules()
    has_modem: bool = False
    sites: tuple[int, ...] = ()
    """Each station's, if any share one."""

    @property
    def ignores_link_phases(self) -> bool:
        """In a measured file, a link's common phase may be anything. Only joint beams mind."""
        return bool(self.interval_ms) and not self.joint_stations


@dataclass(frozen=True)
class RelaySettings(_Encodable):
    topology: Topology
    links: LinkPlan
