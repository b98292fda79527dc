"""Solves with K − λM, which is singular, on the complement of its null space."""

import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from ..errors import ComputationError
from .blocks import apply, combine, inner
from .inverse import Approach, Inverse, use_function


class DeflatedSolver:
    """Finds x with (K − λM) x = b − MΦΦᴴb and ΦᴴMx = 0, for a set Φ of eigenvectors.

    GMRES runs with a preconditioner that projects Φ out on both sides, so the iterates never
    leave the complement. The preconditioner is exact on the other known eigenvectors, which
    covers the negative spectrum. On the rest it is one factorization, which serves every λ of a
    cluster, or one multigrid cycle. All methods are collective.

    Args:
        K: The stiffness matrix.
        M: The mass matrix.
        values: The lowest eigenvalues.
        vectors: Their M-orthonormal eigenvectors.
        deflated: The indices of Φ among them.
        scale: The size of the lowest non-zero eigenvalues, roughly.
        approach: How to invert.
    """

    def __init__(
        self,
        K: PETSc.Mat,
        M: PETSc.Mat,
        values: Array,
        vectors: Array,
        deflated: Array,
        scale: float,
        approach: Approach,
    ) -> None:
        self._K, self._M, self._comm = K, M, K.comm.tompi4py()
        self._values, self._vectors, self._weighted = values, vectors, apply(M, vectors)
        self._others = np.setdiff1d(np.arange(len(values)), deflated)
        self._eigenvalue = float(values[deflated].mean()) if len(deflated) else 0.0
        self._operator: PETSc.Mat | None = None
        self._tol = 1e-11 if approach.exact else 1e-7
        # An imaginary shift makes the factorization regular, and stable without pivoting.
        top = max(values.max(), scale)
        shift = self._eigenvalue + 1e-7j * top if approach.exact else -top / 2
        self._inverse = Inverse(combine([(1, K), (-shift, M)]), approach)
        self._ksp = PETSc.KSP().create(K.comm)
        self._ksp.setOptionsPrefix("hom_corrector_")
        self._ksp.setType("gmres")
        self._ksp.setPCSide(PETSc.PC.Side.LEFT)
        self._ksp.setGMRESRestart(60)
        use_function(self._ksp.pc, self.precondition)

    def beyond_known(self, block: Array) -> Array:
        """The approximate solution on the complement of all known eigenvectors."""
        block = self._inverse(block - self._weighted @ inner(self._comm, self._vectors, block))
        return block - self._vectors @ inner(self._comm, self._weighted, block)

    def precondition(self, block: Array) -> Array:
        """The approximate solution, which is close to exact if there is a factorization."""
        known = self._vectors[:, self._others]
        distances = self._values[self._others, None] - self._eigenvalue
        return self.beyond_known(block) + known @ (inner(self._comm, known, block) / distances)

    def solve(self, eigenvalue: float, loads: Array) -> Array:
        """The solution for each column of `loads`."""
        ksp = self._ksp
        if self._operator is None or eigenvalue != self._eigenvalue:
            if self._operator is not None:
                self._operator.destroy()
            self._eigenvalue = eigenvalue
            self._operator = combine([(1, self._K), (-eigenvalue, self._M)])
            ksp.setOperators(self._operator)
            ksp.setTolerances(rtol=self._tol, atol=0, max_it=1000)
            ksp.setFromOptions()
        solutions = np.empty(loads.shape, dtype=complex, order="F")
        x, b = self._operator.createVecs()
        try:
            for column, load in enumerate(loads.T):
                b.array[:] = load
                ksp.solve(b, x)
                if ksp.getConvergedReason() <= 0 and not self._is_all_deflated(load):
                    raise ComputationError(
                        f"a corrector did not converge in {ksp.getIterationNumber()} iterations "
                        f"(PETSc reason {ksp.getConvergedReason()})"
                    )
                solutions[:, column] = x.array_r
        finally:
            x.destroy()
            b.destroy()
        return solutions

    def _is_all_deflated(self, load: Array) -> bool:
        """Whether only rounding is left of a load after deflation, so that none can converge."""
        left = (
            load
            - np.delete(self._weighted, self._others, 1)
            @ inner(self._comm, np.delete(self._vectors, self._others, 1), load[:, None]).ravel()
        )
        both = np.column_stack([left, load])
        sizes = np.diag(inner(self._comm, both, both)).real
        return bool(sizes[0] <= 1e-22 * sizes[1])

    def __enter__(self) -> "DeflatedSolver":
        return self

    def __exit__(self, *_: object) -> None:
        for owned in (self._ksp, self._inverse, self._operator):
            if owned is not None:
                owned.destroy()


def solve_indefinite(K: PETSc.Mat, M: PETSc.Mat, eigenvalue: float, loads: Array) -> Array:
    """Solve (K − λM) x = b by factorization, for a λ that is no eigenvalue. Collective."""
    with Inverse(combine([(1, K), (-eigenvalue, M)]), Approach()) as inverse:
        solution = inverse(loads)
        # One step of refinement restores what pivoting for sparsity loses.
        return solution + inverse(loads - apply(K, solution) + eigenvalue * apply(M, solution))
