"""Eigenpairs near a target, of pencils that need not be Hermitian."""

import numpy as np
from petsc4py import PETSc
from slepc4py import SLEPc

from ..arrays import Array
from .eps import converged_pairs, create_eps, random_start, run_eps
from .factorization import factorize

# Past these restarts, what has not converged lies in a continuum.
_RESTARTS = 6


class NearestPairs:
    """The eigenvalues of A x = λ M x nearest zero, by one factorization. Collective.

    The matrices must be of unit size, and must outlive it.
    """

    def __init__(self, A: PETSc.Mat, M: PETSc.Mat) -> None:
        self._A = A
        self._random = np.random.default_rng(A.comm.rank)
        self._eps = create_eps(A, M, SLEPc.EPS.ProblemType.GNHEP)
        self._eps.getST().setType("sinvert")
        factorize(self._eps.getST().getKSP(), A, symmetric=False)

    def search(self, count: int, tol: float) -> tuple[Array, Array]:
        """Of the `count` nearest eigenpairs, those that converge soon from a new random start."""
        size = self._A.getSize()[0]
        count = min(count, max(size // 2 - 1, 1))
        subspace = min(2 * count + 16, size)
        start = random_start(self._random, self._A)
        self._eps.setTolerances(tol, _RESTARTS)
        run_eps(self._eps, count, subspace, start, start[:, :0])
        return converged_pairs(self._eps, subspace)

    def close(self) -> None:
        """Free the factorization."""
        self._eps.destroy()
