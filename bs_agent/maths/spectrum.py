"""One decomposition of A = Σ T[v] h[v] h[v]ᴴ that serves all of a station's users."""

from typing import NamedTuple

import numpy as np

from bs_agent.maths.cell import Cell, squared
from protocol.arrays import Complexes, Reals

# Forming A squares the condition number. Past this one, an SVD of its factor keeps the digits.
_WORST_CONDITION = 1e6
_ROUNDING = 1e-13


class Spectrum(NamedTuple):
    """With G the matrix of rows √T[v] h[v]ᴴ, G = left · diag(√values) · vectorsᴴ and A = GᴴG."""

    values: Reals
    """[..., K]"""
    vectors: Complexes
    """[..., K, K], one in each column."""
    left: Complexes
    """[..., U, K]"""
    coordinates: Complexes
    """[..., N, K] Each own user's unit channel in the basis of `vectors`."""

    def solve(self, multiplier: Reals | float) -> Complexes:
        """[..., N, K] (A + μ·Id)⁻¹ applied to each own user's unit channel."""
        shifted = (self.values.T + multiplier).T[..., None, :]
        return (self.coordinates / shifted) @ self.vectors.mT


def decompose(cell: Cell, prices: Reals) -> Spectrum:
    """The spectrum of A for `prices[..., U]`, the station's own users included."""
    rows = np.sqrt(prices)[..., None] * cell.conjugates
    values, vectors = np.linalg.eigh(rows.conj().mT @ rows)
    ill_conditioned = values.T[0] * _WORST_CONDITION <= values.T[-1]
    any_ill_conditioned = ill_conditioned.any() if ill_conditioned.ndim else bool(ill_conditioned)
    if any_ill_conditioned:
        values[ill_conditioned] = 1.0  # A stand-in that can divide; replaced below.
    left = rows @ (vectors / np.sqrt(values)[..., None, :])
    spectrum = Spectrum(values, vectors, left, cell.directions @ vectors.conj())
    if any_ill_conditioned:
        careful = _by_svd(cell, rows[ill_conditioned], cell.directions[ill_conditioned])
        for whole, part in zip(spectrum, careful, strict=True):
            whole[ill_conditioned] = part
    return spectrum


def _by_svd(cell: Cell, rows: Complexes, directions: Complexes) -> Spectrum:
    """The same for one batch axis, accurate when A is singular or spans hundreds of dB."""
    draws, users, antennas = rows.shape
    if users < antennas:
        rows = np.concatenate([rows, np.zeros((draws, antennas - users, antennas))], axis=1)
    lengths = np.sqrt(squared(rows).sum(axis=-1))
    # With the long rows first, the short ones keep their relative accuracy.
    draw, order = np.arange(draws)[:, None], np.argsort(-lengths, axis=-1, kind="stable")
    order = order[:, : max(np.count_nonzero(lengths, axis=-1).max(), antennas)]
    sorted_left, singular, adjoint = np.linalg.svd(rows[draw, order], full_matrices=False)
    left = np.zeros_like(rows)
    left[draw, order] = sorted_left
    singular = singular[:, None, :]

    # Along a direction much weaker than a user's own row, a plain projection is all rounding.
    own_lengths = lengths[:, cell.own, None]
    weaker = (singular < own_lengths) & (own_lengths > _ROUNDING * singular[..., :1])
    from_left = left[:, cell.own].conj() * singular / np.where(weaker, own_lengths, 1.0)
    coordinates = np.where(weaker, from_left, directions @ adjoint.mT)
    # Power in the null space is free, so rounding there would soak up the whole budget.
    null = singular <= _ROUNDING * singular[..., :1]
    coordinates[null & (np.abs(coordinates) <= _ROUNDING)] = 0.0
    return Spectrum(singular[:, 0] ** 2, adjoint.conj().mT, left[:, :users], coordinates)
