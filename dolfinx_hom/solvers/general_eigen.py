"""Eigenpairs near a target, of pencils that need not be Hermitian."""

from contextlib import ExitStack

import numpy as np
from petsc4py import PETSc
from slepc4py import SLEPc

from ..arrays import Array
from .factorization import factorize
from .failures import translated

# Past these restarts, what has not converged lies in a continuum.
_RESTARTS = 6


class NearestPairs:
    """The eigenvalues of A x = λ M x nearest zero, by one factorization. Collective.

    The matrices must be of unit size, and must outlive it.
    """

    def __init__(self, A: PETSc.Mat, M: PETSc.Mat) -> None:
        self._A = A
        self._eps = SLEPc.EPS().create(A.comm)
        self._random = np.random.default_rng(A.comm.rank)
        eps = self._eps
        eps.setOptionsPrefix("hom_eigen_")
        eps.setOperators(A, M)
        eps.setProblemType(SLEPc.EPS.ProblemType.GNHEP)
        eps.setTarget(0.0)
        eps.setWhichEigenpairs(SLEPc.EPS.Which.TARGET_MAGNITUDE)
        eps.getST().setType("sinvert")
        factorize(eps.getST().getKSP(), A, symmetric=False)

    def search(self, count: int, tol: float) -> tuple[Array, Array]:
        """Of the `count` nearest eigenpairs, those that converge soon from a new random start."""
        eps = self._eps
        size = self._A.getSize()[0]
        count = min(count, max(size // 2 - 1, 1))
        with ExitStack() as cleanup:
            vector = self._A.createVecRight()
            cleanup.callback(vector.destroy)
            vector.array[:] = self._random.standard_normal((vector.getLocalSize(), 2)) @ [1, 1j]
            eps.setInitialSpace([vector])
            eps.setDimensions(count, subspace := min(2 * count + 16, size), subspace)
            eps.setTolerances(tol, _RESTARTS)
            with translated("the eigensolver"):
                eps.solve()
            values = np.empty(eps.getConverged(), complex)
            vectors = np.empty((vector.getLocalSize(), len(values)), complex, "F")
            for index in range(len(values)):
                values[index] = eps.getEigenpair(index, vector)
                vectors[:, index] = vector.array_r
        return values, vectors

    def close(self) -> None:
        """Free the factorization."""
        self._eps.destroy()
