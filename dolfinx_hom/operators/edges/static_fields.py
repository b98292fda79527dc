"""The fields that the two long waves of light tend to at Γ, and their first change with k."""

from contextlib import closing
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...solvers.blocks import apply, combine
from ...solvers.inverse import Inverse
from ..expansion import Expansion
from .gradients import BlochGradients
from .maxwell import MaxwellOperator

# This share of the lowest λ makes K regular. It moves an energy by its own square.
_REGULARISATION = 1e-7


@dataclass(frozen=True, eq=False)
class StaticFields:
    """Nodal fields of a crystal without endless conductors. A long wave is about Φ + ik·growing.

    Attributes:
        uniform: Φ: the periodic fields without curl or charge whose means are the axes, as
            columns. In 2D, conducting rods forbid the one along z.
        growing: For each axis j of the lattice, the fields of least energy that grow by x_j Φ
            from cell to cell, (d, nodes, columns). Their mean curl is e_j × that of Φ.
    """

    uniform: Array
    growing: Array

    @classmethod
    def of(cls, operator: MaxwellOperator) -> "StaticFields":
        """Those of one discretisation. Collective."""
        origin = np.zeros(operator.lattice.dimension)
        with closing(operator.gradients.at(origin)) as gradients:
            uniform = _uniform_fields(operator, gradients)
            growing = _growing_fields(Expansion(operator, origin), uniform)

            # The potentials' own phases move charge across the walls, which is balanced too.
            divergence = operator.gradients.divergence
            jumps = operator.gradients.potentials.steps @ operator.lattice.vectors
            moved = jumps.T[..., None] * apply(divergence, uniform)
            charges = apply(divergence, growing) - np.hstack(list(moved))
            growing = growing - gradients.of_charges(charges)
        if operator.has_time_reversal:
            uniform = uniform.real
            growing = growing.real
        return cls(uniform, np.array(np.hsplit(growing, len(origin))))


def _uniform_fields(operator: MaxwellOperator, gradients: BlochGradients) -> Array:
    fields = operator.gradients.potentials.uniform_slopes()
    if operator.dimension == 2 and not operator.is_clamped:
        fields = np.column_stack([fields, operator.assembler.elements.basis.is_along_z])
    for _ in range(2):  # The second pass leaves no more charge than rounding does.
        fields = fields - gradients.sparse_part(fields)
    return fields


def _growing_fields(periodic: Expansion, uniform: Array) -> Array:
    """Fields that jump by x_j Φ across the walls, with the periodic part that suits them best."""
    operator = periodic.operator
    jumping = np.hstack(periodic.nodal_rates(operator.unknowns(uniform))) / 1j
    with periodic:
        matrix = combine([(1, periodic.K), (_REGULARISATION * operator.scale, periodic.M)])
        with Inverse(matrix, periodic.solver_options) as inverse:
            correctors = inverse(periodic.restrict(apply(operator.stiffness, jumping)))
    return np.asarray(jumping - periodic.nodal(correctors))
