"""The exponents α of the fields r^α v(θ) that solve the static equation in a fan of sectors.

`ends` numbers the two sides of each sector from 0, `rays` are their directions, and `clamped` says
where u = 0. The exponents come ascending, without those of rigid translations.
"""

import numpy as np
from numpy.polynomial.legendre import Legendre, leggauss
from scipy.linalg import eigvals

from ...arrays import Array

# Linear elements per sector for a scalar, and the degree of the one element for other fields.
_PIECES = 8
_DEGREE = 7


def scalar_exponents(ends: Array, rays: Array, G: Array, clamped: Array) -> Array:
    """From −(g v′)′ = α² g v. A sector counts as the isotropic one that G^(−1/2) maps it to."""
    moduli = np.sqrt(np.linalg.det(G))
    gram = rays @ np.linalg.inv(G) @ rays.transpose(0, 2, 1)
    angles = np.arccos(np.clip(gram[:, 0, 1] / np.sqrt(gram[:, 0, 0] * gram[:, 1, 1]), -1, 1))
    inner = _inner_nodes(ends, _PIECES - 1)
    stiffness, mass = np.zeros((2, inner.max() + 1, inner.max() + 1))
    nodes = np.column_stack([ends[:, 0], inner, ends[:, 1]])
    pairs = np.stack([nodes[:, :-1], nodes[:, 1:]], axis=-1)
    where = (pairs[..., :, None], pairs[..., None, :])
    g, step = (a[:, None, None, None] for a in (moduli / moduli.max(), angles / _PIECES))
    np.add.at(stiffness, where, g / step * np.array([[1, -1], [-1, 1]]))
    # Halfway between the lumped and the consistent mass is accurate to fourth order.
    np.add.at(mass, where, g * step * np.array([[5, 1], [1, 5]]) / 12)
    free = np.ix_(*[np.setdiff1d(np.arange(len(mass)), ends[clamped])] * 2)
    whiten = np.linalg.inv(np.linalg.cholesky(mass[free]))
    squares = np.linalg.eigvalsh(whiten @ stiffness[free] @ whiten.T)
    return np.sqrt(squares[squares > 1e-9])


def coupled_exponents(ends: Array, rays: Array, G: Array, clamped: Array) -> Array:
    """From ∮ (w′⊗e_θ − α w⊗e_r) : G : (v′⊗e_θ + α v⊗e_r) dθ = 0. They can be complex."""
    xi, weights = leggauss(_DEGREE + 4)
    shapes = [Legendre([0.5, -0.5]), Legendre([0.5, 0.5])]
    shapes += [Legendre.basis(n).integ(lbnd=-1) for n in range(1, _DEGREE)]
    values, slopes = (np.array([f.deriv(n)(xi) for f in shapes]) for n in (0, 1))
    components = G.shape[1]
    nodes = np.hstack([ends, _inner_nodes(ends, _DEGREE - 1)])
    rows = (components * nodes[..., None] + np.arange(components)).reshape(len(nodes), -1)
    A = np.zeros((2, 2, rows.max() + 1, rows.max() + 1), dtype=G.dtype)
    for own, (first, last), modulus in zip(rows, rays @ [1, 1j], G / np.abs(G).max(), strict=True):
        half = np.angle(last / first) / 2
        radial = np.exp(1j * (np.angle(first) + half * (xi + 1)))
        # The gradient's part along e_θ, and its factor of α along e_r.
        parts = np.array([slopes / half * 1j * radial, values * radial])
        parts = np.stack([parts.real, parts.imag], axis=-1)
        tested = np.einsum("smqj,ajbl->smqabl", parts * abs(half) * weights[:, None], modulus)
        block = np.einsum("smqabl,tnql->stmanb", tested, parts).reshape(2, 2, len(own), len(own))
        A[:, :, own[:, None], own] += block
    free = ~np.isin(np.arange(A.shape[-1]) // components, ends[clamped])
    A = A[:, :, free][..., free]
    # With moduli of both signs the factor of α² is indefinite, so it cannot be whitened.
    scales = np.abs(A[1, 1]).sum(axis=1) ** -0.5
    A = scales[:, None] * A * scales
    identity = np.eye(free.sum())
    zero = 0 * identity
    roots = eigvals(
        np.block([[zero, identity], [A[0, 0], A[0, 1] - A[1, 0]]]),
        np.block([[identity, zero], [zero, A[1, 1]]]),
    )
    # The root 0 is defective, so rounding scatters it far. Imaginary roots are a metal's.
    return np.sort_complex(
        roots[np.isfinite(roots) & (np.abs(roots) > 2e-3) & (roots.real > -1e-6)]
    )


def _inner_nodes(ends: Array, count: int) -> Array:
    return np.asarray(ends.max() + 1 + np.arange(len(ends) * count).reshape(-1, count))
