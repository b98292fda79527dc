"""The Bloch operator projected on a few vectors."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, adjoint
from ..operators.expansion import Expansion
from ..operators.terms import Power, monomials
from ..solvers.blocks import apply, inner, orthonormalize, whitening


@dataclass(frozen=True, eq=False)
class RitzPencil:
    """A small matrix polynomial A(q) = Σ_t c_t(q) A_t, whose mass matrix is the identity.

    Attributes:
        matrices: The A_t, (terms, n, n). The first is the constant term.
        powers: For each later term, the multi-indices α with c_t = Σ (iq)^α.
        modes: The coordinates of the modes at q = 0, as columns.
    """

    matrices: Array
    powers: list[tuple[Power, ...]]
    modes: Array

    @classmethod
    def project(cls, expansion: Expansion, basis: Array, modes: Array) -> "RitzPencil":
        """The operator on the span of a block, which holds some `modes`. Collective."""
        operator = expansion.operator
        # Plain orthonormality costs no sparse product, and leaves the mass well conditioned.
        nodal = expansion.nodal(orthonormalize(operator.comm, None, basis))
        terms = operator.terms(operator.order)
        matrices = [operator.mass, operator.stiffness, *(term.matrix for term in terms)]
        mass, *projected = (
            inner(operator.comm, nodal, apply(matrix, nodal)) for matrix in matrices
        )
        whiten = whitening(mass)
        overlaps = inner(operator.comm, nodal, apply(operator.mass, expansion.nodal(modes)))
        return cls(
            matrices=adjoint(whiten) @ np.array(projected) @ whiten,
            powers=[term.powers for term in terms],
            modes=adjoint(whiten) @ overlaps,
        )

    def coefficients(self, q: Array) -> Array:
        """The c_t at offsets (points, d), as (points, terms)."""
        return np.column_stack([np.ones(len(q)), *(monomials(p, q) for p in self.powers)])

    def at(self, q: Array) -> Array:
        """A(q) for offsets (points, d)."""
        return np.tensordot(self.coefficients(q), self.matrices, 1)

    def values_of_modes(self, q: Array) -> Array:
        """The ascending eigenvalues (points, modes) whose vectors are most like the modes.

        With edge elements, the gradients in the correctors give false eigenvalues between those.
        """
        values, vectors = np.linalg.eigh(self.at(q))
        shares = (np.abs(adjoint(self.modes) @ vectors) ** 2).sum(axis=1)
        likest = np.argsort(-shares, axis=1)[:, : self.modes.shape[1]]
        return np.take_along_axis(values, np.sort(likest, axis=1), axis=1)
