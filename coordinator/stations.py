"""Which stations are running, the beams that they last had, and their way back after a crash."""

import math
from collections.abc import Sequence
from enum import Enum, auto

import numpy as np

from protocol.arrays import NO_COMPLEXES, NO_INDICES, Complexes, Flags
from protocol.errors import MessageError
from protocol.settings import StationSettings
from protocol.wire import control
from protocol.wire.envelopes import RELAY

Outbox = list[tuple[int, control.Down]]
"""(station, message) for the host to send."""


def name_of(member: int | None) -> str:
    return "the relay" if member == RELAY else f"station {member}"


class Presence(Enum):
    OPENING = auto()
    """Configured, but its beams are not yet on the air."""
    UP = auto()
    DOWN = auto()


class Stations:
    def __init__(
        self,
        members: Sequence[control.Join],
        settings: StationSettings,
        first_epoch: int,
        outbox: Outbox,
    ) -> None:
        self.presence = [Presence.OPENING] * len(members)
        self.epochs = [first_epoch] * len(members)
        self._shape, antennas = members[0].shape, members[0].antennas
        self.streams = [self._shape.streams_of(each.users) for each in members]
        leading = self._shape.leading
        self.beams = [np.zeros((*leading, len(own), antennas), complex) for own in self.streams]
        """Each one's last, in units of its power limit."""
        self.guest_beams = [(NO_INDICES, NO_COMPLEXES)] * len(members)
        """Each one's guests, and the same for them."""
        self.cells = [each.users for each in members]
        self.dying: set[int] = set()
        """Stations that have been told to crash. Their last records may be under way."""
        self.finals: dict[int, control.Final] = {}
        self._members = members
        self._settings = settings.encode()
        self._first_epoch = first_epoch
        self._outbox = outbox
        self._held_until_ms: dict[int, float] = {}
        """Stations that the scenario keeps down."""
        self._standing_by: set[int] = set()
        """Stations that are down, but have a new process."""
        for station in range(len(members)):
            self._configure(station, NO_COMPLEXES, 0.0)

    def __len__(self) -> int:
        return len(self._members)

    @property
    def wake_at_ms(self) -> float:
        if not self._standing_by:
            return math.inf
        return min(self._held_until_ms.get(station, 0.0) for station in self._standing_by)

    @property
    def running(self) -> int:
        return self.presence.count(Presence.UP)

    @property
    def have_reported(self) -> bool:
        return not self.dying and self.finals.keys() >= set(self.alive())

    def that_are(self, *presences: Presence) -> list[int]:
        return [station for station, own in enumerate(self.presence) if own in presences]

    def alive(self) -> list[int]:
        return self.that_are(Presence.UP, Presence.OPENING)

    def expected(self) -> list[int]:
        """The stations that are running, or that the scenario will restart."""
        return [
            station
            for station, presence in enumerate(self.presence)
            if presence is not Presence.DOWN
            or self._held_until_ms.get(station, math.inf) < math.inf
        ]

    def check(self, station: int, update: control.Transmit) -> None:
        progress, per_guest = update.progress, self._shape.subbands * self._members[0].antennas
        if (
            update.beams.shape != self.beams[station].shape
            or update.guest_beams.size != len(update.emission.guests) * per_guest
            or len(progress.stale_peers) != len(progress.stale_ages_ms)
            or len(progress.metric_names) != len(progress.metric_values)
            or max((0, *progress.stale_peers, *progress.unsettled)) >= len(self)
        ):
            raise MessageError("its update does not fit the network")

    def note_beams(self, station: int, update: control.Transmit) -> None:
        self.beams[station] = update.beams
        self.guest_beams[station] = update.emission.guests, update.guest_beams

    def order(self, station: int, message: control.Down) -> None:
        self._outbox.append((station, message))

    def amend(self, settings: StationSettings) -> None:
        if (encoded := settings.encode()) != self._settings:
            self._settings = encoded
            for station in self.alive():
                self.order(station, control.Amend(encoded))

    def mark_down(self, station: int) -> None:
        self.presence[station] = Presence.DOWN
        self._standing_by.discard(station)

    def hold_down(self, station: int, until_ms: float) -> None:
        self._held_until_ms[station] = max(until_ms, self._held_until_ms.get(station, 0.0))

    def move_hold(self, station: int, until_ms: float) -> None:
        if station in self._held_until_ms:
            self._held_until_ms[station] = until_ms

    def stand_by(self, station: int) -> None:
        self._standing_by.add(station)

    def restart_due(self, now_ms: float, in_mid_run: bool, keep_beams: bool) -> None:
        for station in sorted(self._standing_by):
            if self._held_until_ms.get(station, 0.0) <= now_ms:
                self._standing_by.remove(station)
                self._held_until_ms.pop(station, None)
                self.presence[station] = Presence.OPENING
                if in_mid_run:
                    self.epochs[station] += 1
                    self._configure(
                        station, self.beams[station] if keep_beams else NO_COMPLEXES, now_ms
                    )
                else:
                    self._configure(station, NO_COMPLEXES, 0.0)

    def beams_by_user(self, with_guests: Flags | None = None) -> Complexes:
        """[subband, user, layer, antenna] in the network's own units.

        `with_guests[M, U]` adds an axis of stations in front, and their beams for those guests.
        """
        first, (subbands, _, layers) = self._members[0], self._shape
        rows = 1 if with_guests is None else len(self)
        beams = np.zeros((rows, subbands, first.total_users * layers, first.antennas), complex)
        for station, member in enumerate(self._members):
            row, scale = beams[station % rows], math.sqrt(member.power / subbands)
            row[:, self.streams[station]] = self.beams[station] * scale
            guests, theirs = self.guest_beams[station]
            if with_guests is not None and len(guests):
                row[:, guests] = theirs * scale * with_guests[station, guests // layers, None]
        beams = beams.reshape(rows, subbands, first.total_users, layers, first.antennas)
        return beams[0] if with_guests is None else beams

    def _configure(self, station: int, beams: Complexes, now_ms: float) -> None:
        epoch = self.epochs[station]
        self.order(
            station, control.Configure(self._settings, self._first_epoch, epoch, beams, now_ms)
        )
