"""The weak forms of −ω²ρu − ∇·(G∇u) = f, for any strain that is linear in ∇u.

A Bloch shift ∇ → ∇ + iq turns the stiffness into A(q) = K − i q·T + q q : S. All three parts follow
from the work that the stress of one gradient does on another.
"""

from abc import ABC, abstractmethod
from typing import Any

import ufl
from ufl import grad, inner


class WeakForms(ABC):
    """The integrands of a physics, as UFL expressions. `u` is the trial field and `v` the test."""

    @abstractmethod
    def strain(self, gradient: Any) -> Any:
        """The vector on which the modulus acts, for the UFL gradient of a field."""

    def work(self, G: Any, g: Any, h: Any) -> Any:
        """The work that the stress of the gradient g does on the gradient h."""
        return inner(G * self.strain(g), self.strain(h))

    def stiffness(self, u: Any, v: Any, G: Any) -> Any:
        """The integrand of K = (G∇u, ∇v)."""
        return self.work(G, grad(u), grad(v))

    def transport(self, u: Any, v: Any, G: Any, e: Any) -> Any:
        """The integrand of e·T = (G∇u, v⊗e) − (G u⊗e, ∇v), for a real vector e."""
        return self.work(G, grad(u), _dyad(v, e)) - self.work(G, _dyad(u, e), grad(v))

    def curvature(self, u: Any, v: Any, G: Any, weights: Any) -> Any:
        """The integrand of weights : S, with S_jl = (G u⊗e_l, v⊗e_j)."""
        axes = ufl.unit_vectors(weights.ufl_shape[0])
        return sum(
            self.work(G, _dyad(u, weights[j, :]), _dyad(v, axis)) for j, axis in enumerate(axes)
        )

    def mass(self, u: Any, v: Any, rho: Any) -> Any:
        """The integrand of M = (ρu, v). It is also asked for one Lagrange component at a time."""
        return inner(rho * u, v)

    def stiffness_rate(self, u: Any, v: Any, G: Any, dG: Any, F: Any) -> Any:
        """The integrand of dK, if G changes by dG and points move with the velocity gradient F."""
        g = grad(u)
        h = grad(v)
        by_material = self.work(dG, g, h)
        by_volume = ufl.tr(F) * self.work(G, g, h)
        by_turning = self.work(G, ufl.dot(g, F), h) + self.work(G, g, ufl.dot(h, F))
        return by_material + by_volume - by_turning

    def mass_rate(self, u: Any, v: Any, rho: Any, drho: Any, F: Any) -> Any:
        """The integrand of dM, if ρ changes by dρ and points move with the velocity gradient F."""
        return self.mass(u, v, drho + rho * ufl.tr(F))


def _dyad(u: Any, e: Any) -> Any:
    """u ⊗ e: the gradient that a phase along e gives the field u."""
    if not u.ufl_shape:
        return u * e
    return ufl.as_matrix([[component * axis for axis in e] for component in u])
