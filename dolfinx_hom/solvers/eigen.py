"""Eigenpairs of a Hermitian pencil A x = λ M x."""

import numpy as np
from petsc4py import PETSc

from ..arrays import Array, adjoint, hermitian
from ..errors import ConvergenceError
from .blocks import apply, column_products, inner, whitening
from .inverse import SolverOptions
from .null_space import Removable
from .shifted_pencil import Reach, shifted_pencil

# A target is moved by this share, since users give an eigenvalue itself, which has no inverse.
OFF_TARGET = 1.7e-5


def lowest_eigenpairs(
    A: PETSc.Mat,
    M: PETSc.Mat,
    count: int,
    scale: float,
    tol: float,
    options: SolverOptions,
    thorough: bool = True,
    guess: Array | None = None,
    null_space: Removable | None = None,
) -> tuple[Array, Array]:
    """The lowest `count` eigenvalues, with every copy of a repeated one. Collective.

    Args:
        A: A positive semi-definite matrix.
        M: A positive definite matrix.
        count: How many eigenpairs.
        scale: The size of the lowest non-zero eigenvalues, roughly.
        tol: The relative accuracy of the vectors. That of the values is about its square.
        options: A factorization leads to Lanczos, and multigrid to a block method.
        thorough: Whether to search for lost copies, which doubles the cost of Lanczos. Only a
            caller that checks the outcome otherwise may turn it off.
        guess: Rough eigenvectors, from which a block method starts.
        null_space: Fields that are to be left out. They need a factorization.

    Returns:
        The ascending eigenvalues, and the M-orthonormal eigenvectors as a block.
    """
    with shifted_pencil(A, M, -scale, count, options, null_space) as pencil:
        if thorough:
            vectors = pencil.complete_search(count, tol, guess)
        else:
            vectors = pencil.search(count, tol, guess)[1]
    values, vectors = _at_least(count, *ritz_pairs(A, M, vectors))
    return values[:count], vectors[:, :count]


def nearest_eigenpairs(
    A: PETSc.Mat,
    M: PETSc.Mat,
    count: int,
    target: float,
    tol: float,
    symmetric: bool,
    reach: Reach,
    null_space: Removable | None = None,
) -> tuple[Array, Array]:
    """The `count` or more eigenpairs nearest a positive `target`, by a factorization. Collective.

    Given those found so far, `reach` says within what distance of the target all are wanted.
    """
    shift = target * (1 + OFF_TARGET)

    def shifted_reach(found: Array) -> float:
        return reach(shift * (1 + found)) / shift + OFF_TARGET

    options = SolverOptions(symmetric=symmetric)
    with shifted_pencil(A, M, shift, count, options, null_space) as pencil:
        vectors = pencil.complete_search(count, tol, reach=shifted_reach)
    return _at_least(count, *ritz_pairs(A, M, vectors))


def verify_eigenpairs(
    A: PETSc.Mat,
    M: PETSc.Mat,
    vectors: Array,
    residuals: Array,
    scale: float,
    options: SolverOptions,
    null_space: Removable | None = None,
) -> tuple[Array, float]:
    """Judge approximations to the lowest eigenvectors, without solving for them again. Collective.

    Returns:
        The error of each eigenvalue, from its residual, and roughly the lowest eigenvalue that
        they leave out, from a random start.
    """
    with shifted_pencil(A, M, -scale, 1, options, null_space) as pencil:
        errors = column_products(A.comm.tompi4py(), residuals, pencil.inverse(residuals))
        next_value = (pencil.next_eigenvalue(vectors) - 1) * scale
    return np.abs(errors), next_value


def ritz_pairs(
    A: PETSc.Mat, M: PETSc.Mat, block: Array, drop: float = 1e-13
) -> tuple[Array, Array]:
    """The ascending eigenpairs on the span of a block. Collective.

    A combination of its vectors with less than the share `drop` of their mass is left out.
    """
    comm = A.comm.tompi4py()
    whiten = comm.bcast(whitening(inner(comm, block, apply(M, block)), drop))
    projected = adjoint(whiten) @ inner(comm, block, apply(A, block)) @ whiten
    values, mixing = comm.bcast(np.linalg.eigh(hermitian(projected)))
    return values, block @ (whiten @ mixing)


def _at_least(count: int, values: Array, vectors: Array) -> tuple[Array, Array]:
    if len(values) < count:
        raise ConvergenceError("the eigensolver returned dependent vectors")
    return values, vectors
