"""The tables that draw channels, read them and blur them: `[network]`, `[channels]`, `[csi]`."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from beamhaul.inputs import limits
from beamhaul.inputs.scenario.section import Decibels, Index, Section
from bs_agent.maths.rays import Panel
from protocol.radio.shape import RadioShape

Layout = Literal["sionna", "sionna-cir", "sionna-taps", "deepmimo", "deepmimo-cir", "quadriga"]

CellSize = Annotated[int, Field(ge=0, le=limits.USERS_PER_CELL)]
Power = Annotated[float, Field(ge=0, le=1e12)]
Metres = Annotated[float, Field(ge=1e-3, le=1e7)]

DEFAULTS_FOLLOW_MODEL = ("stations", "users_per_cell", "antennas", "site_distance_m")
FOR_ANY_CHANNELS = {"bandwidth_mhz", "subbands", "layers"}
"""The keys of `[network]` that hold for a file too."""
_HIGHEST_CLUSTERS_GHZ = 6.0
_RIVALS = {
    "noise": ("noise", "noise_db", "noise_dbm"),
    "power": ("power", "power_db", "power_dbm"),
    "axes": ("axes", "layout"),
}


class NetworkSection(Section):
    """A random network, used when there is no channel file."""

    model: Literal["paper", "iid", "uma"] = "paper"
    """The paper's network, CN(0, 1) on every link, or 3GPP's urban macro."""
    stations: Annotated[int, Field(ge=1, le=limits.STATIONS)] = 4
    """M. With `uma`, the default is all sectors."""
    users_per_cell: CellSize | list[CellSize] = 5
    """N, or one number for each station. With `uma`, the default is 4."""
    antennas: Annotated[int, Field(ge=1, le=limits.ANTENNAS)] = 5
    """K, at each station. With `uma`, the default is 16."""
    user_antennas: Annotated[int, Field(ge=1, le=limits.USER_ANTENNAS)] = 1
    """Of each user, which receives with MMSE-IRC."""
    layers: Annotated[int, Field(ge=1, le=limits.USER_ANTENNAS)] = 1
    """The most streams for one user on one subband. It holds for a channel file too."""
    subbands: Annotated[int, Field(ge=1, le=limits.SUBBANDS)] = 1
    """Each has its own channels, beams and prices, and an even share of the power. Of a channel
    file, it takes so many evenly spaced subcarriers."""
    fading: Literal["independent", "clusters"] = "independent"
    """Each coefficient fades by itself; or, with `uma`, channels are sums of TR 38.901's rays."""
    snr_db: Annotated[float, Field(ge=-200, le=200)] = 30.0
    """A power of 1 over the thermal noise. Not for `uma`."""
    power: Power | list[Power] = 1.0
    """The power limit, or one for each station. Not for `uma`."""
    site_distance_m: Metres = 2000.0
    """Between neighbouring sites. With `uma`, the default is 500."""
    min_distance_m: Metres = 200.0
    """`paper`: the least distance from a user to its station."""
    max_distance_m: Metres = 1000.0
    """`paper`: the greatest."""
    path_loss_exponent: Annotated[float, Field(ge=0, le=8)] = 3.5
    """`paper`: the mean gain falls with this power of the distance."""
    shadowing_db: Annotated[float, Field(ge=0, le=30)] = 8.0
    """`paper`: the standard deviation of shadowing."""
    sites: Literal[7, 19] = 7
    """`uma`: each site has three sectors."""
    carrier_ghz: Annotated[float, Field(ge=0.5, le=100)] = 3.5
    """`uma`: for the path loss and the Doppler shift."""
    power_dbm: Annotated[float, Field(ge=-100, le=150)] = 49.0
    """`uma`: each sector's power limit."""
    bandwidth_mhz: Annotated[float, Field(ge=1e-3, le=1e5)] = 20.0
    """With `[demand]` or joint transmission, it turns rates into bit/s in any network.
    `uma`: also for the noise."""
    noise_figure_db: Annotated[float, Field(ge=0, le=100)] = 9.0
    """`uma`: of a user's receiver."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.model == "uma":
            self._take_urban_defaults()
        for key in ("users_per_cell", "power"):
            value = getattr(self, key)
            if isinstance(value, list) and len(value) != self.stations:
                raise ValueError(f"{key} lists {len(value)} values for {self.stations} stations")
        if self.min_distance_m > self.max_distance_m:
            raise ValueError("min_distance_m is above max_distance_m")
        if self.fading == "clusters":
            self._check_clusters()
        users = sum(self.cell_sizes)
        limits.check_size(self.stations, users, self.antennas, self.shape.per_antenna)
        return self

    def _check_clusters(self) -> None:
        if self.model != "uma":
            raise ValueError('fading = "clusters" needs model = "uma"')
        if self.carrier_ghz > _HIGHEST_CLUSTERS_GHZ:
            raise ValueError(f"the clusters are those for up to {_HIGHEST_CLUSTERS_GHZ:g} GHz")
        if 2 * math.prod(Panel.of(self.antennas)) != self.antennas:
            hint = "take an even number up to 16, or a multiple of 16"
            raise ValueError(f"{self.antennas} antennas fill no panel of two polarisations; {hint}")
        links = self.stations * sum(self.cell_sizes)
        limits.check_count("the network", links, limits.RAY_LINKS, "links with rays")

    def _take_urban_defaults(self) -> None:
        """They do not count as set, so they follow a later change of the model or the sites."""
        sectors = 3 * self.sites
        defaults = dict(zip(DEFAULTS_FOLLOW_MODEL, (sectors, 4, 16, 500.0), strict=True))
        vars(self).update({k: v for k, v in defaults.items() if k not in self.model_fields_set})
        if self.stations > sectors:
            raise ValueError(f"{self.sites} sites have {sectors} sectors, not {self.stations}")
        if not 100 <= self.site_distance_m <= 5000:
            raise ValueError("with uma, site_distance_m is from 100 to 5000")

    @property
    def shape(self) -> RadioShape:
        return RadioShape(self.subbands, self.user_antennas, self.layers)

    @property
    def coefficients(self) -> int:
        """Of one link."""
        return self.shape.per_antenna * self.antennas

    @property
    def cell_sizes(self) -> list[int]:
        sizes = self.users_per_cell
        return sizes if isinstance(sizes, list) else [sizes] * self.stations


class CsiSection(Section):
    """Imperfect channel knowledge."""

    error_db: Annotated[float, Field(ge=-300, le=30)] | None = None
    """The mean square error of a station's channel knowledge, over the channel's mean gain."""
    sounding: Literal["all", "busy"] = "all"
    """Which users sound. With `busy`, a station has no channel to a user without data."""
    noise_db: Annotated[float, Field(ge=-100, le=100)] | None = None
    """The variance of a sounded coefficient's error, whatever the link's gain: over the user's
    noise at the station's full power, and for one layer. Layers share the phone's power."""
    report_db: Annotated[float, Field(ge=-100, le=30)] | None = None
    """With `noise_db`: an own user's report of its channel has this error over the mean gain, and
    is used where it is the better."""


class ChannelsSection(Section):
    """How to read a channel file. Text in place of numbers names a variable of the file."""

    file: str | None = None
    """The channel file. `--channels` sets it too."""
    required: list[str] | None = None
    """Keys of this table that must be set before anything runs."""
    variable: str | None = None
    """The channels' name in the file, if it is not `h` or the only one."""
    imaginary: str | None = None
    """The variable that holds the imaginary part, if that is kept apart."""
    axes: str | list[str] | None = None
    """The names of its axes, such as `"user,station,antenna"`."""
    antennas: Annotated[int, Field(ge=1, le=limits.ANTENNAS)] | str | None = None
    """A station's antennas, to split an axis like `station*antenna`."""
    layout: Layout | None = None
    """A tool's usual axes, in place of `axes`."""
    convention: Literal["hermitian", "plain"] | None = None
    """A user receives hᴴw or h·w. Unset: `plain` with a `layout`, and else `hermitian`."""
    values: Literal["amplitude", "power", "power_db"] | None = None
    """What real numbers stand for."""
    draw: Index | None = None
    """The index to take on the `draw` axis."""
    subcarrier: Index | None = None
    """The index to take on the `subcarrier` axis, in place of `network.subbands`."""
    time: Index | None = None
    """The index to take on the `time` axis; with `interval_ms`, the one to start at."""
    interval_ms: Annotated[float, Field(ge=1e-6, le=1e9)] | None = None
    """The time between snapshots. With it, a run follows the `time` axis, and lasts as long as the
    file unless `motion.duration_ms` is less."""
    receive_antenna: Index | None = None
    """The index to take on the `receive_antenna` axis. Unset: users have all of them."""
    serving: list[Index] | list[list[Index]] | str | None = None
    """Each user's station, a matrix of zeros and ones, or `strongest`."""
    serving_base: Literal[0, 1] | None = None
    """The number of the first station in `serving`."""
    noise: float | list[float] | str | None = None
    """The noise power, or one for each user."""
    noise_db: Decibels | list[Decibels] | str | None = None
    """`noise` in dBW."""
    noise_dbm: Decibels | list[Decibels] | str | None = None
    """`noise` in dBm."""
    power: float | list[float] | str | None = None
    """The power limit, or one for each station."""
    power_db: Decibels | list[Decibels] | str | None = None
    """`power` in dBW."""
    power_dbm: Decibels | list[Decibels] | str | None = None
    """`power` in dBm."""
    weights: float | list[float] | str | None = None
    """The users' weights in the objective."""
    users_per_cell: Annotated[int, Field(ge=1)] | None = None
    """Keep only the first so many covered users of each cell."""
    station_positions: str | None = None
    """The variable with each station's x and y, for the report's map."""
    user_positions: str | None = None
    """The variable with each user's x and y."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        for rivals in _RIVALS.values():
            given = [key for key in rivals if getattr(self, key) is not None]
            if len(given) > 1:
                raise ValueError(f"give only one of {' and '.join(given)}")
        rows = [row for row in self.serving or () if isinstance(row, list)]
        if len(set(map(len, rows))) > 1:
            raise ValueError("the rows of serving differ in length")
        return self

    def sets(self, key: str) -> bool:
        """Whether it sets `key`, or another that stands in its place."""
        return any(getattr(self, rival, None) is not None for rival in _RIVALS.get(key, (key,)))
