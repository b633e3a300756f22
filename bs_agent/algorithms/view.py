"""What a station knows when its algorithm is called, and what it expects of inexact channels."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from bs_agent.maths.cell import Cell, Transmission
from bs_agent.maths.joint import help_in
from protocol.arrays import NO_COMPLEXES, NO_INDICES, NO_REALS, Complexes, Flags, Indices, Reals
from protocol.radio.shape import FLAT, RadioShape
from protocol.radio.utility import LN2, Utility
from protocol.settings import Demand, SoundingRules
from protocol.wire.payloads import Payload
from protocol.wire.prices import Encoding


@dataclass(slots=True)
class Arrival:
    payload: Payload
    at_ms: float
    are_prices: bool = True

    def copy(self) -> "Arrival":
        """An own message, which may be large, is read-only and so can be shared."""
        if self.are_prices and isinstance(self.payload, np.ndarray):
            return Arrival(self.payload.copy(), self.at_ms)
        return self


class Received(NamedTuple):
    payload: Payload
    """An array, bytes, or None for an empty message. Prices come as an array."""
    age_ms: float
    """The time since it arrived."""


class NeighbourReports(NamedTuple):
    """What each own user measures of its 8 strongest neighbours, over its noise. Others are 0."""

    interference: Reals
    """[M, N] What its beams deliver now."""
    reference: Reals
    """[M, N] What a beam aimed at nobody would deliver on average."""


class Links(NamedTuple):
    """What a station has learnt of its links so far."""

    delays_ms: Reals
    """[M] How long a message to each peer may take; 0 to itself."""
    waited_ms: Reals
    """[M] On a frame clock, the age of the last message until the peer confirms it; else NaN."""
    has_heard: Flags | bool = True
    """On a frame clock, whether anything at all has come from another site."""

    @classmethod
    def ideal(cls, stations: int) -> "Links":
        return cls(np.zeros(stations), np.full(stations, np.nan))

    def delay_ms(self, peer: int) -> float:
        return float(self.delays_ms[peer])

    def unconfirmed_ms(self, peer: int) -> float | None:
        return None if np.isnan(self.waited_ms[peer]) else float(self.waited_ms[peer])


class Surroundings(NamedTuple):
    """All but `links` stays the same for a station throughout a run."""

    station: int = 0
    peers: tuple[int, ...] = ()
    links: Links = Links.ideal(1)
    frame_ms: float = 1.0
    encoding: Encoding = "float64"
    """Of prices."""
    moving: bool = False
    """Whether the channels change with time."""
    timed: bool = False
    """Whether the run has a set duration, as with motion or demand, and so need not converge."""
    demand: Demand | None = None
    """None if users always have data."""
    serving: Indices = np.empty(0, int)
    weights: Reals | float = 1.0
    """[U] Over their mean."""
    csi_error: float = 0.0
    """The variance of a fresh estimate of a coefficient, over its mean gain."""
    joint_stations: int = 0
    predicts: bool = False
    """Whether `cell` has the channels that are expected while the next beams are in use."""
    ignores_link_phases: bool = False
    """In a measured file, a link's common phase may be anything."""
    shape: RadioShape = FLAT
    sounding: SoundingRules = SoundingRules()
    """If only busy users sound, the channels of the others are 0."""
    free_sites: tuple[int, ...] = ()
    """Each station's site, if the sectors of one talk for nothing."""


_ALONE = Surroundings()


@dataclass
class View:
    """A station's power limit is 1, and so is each user's noise, on each subband.

    A user with several layers is so many users here, each with its share of the user's queue.
    """

    cell: Cell
    sent: Transmission
    """The beams now on the air, and the powers that they deliver."""
    outside: Reals
    """[..., N] Noise plus other cells' interference, as the own users last measured it."""
    prices: Reals
    """[..., U] The latest price of every user in the network, the station's own included."""
    surroundings: Surroundings = _ALONE
    now_ms: float = 0.0
    measured: NeighbourReports | None = None
    uncertainty: Reals | None = None
    """[N] The variance by which each coefficient of an own user will be off, if at all."""
    channel_error: Reals | float = 0.0
    """That variance for any user, over its mean gain."""
    price_ends_ms: Reals | float = np.inf
    """[U] When each of the other cells' `prices` ceases to hold; 0 if none has come."""
    arrivals: Mapping[int, Arrival] = field(default_factory=dict)
    queued: Reals | None = None
    known_at_ms: float = 0.0
    """The instant that `cell` describes."""
    doppler_hz: float = 0.0
    sounded: Complexes | None = None
    """[U, K] The channels of that instant, even if `cell` has a prediction."""
    noise_left: Reals | None = None
    """[U] The variance that noisy sounding adds to the error of each coefficient."""
    busy_frames: Reals | None = None
    """[U] If only busy users sound: for how many frames on end each has done so."""
    stations: Indices = field(default_factory=lambda: NO_INDICES)
    """In a stack: each row's."""

    # Under joint transmission.
    guests: Indices = field(default_factory=lambda: NO_INDICES)
    """The other cells' users whose data is reaching the station."""
    heard: Complexes = field(default_factory=lambda: NO_COMPLEXES)
    """[U, N] The amplitude that other stations deliver of user u's data to each own user, as last
    measured. It is 0 unless u is an own user or a guest."""
    worths: Reals = field(default_factory=lambda: NO_REALS)
    """[U] The latest `Prices.worths` of the other cells' users; 0 if none has come."""

    @property
    def backlog_bytes(self) -> Reals:
        """[..., N] What waits to be sent to each own user: infinite, unless there is demand."""
        return np.full(self.outside.shape, np.inf) if self.queued is None else self.queued.copy()

    @property
    def helped(self) -> Reals:
        """[N] The part of `heard` that adds to each own user's wanted amplitude in phase 0."""
        return help_in(self.heard, self.cell.own)

    @property
    def station(self) -> int:
        return self.surroundings.station

    @property
    def peers(self) -> tuple[int, ...]:
        """The other stations' numbers."""
        return self.surroundings.peers

    @property
    def serving(self) -> Indices:
        """[U] Each user's station."""
        return self.surroundings.serving.copy()

    @property
    def inbox(self) -> dict[int, Received]:
        """The latest message from each peer that has been heard, in the peers' order."""
        return {
            peer: Received(arrival.payload, self.now_ms - arrival.at_ms)
            for peer, arrival in sorted(self.arrivals.items())
        }

    @property
    def reports(self) -> NeighbourReports:
        if self.measured is None:
            raise LookupError("view.reports needs `needs_neighbour_reports = True` and a backhaul")
        return self.measured

    @property
    def interference(self) -> Reals:
        """[..., N] I: all interference and noise at each own user."""
        return self.outside + self.sent.inside

    @property
    def own_prices(self) -> Reals:
        """[..., N]"""
        return self.cell.at_own(self.prices)

    @property
    def others_prices(self) -> Reals:
        """[..., U] `prices`, with zero at the station's own users."""
        return self.cell.with_own(self.prices, 0.0)

    def as_stack(self) -> "View":
        """One station's view as a stack of one."""

        def row(value: Any) -> Any:
            return value if value is None else np.asarray(value)[None]

        cell, links = self.cell, Links._make(map(row, self.surroundings.links))
        has_data = cell.has_data if cell.has_data is True else row(cell.has_data)
        arrays = ["outside", "prices", "uncertainty", "channel_error", "price_ends_ms", "queued"]
        arrays += ["noise_left", "busy_frames"]
        stack = replace(self, **{name: row(getattr(self, name)) for name in arrays})
        channels, own, weights = row(cell.channels), row(cell.own), row(cell.weights)
        stack.cell = Cell(channels, own, weights, cell.utility_name, has_data)
        stack.sent, stack.stations = Transmission._make(map(row, self.sent)), row(self.station)
        stack.surroundings = self.surroundings._replace(links=links)
        stack.measured = self.measured and NeighbourReports._make(map(row, self.measured))
        return stack


def expected_outside(view: View) -> Reals:
    """[..., N] `outside`, plus what the cell's other beams leak through errors in its channels.

    Without that, a station would serve many users behind nulls that it cannot keep.
    """
    return with_errors(view.outside, view.sent, view.uncertainty)


def with_errors(outside: Reals, sent: Transmission, uncertainty: Reals | None) -> Reals:
    if uncertainty is None:
        return outside
    powers = np.vecdot(sent.beams, sent.beams).real
    expected: Reals = outside + uncertainty * (np.add.reduce(powers, -1, keepdims=True) - powers)
    return expected


def channel_errors(view: View) -> Reals:
    """[..., U] The variance by which each coefficient will be off; 0 for a user who is unheard."""
    channels = view.cell.channels
    gains = np.vecdot(channels, channels).real / channels.shape[-1]
    errors: Reals = np.asarray(view.channel_error)[..., None] * gains
    return errors if view.noise_left is None else errors + view.noise_left * (gains > 0)


def expected_prices(view: View) -> Reals:
    """[..., N] The own users' prices at that interference."""
    return view.cell.utility.prices(view.sent.wanted, expected_outside(view) + view.sent.inside)


def typical_cost(utility: Utility) -> float:
    """What its interference costs a served user, T·I: 1/ln2, or if fair, that over about 3 nats."""
    return 0.5 if utility.is_fair else 1 / LN2


def most_sinr(view: View) -> float:
    """With demand, a user is given what the best modulation needs, and no more."""
    demand = view.surroundings.demand
    return demand.max_sinr if demand else math.inf
