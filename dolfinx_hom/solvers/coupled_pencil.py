"""The eigenpairs of small matrices with (K + ωH − ω²M) x = 0, where each vector is of one phase.

K and M join no solid vector to a fluid one, and H joins only those. In the modes of each phase
alone, with their frequencies Ω, the ω are the singular values of [[Ω_s, H_sf], [0, Ω_f]]. The left
singular vectors hold the solid's part of x, and the right ones the fluid's.

Vectors are scaled to xᴴ(M − H/2ω)x = 1, which is twice their mean energy over ω². Small changes of
the matrices then move λ = ω² by xᴴ(dK + ω dH − λ dM)x, much as they do without a fluid.
"""

import numpy as np
from scipy.linalg import eigh

from ..arrays import Array, adjoint

# Modes below this share of the shift are parted a second time, among themselves.
_NEARLY_RIGID = 1e-4


def coupled_vectors(matrices: Array, in_fluid: Array, rigid: Array, shift: float) -> Array:
    """All eigenvectors, by ascending frequency.

    Args:
        matrices: K, M and H, (3, size, size).
        in_fluid: Whether each vector of the basis is a fluid's.
        rigid: How many motions without energy the basis holds in the solid, and in the fluid.
        shift: A λ of the size of the wanted ones.
    """
    K, M, H = matrices
    solid = np.flatnonzero(~in_fluid)
    fluid = np.flatnonzero(in_fluid)
    dry, dry_modes = _modes_alone(K[np.ix_(solid, solid)], M[np.ix_(solid, solid)], rigid[0], shift)
    walled, walled_modes = _modes_alone(
        K[np.ix_(fluid, fluid)], M[np.ix_(fluid, fluid)], rigid[1], shift
    )
    frequencies = np.append(dry, walled)
    root = np.diag(frequencies).astype(K.dtype)
    root[: len(solid), len(solid) :] = adjoint(dry_modes) @ H[np.ix_(solid, fluid)] @ walled_modes

    # With the largest entries first, their rounding stays out of the small singular values.
    order = np.argsort(-frequencies)
    left, _, right = np.linalg.svd(root[np.ix_(order, order)])
    back = np.argsort(order)
    vectors = np.empty(K.shape, dtype=K.dtype)
    vectors[solid] = dry_modes @ left[back[: len(solid)]]
    vectors[fluid] = walled_modes @ adjoint(right)[back[len(solid) :]]
    return vectors[:, ::-1]


def rayleigh_values(energies: Array, masses: Array, couplings: Array) -> Array:
    """The λ = ω² that solve xᴴ(K + ωH − ω²M)x = 0, from the three products. They are stationary."""
    energies = np.maximum(energies, 0)
    root = np.sqrt(couplings**2 + 4 * energies * masses)
    tiny = np.finfo(float).tiny
    # Of the two forms of the root, this takes the one that does not cancel.
    larger = root + np.abs(couplings)
    omega = np.where(couplings > 0, larger / (2 * masses + tiny), 2 * energies / (larger + tiny))
    return np.asarray(omega**2)


def _modes_alone(K: Array, M: Array, rigid: int, shift: float) -> tuple[Array, Array]:
    """The frequencies and the M-orthonormal modes of one phase. The `rigid` lowest are at rest."""
    if not len(K):
        return np.zeros(0), K
    # The lowest λ are the largest 1/(λ + σ), which a dense solver gets best.
    inverses, modes = eigh(M, K + shift * M, check_finite=False)
    inverses = np.maximum(inverses[::-1], np.finfo(float).eps * inverses[-1])
    modes = modes[:, ::-1] / np.sqrt(inverses)
    values = 1 / inverses - shift
    low = np.count_nonzero(values < _NEARLY_RIGID * shift)
    values[:low], mixing = np.linalg.eigh(adjoint(modes[:, :low]) @ K @ modes[:, :low])
    modes[:, :low] = modes[:, :low] @ mixing
    values[:rigid] = 0
    return np.sqrt(np.maximum(values, 0)), modes
