"""A model as a differential equation with constant coefficients, in z = ∇."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, adjoint
from .series import Series


@dataclass(frozen=True, eq=False)
class EffectiveEquation:
    """[A(z) − ω²D] W = [S(z) + (ω² − λ) S′] F, for the source F(x) exp(ik·x).

    The mean field is U = G(z) W + B F, and the field itself Σ χ_α z^α U + Σ η_α z^α F.

    Attributes:
        rho: The diagonal of D, (Q,).
        operator: A, with terms (Q, Q). It is Hermitian for z = iq.
        source: S, with terms (Q, forces).
        source_rate: S′, (Q, forces).
        means: G, with terms (Q, Q).
        background: B, (Q, forces).
        leading_order: The highest derivative that some branch needs even at the leading order.
    """

    rho: Array
    operator: Series
    source: Series
    source_rate: Array
    means: Series
    background: Array
    leading_order: int = 2

    @property
    def curvature(self) -> float:
        """For one band, the largest entry of λ's term of the second degree."""
        return float(np.abs(self.operator.tensor(2)).max() / self.rho[0])


def hermitian_operator(eigenvalues: Array, rho: Array, shift: Series) -> Series:
    """A(z), from the series of H − Λ in a ρ-orthonormal basis."""
    roots = np.sqrt(np.outer(rho, rho))
    # The conjugate of z = iq is −z.
    terms = {a: roots * (H + (-1) ** sum(a) * adjoint(H)) / 2 for a, H in shift.terms.items()}
    return Series({tuple(0 for _ in min(terms)): np.diag(rho * eigenvalues)} | terms)
