"""One factorization at Γ, as an approximate inverse of K(k) + σM(k) at every k."""

import numpy as np

from ..arrays import Array
from ..operators.bloch import BlochOperator, Expansion
from ..solvers.blocks import apply, column_products, inner
from ..solvers.entries import Entries
from ..solvers.inverse import Inverse


class ZonePreconditioner:
    """exp(ik·θ) (K + σM)⁻¹ exp(−ik·θ), and the residuals that it acts on. Collective.

    θ are harmonic coordinates: they grow by a lattice vector from cell to cell, as x does, but
    with the least energy. So the phase stays level across a stiff inclusion, and the quality does
    not depend on the contrast.

    Args:
        operator: The discretised medium.
        shift: σ.
        by_differences: Whether the plain product with K would lose too much to rounding.
    """

    def __init__(self, operator: BlochOperator, shift: float, by_differences: bool) -> None:
        self.operator, self.shift, self.by_differences = operator, shift, by_differences
        self._periodic = periodic = Expansion(operator, np.zeros(operator.lattice.dimension))
        self._inverse = Inverse(
            periodic.sum([(1, operator.stiffness), (shift, operator.mass)]), periodic.approach
        )
        self._stiffness = Entries.of(operator.stiffness) if by_differences else None
        x = operator.constraints.points
        loads = periodic.restrict(apply(operator.stiffness, x))
        self._coordinates = x - periodic.nodal(self._inverse.solve(loads)).real

    def forces(self, nodal: Array) -> Array:
        """K times a nodal block."""
        if self._stiffness is None:
            return apply(self.operator.stiffness, nodal)
        return self._stiffness.by_differences(nodal)[0]

    def correct(self, k: Array, fields: Array, values: Array) -> tuple[Array, Array]:
        """For nodal Bloch fields at one k, and their λ: the corrections, and the errors of λ.

        The corrections are free unknowns, and the errors are their energies.
        """
        operator, phases = self.operator, np.exp(1j * self._coordinates @ k)[:, None]
        residuals, inertia = self.forces(fields), apply(operator.mass, fields)
        inertia *= values
        residuals -= inertia
        residuals *= phases.conj()
        loads = self._periodic.restrict(residuals)
        corrections = self._inverse(loads)
        errors = np.abs(column_products(operator.comm, loads, corrections))
        corrections *= phases[operator.constraints.free]
        return corrections, errors

    def sound_speeds(self) -> Array:
        """The matrix C with ω² ≈ k·Ck for long waves, roughly: the energy of θ over the mass."""
        operator, theta = self.operator, self._coordinates
        uniform = operator.translations[:, :1]
        mass = inner(operator.comm, uniform, apply(operator.mass, uniform)).real
        return np.asarray(inner(operator.comm, theta, apply(operator.stiffness, theta)).real / mass)

    def destroy(self) -> None:
        """Free the factorization."""
        self._inverse.destroy()
