"""The long waves of a body with several rigid motions: sound, and bending.

The series H(z) is that of the rigid motions at Γ, with the translations first, axis by axis.
`powers` is the least power of q that couples each two of them.
"""

import numpy as np

from ..arrays import Array, adjoint, hermitian
from .series import Series


def without_false_terms(shift: Series, powers: Array) -> Series:
    """H with the rounding taken out of the terms that vanish, which would swamp a flexural λ."""
    return Series({a: np.where(sum(a) < powers, 0, term) for a, term in shift.terms.items()})


def long_wave_matrix(shift: Series, powers: Array, q: Array, order: int) -> Array:
    """H at offsets (..., d) to its leading terms, or with `order` 2 up to the fourth power.

    So far, the Hermitian part of H is the matrix in an orthonormal basis.
    """
    kept = {a: term * (order > 0 or sum(a) == powers) for a, term in shift.terms.items()}
    return hermitian(Series(kept).degrees(2, 3, 4)(q))


def sound(shift: Series, powers: Array, direction: Array) -> tuple[Array, Array, Array]:
    """Along a unit vector: each branch's c² and polarisation, and each flexural one's λ/k⁴.

    The flexural branches come first. They stretch the body as they need, which softens them.
    """
    H2, H3, H4 = (hermitian(shift.degrees(n)(direction)) for n in (2, 3, 4))
    bends = np.diag(powers) == 4
    squares, stretching = np.linalg.eigh(H2[~bends][:, ~bends])
    coupling = H3[bends][:, ~bends] @ stretching
    fourth, bending = np.linalg.eigh(H4[bends][:, bends] - coupling / squares @ adjoint(coupling))
    axes = np.eye(len(bends))
    modes = np.hstack([axes[:, bends] @ bending, axes[:, ~bends] @ stretching]).T
    return np.append(0 * fourth, squares), with_real_largest(modes), fourth


def with_real_largest(rows: Array) -> Array:
    """Each row, turned so that its largest entry is positive. They are real if they can be."""
    largest = np.take_along_axis(rows, np.abs(rows).round(6).argmax(axis=1)[:, None], axis=1)
    return np.real_if_close(rows / np.exp(1j * np.angle(largest)), 1e6)
