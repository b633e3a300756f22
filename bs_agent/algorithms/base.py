"""The interface that every algorithm implements."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from pathlib import Path
from typing import Any, ClassVar

from bs_agent.algorithms.view import View
from bs_agent.maths.cell import Cell, Transmission
from protocol.arrays import Complexes, Flags, Reals
from protocol.wire.payloads import Payload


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

    @property
    def beams(self) -> Complexes:
        return self.sent.beams if isinstance(self.sent, Transmission) else self.sent


@dataclass(frozen=True)
class Prices:
    """A message that travels in the run's price encoding, and ends up in the peer's `prices`."""

    values: Reals
    """[N] One number of at least 0 for each own user."""
    last_ms: Reals | None = None
    """[N] With demand, on a frame clock: how long each holds. Such a message is never repaired."""
    worths: Reals | None = None
    """[N] Under joint transmission, on a frame clock: a second number of at least 0 for each."""


class SendPolicy:
    """When a station sends, to whom, and what. This base sends its prices to every peer.

    An algorithm is its own policy, unless it leaves that to its schedule: see `defaults.py`.
    """

    needs_neighbour_reports: ClassVar[bool] = False
    """Whether its users measure each station apart, for `view.reports`."""
    sends_only_news = False
    """On a frame clock: it falls silent by itself, so a run ends only once all is confirmed."""
    frames_per_review = 1
    """In a timed run: `recipients` is asked once in so many frames."""

    def __init__(self, options: Mapping[str, Any]) -> None:
        self.options = options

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
    stays_within_site: ClassVar[bool] = False
    """Whether its only peers are the other sectors of its mast."""
    takes_stacks: ClassVar[bool] = False
    """Whether it has `update_stack` and `recipients_of_stack`, for several stations at once."""

    def __init_subclass__(cls) -> None:
        """A variant of an algorithm inherits neither its name nor its promise of batching."""
        cls.name = vars(cls).get("name", cls.__name__)
        cls.batched = vars(cls).get("batched", False)

    @classmethod
    def objection(cls, users_per_cell: Sequence[int]) -> str | None:
        """Why the algorithm cannot run on such a network, if it cannot."""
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
