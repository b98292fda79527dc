"""The terms of the shifted operator A(q) = Σ_α z^α A_α, a polynomial in z = iq."""

from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from ..arrays import Array

# A multi-index α: the power of z along each axis.
type Power = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Term:
    """A nodal matrix that is A_α for each multi-index α in `powers`."""

    matrix: PETSc.Mat
    powers: tuple[Power, ...]


def monomials(powers: tuple[Power, ...], q: Array) -> Array:
    """Σ (iq)^α over `powers`, for offsets q (..., d)."""
    return np.asarray(sum(np.prod((1j * q) ** np.array(power), axis=-1) for power in powers))


def monomial_slopes(powers: tuple[Power, ...], q: Array) -> Array:
    """The gradient by q of Σ (iq)^α over `powers`, for offsets (..., d)."""
    slopes = np.zeros(q.shape, dtype=complex)
    for power in powers:
        for axis in np.flatnonzero(power):
            lower = tuple(n - (j == axis) for j, n in enumerate(power))
            slopes[..., axis] += 1j * power[axis] * monomials((lower,), q)
    return slopes
