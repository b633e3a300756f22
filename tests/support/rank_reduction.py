"""The paper's rank reduction procedure. It shows why one beam a user is enough.

The paper optimises over covariance matrices, and needs this step to turn a solver's optimum into
a beam. `update.py` does not: it solves the same KKT conditions in closed form, and that solution
is of rank 1 already. The tests use this module to check that nothing is lost by it.
"""

import numpy as np

from protocol.arrays import Complexes

_NEGLIGIBLE = 1e-12


def reduce_rank(covariance: Complexes, channel: Complexes, penalty: Complexes) -> Complexes:
    """A beam w[K] whose wwᴴ has the same hᴴWh, Tr(AW) and Tr(W) as `covariance[K, K]`.

    Those three are all that the one-user bound and the power limit see, so an optimum of any
    rank becomes a rank-1 optimum. `penalty` is A = Σ T[v] h[v] h[v]ᴴ over the other users.
    """
    kept = [np.outer(channel, channel.conj()), penalty, np.eye(len(channel), dtype=complex)]
    factor = _factor(covariance)
    while factor.shape[1] > 1:
        # A Hermitian 2×2 block has four real unknowns, enough for three equations.
        pair, rest = factor[:, :2], factor[:, 2:]
        direction = _invisible_direction([pair.conj().T @ matrix @ pair for matrix in kept])
        values, vectors = np.linalg.eigh(direction)
        smaller, larger = np.argsort(np.abs(values))
        merged = pair @ vectors[:, smaller] * np.sqrt(1.0 - values[smaller] / values[larger])
        factor = np.column_stack([merged, rest])
    return factor[:, 0] if factor.shape[1] else np.zeros_like(channel)


def _factor(covariance: Complexes) -> Complexes:
    """V with VVᴴ = covariance, one column for each eigenvalue that counts."""
    values, vectors = np.linalg.eigh(covariance)
    counts = values > _NEGLIGIBLE * max(values[-1], 0.0)
    factor: Complexes = vectors[:, counts] * np.sqrt(values[counts])
    return factor


def _invisible_direction(matrices: list[Complexes]) -> Complexes:
    """A non-zero Hermitian 2×2 matrix D with Tr(D·M) = 0 for each of three matrices M."""
    basis = np.array([[[1, 0], [0, 0]], [[0, 0], [0, 1]], [[0, 1], [1, 0]], [[0, 1j], [-1j, 0]]])
    equations = np.einsum("bij,mji->mb", basis, np.array(matrices)).real
    scales = np.abs(equations).max(axis=1, keepdims=True)
    solution = np.linalg.svd(equations / np.where(scales > 0, scales, 1.0))[2][-1]
    return np.tensordot(solution, basis, axes=1)
