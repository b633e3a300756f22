"""The latest message that a station holds from each of the others, and the prices in them."""

from itertools import accumulate

import numpy as np

from bs_agent.algorithms.view import Arrival
from protocol.arrays import Indices, Reals
from protocol.wire.backhaul import Kind, Message
from protocol.wire.payloads import Payload
from protocol.wire.records import Event


class Inbox:
    def __init__(
        self,
        serving: Indices,
        stations: int,
        weights: Reals | float = 1.0,
        has_demand: bool = False,
    ) -> None:
        self.serving = serving
        self.weights = weights
        self.users_per_cell: list[int] = np.bincount(serving, minlength=stations).tolist()
        self.rounds = [-1] * stations
        """The round of each station's latest message."""
        self.arrivals: dict[int, Arrival] = {}
        by_cell, ends = np.argsort(serving, kind="stable"), accumulate(self.users_per_cell)
        self._users_of = [
            by_cell[end - size : end] for size, end in zip(self.users_per_cell, ends, strict=True)
        ]
        self.prices = np.zeros(len(serving))
        """[U] The other cells' latest. Those never heard of are 0."""
        self.ends_ms = np.zeros(len(serving))
        """[U] When each price ceases to hold."""
        self.worths = np.zeros(len(serving))
        self._has_demand = has_demand

    def store(
        self, now_ms: float, message: Message, payload: Payload, sent_ms: float = 0.0
    ) -> Event:
        """Keep a message only if it is newer than the one held, so none applies twice or late."""
        sender = message.sender
        if message.round <= self.rounds[sender]:
            return Event.REPEATED if message.round == self.rounds[sender] else Event.OUT_OF_DATE
        self.rounds[sender] = message.round
        if message.kind is Kind.PRICES:
            assert isinstance(payload, np.ndarray)
            users = self._users_of[sender]
            self.ends_ms[users] = np.inf
            if len(payload) > len(users):
                payload, *further = payload.reshape(-1, len(users))
                if self._has_demand:
                    self.ends_ms[users] = sent_ms + further.pop(0)
                if further:
                    self.worths[users] = further[0]
            self.prices[users] = payload
        self.arrivals[sender] = Arrival(payload, now_ms)
        return Event.DELIVERED

    def expires(self, sender: int, prices: Payload) -> bool:
        """With demand, how long they hold may follow the prices. Any worths come last."""
        return self._has_demand and prices is not None and len(prices) > self.users_per_cell[sender]

    def age_ms(self, now_ms: float, sender: int) -> float:
        """For a peer that has never been heard, the time since the run began."""
        return now_ms - (self.arrivals[sender].at_ms if sender in self.arrivals else 0.0)
