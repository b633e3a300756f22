"""joint-bf: lean-bf, in which stations also beam the data that their neighbours forward to them.

Beside its price, each user has a worth: what a unit of wanted amplitude adds to the objective.
docs/algorithms.md has the reasoning.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bs_agent.algorithms.base import Prices, Step
from bs_agent.algorithms.joint_leakage import SharedLeakage
from bs_agent.algorithms.lean import LeanBf, awaits_answer
from bs_agent.algorithms.local_step import starting_powers
from bs_agent.algorithms.view import View, channel_errors, expected_outside, most_sinr
from bs_agent.maths.joint import Streams, joint_step, with_help
from protocol.arrays import NO_REALS, Complexes, Flags, Reals
from protocol.radio.shape import helpers
from protocol.radio.utility import rates
from protocol.wire.prices import as_received

_UPDATES_ALONE = 3
"""In these, lean-bf chooses whom to serve. Joint steps cannot exchange one user for another."""
_CANCELLED = 0.8
"""The share of its leakage at a user that a station expects that user's station to cancel."""
_LEAST_MULTIPLIER = 1e-9
_TOLERANCE = 4.0
"""Helpers' losses are reckoned high, since the own station makes up for a part."""
_LEAKAGE_TOLERANCE = 0.1
_RAISE_ON_MESSAGE = 1.5
"""On fixed channels, two stations could otherwise answer each other for ever."""


class JointBf(LeanBf):
    """Joint transmission: several stations send each user's data, and exchange prices."""

    name = "joint-bf"
    colour = "#b5651d"
    shares = "users' data and prices"
    transmits_jointly = True
    forwards_only_what_fits = True
    takes_stacks = False

    def __init__(self, options: Mapping[str, Any]) -> None:
        super().__init__(options)
        self._updates_alone = 0
        self._beams: Complexes | None = None
        """[U, K] The last joint ones."""
        self._worths = NO_REALS
        """[N] The own users'. They travel squared, so that they have the range of a price."""
        self._told_worths: dict[int, Reals] = {}
        self._thresholds: dict[int, float] = {}
        self._leakage = SharedLeakage()

    def update(self, view: View) -> Step:
        view, is_fixed = self._leakage.read(view), not view.surroundings.timed
        if self._updates_alone < _UPDATES_ALONE:
            self._updates_alone += 1
            return replace(super().update(view), unfinished=True)
        if not (view.worths[view.guests].any() or view.helped.any()):
            self._beams = None
            return super().update(view)
        cell, outside = view.cell, expected_outside(view)
        prices = self.price_source(view.as_stack(), self.needs[None])[0]
        streams, errors = self._streams(view), channel_errors(view)
        (wanted, inside), follows_plan = starting_powers(view.sent, self.planned)
        effort = 1 if follows_plan or is_fixed else self.steps
        for _ in range(effort):
            interference, wanted = outside + inside, with_help(wanted, streams.helped)
            prices[cell.own] = cell.utility.prices(wanted, interference) * self.needs
            guess = max(self.multiplier, _LEAST_MULTIPLIER)
            beams, self.multiplier, self.needs = joint_step(
                cell, streams, prices, interference, errors, guess, most_sinr(view)
            )
            _, wanted, _, inside = cell.transmit(beams[: len(cell.own)])
        if is_fixed:  # All move at once, on what the others did a message ago.
            before = np.zeros_like(cell.channels) if self._beams is None else self._beams
            before[cell.own] = view.sent.beams
            lag = view.surroundings.links.delays_ms.max() / view.surroundings.frame_ms
            beams += (before[streams.users] - beams) * (1.0 - 1.0 / (2.0 + lag))
        else:
            self.planned = np.array([wanted, inside])
        self._beams = np.zeros_like(cell.channels)
        self._beams[streams.users] = beams
        return Step(self._beams, effort=effort)

    def recipients(self, view: View) -> list[int]:
        view, wanted = self._leakage.read(view), with_help(view.sent.wanted, view.helped)
        view = replace(view, sent=view.sent._replace(wanted=wanted))
        interference = expected_outside(view) + view.sent.inside
        squares = view.cell.utility.gains(wanted, interference) ** 2 * wanted * self.needs
        self._worths = as_received(squares, view.surroundings.encoding)
        peers = super().recipients(view) + self._misled_helpers(view)
        if self._beams is not None and not view.surroundings.timed:
            utility = view.cell.utility
            size = float(utility.size(utility.value(rates(wanted, interference))))
            least_loss = _LEAKAGE_TOLERANCE * self.min_gain * size
            peers += self._leakage.misled(view, self._beams, _helpers(view), least_loss)
        return peers

    def repair(self, view: View, peer: int) -> Prices | bytes:
        self._told_worths[peer] = self._worths
        prices = replace(self.prices_for(view, peer), worths=self._worths)
        return prices if view.surroundings.timed else self._leakage.message(view, peer, prices)

    def _streams(self, view: View) -> Streams:
        """Own users measure what the others leak. Elsewhere, the others should cancel its own."""
        cell, serving = view.cell, view.surroundings.serving
        users = np.concatenate([cell.own, view.guests])
        leaked = np.zeros((len(users), len(serving)), complex)
        is_fixed = not view.surroundings.timed
        if is_fixed:
            leaked = self._leakage.of_others(view, users)
        elif self._beams is not None:
            is_helped = _helpers(view).T[:, serving] & (view.helped > 0)[:, None]
            shares_the_data = np.vstack([is_helped, serving[view.guests, None] == serving])
            leaked = (self._beams[users] @ cell.conjugates.T) * (-_CANCELLED * shares_the_data)
        leaked[:, cell.own] = view.heard[users]
        leaked[np.arange(len(users)), users] = 0.0
        leaked[: len(cell.own)] *= cell.reachable[:, None]
        return Streams(users, np.sqrt(view.worths[view.guests]), view.helped, leaked, is_fixed)

    def _misled_helpers(self, view: View) -> list[int]:
        """A helper whose amplitude is off by a share x loses x² of what it adds."""
        helping, wanted = view.reports.reference * _helpers(view), view.sent.wanted
        shares = helping / (helping.sum(axis=0) + view.cell.gains / view.cell.channels.shape[-1])
        shares *= wanted / (wanted + view.interference)
        peers, now = [], np.sqrt(self._worths)
        awaits, is_timed = awaits_answer(view), view.surroundings.timed
        for peer in np.flatnonzero(shares.any(axis=1)).tolist():
            told = np.sqrt(self._told_worths.get(peer, 0.0))
            loss = shares[peer] @ ((now - told) / (np.maximum(now, told) + 1e-300)) ** 2
            threshold = self._thresholds.get(peer, self.min_gain)
            if loss > threshold and not awaits[peer]:
                peers.append(peer)
                raised = threshold * _RAISE_ON_MESSAGE
                self._thresholds[peer] = _TOLERANCE * self.min_gain if is_timed else raised
        return peers


def _helpers(view: View) -> Flags:
    """[M, N] As far as the own users report on them."""
    return helpers(view.reports.reference, view.surroundings.joint_stations)
