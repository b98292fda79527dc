"""Solving the effective equation on a user's own mesh."""

from collections.abc import Mapping
from typing import Any

import dolfinx.fem
import dolfinx.mesh

from ..arrays import Array
from ..errors import InputError, require_choice
from ..homogenization.model import EffectiveModel
from .equation import EnvelopeEquation
from .jobs import find_modes, find_point_response, find_response, follow_packet, judged_solution
from .solution import EnvelopeSolution


class Envelope:
    """A model's effective equation on a macroscopic mesh. Its methods are collective.

    The field is u ≈ Σ φ_p U_p, and `stiffness(U, V) − ω² mass(U, V) = load(F, V, ω)` is the
    equation of U. Add your own terms and boundary conditions to these UFL forms, or call `modes`,
    `response` or `packet`. Those hold U to zero on the boundary, unless there are `walls`.

    Args:
        model: What `homogenize` returns.
        mesh: A DOLFINx mesh in the crystal's coordinates. It may have only the first axes.
        profile: For some of the case's parameters, their values as slow functions of position:
            UFL expressions, or texts in x, y and z.
        degree: That of the Lagrange elements.
        offset: A wavevector q, if U is to have the further factor exp(iq·x), as along a wall.
        order: That of the profile's terms and of the modes: 2, or 0 for the leading order.
        walls: "clamped" or "free", if the crystal really ends at the mesh's boundary. That must
            then be convex, and consist of planes of the lattice.

    Attributes:
        model: The model.
        space: The function space of U, with a component per band if there are several.
    """

    def __init__(
        self,
        model: EffectiveModel,
        mesh: dolfinx.mesh.Mesh,
        *,
        profile: Mapping[str, Any] | None = None,
        degree: int = 3,
        offset: Any = None,
        order: int = 2,
        walls: str | None = None,
    ) -> None:
        if walls == "open":
            raise InputError("open walls need a layer around the mesh, which compute_envelope adds")
        if walls is not None:
            require_choice("kind of wall", walls, ("clamped", "free"))
        self._equation = EnvelopeEquation(
            model, mesh, profile=profile, degree=degree, offset=offset, order=order, walls=walls
        )
        self.model = model
        self.space = self._equation.space

    def stiffness(self, U: Any, V: Any) -> Any:
        """The UFL form of λρU − θ·∇U − ∇·μ∇U, plus the profile's terms, tested with V."""
        return self._equation.stiffness(U, V)

    def boundary(self, U: Any, V: Any) -> Any:
        """The UFL form that the true `walls` add to the stiffness. U needs no other condition."""
        if not self._equation.walls:
            raise InputError('boundary terms need walls="clamped" or walls="free"')
        return self._equation.boundary(U, V, self._equation.walls)

    def mass(self, U: Any, V: Any) -> Any:
        """The UFL form of ρU, tested with V."""
        return self._equation.mass(U, V)

    def load(self, F: Any, V: Any, omega: complex, order: int = 2) -> Any:
        """The UFL form of the paper's source terms for the source F(x) exp(ik·x), tested with V.

        For an elastic cell F is a vector. The leading `order`, 0, keeps the term in F alone.
        """
        return self._equation.load(F, V, omega, order)

    def reconstruct(self, U: dolfinx.fem.Function, x: Any) -> Array:
        """The field φU + χ·∇U + ... at points (..., d), for a Function U in `space`."""
        return self._equation.reconstruct(U, x)

    def modes(self, count: int, tol: float = 1e-5) -> EnvelopeSolution:
        """Up to `count` trapped modes, or with `walls` the sample's modes nearest the band edge.

        Without walls, a warning says if the boundary moves an ω by `tol`.
        """
        return judged_solution(find_modes(self._equation, count, tol))

    def response(
        self,
        omega: float | str,
        source: Any = None,
        order: int = 2,
        damping: float = 0.0,
        *,
        point: Any = None,
    ) -> EnvelopeSolution:
        """The response to the source F(x) exp(ik·x), at the frequency ω(1 + i·damping).

        `source` is F, and for an elastic cell a vector or a list. Order 2 has the paper's source
        terms and correctors, and without walls its terms of fourth order too. In place of a
        `source`, a `point` is the place of a unit point source. It needs elements of about a cell.
        """
        if (source is None) == (point is None):
            raise InputError("give either a source or a point")
        if point is not None:
            return judged_solution(
                find_point_response(self._equation, omega, point, order, damping)
            )
        return judged_solution(find_response(self._equation, omega, source, order, damping))

    def packet(
        self, initial: Any, time: float, frames: int = 21, tol: float = 1e-5
    ) -> EnvelopeSolution:
        """A wave packet from its `initial` U, at evenly spaced times up to `time`.

        For a cluster it is a vector or a list, and bands that are left out start at zero.
        """
        return judged_solution(follow_packet(self._equation, initial, time, frames, tol))
