"""The pencil K x = λ M x on which the recursion runs, with the eigenpairs that are known of it."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..operators.coupling import scale_fluid
from ..operators.expansion import Expansion
from ..operators.linear_expansion import LinearExpansion
from ..solvers.deflated import DeflatedSolver, ShiftedInverse
from ..spectrum.eigensolves.eigenmodes import Eigenmodes

# Fields of this accuracy or a rougher one can do with factors in single precision.
ROUGHEST = 1e-6


@dataclass(frozen=True, eq=False)
class Pencil:
    """Its methods are collective.

    Attributes:
        modes: The modes as they were solved for.
        expansion: The matrices.
        values: The eigenvalues.
        right: Their vectors.
        left: If the pencil is not Hermitian, their left vectors, with leftᴴ M right = I.
    """

    modes: Eigenmodes
    expansion: Expansion
    values: Array
    right: Array
    left: Array | None = None

    @classmethod
    def of(cls, modes: Eigenmodes, eigenvalue: float) -> "Pencil":
        """The pencil of some modes. With fluids, it is Hermitian at one positive `eigenvalue`.

        The modes with ω = 0 then have no vectors of this kind, and get zeros.
        """
        expansion = modes.expansion
        if expansion.operator.coupling is None:
            return cls(modes, expansion, modes.values, modes.vectors)
        linear = LinearExpansion(expansion.operator, expansion.k, eigenvalue**0.5)
        moves = modes.values > 0
        ratios = np.sqrt(np.where(moves, modes.values / eigenvalue, 1))
        right, left = (
            moves * scale_fluid(modes.vectors, linear.in_fluid, factors)
            for factors in (ratios, 1 / ratios)
        )
        return cls(modes, linear, modes.values, right, left)

    def with_zeros(self, right: Array, left: Array) -> "Pencil":
        """The pencil with these vectors for λ = 0, in place of those that it has."""
        assert self.left is not None
        moves = self.values > 0
        return replace(
            self,
            values=np.append(np.zeros(right.shape[1]), self.values[moves]),
            right=np.hstack([right, self.right[:, moves]]),
            left=np.hstack([left, self.left[:, moves]]),
        )

    def inverse(self, indices: Array) -> ShiftedInverse:
        """A new inverse that serves the correctors of some modes, within the expansion's `with`."""
        expansion = self.expansion
        is_rough = self.modes.vector_error >= ROUGHEST and self.modes.suit_single_precision
        options = replace(expansion.solver_options, single_precision=is_rough)
        scale = expansion.operator.scale
        return ShiftedInverse(expansion.K, expansion.M, self.values, indices, scale, options)

    def solver(self, inverse: ShiftedInverse, indices: Array) -> DeflatedSolver:
        """The solver of the correctors of some modes, by such an inverse."""
        tol = self.modes.vector_error
        return DeflatedSolver(inverse, self.values, self.right, indices, tol, self.left)
