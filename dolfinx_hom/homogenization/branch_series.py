"""The Taylor series of each branch along a line, by perturbation theory on a model's matrices."""

import numpy as np

from ..arrays import Array, adjoint, hermitian


def branch_series(terms: Array, resolutions: Array, is_hermitian: bool = True) -> Array:
    """The series (Q, N + 1) of the eigenvalues of H(t) = Σ terms[n] tⁿ.

    H must be a Hermitian matrix in a basis that starts orthonormal at t = 0, or if it is not said
    to be, have real eigenvalues. Coefficients of tⁿ that differ by no more than `resolutions[n]`
    are equal, and the rows are sorted by the first that is not.
    """
    if not len(terms):
        return np.empty((terms.shape[1], 0))
    if is_hermitian:
        values, modes = np.linalg.eigh(hermitian(terms[0]))
        turned = adjoint(modes) @ terms @ modes
    else:
        values, modes = real_eigenpairs(terms[0], resolutions[0])
        turned = np.linalg.solve(modes, terms @ modes)
    rows = []
    for equal in np.split(
        np.arange(len(values)), np.flatnonzero(np.diff(values) > resolutions[0]) + 1
    ):
        later = branch_series(_decouple(turned, values, equal), resolutions[1:], is_hermitian)
        rows.append(np.column_stack([np.full(len(equal), values[equal].mean()), later]))
    return np.vstack(rows)


def real_eigenpairs(matrix: Array, resolution: float) -> tuple[Array, Array]:
    """The ascending eigenpairs of a matrix that is similar to a Hermitian one.

    Eigenvalues that differ by no more than `resolution` get orthonormal vectors. Their own would
    follow the noise, and may be nearly parallel.
    """
    values = np.sort(np.linalg.eigvals(matrix).real)
    blocks = []
    for equal in np.split(values, np.flatnonzero(np.diff(values) > resolution) + 1):
        rows = np.linalg.svd(matrix - equal.mean() * np.eye(len(matrix)))[2]
        blocks.append(adjoint(rows[-len(equal) :]))
    return values, np.hstack(blocks)


def _decouple(terms: Array, values: Array, own: Array) -> Array:
    """The terms from t¹ on of the matrix that the eigenvalues `own` of diag(values) + ... obey."""
    distances = values[own].mean() - values
    distances[own] = np.inf
    fields = [np.eye(len(values))[:, own]]
    reduced = []
    for degree in range(1, len(terms)):
        load = sum(terms[n] @ fields[degree - n] for n in range(1, degree + 1))
        reduced.append(np.asarray(load)[own])
        load = load - sum(fields[degree - n] @ reduced[n - 1] for n in range(1, degree))
        fields.append(load / distances[:, None])
    return np.reshape(reduced, (len(terms) - 1, len(own), len(own)))
