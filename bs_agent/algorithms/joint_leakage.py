"""On fixed channels, joint-bf's stations also tell each other what they leak of a shared stream.

They can then cancel each other's leakage at third cells' users, whose reports neither gets. A
user's helpers do not know each other, so its own station passes on what each has told it.
"""

from collections import defaultdict
from dataclasses import replace

import msgpack
import numpy as np
from numpy.typing import NDArray

from bs_agent.algorithms.base import Prices
from bs_agent.algorithms.view import View
from protocol.arrays import Complexes, Flags, Indices
from protocol.wire.prices import decode_prices, encode_prices

Entries = NDArray[np.void]
_NONE: Entries = np.zeros(0, [("stream", "<u2"), ("user", "<u2"), ("amplitude", "<c8")])
_USERS_TOLD = 24
"""For each stream: those at whom its leakage costs the most."""
_PHASE_DOUBT = 0.01
"""Priced leakage that is fainter than this says little of a peer's phase."""
_RAISE_ON_MESSAGE = 1.05
"""Two stations could otherwise answer each other for ever."""


class SharedLeakage:
    def __init__(self) -> None:
        self._heard: dict[int, Entries] = {}
        self._news: dict[int, Entries] = {}
        self._told: dict[int, Entries] = {}
        self._patience: dict[int, float] = defaultdict(lambda: 1.0)

    def read(self, view: View) -> View:
        """The view with the prices and worths that came in these messages."""
        prices, worths, serving = view.prices.copy(), view.worths.copy(), view.surroundings.serving
        for peer, arrival in view.arrivals.items():
            if isinstance(arrival.payload, bytes):
                body, entries = msgpack.unpackb(arrival.payload)
                both = decode_prices(body, view.surroundings.encoding).reshape(2, -1)
                prices[serving == peer], worths[serving == peer] = both
                self._heard[peer] = np.frombuffer(entries, _NONE.dtype).copy()
        self._turn_to_own_phase(view)
        return replace(view, prices=prices, worths=worths)

    def _turn_to_own_phase(self, view: View) -> None:
        """A peer's phase may be off. The own users' measurements show by how much."""
        if not self._heard:
            return
        own, streams = view.cell.own, np.concatenate([view.cell.own, view.guests])
        scales = np.sqrt(view.own_prices) * (streams[:, None] != own)
        told = [_added_up(view, streams, each)[:, own] * scales for each in self._heard.values()]
        columns = np.reshape(told, (len(told), -1)).T
        unexplained = (view.heard[streams] * scales).ravel() - columns.sum(axis=1)
        gram = columns.conj().T @ columns + _PHASE_DOUBT * np.eye(len(told))
        turns = np.angle(1.0 + np.linalg.solve(gram, columns.conj().T @ unexplained))
        for entries, turn in zip(self._heard.values(), turns, strict=True):
            entries["amplitude"] *= np.exp(1j * turn)

    def of_others(self, view: View, streams: Indices, but: int | None = None) -> Complexes:
        """[stream, U]"""
        heard = [entries for peer, entries in self._heard.items() if peer != but]
        return _added_up(view, streams, np.concatenate([_NONE, *heard], dtype=_NONE.dtype))

    def misled(self, view: View, beams: Complexes, helpers: Flags, least_loss: float) -> list[int]:
        """The peers whose idea of it has become too wrong. `helpers[M, N]` are the own users'."""
        shared, peers = np.zeros((len(helpers), len(beams)), bool), []
        shared[:, view.cell.own] = helpers
        shared[view.surroundings.serving[view.guests], view.guests] = True
        self._news.clear()
        for peer in np.flatnonzero(shared.any(axis=1)).tolist():
            streams = shared[peer].nonzero()[0]
            leaked = beams[streams] @ view.cell.conjugates.T + self.of_others(view, streams, peer)
            leaked[np.arange(len(streams)), streams] = 0.0
            users = (-view.prices * abs(leaked) ** 2).argsort(kind="stable")[:, :_USERS_TOLD]
            news = np.zeros(users.shape, _NONE.dtype)
            news["stream"], news["user"] = streams[:, None], users
            news["amplitude"] = np.take_along_axis(leaked, users, axis=1)
            self._news[peer], told = news.ravel(), self._told.get(peer, _NONE)
            error = _added_up(view, streams, self._news[peer]) - _added_up(view, streams, told)
            if (abs(error) ** 2 @ view.prices).sum() > least_loss * self._patience[peer]:
                self._patience[peer] *= _RAISE_ON_MESSAGE
                peers.append(peer)
        return peers

    def message(self, view: View, peer: int, prices: Prices) -> bytes:
        self._told[peer] = self._news.get(peer, _NONE)
        body = encode_prices(np.array([prices.values, prices.worths]), view.surroundings.encoding)
        return bytes(msgpack.packb([body, self._told[peer].tobytes()]))


def _added_up(view: View, streams: Indices, entries: Entries) -> Complexes:
    rows, places = np.nonzero(streams[:, None] == entries["stream"])
    amplitudes = np.zeros((len(streams), len(view.prices)), complex)
    np.add.at(amplitudes, (rows, entries["user"][places]), entries["amplitude"][places])
    return amplitudes
