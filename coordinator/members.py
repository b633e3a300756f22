"""The stations and the relay: who runs, what each last had, and the way back after a crash."""

import math
from collections.abc import Sequence
from dataclasses import fields, replace
from enum import Enum, auto
from itertools import starmap
from typing import Any

import numpy as np

from coordinator.plan import Plan
from protocol.arrays import NO_COMPLEXES
from protocol.errors import MessageError
from protocol.links.plan import Hop, HopCounts, LinkPlan
from protocol.radio.utility import UTILITIES
from protocol.settings import RelaySettings, StationSettings
from protocol.wire import control
from protocol.wire.envelopes import RELAY


class Presence(Enum):
    OPENING = auto()
    """Configured, but its beams are not yet on the air."""
    UP = auto()
    DOWN = auto()


class Change(Enum):
    """Of the process of a station or of the relay."""

    JOINED = auto()
    LOST = auto()
    LOST_FOR_GOOD = auto()


News = control.Up | Change | Exception
"""Of a member, or of a stranger. An exception says why its message is invalid."""
Outbox = list[tuple[int, control.Down]]
"""(member, message) for the host to send."""


def name_of(member: int | None) -> str:
    return "the relay" if member == RELAY else f"station {member}"


class Stations:
    def __init__(
        self, members: Sequence[control.Join], plan: Plan, first_epoch: int, outbox: Outbox
    ) -> None:
        self.members = members
        self.presence = [Presence.OPENING] * len(members)
        self.epochs = [first_epoch] * len(members)
        self.cells = [each.users for each in members]
        self.streams = list(map(plan.shape.streams_of, self.cells))
        leading, antennas, users = plan.shape.leading, members[0].antennas, members[0].total_users
        self.beams = [np.zeros((*leading, len(own), antennas), complex) for own in self.streams]
        """Each one's last, in units of its power limit."""
        self.updates: dict[int, control.Transmit] = {}
        """Each one's last, which has the beams for any guests."""
        weights, covered = np.zeros(users), np.zeros(users, bool)
        for member in members:
            weights[member.users], covered[member.covered] = member.weights, True
        self.utility = UTILITIES[plan.settings.utility](weights, covered)
        self.dying: set[int] = set()
        """Stations that have been told to crash. Their last records may be under way."""
        self.held_until_ms: dict[int, float] = {}
        """Stations that the scenario keeps down."""
        self.standing_by: set[int] = set()
        """Stations that are down, but have a new process."""
        self.finals: dict[int, control.Final] = {}
        self._plan = plan
        self._opening = control.Configure(plan.settings.encode(), first_epoch, first_epoch)
        self._outbox = outbox
        outbox += [(station, self._opening) for station in range(len(members))]

    def __len__(self) -> int:
        return len(self.members)

    @property
    def wake_at_ms(self) -> float:
        times_ms = [self.held_until_ms.get(station, 0.0) for station in self.standing_by]
        return min(times_ms, default=math.inf)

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
        returning = [each for each, until_ms in self.held_until_ms.items() if until_ms < math.inf]
        return sorted({*self.alive(), *returning})

    def check(self, station: int, message: control.Transmit | control.Sample) -> None:
        shape = self.beams[station].shape
        if isinstance(message, control.Sample):
            if self._plan.modem and message.expected.shape[1:] != shape[:-1]:
                raise MessageError("what it expects does not fit its users")
            return
        progress, per_guest = message.progress, self._plan.shape.subbands * shape[-1]
        if (
            message.beams.shape != shape
            or message.guest_beams.size != len(message.emission.guests) * per_guest
            or len(progress.stale_peers) != len(progress.stale_ages_ms)
            or len(progress.metric_names) != len(progress.metric_values)
            or max((0, *progress.stale_peers, *progress.unsettled)) >= len(self)
        ):
            raise MessageError("its update does not fit the network")

    def order(self, station: int, message: control.Down) -> None:
        self._outbox.append((station, message))

    def amend(self, settings: StationSettings) -> None:
        if (encoded := settings.encode()) != self._opening.settings:
            self._opening = self._opening._replace(settings=encoded)
            for station in self.alive():
                self.order(station, control.Amend(encoded))

    def restart_due(self, now_ms: float, in_mid_run: bool) -> None:
        for station in sorted(self.standing_by):
            if self.held_until_ms.get(station, 0.0) <= now_ms:
                self.standing_by.remove(station)
                self.held_until_ms.pop(station, None)
                self.presence[station] = Presence.OPENING
                self.epochs[station] += in_mid_run
                order = self._opening._replace(epoch=self.epochs[station])
                if in_mid_run:
                    beams = NO_COMPLEXES if self._plan.silent_when_down else self.beams[station]
                    order = order._replace(beams=beams, now_ms=now_ms)
                self.order(station, order)


class RelayHandle:
    def __init__(self, plan: Plan, first_epoch: int, outbox: Outbox) -> None:
        assert plan.topology is not None
        self.settings = RelaySettings(plan.topology, plan.links)
        self.is_ready = self._is_collecting = False
        self.is_done = False
        """It has sent its counts, or never will."""
        self.outage: dict[str, Any] | None = None
        """Its entry in the history, while the relay's process is gone."""
        self._first_epoch, self._outbox = first_epoch, outbox
        self._counts = np.zeros((len(plan.topology.hops), len(fields(HopCounts))), np.int64)
        self._earlier_counts = self._counts
        """The last that the relay's dead processes reported."""
        self.order(control.Configure(self.settings.encode(), first_epoch, first_epoch))

    @property
    def hops(self) -> dict[Hop, HopCounts]:
        counts = starmap(HopCounts, self._counts.tolist())
        return dict(zip(self.settings.topology.hops, counts, strict=True))

    def order(self, message: control.Down) -> None:
        if not (self.is_done or self.outage):
            self._outbox.append((RELAY, message))

    def amend(self, links: LinkPlan) -> None:
        self.settings = replace(self.settings, links=links)
        self.order(control.Amend(self.settings.encode()))

    def restart(self, now_ms: float) -> None:
        assert self.outage is not None
        self.outage["until_ms"], self.outage, self._earlier_counts = now_ms, None, self._counts
        epoch = self._first_epoch
        self.order(control.Configure(self.settings.encode(), epoch, epoch + 1))

    def collect(self) -> None:
        if not self._is_collecting:
            self._is_collecting = True
            self.order(control.Collect())

    def note_counts(self, report: control.HopReport) -> None:
        if report.counts.shape != (self._counts.size,):
            raise MessageError("the counts do not fit the topology")
        if not (self.is_done or self.outage):
            self._counts = self._earlier_counts + report.counts.reshape(self._counts.shape)
            self.is_done = report.is_final
