"""The Bloch operator projected on a few M-orthonormal vectors."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, adjoint, hermitian
from ..operators.bloch import Expansion, Power, monomial_slopes, monomials
from ..solvers.blocks import apply, inner


@dataclass(frozen=True, eq=False)
class RitzPencil:
    """A small matrix polynomial A(q) = Σ_t c_t(q) A_t, whose mass matrix is the identity.

    Attributes:
        matrices: The A_t, (terms, n, n). The first is the constant term.
        powers: For each later term, the multi-indices α with c_t = Σ (iq)^α.
    """

    matrices: Array
    powers: list[tuple[Power, ...]]

    @classmethod
    def project(cls, expansion: Expansion, basis: Array) -> "RitzPencil":
        """The operator on an M-orthonormal block. Collective."""
        operator, nodal = expansion.operator, expansion.nodal(basis)
        terms = operator.terms(operator.order)
        matrices = [operator.stiffness, *(term.matrix for term in terms)]
        projected = [inner(operator.comm, nodal, apply(matrix, nodal)) for matrix in matrices]
        return cls(np.array(projected), [term.powers for term in terms])

    def coefficients(self, q: Array) -> Array:
        """The c_t at offsets (points, d), as (points, terms)."""
        return np.column_stack([np.ones(len(q)), *(monomials(p, q) for p in self.powers)])

    def at(self, q: Array) -> Array:
        """A(q) for offsets (points, d)."""
        return np.tensordot(self.coefficients(q), self.matrices, 1)

    def eigenpairs(self, q: Array, count: int) -> tuple[Array, Array]:
        """The lowest eigenvalues (points, count) and eigenvectors (points, n, count)."""
        matrices = self.at(q)
        vectors = np.linalg.eigh(matrices)[1][..., :count]
        # Rayleigh quotients keep small eigenvalues accurate beside very large ones.
        values = (vectors.conj() * (matrices @ vectors)).sum(axis=1).real
        order = np.argsort(values, axis=1)
        return np.take_along_axis(values, order, 1), np.take_along_axis(vectors, order[:, None], 2)

    def couplings(self, q: Array, vectors: Array) -> Array:
        """The matrices ∂A/∂q_j between eigenvectors, (points, d, count, count)."""
        between = adjoint(vectors)[:, None] @ (self.matrices[1:] @ vectors[:, None])
        slopes = np.stack([monomial_slopes(powers, q) for powers in self.powers], axis=-1)
        return hermitian(np.einsum("pjt,ptmn->pjmn", slopes, between))

    def restrict(self, basis: Array) -> "RitzPencil":
        """The pencil on orthonormal columns."""
        return RitzPencil(adjoint(basis) @ self.matrices @ basis, self.powers)
