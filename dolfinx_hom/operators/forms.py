"""The weak forms of the Bloch-shifted operator A(q) = K − i q·T + q q : S, and the mass."""

from typing import Any

import ufl
from ufl import dot, grad, inner


def stiffness(u: Any, v: Any, G: Any) -> Any:
    """The integrand of K = (G∇u, ∇v)."""
    return inner(G * grad(u), grad(v))


def transport(u: Any, v: Any, G: Any, e: Any) -> Any:
    """The integrand of e·T = (e·G∇u, v) − (u, e·G∇v), for a real vector e."""
    return inner(dot(G * e, grad(u)), v) - inner(u * (G * e), grad(v))


def mass(u: Any, v: Any, weight: Any) -> Any:
    """The integrand of (weight u, v): M with ρ, S_jl with G_jl, and the plain mean with 1."""
    return inner(weight * u, v)


def mixed_weight(G: Any, rho: Any, of_G: Any, of_rest: Any) -> Any:
    """The weight of_G : G + of_rest·(ρ, 1), so that one compiled form gives every mass matrix."""
    tensor = G if G.ufl_shape else G * ufl.Identity(of_G.ufl_shape[0])
    return inner(tensor, of_G) + of_rest[0] * rho + of_rest[1]
