"""Bloch modes at one wavevector, by a full solve."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..operators.bloch import BlochOperator, Expansion, monomials
from ..parallel import total
from ..solvers.blocks import apply, diagonal, inner
from ..solvers.eigen import lowest_eigenpairs


@dataclass(frozen=True, eq=False)
class Eigenmodes:
    """The lowest eigenvalues λ = ω², and their M-orthonormal vectors as a block."""

    expansion: Expansion
    values: Array
    vectors: Array

    @cached_property
    def couplings(self) -> Array:
        """The Hermitian matrices ∂A/∂q_j between the modes, (d, modes, modes). Collective."""
        nodal, operator = self.expansion.nodal(self.vectors), self.expansion.operator
        return np.array(
            [1j * inner(operator.comm, nodal, apply(t.matrix, nodal)) for t in operator.terms(1)]
        )


def solve_modes(
    operator: BlochOperator, k: Array, count: int, tol: float = 1e-11, thorough: bool = True
) -> Eigenmodes:
    """The lowest `count` modes with the Bloch phase of k. Collective over the operator's ranks."""
    if count > operator.dofs:
        raise InputError(f"{count} bands need more unknowns than this mesh's {operator.dofs}")
    expansion = Expansion(operator, k)
    K, M = expansion.K, expansion.M
    values, vectors = lowest_eigenpairs(
        K, M, count, operator.scale, tol, expansion.approach, thorough
    )
    # A rigid mode's energy is the rounding error of a sum whose terms are this large.
    noise = 2e-15 * total(operator.comm, diagonal(K) @ np.abs(vectors) ** 2)
    values = np.where(values < noise, 0.0, values)
    folded = operator.lattice.fold(k)
    if operator.has_rigid_mode and np.linalg.norm(folded) < 0.01 * operator.lattice.zone_radius:
        long_wave = _long_wave_energy(expansion, vectors[:, :1], folded) if folded.any() else 0.0
        values[0] = min(long_wave, *values[1:2], np.inf)
    return Eigenmodes(expansion, values, vectors)


def _long_wave_energy(expansion: Expansion, mode: Array, k: Array) -> float:
    """The Rayleigh quotient of a nearly constant mode, free of the cancellation in K·1 = 0."""
    operator, comm = expansion.operator, expansion.comm
    periodic = expansion.nodal(mode) * np.exp(-1j * operator.constraints.points @ k)[:, None]
    ripple = periodic - total(comm, periodic.sum(axis=0)) / comm.allreduce(len(periodic))
    energy = inner(comm, ripple, apply(operator.stiffness, ripple))
    for term in operator.terms(operator.order):
        energy = energy + monomials(term.powers, k) * inner(
            comm, periodic, apply(term.matrix, periodic)
        )
    return max(
        float((energy / inner(comm, periodic, apply(operator.mass, periodic))).real.item()), 0.0
    )
