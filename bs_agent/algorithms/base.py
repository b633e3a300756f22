"""The interface that every algorithm implements."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from bs_agent.algorithms.policy import SendPolicy
from bs_agent.algorithms.view import View
from bs_agent.maths.cell import Cell, Transmission
from protocol.arrays import Complexes, Flags, Indices, Reals


class Schedule(Enum):
    LOCAL = "local"
    """No exchange at all, and one update; or one a frame, in a timed run."""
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


@dataclass(frozen=True)
class Step:
    """An update with more to say than its beams."""

    sent: Transmission | Complexes
    """The beams, or what `view.cell.transmit` made of them."""
    rejected: Flags | bool = False
    """The algorithm tried new beams and kept the old ones."""
    effort: int = 1
    """How many plain updates' worth of computing it took."""
    unfinished: Flags | bool = False
    """The run must not converge yet, even if the objective stands still."""
    metrics: Mapping[str, Any] | None = None
    """Numbers of the algorithm's own, by name, for the trace and the result."""


class Steps(NamedTuple):
    """The same for a stack of stations."""

    beams: Complexes
    efforts: Indices
    unfinished: Flags


class Caps(NamedTuple):
    """Limits on the iterations of `Schedule.ALL_TO_ALL_INNER`."""

    inner: int
    """Updates on one exchange."""
    outer: int
    """Exchanges in the run."""


class Algorithm(SendPolicy, ABC):
    """One station's part of an algorithm. Each station makes its own instance."""

    name: ClassVar[str]
    schedule: ClassVar[Schedule] = Schedule.ROUND_ROBIN
    batched: ClassVar[bool] = False
    """Whether it keeps no state that a draw owns, and takes a leading axis of draws or subbands."""
    per_subband: ClassVar[bool] = False
    """Whether each subband gets an instance of its own. Else only a `batched` one takes several."""
    updates_at_frame_start: ClassVar[bool] = False
    """In a timed run: it acts on new channels at once, with its users' last measurement."""
    transmits_jointly: ClassVar[bool] = False
    """Whether it is sent the data of `view.guests`, and may return beams [U, K] for them too."""
    forwards_only_what_fits: ClassVar[bool] = False
    """Whether a helper is sent no data that a thin hop would carry only in part."""
    data_files: ClassVar[Sequence[str | Path]] = ()
    """The files that it reads, by their paths from its own. A sweep notices a change in them."""

    # Only a built-in algorithm's are used.
    colour: ClassVar[str | None] = None
    """In every figure."""
    shares: ClassVar[str] = "prices"
    """What crosses the backhaul, if anything does, in the ladder's legend."""
    interferes: ClassVar[bool] = True
    """False only for a yardstick, on an air that carries nothing between cells."""
    is_reference: ClassVar[bool] = False
    """Whether the others in a comparison are measured against it."""
    stays_within_site: ClassVar[bool] = False
    """Whether its only peers are the other sectors of its mast."""
    takes_stacks: ClassVar[bool] = False
    """Whether `update_stack` and `recipients_of_stack` serve several stations in one call."""

    def __init_subclass__(cls) -> None:
        """A variant of an algorithm inherits neither its name nor its promise of batching."""
        cls.name = vars(cls).get("name", cls.__name__)
        cls.batched = vars(cls).get("batched", False)

    @classmethod
    def objection(cls, users_per_cell: Sequence[int]) -> str | None:
        """Why the algorithm cannot run on such a network, if it cannot."""
        return None

    @classmethod
    def iteration_caps(cls, options: Mapping[str, Any]) -> Caps | None:
        return None

    def allows_for_errors(self) -> bool:
        """Whether `outside` includes what the cell's own beams will leak by `view.uncertainty`."""
        return False

    def prices(self, cell: Cell, wanted: Reals, interference: Reals) -> Reals:
        """[..., N] One number of at least 0 for each own user: by default its T-price."""
        return cell.utility.prices(wanted, interference)

    @abstractmethod
    def update(self, view: View) -> Complexes | Step:
        """[..., N, K] The station's next beams, of total power at most 1."""

    @classmethod
    def update_stack(cls, stack: Sequence[Self], view: View) -> Steps:
        """`view` has a row for each instance in the stack."""
        raise NotImplementedError


def keep_unless_worse(current: Transmission, tried: Transmission, worse: Flags) -> Step:
    """`tried`, except in the draws where it is `worse[...]`."""
    if worse.ndim == 0:
        return Step(current if worse else tried, bool(worse))
    for old, new in zip(current, tried, strict=True):
        np.copyto(new, old, where=worse.reshape(-1, *[1] * (np.ndim(new) - 1)))
    return Step(tried, worse)
