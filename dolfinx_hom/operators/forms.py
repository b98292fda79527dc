"""The weak forms of the Bloch-shifted operator A(q) = K − i q·T + q q : S, and the mass.

They serve both physics. For a scalar u the strain is its gradient. For a displacement it is
Voigt's, with engineering shear, and G is the matrix C.
"""

from typing import Any

import ufl
from ufl import grad, inner

from ..geometry.materials import VOIGT


def strain(g: Any) -> Any:
    """The strain of a gradient g."""
    if len(g.ufl_shape) == 1:
        return g
    return ufl.as_vector(
        [g[a, j] + g[j, a] if a != j else g[a, a] for a, j in VOIGT[g.ufl_shape[0]]]
    )


def dyad(u: Any, e: Any) -> Any:
    """u ⊗ e: the gradient that a phase along e gives u."""
    return ufl.as_matrix([[a * j for j in e] for a in u]) if u.ufl_shape else u * e


def work(G: Any, g: Any, h: Any) -> Any:
    """The work of the stress of a gradient g on another, h."""
    return inner(G * strain(g), strain(h))


def stiffness(u: Any, v: Any, G: Any) -> Any:
    """The integrand of K = (G∇u, ∇v)."""
    return work(G, grad(u), grad(v))


def transport(u: Any, v: Any, G: Any, e: Any) -> Any:
    """The integrand of e·T = (G∇u, v⊗e) − (G u⊗e, ∇v), for a real vector e."""
    return work(G, grad(u), dyad(v, e)) - work(G, dyad(u, e), grad(v))


def mass(u: Any, v: Any, G: Any, rho: Any, of_S: Any, of_rest: Any) -> Any:
    """The integrand of of_S : S + of_rest·(M, the plain mean), with S_jl = (G u⊗e_l, v⊗e_j).

    So one compiled form gives every matrix that has no derivative.
    """
    axes = ufl.unit_vectors(of_S.ufl_shape[0])
    S = sum(work(G, dyad(u, of_S[j, :]), dyad(v, e)) for j, e in enumerate(axes))
    return S + inner((of_rest[0] * rho + of_rest[1]) * u, v)


def stiffness_rate(u: Any, v: Any, G: Any, dG: Any, F: Any) -> Any:
    """The integrand of dK, where G changes by dG, and points move with the velocity gradient F."""
    g = grad(u)
    h = grad(v)
    turned = work(G, ufl.dot(g, F), h) + work(G, g, ufl.dot(h, F))
    return work(dG, g, h) + ufl.tr(F) * work(G, g, h) - turned


def mass_rate(u: Any, v: Any, rho: Any, drho: Any, F: Any) -> Any:
    """The integrand of dM."""
    return inner((drho + rho * ufl.tr(F)) * u, v)
