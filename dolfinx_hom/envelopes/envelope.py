"""Solving the effective equation on a user's own mesh."""

from typing import Any

import numpy as np
import ufl

from .. import limits
from ..arrays import Array, finite_array, positive_number, whole_number
from ..errors import InputError, warn
from ..solvers.blocks import apply
from ..solvers.deflated import solve_indefinite
from .equation import EnvelopeEquation
from .solution import EnvelopeFields, EnvelopeSolution
from .trapped_modes import local_bands, trapped_modes
from .trust import judge
from .wave_packets import evolve

# Fields are held to this multiple of the tolerance.
FIELD_SLACK = 100
# The boundary moves λ by up to this multiple of a mode's share in the rim, times its binding.
_RIM_SHIFT = 10
# From this share of ∫|U|² in the rim on, a field is said to reach the boundary.
_REACHES = 1e-3
_ABRUPT_END = (
    "It is held to U = 0 there. A crystal's abrupt end has a boundary layer that the model lacks"
)


class Envelope(EnvelopeEquation):
    """A model's effective equation on a macroscopic mesh. Its methods are collective.

    The field is u ≈ Σ φ_p U_p, and `stiffness(U, V) − ω² mass(U, V) = load(F, V, ω)` is the
    equation of U. Add your own terms and boundary conditions to these UFL forms, or call `modes`,
    `response` or `packet`, which hold U to zero on the boundary.

    Args:
        model: What `homogenize` returns.
        mesh: A DOLFINx mesh in the crystal's coordinates. It may have only the first axes.
        profile: For some of the case's parameters, their values as slow functions of position:
            UFL expressions, or texts in x, y and z.
        degree: That of the Lagrange elements.
        offset: A wavevector q, if U is to have the further factor exp(iq·x), as along a wall.

    Attributes:
        space: The function space of U, with a component per band if there are several.
    """

    def modes(self, count: int, tol: float = 1e-5) -> EnvelopeSolution:
        """Up to `count` trapped modes. A warning says if the boundary moves an ω by `tol`."""
        return self.solution(*self.solve_modes(count, tol))

    def response(
        self, omega: float, source: Any, order: int = 2, damping: float = 0.0
    ) -> EnvelopeSolution:
        """The response to the source F(x) exp(ik·x), at the frequency ω(1 + i·damping).

        `source` is F, and for an elastic cell a vector or a list. Order 2 has the paper's source
        terms and correctors, and in a uniform crystal its terms of fourth order too.
        """
        return self.solution(*self.solve_response(omega, source, order, damping))

    def packet(
        self, initial: Any, time: float, frames: int = 21, tol: float = 1e-5
    ) -> EnvelopeSolution:
        """A wave packet from its `initial` U, at evenly spaced times up to `time`.

        For a cluster it is a vector or a list, and bands that are left out start at zero.
        """
        return self.solution(*self.solve_packet(initial, time, frames, tol))

    def solve_modes(
        self, count: int, tol: float
    ) -> tuple[EnvelopeFields, dict[str, Any], list[str]]:
        """Internal: the fields, the solution's own attributes, and sentences for warnings."""
        limits.enforce("modes", whole_number(count, "modes"), limits.BANDS)
        if not self.changes:
            raise InputError("a uniform crystal traps no mode: give a profile")
        found = trapped_modes(self, count)
        means = []
        doubts = [] if found else ["no mode is trapped, or the box is too small to hold one"]
        for number, (value, gap, U) in enumerate(found, start=1):
            shift = _RIM_SHIFT * self.fields.rim_share(U) * gap.binding(value) / (2 * value)
            if shift > tol:
                doubts.append(
                    f"the box is too small for mode {number}, whose ω may be {shift:.0e} off. "
                    f"{_ABRUPT_END}"
                )
            means.append(self.mean_field(U * self._phase(U)))
        omega = np.sqrt([value for value, _, _ in found])
        return EnvelopeFields(self, means), {"kind": "modes", "omega": omega}, doubts

    def solve_response(
        self, omega: float, source: Any, order: int, damping: float
    ) -> tuple[EnvelopeFields, dict[str, Any], list[str]]:
        """Internal: a response's fields, its attributes, and sentences for warnings."""
        if order not in (0, 2) or not finite_array(damping, "damping") >= 0:
            raise InputError(
                f"order must be 0 or 2, and damping not negative, got {order} and {damping}"
            )
        own = self.coefficients
        frequency = positive_number(omega, "omega") * (1 + 1j * damping)
        F = self._given(source, "the source", own.background.shape[1], exactly=True)
        if not damping and self._radiates(omega**2):
            raise InputError(
                f"ω = {omega:g} is in the model's pass band, where waves echo in the box: give a "
                "damping"
            )
        A, M = self.matrices
        test = ufl.TestFunction(self.space)
        load = self.inner_load(self.load(self.fields.function(F), test, frequency, order))
        W = self.to_nodal(solve_indefinite(A, M, frequency**2, load))
        if order and not self.changes and (higher := own.operator.degrees(3, 4)).terms:
            # They are smaller by ε², so one step of perturbation is as good as solving with them.
            load = apply(M, self.to_inner(self.fields.act(higher, W) / own.rho))
            W = W - self.to_nodal(solve_indefinite(A, M, frequency**2, load))
        mean = self.mean_field(W) + F @ own.background.T if order else W
        attributes = {"kind": "response", "omega": np.array([omega], dtype=float)}
        return EnvelopeFields(self, [mean], order, F), attributes, self._reaches_boundary([W])

    def solve_packet(
        self, initial: Any, time: float, frames: int, tol: float
    ) -> tuple[EnvelopeFields, dict[str, Any], list[str]]:
        """Internal: a packet's frames, its attributes, and sentences for warnings."""
        limits.enforce("frames", whole_number(frames, "frames", 2), limits.FRAMES)
        times = np.linspace(0, positive_number(time, "time"), frames)
        start = self.to_inner(
            self._given(initial, "the packet", len(self.model.bands), exactly=False)
        )
        acoustic = not self.model.eigenvalues.all()
        states, error = evolve(*self.matrices, start, times, acoustic, tol)
        fields = [self.to_nodal(state) for state in states]
        attributes = {"kind": "packet", "omega": self.model.eigenvalues[:1] ** 0.5, "times": times}
        means = [self.mean_field(W) for W in fields]
        doubts = self._reaches_boundary(fields)
        if error > FIELD_SLACK * tol:
            doubts.append(
                f"the packet's shortest waves are followed only to {error:.0e}: it is not smooth"
            )
        return EnvelopeFields(self, means, time_error=error), attributes, doubts

    def solution(
        self, fields: EnvelopeFields, attributes: dict[str, Any], doubts: list[str]
    ) -> EnvelopeSolution:
        """Internal: judge what was solved, warn, and make the result."""
        trust = judge(self, fields.means)
        space = self.fields
        model = self.model
        for doubt in doubts + trust.doubts:
            warn(doubt)
        moments = np.zeros((len(fields.means), 2, space.dimension))
        for number, mean in enumerate(fields.means):
            weighted = mean * np.sqrt(self.coefficients.rho)
            for axis, x in enumerate(space.points.T):
                centre = space.squares(weighted, x) / space.squares(weighted)
                variance = space.squares(weighted, (x - centre) ** 2) / space.squares(weighted)
                moments[number, :, axis] = centre, variance**0.5
        return EnvelopeSolution(
            k=model.k,
            bands=model.bands,
            eigenvalues=model.eigenvalues,
            centres=moments[:, 0],
            widths=moments[:, 1],
            wavenumbers=trust.wavenumbers,
            validity_radius=trust.radius,
            model_error=trust.errors,
            dofs=self.matrices[0].getSize()[0],
            _fields=fields,
            **attributes,
        )

    def _given(self, given: Any, place: str, count: int, exactly: bool) -> Array:
        assert self.cell is not None
        values = self.fields.values(given, place, self.cell.parameters)
        if values.shape[1] > count or (exactly and values.shape[1] < count):
            raise InputError(f"{place} needs {count} components, and has {values.shape[1]}")
        if not any(self.fields.comm.allgather(self.to_inner(values).any())):
            raise InputError(f"{place} is zero all over the mesh")
        return np.pad(values, [(0, 0), (0, count - values.shape[1])])

    def _radiates(self, eigenvalue: float) -> bool:
        far = local_bands(self, self.fields.on_boundary)
        return bool(
            ((far.min(axis=(1, 2)) <= eigenvalue) & (eigenvalue <= far.max(axis=(1, 2)))).any()
        )

    def _reaches_boundary(self, fields: list[Array]) -> list[str]:
        if max(map(self.fields.rim_share, fields)) < _REACHES:
            return []
        return [f"the field reaches the boundary, so the box may be too small. {_ABRUPT_END}"]

    def _phase(self, U: Array) -> complex:
        """The factor that makes a mode's overlap with a slanted step positive, on any ranks."""
        space = self.fields
        slant = space.points @ np.sqrt([2, 3, 5])[: space.dimension] / self.model.lattice.length
        step = np.outer(np.exp(np.tanh(slant)), 1 / np.arange(1, U.shape[1] + 1))
        return complex(np.exp(1j * np.angle(space.product(U, step))))
