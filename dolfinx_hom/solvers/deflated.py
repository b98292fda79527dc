"""Solves with K − λM, which is singular, on the complement of its null space."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from .blocks import apply, column_products, combine, inner
from .inverse import Inverse, SolverOptions
from .stacked import solve_by_gmres

# As a share of the largest known eigenvalue: far above rounding, and far below any gap.
_IMAGINARY_SHIFT = 1e-7
# Each further digit of the residual costs multigrid several cycles.
_MULTIGRID_TOL = 1e-7
# A load has no part outside Φ if deflation leaves this share of it.
_ALL_DEFLATED = 1e-13


class ShiftedInverse(Inverse):
    """The inverse of K − σM, with a σ that suits the correctors of some eigenvalues. Collective.

    Args:
        K: The stiffness matrix.
        M: The mass matrix.
        values: The lowest eigenvalues.
        served: The indices of those among them whose correctors are wanted.
        scale: The size of the lowest non-zero eigenvalues, roughly.
        options: How to invert.
    """

    def __init__(
        self,
        K: PETSc.Mat,
        M: PETSc.Mat,
        values: Array,
        served: Array,
        scale: float,
        options: SolverOptions,
    ) -> None:
        self.K = K
        self.M = M
        self.exact = options.exact
        # An imaginary shift makes the factorization regular, and stable without pivoting.
        top = max(values.max(), scale)
        middle = values[served].mean() if len(served) else 0.0
        self.shift = middle + _IMAGINARY_SHIFT * 1j * top if options.exact else -top / 2
        super().__init__(combine([(1, K), (-self.shift, M)]), options)


class DeflatedSolver:
    """Finds x with (K − λM) x = b − MΦΦᴴb and ΦᴴMx = 0, for a set Φ of eigenvectors.

    GMRES runs with a preconditioner that projects Φ out on both sides, so the iterates never
    leave the complement. The preconditioner is exact on the other known eigenvectors, which
    covers the negative spectrum. On the rest it is one factorization, which serves every λ of a
    cluster, or one multigrid cycle. All methods are collective.

    Args:
        inverse: That factorization or cycle, with K and M. It stays the caller's.
        values: The lowest eigenvalues.
        vectors: Their M-orthonormal eigenvectors.
        deflated: The indices of Φ among them.
        tol: The relative residual to reach.
        left: If the pencil is not Hermitian, the left eigenvectors, with leftᴴ M vectors = I.
    """

    def __init__(
        self,
        inverse: ShiftedInverse,
        values: Array,
        vectors: Array,
        deflated: Array,
        tol: float = 1e-11,
        left: Array | None = None,
    ) -> None:
        self._tol = tol if inverse.exact else max(tol, _MULTIGRID_TOL)
        self._inverse = inverse
        self._K = inverse.K
        self._M = inverse.M
        self._comm = inverse.K.comm.tompi4py()
        self._values = values
        self._vectors = vectors
        self._weighted = apply(inverse.M, vectors)
        self._left = vectors
        self._weighted_left = self._weighted
        if left is not None:
            transposed = inverse.M.hermitianTranspose(PETSc.Mat())
            self._left = left
            self._weighted_left = apply(transposed, left)
            transposed.destroy()
        self._others = np.setdiff1d(np.arange(len(values)), deflated)
        self._deflated = deflated

    def precondition(self, eigenvalues: Array, loads: Array) -> Array:
        """A first approximation to the solutions, at a λ per column."""
        known = self._vectors[:, self._others]
        distances = self._values[self._others, None] - eigenvalues
        parts = inner(self._comm, self._left[:, self._others], loads)
        return self.beyond_known(loads) + known @ (parts / distances)

    def beyond_known(self, block: Array) -> Array:
        """The approximate solution on the complement of all known eigenvectors."""
        block = self._inverse(block - self._weighted @ inner(self._comm, self._left, block))
        return block - self._vectors @ inner(self._comm, self._weighted_left, block)

    def solve(self, eigenvalues: Array | float, loads: Array) -> Array:
        """The solution for each column of `loads`, at one λ or at a λ per column."""
        eigenvalues = np.broadcast_to(eigenvalues, loads.shape[1])
        own = self._left[:, self._deflated]
        left = loads - self._weighted[:, self._deflated] @ inner(self._comm, own, loads)
        sizes = np.sqrt(column_products(self._comm, left, left))
        # Nothing can converge on a load of which only rounding is left.
        active = np.flatnonzero(
            sizes > _ALL_DEFLATED * np.sqrt(column_products(self._comm, loads, loads))
        )
        solutions = np.zeros(loads.shape, dtype=complex, order="F")
        if not len(active):
            return solutions
        # A factorization takes all columns at once. Multigrid's iterates would fill the memory.
        for columns in np.array_split(active, 1 if self._inverse.exact else len(active)):
            unit_loads = left[:, columns] / sizes[columns]
            solutions[:, columns] = self._iterate(eigenvalues[columns], unit_loads) * sizes[columns]
        return solutions

    def _iterate(self, eigenvalues: Array, loads: Array) -> Array:
        """One step of refinement if that is enough, or else GMRES on the stacked columns."""
        precondition = partial(self.precondition, eigenvalues)

        def multiply(block: Array) -> Array:
            return apply(self._K, block) - apply(self._M, block) * eigenvalues

        # What the factorization leaves of an error, beyond the known eigenvectors.
        clearance = self._values.max() - eigenvalues.max()
        distance = np.abs(eigenvalues - self._inverse.shift).max()
        if self._comm.bcast(distance < self._tol**0.5 * clearance):
            left = distance / clearance
            first = precondition(loads)
            step = precondition(loads - multiply(first))
            size, change = (column_products(self._comm, x, x) ** 0.5 for x in (first, step))
            if self._comm.bcast(
                (np.maximum(left * size, change) * change <= self._tol * size**2).all()
            ):
                return first + step

        return solve_by_gmres(self._comm, multiply, precondition, loads, self._tol)


@contextmanager
def indefinite_solver(
    K: PETSc.Mat, M: PETSc.Mat, eigenvalue: complex
) -> Iterator[Callable[[Array], Array]]:
    """A context with a solver of (K − λM) x = b, for a λ that is no eigenvalue. Collective."""
    with Inverse(combine([(1, K), (-eigenvalue, M)]), SolverOptions()) as inverse:

        def solve(loads: Array) -> Array:
            solution = inverse(loads)
            # One step of refinement restores what pivoting for sparsity loses.
            return solution + inverse(loads - apply(K, solution) + eigenvalue * apply(M, solution))

        yield solve


def solve_indefinite(K: PETSc.Mat, M: PETSc.Mat, eigenvalue: complex, loads: Array) -> Array:
    """Solve (K − λM) x = b by a factorization that serves these loads alone. Collective."""
    with indefinite_solver(K, M, eigenvalue) as solve:
        return solve(loads)
