"""Eigenvalues of small matrices that are not Hermitian: parting them, and how far they can move."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import schur
from scipy.optimize import linear_sum_assignment

from ..arrays import Array

# The perturbations that are tried, and the factor on the largest move that they cause.
_TRIALS = 3
_SAFETY = 3.0


def widest_gap(values: Array, low: float, high: float) -> float:
    """The point between `low` and `high` that parts real values most clearly."""
    inside = np.sort(values[(values > low) & (values < high)])
    edges = np.concatenate([[low], inside, [high]])
    widest = np.diff(edges).argmax()
    return float(edges[widest : widest + 2].mean())


def invariant_subspace(matrix: Array, is_wanted: Callable[[complex], bool]) -> Array:
    """Orthonormal columns that span the eigenvectors of the wanted eigenvalues.

    Unlike eigenvectors, they stay apart where eigenvalues meet.
    """
    if not len(matrix):
        return matrix
    _, vectors, count = schur(matrix, output="complex", sort=is_wanted)
    return np.asarray(vectors[:, :count])


def eigenvalue_moves(changed: Array, values: Array) -> Array:
    """How far each of a matrix's eigenvalues lies from its partner in a changed matrix."""
    distances = np.abs(values[:, None] - np.linalg.eigvals(changed))
    return np.asarray(distances[linear_sum_assignment(distances)])


def eigenvalue_errors(matrix: Array, values: Array, error: Array) -> Array:
    """How far each eigenvalue may be off, if the matrix is off by |error·x| on any vector x.

    It tries such changes. A condition number would fail where eigenvalues meet, as at a band's
    edge, and they move by a root of the change.
    """
    random = np.random.default_rng(0)
    moves = np.zeros(len(values))
    for _ in range(_TRIALS):
        mixing = np.exp(2j * np.pi * random.random((len(matrix), len(error))))
        moves = np.maximum(moves, eigenvalue_moves(matrix + mixing @ error, values))
    return _SAFETY * moves
