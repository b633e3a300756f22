"""The latest message that a station holds from each of the others, and the prices in them."""

from itertools import accumulate

import numpy as np

from bs_agent.algorithms.view import Arrival
from protocol.arrays import Indices, Reals
from protocol.wire.backhaul import Kind, Message
from protocol.wire.payloads import Payload
from protocol.wire.records import Event


class Inbox:
    def __init__(self, serving: Indices, stations: int) -> None:
        self.users_per_cell: list[int] = np.bincount(serving, minlength=stations).tolist()
        self.rounds = [-1] * stations
        """The round of each station's latest message."""
        self.arrivals: dict[int, Arrival] = {}
        by_cell, ends = np.argsort(serving, kind="stable"), accumulate(self.users_per_cell)
        self._users_of = [
            by_cell[end - size : end] for size, end in zip(self.users_per_cell, ends, strict=True)
        ]
        self._prices = np.zeros(len(serving))

    def store(self, now_ms: float, message: Message, payload: Payload) -> Event:
        """Keep a message only if it is newer than the one held, so none applies twice or late."""
        sender = message.sender
        if message.round <= self.rounds[sender]:
            return Event.REPEATED if message.round == self.rounds[sender] else Event.OUT_OF_DATE
        self.rounds[sender] = message.round
        self.arrivals[sender] = Arrival(payload, now_ms)
        if message.kind is Kind.PRICES:
            self._prices[self._users_of[sender]] = payload
        return Event.DELIVERED

    def age_ms(self, now_ms: float, sender: int) -> float:
        """For a peer that has never been heard, the time since the run began."""
        return now_ms - (self.arrivals[sender].at_ms if sender in self.arrivals else 0.0)

    def prices(self) -> Reals:
        """[U] A copy of the other cells' prices. Those never heard of are 0."""
        return self._prices.copy()
