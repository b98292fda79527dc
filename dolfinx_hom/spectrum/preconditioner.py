"""One factorization at Γ, as an approximate inverse of K(k) + σM(k) at every k."""

import numpy as np

from ..arrays import Array
from ..solvers.blocks import apply, combine, inner
from ..solvers.inverse import Inverse
from .reduced_basis import ReducedBasis


class ZonePreconditioner:
    """exp(ik·θ) (K + σM)⁻¹ exp(−ik·θ). All methods are collective.

    θ are harmonic coordinates: they grow by a lattice vector from cell to cell, as x does, but
    with the least energy. So the phase stays level across a stiff inclusion, and the quality does
    not depend on the contrast.

    Attributes:
        coordinates: θ at this rank's nodes, (nodes, d).
    """

    def __init__(self, basis: ReducedBasis) -> None:
        self._periodic = periodic = basis.periodic
        operator = periodic.operator
        matrix = combine([(1, periodic.K), (basis.model.shift, periodic.M)])
        periodic.release()
        self._inverse = Inverse(matrix, periodic.approach)
        x = operator.constraints.points
        loads = periodic.restrict(apply(operator.stiffness, x))
        self.coordinates: Array = x - periodic.nodal(self._inverse.solve(loads)).real

    def sound_speeds(self) -> Array:
        """The matrix C with ω² ≈ k·Ck for long waves, roughly: the energy of θ over the mass."""
        operator, theta = self._periodic.operator, self.coordinates
        uniform = operator.translations[:, :1]
        mass = inner(operator.comm, uniform, apply(operator.mass, uniform)).real
        return np.asarray(inner(operator.comm, theta, apply(operator.stiffness, theta)).real / mass)

    def phases(self, k: Array) -> Array:
        """The factors exp(ik·θ) for wavevectors (points, d), as (nodes, points)."""
        return np.exp(1j * self.coordinates @ k.T)

    def __call__(self, phases: Array, forces: Array) -> Array:
        """The nodal Bloch fields that answer nodal forces, with one column of phases for each."""
        loads = self._periodic.restrict(phases.conj() * forces)
        return np.asarray(phases * self._periodic.nodal(self._inverse(loads)))

    def destroy(self) -> None:
        """Free the factorization."""
        self._inverse.destroy()
