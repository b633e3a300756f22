"""Beams that need no coordination: matched filter, zero forcing and SLNR."""

import numpy as np

from bs_agent.maths.cell import Cell, squared
from bs_agent.maths.spectrum import decompose
from protocol.arrays import Complexes


def matched_filter(cell: Cell) -> Complexes:
    """[..., N, K] Each beam along its user's channel, at equal power."""
    return _at_equal_power(cell, cell.directions)


def zero_forcing(cell: Cell) -> Complexes:
    """[..., N, K] The pseudo-inverse of the cell's own channels, at equal power."""
    if not len(cell.own):
        return cell.own_channels
    channels = cell.own_channels.conj() * cell.reachable[..., None]
    return _at_equal_power(cell, np.linalg.pinv(channels, rtol=1e-13).astype(complex).mT)


def least_leakage(cell: Cell) -> Complexes:
    """[..., N, K] The beams of the best signal-to-leakage-and-noise ratio, at equal power.

    Leakage counts at every user of the network, except for own users without data.
    """
    counts = np.ones(cell.channels.shape[:-1])
    counts[..., cell.own] = cell.reachable
    users = np.maximum(cell.reachable.sum(axis=-1), 1.0)  # So many times each beam's power is 1.
    return _at_equal_power(cell, decompose(cell, counts).solve(users))


def _at_equal_power(cell: Cell, directions: Complexes) -> Complexes:
    """Users whom the station cannot reach have no direction, so they take no share."""
    lengths = np.sqrt(squared(directions).sum(axis=-1))
    served = cell.reachable * (lengths > 0)
    shares = served / np.maximum(served.sum(axis=-1, keepdims=True), 1.0)
    scales = np.sqrt(shares) / np.where(lengths > 0, lengths, 1.0)
    beams: Complexes = directions * scales[..., None]
    return beams
