"""Beams that need no coordination: matched filter, zero forcing, SLNR, and iterations' starts."""

import numpy as np

from bs_agent.maths.cell import Cell, squared, total_power
from bs_agent.maths.spectrum import decompose
from protocol.arrays import Complexes, Flags
from protocol.seeds import Stream, generator
from protocol.settings import StartingBeams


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


def fixed_start(cell: Cell, start: StartingBeams) -> Complexes | None:
    """[..., N, K] if the start follows from the channels alone."""
    if start == "random":
        return None
    return matched_filter(cell) if start == "mf" else zero_forcing(cell)


def given_or_random(
    cell: Cell, given: Complexes | None, power: float, seed: int, station: int
) -> Complexes:
    """[..., N, K] for one draw: a file's beams, normalised, or Gaussian ones at full power."""
    if given is not None:
        return given / (power or 1.0) ** 0.5  # type: ignore[no-any-return]
    shape = (*cell.own_channels.shape, 2)
    beams = generator(seed, Stream.START, station).standard_normal(shape).view(complex)[..., 0]
    return beams / np.sqrt(total_power(beams))[..., None, None] if beams.size else beams


def with_newcomers(cell: Cell, beams: Complexes, planned_users: Flags) -> Complexes:
    """[..., N, K] Users who wait for a beam get a matched one: no iteration grows from 0."""
    newcomers = cell.has_data > planned_users
    if not newcomers.any():
        return beams
    users = np.maximum(cell.reachable.sum(axis=-1, keepdims=True), 1.0)
    shares = (newcomers * cell.reachable / users)[..., None]
    matched = cell.own_channels * np.sqrt(shares / cell.gains[..., None])
    together: Complexes = beams * np.sqrt(abs(1.0 - shares.sum(axis=-2, keepdims=True))) + matched
    return together
