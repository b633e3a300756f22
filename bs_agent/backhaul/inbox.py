"""The latest message that a station holds from each of the others, and the prices in them."""

import numpy as np

from bs_agent.algorithms.view import Arrival
from bs_agent.radio.station_data import StationData
from protocol.radio.utility import mean_weight
from protocol.wire.backhaul import Kind, Message
from protocol.wire.payloads import Payload
from protocol.wire.records import Event


class Inbox:
    """On a wideband radio its users are streams, and prices lead with any axis of subbands."""

    def __init__(self, data: StationData, has_demand: bool) -> None:
        stations, shape = data.stations, data.shape
        self.serving = serving = data.serving.repeat(shape.layers)
        self.weights = (data.weights / mean_weight(data.weights)).repeat(shape.layers)
        sizes = np.bincount(serving, minlength=stations)
        self.prices_per_cell: list[int] = (sizes * shape.subbands).tolist()
        self.rounds = [-1] * stations
        """The round of each station's latest message."""
        self.arrivals: dict[int, Arrival] = {}
        self._users_of = np.split(np.argsort(serving, kind="stable"), sizes.cumsum()[:-1])
        self.prices, self.ends_ms, self.worths = np.zeros((3, *shape.leading, len(serving)))
        """[..., U] The other cells' latest prices, 0 if never heard of; when each ceases to hold;
        and their worths."""
        self._leading = shape.leading
        self._has_demand = has_demand

    def store(
        self, now_ms: float, message: Message, payload: Payload, sent_ms: float = 0.0
    ) -> Event:
        """Keep a message only if it is newer than the one held, so none applies twice or late."""
        sender = message.sender
        if message.round <= self.rounds[sender]:
            return Event.REPEATED if message.round == self.rounds[sender] else Event.OUT_OF_DATE
        self.rounds[sender] = message.round
        if message.kind is Kind.PRICES and (count := self.prices_per_cell[sender]):
            assert isinstance(payload, np.ndarray)
            users = self._users_of[sender]
            payload, *further = payload.reshape(len(payload) // count, *self._leading, -1)
            self.prices[..., users] = payload
            expires = self._has_demand and further
            self.ends_ms[..., users] = sent_ms + further.pop(0) if expires else np.inf
            if further:
                self.worths[..., users] = further[0]
        self.arrivals[sender] = Arrival(payload, now_ms, message.kind is Kind.PRICES)
        return Event.DELIVERED

    def expires(self, sender: int, prices: Payload) -> bool:
        """With demand, how long they hold may follow the prices. Any worths come last."""
        count = self.prices_per_cell[sender]
        return self._has_demand and prices is not None and len(prices) > count

    def age_ms(self, now_ms: float, sender: int) -> float:
        """For a peer that has never been heard, the time since the run began."""
        return now_ms - (self.arrivals[sender].at_ms if sender in self.arrivals else 0.0)
