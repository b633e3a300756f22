"""An algorithm, or a policy, that has an instance for each subband. Their messages go as one."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import msgpack
import numpy as np

from bs_agent.algorithms.base import Algorithm, Prices, Step
from bs_agent.algorithms.view import NeighbourReports, View
from bs_agent.maths.cell import Cell
from protocol.arrays import Complexes, Reals
from protocol.wire.payloads import Payload, decode_payload, encode_payload


class EachSubband(Algorithm):
    def __init__(self, parts: Sequence[Any]) -> None:
        self._parts = parts
        self._last: tuple[View, list[View]] | None = None

    def prices(self, cell: Cell, wanted: Reals, interference: Reals) -> Reals:
        parts = enumerate(self._parts)
        rows = [part.prices(cell.take(b), wanted[b], interference[b]) for b, part in parts]
        return np.array(rows)

    def update(self, view: View) -> Step:
        answers = [part.update(own) for part, own in self._with_views(view)]
        steps = [each if isinstance(each, Step) else Step(each) for each in answers]
        beams = [each.beams for each in steps]
        if len({np.shape(each) for each in beams}) > 1:
            beams = [_for_all_users(each, view.cell) for each in beams]
        metrics = [each.metrics or {} for each in steps]
        names = dict.fromkeys(name for each in metrics for name in each)
        means = {name: np.mean([m[name] for m in metrics if name in m]) for name in names}
        rejected = all(each.rejected for each in steps)
        effort = max(each.effort for each in steps)
        unfinished = any(each.unfinished for each in steps)
        return Step(np.array(beams), rejected, effort, unfinished, means)

    def recipients(self, view: View) -> list[int]:
        return [peer for part, own in self._with_views(view) for peer in part.recipients(own)]

    def message(self, view: View, peer: int) -> Payload | Prices:
        return _as_one([part.message(own, peer) for part, own in self._with_views(view)])

    def repair(self, view: View, peer: int) -> Payload | Prices:
        return _as_one([part.repair(own, peer) for part, own in self._with_views(view)])

    def _with_views(self, view: View) -> list[tuple[Any, View]]:
        if view.stations.size:  # A stack's algorithms have taken what they need from it.
            return [(part, view) for part in self._parts]
        if self._last is None or self._last[0] is not view:
            self._last = view, _by_subband(view)
        return list(zip(self._parts, self._last[1], strict=True))


def _by_subband(view: View) -> list[View]:
    payloads = {peer: _in_parts(each.payload) for peer, each in view.arrivals.items()}
    arrays = ("outside", "prices", "price_ends_ms", "queued", "sounded", "heard", "worths")
    held = {name: getattr(view, name) for name in arrays if np.ndim(getattr(view, name)) > 1}
    views = []
    for subband in range(len(view.outside)):
        own = replace(view, **{name: values[subband] for name, values in held.items()})
        own.cell, own.sent = view.cell.take(subband), view.sent.take(subband)
        if reports := view.measured:
            own.measured = NeighbourReports(reports.interference[subband], reports.reference)
        own.arrivals = {
            peer: replace(view.arrivals[peer], payload=None if each is None else each[subband])
            for peer, each in payloads.items()
        }
        views.append(own)
    return views


def _as_one(messages: list[Any]) -> Payload | Prices:
    are_prices = [isinstance(each, Prices) for each in messages]
    if all(are_prices):
        rows = zip(*((each.values, each.last_ms, each.worths) for each in messages), strict=True)
        values, *further = (None if row[0] is None else np.array(row) for row in rows)
        return Prices(np.asarray(values), *further)
    if any(are_prices):
        raise ValueError("a message holds Prices for every subband, or for none")
    if all(each is None for each in messages):
        return None
    payloads = (m if m is None or isinstance(m, bytes) else np.asarray(m) for m in messages)
    return bytes(msgpack.packb(list(map(encode_payload, payloads))))


def _in_parts(payload: Payload) -> Any:
    """Prices have an axis of subbands already."""
    if isinstance(payload, bytes):
        return list(map(decode_payload, msgpack.unpackb(payload)))
    return payload if payload is not None and payload.ndim > 1 else None


def _for_all_users(beams: Complexes, cell: Cell) -> Complexes:
    """Under joint transmission, a subband may have beams for the own users alone."""
    if np.shape(beams) == cell.channels.shape[1:]:
        return beams
    padded = np.zeros(cell.channels.shape[1:], complex)
    padded[cell.own] = beams
    return padded
