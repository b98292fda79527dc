"""Running a SLEPc eigensolver on blocks of vectors, whatever its kind."""

from contextlib import ExitStack

import numpy as np
from petsc4py import PETSc
from slepc4py import SLEPc

from ..arrays import Array
from .failures import translated


def create_eps(A: PETSc.Mat, M: PETSc.Mat, problem: SLEPc.EPS.ProblemType) -> SLEPc.EPS:
    """A new solver for the eigenvalues of A x = λ M x that are nearest zero. Collective."""
    eps = SLEPc.EPS().create(A.comm)
    eps.setOptionsPrefix("hom_eigen_")
    eps.setOperators(A, M)
    eps.setProblemType(problem)
    eps.setTarget(0.0)
    eps.setWhichEigenpairs(SLEPc.EPS.Which.TARGET_MAGNITUDE)
    return eps


def random_start(random: np.random.Generator, matrix: PETSc.Mat) -> Array:
    """A block of one random complex vector, with this rank's rows of a matrix."""
    parts = random.standard_normal((matrix.getLocalSize()[0], 2))
    return parts @ np.array([[1], [1j]])


def run_eps(eps: SLEPc.EPS, count: int, subspace: int | None, start: Array, known: Array) -> bool:
    """Seek `count` eigenpairs, and return whether that many converged. Collective.

    Args:
        eps: The solver.
        count: How many eigenpairs.
        subspace: The number of vectors that it works with, or None for SLEPc's choice.
        start: A block to start from, which may be empty.
        known: A block whose span is left out of the search, which may be empty.
    """
    matrix = eps.getOperators()[0]
    with ExitStack() as cleanup:

        def as_vectors(block: Array) -> list[PETSc.Vec]:
            vectors = [matrix.createVecRight() for _ in block.T]
            for vector, column in zip(vectors, block.T, strict=True):
                vector.array[:] = column
                cleanup.callback(vector.destroy)
            return vectors

        eps.setDeflationSpace(as_vectors(known))
        eps.setInitialSpace(as_vectors(start))
        eps.setDimensions(count, subspace, subspace)
        with translated("the eigensolver"):
            eps.setFromOptions()
            eps.solve()
    return bool(eps.getConvergedReason() > 0)


def converged_pairs(eps: SLEPc.EPS, most: int) -> tuple[Array, Array]:
    """Up to `most` of the complex eigenvalues that converged, and their vectors. Collective."""
    count = min(eps.getConverged(), most)
    vector = eps.getOperators()[0].createVecRight()
    values = np.empty(count, complex)
    vectors = np.empty((vector.getLocalSize(), count), complex, "F")
    for index in range(count):
        values[index] = eps.getEigenpair(index, vector)
        vectors[:, index] = vector.array_r
    vector.destroy()
    return values, vectors
