"""The wavenumbers along a line through Γ at one frequency: the roots t of A(t·b) − ω²M.

b is half the shortest reciprocal vector along the line, so the first zone is −1 < Re t ≤ 1. Roots
repeat at t + 2 only to the discretisation's error, so those in one zone are kept, not folded.
"""

from collections.abc import Callable
from contextlib import ExitStack, closing

import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from ..errors import ComputationError
from ..operators.bloch import BlochOperator, Expansion, monomials
from ..solvers.blocks import apply, column_products, combine
from ..solvers.polynomial import PolynomialRoots

# The zone is cut between 1 and this, wherever no root lies near.
_CUTS = np.linspace(1.02, 1.12, 11)
# A root this near the real axis counts as on it, and its flux then tells which way it goes.
_REAL = 1e-7
_MOST_ROOTS = 400


class WavenumberSolver:
    """Solves on one level. Its methods are collective.

    Args:
        operators: The true operator at each frequency.
        half: b.
        count: How many wavenumbers.
        tol: Their error, beside which the solver's own is to be negligible.

    Attributes:
        repeated: Whether a thorough solve saw a repeated root, so that copies are always sought.
    """

    def __init__(
        self, operators: Callable[[complex], BlochOperator], half: Array, count: int, tol: float
    ) -> None:
        self._operators, self._half, self._count = operators, half, count
        self._tol, self.repeated = min(1e-8, tol / 100), False
        self._needed = 2 * count + 2  # How many roots the last frequency took.
        self._pencil: tuple[PETSc.Mat, list[PETSc.Mat]] | None = None

    def solve(self, omega: float, thorough: bool, guess: Array | None = None) -> Array:
        """The roots of least decay that go forward, ascending in Im t: `count` and maybe more.

        `guess` is those at a frequency nearby.
        """
        mass, stiffness, *rest = self._matrices(self._operators(omega))
        height = max(self._count - 1, 1) ** 0.7 if guess is None else guess[self._count - 1].imag
        target, asked = 0.013 + 1j * max(height / 2, 0.1), self._needed
        for_copies = thorough or self.repeated or guess is None or _nearest_pair(guess) < 1e-4
        with ExitStack() as cleanup:
            matrices = [combine([(1, stiffness), (-(omega**2), mass)]), *rest]
            cleanup.callback(matrices[0].destroy)
            solver = cleanup.enter_context(closing(PolynomialRoots(matrices, target)))
            while asked < _MOST_ROOTS:
                roots, vectors, reach = solver.nearest(asked, self._tol, for_copies)
                found = _in_zone(roots[_forward(matrices, roots, vectors)])
                if len(found) >= self._count:
                    corners = np.add.outer(
                        [-_CUTS[-1], _CUTS[-1]], [0, 1j * found[self._count - 1].imag]
                    )
                    if (radius := np.abs(corners - target).max()) < reach:
                        self.repeated |= thorough and _nearest_pair(found) < 1e-6
                        self._needed = int((np.abs(roots - target) < 1.03 * radius).sum()) + 1
                        return found
                if reach == np.inf or 2 * asked > solver.size:
                    break
                asked += asked // 2 + 2
        raise ComputationError(
            f"fewer than {self._count} waves are found at ω = {omega:g}: they may decay too fast"
        )

    def close(self) -> None:
        """Free the matrices."""
        for matrix in self._pencil[1] if self._pencil else ():
            matrix.destroy()
        self._pencil = None

    def _matrices(self, operator: BlochOperator) -> list[PETSc.Mat]:
        """M, then the coefficients of A. They are kept while the materials stay the same."""
        if self._pencil is None or self._pencil[0] is not operator.stiffness:
            self.close()
            by_degree: dict[int, list[tuple[complex, PETSc.Mat]]] = {
                -1: [(1, operator.mass)],
                0: [(1, operator.stiffness)],
            }
            for term in operator.terms(operator.order):
                factor = complex(monomials(term.powers, self._half))
                by_degree.setdefault(sum(term.powers[0]), []).append((factor, term.matrix))
            periodic = Expansion(operator, 0 * self._half)
            matrices = [periodic.sum(terms) for terms in by_degree.values()]
            # A long chain's series ends early, for any t that is in reach.
            while (
                len(matrices) > 4
                and matrices[-1].norm() * 20.0 ** len(matrices) < 1e-14 * matrices[3].norm()
            ):
                matrices.pop().destroy()
            self._pencil = operator.stiffness, matrices
        return self._pencil[1]


def _nearest_pair(roots: Array) -> float:
    return float((np.abs(np.subtract.outer(roots, roots)) + np.eye(len(roots))).min())


def _forward(matrices: list[PETSc.Mat], roots: Array, vectors: Array) -> Array:
    """Which roots decay toward +b, or carry energy that way, as they would with a little loss."""
    comm, forward = matrices[0].comm.tompi4py(), roots.imag > _REAL
    if (real := np.abs(roots.imag) <= _REAL).any():
        x, t = vectors[:, real], roots[real].real
        slope = sum(n * t ** (n - 1) * apply(A, x) for n, A in enumerate(matrices) if n)
        forward[real] = comm.bcast(column_products(comm, x, np.asarray(slope)) > 0)
    return np.asarray(forward)


def _in_zone(roots: Array) -> Array:
    """One copy of each root, ascending in Im t."""
    near = roots[np.abs(roots.real) < 1.5].real
    clearances = np.abs((near[:, None] - _CUTS + 1) % 2 - 1).min(axis=0, initial=1)
    cut = _CUTS[clearances.argmax()]
    kept = roots[(roots.real > cut - 2) & (roots.real <= cut)]
    return np.asarray(kept[np.argsort(kept.imag)])
