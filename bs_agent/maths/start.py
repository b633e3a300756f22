"""The beams that all iterative algorithms start from."""

import numpy as np

from bs_agent.maths.cell import Cell, total_power
from bs_agent.maths.linear import matched_filter, zero_forcing
from protocol.arrays import Complexes, Flags
from protocol.seeds import Stream, generator
from protocol.settings import StartingBeams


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
