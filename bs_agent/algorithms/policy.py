"""When a station sends, to whom, and what."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

from bs_agent.algorithms.view import View
from protocol.arrays import Reals
from protocol.wire.payloads import Payload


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
    """This base sends the station's prices to every peer, each time that its schedule asks.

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

    @classmethod
    def recipients_of_stack(cls, stack: Sequence[Self], view: View) -> list[list[int]]:
        """For an algorithm that `takes_stacks`. `message` and `repair` get this view too."""
        raise NotImplementedError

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
