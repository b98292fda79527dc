"""A cell with fluids as a pencil that is linear in λ = ω², for Arnoldi's method and the recursion.

Take the pressure as p = ω₀Zψ with a fixed ω₀, in place of ω. With H_sf and H_fs for the two blocks
of H, the equations are then K x = λ M x with

    K = [[K_s, ω₀ H_sf], [0, K_f]],    M = [[M_s, 0], [−H_fs/ω₀, M_f]].

These are not Hermitian, but K − ω₀²M is. A mode (u, ψ) of the frequency ω has the right vector
(u, ψω/ω₀), and the left vector (u, ψω₀/ω).
"""

from typing import override

from petsc4py import PETSc

from ..arrays import Array
from ..solvers.blocks import scale_both_sides
from ..solvers.inverse import SolverOptions
from .bloch import BlochOperator
from .expansion import Expansion


class LinearExpansion(Expansion):
    """An `Expansion` whose K and M are that pencil, for ω₀ = `reference`."""

    def __init__(self, operator: BlochOperator, k: Array, reference: float) -> None:
        super().__init__(operator, k)
        self.reference = reference

    @override
    def _new_stiffness(self) -> PETSc.Mat:
        return self._with_coupling(super()._new_stiffness(), self.reference * ~self.in_fluid)

    @override
    def _new_mass(self) -> PETSc.Mat:
        return self._with_coupling(super()._new_mass(), self.in_fluid / -self.reference)

    def _with_coupling(self, matrix: PETSc.Mat, row_factors: Array) -> PETSc.Mat:
        """The matrix, to which the rows of H are added, each with a factor."""
        rows = self.H.copy()
        scale_both_sides(rows, row_factors, None)
        matrix.axpy(1, rows, PETSc.Mat.Structure.DIFFERENT)
        rows.destroy()
        return matrix

    @property
    @override
    def solver_options(self) -> SolverOptions:
        return SolverOptions(hermitian=False)
