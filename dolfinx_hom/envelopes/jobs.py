"""The three jobs of the effective equation: trapped modes, a response, and a wave packet.

All functions are collective.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl

from .. import limits
from ..arrays import Array, finite_array, positive_number, whole_number
from ..errors import InputError, warn
from ..frequencies import positive_frequency
from ..result import notation_of, with_notation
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


@dataclass(frozen=True, eq=False)
class Solved:
    """What a job has found on one mesh, before it is judged.

    Attributes:
        kind: "modes", "response" or "packet".
        fields: The envelopes.
        omega: The modes' frequencies, or the one of the source or of the packet's carrier.
        doubts: Sentences for warnings.
        times: For a packet, the time of each frame.
    """

    kind: str
    fields: EnvelopeFields
    omega: Array
    doubts: list[str]
    times: Array | None = None


def find_modes(equation: EnvelopeEquation, count: int, tol: float) -> Solved:
    """Up to `count` trapped modes, with a doubt for each that the boundary moves by `tol`."""
    limits.enforce("modes", whole_number(count, "modes"), limits.BANDS)
    if not equation.changes:
        raise InputError("a uniform crystal traps no mode: give a profile")
    found = trapped_modes(equation, count)
    means = []
    doubts = [] if found else ["no mode is trapped, or the box is too small to hold one"]
    for number, (value, gap, U) in enumerate(found, start=1):
        shift = _RIM_SHIFT * equation.fields.rim_share(U) * gap.binding(value) / (2 * value)
        if shift > tol:
            doubts.append(
                f"the box is too small for mode {number}, whose ω may be {shift:.0e} off. "
                f"{_ABRUPT_END}"
            )
        means.append(equation.mean_field(U * _reproducible_phase(equation, U)))
    omega = np.sqrt([value for value, _, _ in found])
    return Solved("modes", EnvelopeFields(equation, means), omega, doubts)


def find_response(
    equation: EnvelopeEquation, omega: float | str, source: Any, order: int, damping: float
) -> Solved:
    """The response to the source F(x) exp(ik·x), at the frequency ω(1 + i·damping)."""
    if order not in (0, 2) or not finite_array(damping, "damping") >= 0:
        raise InputError(
            f"order must be 0 or 2, and damping not negative, got {order} and {damping}"
        )
    coefficients = equation.coefficients
    omega = positive_frequency(omega, "omega")
    frequency = omega * (1 + 1j * damping)
    F = _given_field(equation, source, "the source", coefficients.background.shape[1], True)
    if not damping and _radiates(equation, omega**2):
        where = notation_of(equation.model).equation(omega)
        raise InputError(
            f"{where} is in the model's pass band, where waves echo in the box: give a damping"
        )

    A, M = equation.matrices
    test = ufl.TestFunction(equation.space)
    load = equation.inner_load(equation.load(equation.fields.function(F), test, frequency, order))
    W = equation.to_nodal(solve_indefinite(A, M, frequency**2, load))
    higher = coefficients.operator.degrees(3, 4)
    if order and higher.terms and not equation.changes:
        # They are smaller by ε², so one step of perturbation is as good as solving with them.
        load = apply(M, equation.to_inner(equation.fields.act(higher, W) / coefficients.rho))
        W = W - equation.to_nodal(solve_indefinite(A, M, frequency**2, load))

    mean = equation.mean_field(W) + F @ coefficients.background.T if order else W
    fields = EnvelopeFields(equation, [mean], order, F)
    doubts = _doubts_of_boundary(equation, [W])
    return Solved("response", fields, np.array([omega], dtype=float), doubts)


def follow_packet(
    equation: EnvelopeEquation, initial: Any, time: float, frames: int, tol: float
) -> Solved:
    """A wave packet from its `initial` envelope, at evenly spaced times up to `time`."""
    limits.enforce("frames", whole_number(frames, "frames", 2), limits.FRAMES)
    model = equation.model
    times = np.linspace(0, positive_number(time, "time"), frames)
    start = _given_field(equation, initial, "the packet", len(model.bands), False)
    is_acoustic = not model.eigenvalues.all()
    states, error = evolve(*equation.matrices, equation.to_inner(start), times, is_acoustic, tol)

    nodal = [equation.to_nodal(state) for state in states]
    fields = EnvelopeFields(equation, [equation.mean_field(W) for W in nodal], time_error=error)
    doubts = _doubts_of_boundary(equation, nodal)
    if error > FIELD_SLACK * tol:
        doubts.append(
            f"the packet's shortest waves are followed only to {error:.0e}: it is not smooth"
        )
    return Solved("packet", fields, model.eigenvalues[:1] ** 0.5, doubts, times)


def judged_solution(solved: Solved) -> EnvelopeSolution:
    """The result for the user, with the model's own error. Each doubt becomes a warning."""
    equation = solved.fields.equation
    means = solved.fields.means
    trust = judge(equation, means)
    for doubt in solved.doubts + trust.doubts:
        warn(doubt)

    space = equation.fields
    centres = np.zeros((len(means), space.dimension))
    widths = np.zeros_like(centres)
    for number, mean in enumerate(means):
        weighted = mean * np.sqrt(equation.coefficients.rho)
        mass = space.squares(weighted)
        for axis, x in enumerate(space.points.T):
            centre = space.squares(weighted, x) / mass
            centres[number, axis] = centre
            widths[number, axis] = np.sqrt(space.squares(weighted, (x - centre) ** 2) / mass)
    solution = EnvelopeSolution(
        kind=solved.kind,
        k=equation.model.k,
        bands=equation.model.bands,
        eigenvalues=equation.model.eigenvalues,
        omega=solved.omega,
        times=solved.times,
        centres=centres,
        widths=widths,
        wavenumbers=trust.wavenumbers,
        validity_radius=trust.radius,
        model_error=trust.errors,
        dofs=equation.matrices[0].getSize()[0],
        _fields=solved.fields,
    )
    return with_notation(solution, notation_of(equation.model))


def _given_field(
    equation: EnvelopeEquation, given: Any, name: str, count: int, needs_all: bool
) -> Array:
    """A user's field at the nodes, with `count` components. Missing ones may be taken as zero."""
    values = equation.fields.values(given, name, equation.cell.parameters)
    if values.shape[1] > count or (needs_all and values.shape[1] < count):
        raise InputError(f"{name} needs {count} components, and has {values.shape[1]}")
    if not any(equation.fields.comm.allgather(equation.to_inner(values).any())):
        raise InputError(f"{name} is zero all over the mesh")
    return np.pad(values, [(0, 0), (0, count - values.shape[1])])


def _radiates(equation: EnvelopeEquation, eigenvalue: float) -> bool:
    """Whether the crystal has waves of this λ anywhere on the mesh's boundary."""
    bands = local_bands(equation, equation.fields.on_boundary)
    lowest = bands.min(axis=(1, 2))
    highest = bands.max(axis=(1, 2))
    return bool(((lowest <= eigenvalue) & (eigenvalue <= highest)).any())


def _doubts_of_boundary(equation: EnvelopeEquation, fields: list[Array]) -> list[str]:
    if max(map(equation.fields.rim_share, fields)) < _REACHES:
        return []
    return [f"the field reaches the boundary, so the box may be too small. {_ABRUPT_END}"]


def _reproducible_phase(equation: EnvelopeEquation, U: Array) -> complex:
    """The factor that makes a mode's overlap with a slanted step positive, on any ranks."""
    space = equation.fields
    slant = space.points @ np.sqrt([2, 3, 5])[: space.dimension] / equation.model.lattice.length
    step = np.outer(np.exp(np.tanh(slant)), 1 / np.arange(1, U.shape[1] + 1))
    return complex(np.exp(1j * np.angle(space.product(U, step))))
