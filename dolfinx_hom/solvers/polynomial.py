"""The roots of a matrix polynomial nearest a target, with SLEPc."""

from contextlib import ExitStack
from math import comb

import numpy as np
from petsc4py import PETSc
from slepc4py import SLEPc

from ..arrays import Array
from ..errors import ComputationError
from .blocks import combine, inner, whitening
from .factorization import factorize
from .failures import translated

# Up to this size of the linearized problem, a dense solver finds all roots at once.
_DENSE_SIZE = 150
# Roots this near, beside the target's own scale of 1, may be copies of one.
_SAME_ROOT = 1e-6
_MOST_SEARCHES = 12


class PolynomialRoots:
    """The t with (Σ tⁿ A_n) x = 0, by one factorization at the target. Collective."""

    def __init__(self, matrices: list[PETSc.Mat], target: complex) -> None:
        self._target, self._comm = target, matrices[0].comm.tompi4py()
        unit = max(matrix.norm(PETSc.NormType.INFINITY) for matrix in matrices[:3])
        self._shifted = [
            combine(
                [
                    (comb(n, m) * target ** (n - m) / unit, matrices[n])
                    for n in range(m, len(matrices))
                ]
            )
            for m in range(len(matrices))
        ]
        self.size = matrices[0].getSize()[0] * (len(matrices) - 1)
        self._random, self._pep = (
            np.random.default_rng(self._comm.rank),
            SLEPc.PEP().create(self._comm),
        )
        if self.size > _DENSE_SIZE or self._comm.size > 1:
            pep = self._pep
            pep.setOptionsPrefix("hom_waves_")
            pep.setOperators(self._shifted)
            pep.setProblemType(SLEPc.PEP.ProblemType.GENERAL)
            pep.setTarget(0.0)
            pep.setWhichEigenpairs(SLEPc.PEP.Which.TARGET_MAGNITUDE)
            pep.getST().setType("sinvert")
            factorize(pep.getST().getKSP(), self._shifted[0], symmetric=False)

    def nearest(self, count: int, tol: float, thorough: bool) -> tuple[Array, Array, float]:
        """At least `count` roots, their vectors, and the distance within which none is missing.

        One Krylov sequence holds one copy of a repeated root. If `thorough`, fresh ones follow
        until they add nothing.
        """
        if self.size <= _DENSE_SIZE and self._comm.size == 1:
            return *self._all_roots(), np.inf
        roots, vectors = self._search(count, tol)
        reach = float(np.sort(np.abs(roots))[min(count, len(roots)) - 1])
        for _ in range(_MOST_SEARCHES * thorough):
            known = len(roots)
            for root, vector in zip(*(part.T for part in self._search(count, tol)), strict=True):
                block = np.column_stack([vectors[:, np.abs(roots - root) < _SAME_ROOT], vector])
                rank = whitening(inner(self._comm, block, block), 1e-6).shape[1]
                if self._comm.bcast(abs(root) < reach and rank == block.shape[1]):
                    roots, vectors = np.append(roots, root), np.column_stack([vectors, vector])
            if len(roots) == known:
                break
        return roots + self._target, vectors, reach

    def _search(self, count: int, tol: float) -> tuple[Array, Array]:
        pep, count = self._pep, min(count, self.size // 2)
        with ExitStack() as cleanup:
            # A polynomial of degree d starts from d vectors.
            starts = [self._shifted[0].createVecRight() for _ in self._shifted[1:]]
            for start in starts:
                cleanup.callback(start.destroy)
                start.array[:] = self._random.standard_normal((start.getLocalSize(), 2)) @ [1, 1j]
            pep.setInitialSpace(starts)
            pep.setDimensions(count, subspace := min(2 * count + 12, self.size), subspace)
            pep.setTolerances(tol, 200)
            with translated("the polynomial eigensolver"):
                pep.setFromOptions()
                pep.solve()
            if pep.getConverged() < count:
                raise ComputationError(
                    f"the polynomial eigensolver found {pep.getConverged()} of {count} roots"
                )
            roots = np.empty(pep.getConverged(), complex)
            vectors = np.empty((start.getLocalSize(), len(roots)), complex, "F")
            for index in range(len(roots)):
                roots[index], vectors[:, index] = pep.getEigenpair(index, start), start.array_r
        return self._comm.bcast(roots), vectors

    def _all_roots(self) -> tuple[Array, Array]:
        """From the companion matrix of 1/t."""
        first, *rest = (
            matrix.getValues(*[range(matrix.getSize()[0])] * 2) for matrix in self._shifted
        )
        companion = np.eye(self.size, k=-len(first), dtype=complex)
        companion[: len(first)] = -np.linalg.solve(first, np.hstack(rest))
        inverses, vectors = np.linalg.eig(companion)
        finite = np.abs(inverses) > 1e-8
        return 1 / inverses[finite] + self._target, vectors[: len(first), finite]

    def close(self) -> None:
        """Free the factorization and the matrices."""
        for owned in (self._pep, *self._shifted):
            owned.destroy()
