"""The interface that every algorithm implements."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import ClassVar, NamedTuple

import numpy as np

from bs_agent.algorithms.view import View
from bs_agent.maths.cell import Cell, Transmission
from protocol.arrays import Complexes, Flags, Reals
from protocol.settings import OptionValue
from protocol.wire.payloads import Payload


class Schedule(Enum):
    LOCAL = "local"
    """No exchange at all, and one update; or one a frame, if channels move."""
    ROUND_ROBIN = "round-robin"
    """Turn t is station t mod M's. The others send it their prices, and it updates."""
    ALL_TO_ALL = "all-to-all"
    """All stations send their prices to all others, then update at once."""
    ALL_TO_ALL_INNER = "all-to-all-inner"
    """The same, but they keep updating on frozen prices until the sum rate settles."""
    FRAMES = "frames"
    """Each station updates once a frame, and nobody waits for a message."""
    LOCAL_FRAMES = "local-frames"
    """The same frames, with no exchange at all."""

    @property
    def on_frames(self) -> bool:
        return self in (Schedule.FRAMES, Schedule.LOCAL_FRAMES)

    @property
    def uses_backhaul(self) -> bool:
        return self not in (Schedule.LOCAL, Schedule.LOCAL_FRAMES)


class Step(NamedTuple):
    """An update with more to say than its beams."""

    sent: Transmission | Complexes
    """The beams, or what `view.cell.transmit` made of them."""
    rejected: Flags | bool = False
    """The algorithm tried new beams and kept the old ones."""
    effort: int = 1
    """How many plain updates' worth of computing it took."""
    unfinished: Flags | bool = False
    """The run must not converge yet, even if the objective stands still."""


@dataclass(frozen=True)
class Prices:
    """A message that travels in the run's price encoding, and ends up in the peer's `prices`."""

    values: Reals
    """[N] One number of at least 0 for each own user."""


class Caps(NamedTuple):
    """Limits on the iterations of `Schedule.ALL_TO_ALL_INNER`."""

    inner: int
    """Updates on one exchange."""
    outer: int
    """Exchanges in the run."""


class Algorithm(ABC):
    """One station's part of an algorithm. Each station makes its own instance."""

    name: ClassVar[str]
    schedule: ClassVar[Schedule] = Schedule.ROUND_ROBIN
    batched: ClassVar[bool] = False
    """Whether it keeps no state that a draw owns, and takes a leading axis of draws."""
    needs_neighbour_reports: ClassVar[bool] = False
    """Whether its users measure each station apart, for `view.reports`."""
    sends_only_news: ClassVar[bool] = False
    """On a frame clock: it falls silent by itself, so a run ends only once all is confirmed."""
    updates_at_frame_start: ClassVar[bool] = False
    """While channels move: it acts on new channels at once, with its users' last measurement."""
    frames_per_review: ClassVar[int] = 1
    """While channels move: `recipients` is asked once in so many frames."""

    # Only a built-in algorithm's are used.
    colour: ClassVar[str | None] = None
    """In every figure."""
    is_reference: ClassVar[bool] = False
    """Whether the others in a comparison are measured against it."""
    sets_schedules_defaults: ClassVar[bool] = False
    """Whether others on its schedule get its `message` and `iteration_caps` by default."""

    def __init_subclass__(cls) -> None:
        """A variant of an algorithm inherits neither its name nor its promise of batching."""
        cls.name = vars(cls).get("name", cls.__name__)
        cls.batched = vars(cls).get("batched", False)

    def __init__(self, options: Mapping[str, OptionValue]) -> None:
        self.options = options

    @classmethod
    def objection(cls, users_per_cell: Sequence[int]) -> str | None:
        """Why the algorithm cannot run on such a network, if it cannot."""
        return None

    @classmethod
    def iteration_caps(cls, options: Mapping[str, OptionValue]) -> Caps | None:
        return None

    def prices(self, cell: Cell, wanted: Reals, interference: Reals) -> Reals:
        """[..., N] One number of at least 0 for each own user: by default its T-price."""
        return cell.utility.prices(wanted, interference)

    def recipients(self, view: View) -> Sequence[int]:
        """On a frame clock, the peers for which `message` is called in this frame."""
        return view.peers

    def repeat_ms(self) -> float | None:
        """On a frame clock, the period at which it sends again anyway, if there is one.

        Only the first message to each peer is then confirmed and repaired.
        """
        return None

    def message(self, view: View, peer: int) -> Payload | Prices:
        """What to tell `peer` in this round or frame: an array, bytes, `Prices` or None.

        None sends nothing on a frame clock, and an empty message on a schedule that waits.
        """
        return Prices(view.own_prices)

    def repair(self, view: View, peer: int) -> Payload | Prices:
        """On a frame clock, what to send to a peer that may have missed the last message.

        None sends that message again.
        """
        return None

    @abstractmethod
    def update(self, view: View) -> Complexes | Step:
        """[..., N, K] The station's next beams, of total power at most 1."""


def keep_unless_worse(current: Transmission, tried: Transmission, worse: Flags) -> Step:
    """`tried`, except in the draws where it is `worse[...]`."""
    if worse.ndim == 0:
        return Step(current if worse else tried, bool(worse))
    for old, new in zip(current, tried, strict=True):
        np.copyto(new, old, where=worse.reshape(-1, *[1] * (np.ndim(new) - 1)))
    return Step(tried, worse)
