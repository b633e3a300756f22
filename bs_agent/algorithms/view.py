"""What a station knows when its algorithm is called."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bs_agent.maths.cell import Cell, Transmission
from protocol.arrays import NO_COMPLEXES, NO_INDICES, NO_REALS, Complexes, Indices, Reals
from protocol.settings import Demand
from protocol.wire.payloads import Payload
from protocol.wire.prices import Encoding


@dataclass(slots=True)
class Arrival:
    payload: Payload
    at_ms: float

    def copy(self) -> "Arrival":
        """An own message, which may be large, is read-only and so can be shared."""
        if isinstance(self.payload, np.ndarray) and self.payload.flags.writeable:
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


class Links:
    """What a station has learnt of its links. In this base they are ideal."""

    def delay_ms(self, peer: int) -> float:
        """How long a message to the peer may take."""
        return 0.0

    def has_heard(self) -> bool:
        """On a frame clock, whether anything at all has come from any peer."""
        return True

    def unconfirmed_ms(self, peer: int) -> float | None:
        """On a frame clock, the age of the last message to the peer until the peer confirms it."""
        return None


class Surroundings(NamedTuple):
    """What stays the same for a station throughout a run."""

    station: int = 0
    peers: tuple[int, ...] = ()
    links: Links = Links()
    frame_ms: float = 0.0
    encoding: Encoding = "float64"
    """Of prices."""
    moving: bool = False
    """Whether the channels change with time."""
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


_ALONE = Surroundings()


@dataclass
class View:
    """A station's power limit is 1, and so is each user's noise."""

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
    channel_error: float = 0.0
    """That variance for any user, over its mean gain."""
    price_ends_ms: Reals | float = np.inf
    """[U] When each of the other cells' `prices` ceases to hold; 0 if none has come."""
    arrivals: Mapping[int, Arrival] = field(default_factory=dict)
    queued: Reals | None = None
    known_at_ms: float = 0.0
    """The instant that `cell` describes."""
    doppler_hz: float = 0.0
    sounded: Cell | None = None
    """If `cell` is a prediction: the channels that it was made from."""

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
        helped: Reals = self.heard[self.cell.own].diagonal().real.clip(min=0.0)
        return helped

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
        return self.prices.take(self.cell.own, axis=-1)

    @property
    def others_prices(self) -> Reals:
        """[..., U] `prices`, with zero at the station's own users."""
        prices = self.prices.copy()
        prices.T[self.cell.own] = 0.0  # Much quicker than after an ellipsis.
        return prices
