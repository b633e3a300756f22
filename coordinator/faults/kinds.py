"""The kinds of fault. Each is one class here, whose own fields become keys of `[[fault]]`."""

import math
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar

from protocol.errors import InputError
from protocol.wire.control import Effect, Inject

KINDS: dict[str, type["Fault"]] = {}
Ends = tuple[int | str, int | str]
"""Two nodes of the backhaul, each a station's number or a router's name."""


@dataclass(frozen=True, kw_only=True)
class Fault:
    kind: ClassVar[str]
    effect: ClassVar[Effect]
    names_stations: ClassVar[bool] = True
    """Whether a scenario gives it `station` or `stations`."""
    strikes_stations: ClassVar[bool] = False
    """Whether it does harm even where nothing is sent."""

    stations: tuple[int, ...]
    at_ms: float | None = None
    at_turn: int | None = None
    duration_ms: float = math.inf

    def __init_subclass__(cls) -> None:
        KINDS[cls.kind] = cls

    @classmethod
    def own_fields(cls) -> list[Any]:
        """The dataclass fields that this kind adds to those of every fault."""
        return list(fields(cls))[len(fields(Fault)) :]

    def in_network_of(self, stations: int) -> list["Fault"]:
        """The faults to fire for this one: by default, one for each station that it names."""
        return [replace(self, stations=(station,)) for station in self.stations]

    def order_for(self, station: int, until_ms: float) -> Inject | None:
        """By default, the kind's own fields fill the order's fields of the same names."""
        own = {each.name: getattr(self, each.name) for each in self.own_fields()}
        return Inject(self.effect, until_ms, **own) if station in self.stations else None


@dataclass(frozen=True, kw_only=True)
class Crash(Fault):
    """The station's process is killed. A new one takes over when the fault ends."""

    kind = "crash"
    effect = Effect.KILL
    strikes_stations = True


@dataclass(frozen=True, kw_only=True)
class Pause(Fault):
    """The station's process is stopped, and its messages wait for it."""

    kind = "pause"
    effect = Effect.FREEZE
    strikes_stations = True


@dataclass(frozen=True, kw_only=True)
class Slow(Fault):
    """Each of the station's updates takes `extra_ms` longer."""

    kind = "slow"
    effect = Effect.SLOW
    strikes_stations = True

    extra_ms: float
    """The time added to each update."""


@dataclass(frozen=True, kw_only=True)
class Corrupt(Fault):
    """The station's prices leave it multiplied by `factor`, and it does not know."""

    kind = "corrupt"
    effect = Effect.CORRUPT

    factor: float
    """What its prices are multiplied by."""


@dataclass(frozen=True, kw_only=True)
class Partition(Fault):
    """No message passes between `stations` and `others`, which by default are all the rest."""

    kind = "partition"
    effect = Effect.PARTITION

    others: tuple[int, ...] = ()
    """The other side, if it is not all the rest."""
    one_way: bool = False
    """Only messages from `stations` to `others` are cut."""

    def __post_init__(self) -> None:
        if set(self.stations) & set(self.others):
            raise InputError("a station cannot be on both sides of a partition")

    def in_network_of(self, stations: int) -> list[Fault]:
        rest = tuple(station for station in range(stations) if station not in self.stations)
        if not rest:
            raise InputError("a partition names every station; name only those of one side")
        return [replace(self, others=self.others or rest)]

    def order_for(self, station: int, until_ms: float) -> Inject | None:
        if station in self.others:
            return Inject(self.effect, until_ms, peers=self.stations)
        if station in self.stations and not self.one_way:
            return Inject(self.effect, until_ms, peers=self.others)
        return None


@dataclass(frozen=True, kw_only=True)
class Cut(Fault):
    """The hop `between` two nodes drops what is on it, and carries nothing in either direction."""

    kind = "cut"
    effect = Effect.CUT
    names_stations = False

    between: Ends
    """The two ends of the hop, in place of `station`."""

    def in_network_of(self, stations: int) -> list[Fault]:
        return [self]

    def order_for(self, station: int, until_ms: float) -> Inject | None:
        """In a mesh, `stations` are its ends. Behind a relay no station is told."""
        peers = tuple(end for end in self.stations if end != station)
        return Inject(self.effect, until_ms, peers=peers) if station in self.stations else None
