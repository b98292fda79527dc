"""The long waves of an elastic body: its effective stiffness, sound, and bending.

The series H(z) is that of the rigid motions at Γ, with the translations first, axis by axis.
"""

import numpy as np

from ..arrays import Array, adjoint, hermitian
from ..geometry.materials import VOIGT
from .series import Series


def bending_powers(count: int, periodic: int, flexural: int) -> Array:
    """The least power of q that couples each pair of motions: 2, and 1 more per flexure."""
    bends = (np.arange(count) >= periodic) & (np.arange(count) < periodic + flexural)
    return 2 + np.add.outer(bends, bends, dtype=int)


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
    modes = modes / np.exp(1j * np.angle(_largest(modes)))
    return np.append(0 * fourth, squares), np.real_if_close(modes, 1e6), fourth


def _largest(rows: Array) -> Array:
    return np.take_along_axis(rows, np.abs(rows).round(6).argmax(axis=1)[:, None], axis=1)


def voigt_stiffness(mu: Array) -> Array:
    """Voigt's C from the acoustic tensor μ_ab,jl q_j q_l, by the symmetries of a strain."""
    C = np.einsum("ikjl->ijkl", mu) + np.einsum("jkil->ijkl", mu) - mu
    first, second = np.array(VOIGT[len(mu)]).T
    return np.real_if_close(hermitian(C[first, second][:, first, second]), 1e6)
