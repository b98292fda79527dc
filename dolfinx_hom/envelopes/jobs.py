"""The three jobs of the effective equation: modes, a response, and a wave packet.

All functions are collective.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl

from .. import limits
from ..arrays import Array, finite_array, positive_number, whole_number
from ..errors import InputError, warn
from ..frequencies import positive_frequency
from ..result import notation_of, with_notation
from ..solvers.deflated import indefinite_solver
from .band_edge import wavenumbers_at
from .equation import EnvelopeEquation
from .mode_basis import reproducible_modes
from .perturbations import load_of_higher_terms, load_of_walls, perturb_modes
from .point_source import PointResponse, PointSource
from .sample_modes import sample_modes
from .solution import EnvelopeFields, EnvelopeSolution
from .trapped_modes import FarGap, local_bands, trapped_modes
from .trust import judge
from .wave_packets import evolve

# Fields are held to this multiple of the tolerance.
FIELD_SLACK = 100
# The boundary moves λ by up to this multiple of a mode's share in the rim, times its binding.
_RIM_SHIFT = 10
# From this share of ∫|U|² in the rim on, a field is said to reach the boundary.
_REACHES = 1e-3
_ABRUPT_END = (
    "It is held to U = 0 there, which is no real wall: a crystal's abrupt end has a boundary "
    "layer. For that, give walls"
)
# So many more modes are sought, for the sake of a repeated one.
_PARTNERS = 2
# A perturbation of this share of the field leaves an error that is worth a warning.
_LARGE_CHANGE = 0.4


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
    """Up to `count` modes: those of the sample if it has true walls, and else the trapped ones."""
    limits.enforce("modes", whole_number(count, "modes"), limits.BANDS)
    # The higher terms mix repeated modes, so the last one needs its partners.
    asked = count + _PARTNERS * bool(equation.higher.terms)
    doubts: list[str] = []
    if equation.walls:
        values, modes = sample_modes(equation, asked)
    elif equation.profile:
        found = trapped_modes(equation, asked)
        values = np.array([value for value, _, _ in found])
        modes = [U for _, _, U in found]
        doubts = _doubts_of_trap(equation, found[:count], tol)
    else:
        raise InputError("a uniform crystal traps no mode: give a profile, or true walls")
    values, modes = perturb_modes(equation, values, modes)
    means = [equation.mean_field(U) for U in reproducible_modes(equation, values, modes)[:count]]
    # Between free walls an acoustic branch has λ = 0, which rounding may take below that.
    omega = np.sqrt(np.maximum(values[:count], 0))
    return Solved("modes", EnvelopeFields(equation, means), omega, doubts)


def find_response(
    equation: EnvelopeEquation, omega: float | str, source: Any, order: int, damping: float
) -> Solved:
    """The response to the source F(x) exp(ik·x), at the frequency ω(1 + i·damping)."""
    coefficients = equation.coefficients
    frequency = _driving_frequency(equation, omega, order, damping)
    F = _given_field(equation, source, "the source", coefficients.background.shape[1], True)

    test = ufl.TestFunction(equation.space)
    load = equation.inner_load(equation.load(equation.fields.function(F), test, frequency, order))
    with _resolvent(equation, frequency) as solve:
        (W,) = solve(load)
        doubts = _doubts_of_boundary(equation, [W])
        is_own = equation.profile or equation.wall_kind
        higher = equation.higher if is_own else coefficients.operator.degrees(3, 4)
        if order and (higher.terms or equation.walls):
            load = load_of_higher_terms(equation, higher, W)
            (change,) = solve(load + load_of_walls(equation, frequency**2, W))
            doubts += _doubts_of_perturbation(equation, W, change)
            W = W + change

    mean = equation.mean_field(W) + F @ coefficients.background.T if order else W
    fields = EnvelopeFields(equation, [mean], order, F)
    return Solved("response", fields, np.array([frequency.real]), doubts)


def find_point_response(
    equation: EnvelopeEquation, omega: float | str, place: Any, order: int, damping: float
) -> Solved:
    """The response to a unit point source, and in a solid to a force in each direction."""
    point = PointSource.checked(equation, place, order)
    frequency = _driving_frequency(equation, omega, order, damping)
    doubts = []
    envelopes = []
    with _resolvent(equation, frequency) as solve:
        for loads in point.loads():
            integrals = [equation.fields.integrals(load) for load in loads]
            parts = solve(np.hstack([equation.to_inner(each) for each in integrals]))
            if order:
                load = load_of_walls(equation, frequency**2, parts[0] + parts[1])
                if point.degree == 2:
                    load += load_of_higher_terms(equation, equation.higher, parts[0])
                (change,) = solve(load)
                doubts += _doubts_of_perturbation(equation, parts[0], change)
                parts[-1] += change
            envelopes.append(parts)

    means = [np.sum(parts, axis=0) for parts in envelopes]
    doubts = [*dict.fromkeys(doubts), *_doubts_of_boundary(equation, means)]
    fields = EnvelopeFields(equation, means, order, point=PointResponse(point, envelopes))
    return Solved("response", fields, np.full(len(envelopes), frequency.real), doubts)


def follow_packet(
    equation: EnvelopeEquation, initial: Any, time: float, frames: int, tol: float
) -> Solved:
    """A wave packet from its `initial` envelope, at evenly spaced times up to `time`."""
    limits.enforce("frames", whole_number(frames, "frames", 2), limits.FRAMES)
    if equation.wall_kind:
        raise InputError("a packet takes no walls. Make the box so large that it stays inside")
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
    is_perturbed = bool(equation.higher.terms) and solved.kind == "modes"
    trust = judge(equation, _wavenumbers(solved), is_perturbed)
    point = solved.fields.point
    for doubt in solved.doubts + trust.doubts + (point.source.doubts if point else []):
        warn(doubt)

    space = equation.fields
    centres = np.zeros((len(means), space.dimension))
    widths = np.zeros_like(centres)
    holds = solved.fields.is_in_box(space.points)[:, None]
    for number, mean in enumerate(means):
        weighted = holds * mean * np.sqrt(equation.coefficients.rho)
        mass = space.squares(weighted) or 1  # A force may miss the mode altogether.
        for axis, x in enumerate(space.points.T):
            centre = space.squares(weighted, x) / mass
            centres[number, axis] = centre
            widths[number, axis] = np.sqrt(abs(space.squares(weighted, (x - centre) ** 2)) / mass)
    walls = equation.walls
    solution = EnvelopeSolution(
        kind=solved.kind,
        k=equation.model.k,
        bands=equation.model.bands,
        eigenvalues=equation.model.eigenvalues,
        omega=solved.omega,
        order=min(equation.order, solved.fields.order),
        walls=equation.wall_kind,
        wall_normals=np.array([wall.normal for wall in walls]) if walls else None,
        wall_lengths=np.array([wall.length for wall in walls]) if walls else None,
        point=point.source.place if point else None,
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


def _wavenumbers(solved: Solved) -> Array:
    """Those of each envelope. A point source has all, so only its waves far away count."""
    equation = solved.fields.equation
    if solved.fields.point is None:
        return np.array([equation.fields.wavenumber(mean) for mean in solved.fields.means])
    model = equation.model
    distance = np.abs(solved.omega[0] ** 2 - model.eigenvalues).max()
    return np.full(len(solved.omega), wavenumbers_at(model, distance, len(model.k)).max())


def _driving_frequency(
    equation: EnvelopeEquation, omega: float | str, order: int, damping: float
) -> complex:
    """ω(1 + i·damping), once it is checked."""
    if order not in (0, 2) or not finite_array(damping, "damping") >= 0:
        raise InputError(
            f"order must be 0 or 2, and damping not negative, got {order} and {damping}"
        )
    omega = positive_frequency(omega, "omega")
    if not (damping or equation.wall_kind) and _radiates(equation, omega**2):
        where = notation_of(equation.model).equation(omega)
        raise InputError(
            f"{where} is in the model's pass band, where waves echo in the box: give a damping, or "
            "walls that are open, clamped or free"
        )
    return complex(omega * (1 + 1j * damping))


@contextmanager
def _resolvent(
    equation: EnvelopeEquation, frequency: complex
) -> Iterator[Callable[[Array], list[Array]]]:
    """A context with a function from columns of loads to their nodal fields."""
    with indefinite_solver(*equation.matrices, frequency**2) as solve:
        yield lambda loads: [equation.to_nodal(column) for column in solve(loads).T]


def _doubts_of_perturbation(equation: EnvelopeEquation, field: Array, change: Array) -> list[str]:
    share = (equation.fields.squares(change) / (equation.fields.squares(field) or 1)) ** 0.5
    if equation.fields.comm.bcast(share < _LARGE_CHANGE):
        return []
    return [
        f"the terms of second order change the field by {share:.0%}, so the model is rough: the "
        "waves are short or travel far, or the sample is near a resonance"
    ]


def _doubts_of_trap(
    equation: EnvelopeEquation, found: list[tuple[float, FarGap, Array]], tol: float
) -> list[str]:
    """One for each trapped mode that the boundary moves by `tol`."""
    doubts = [] if found else ["no mode is trapped, or the box is too small to hold one"]
    for number, (value, gap, U) in enumerate(found, start=1):
        shift = _RIM_SHIFT * equation.fields.rim_share(U) * gap.binding(value) / (2 * value)
        if shift > tol:
            doubts.append(
                f"the box is too small for mode {number}, whose ω may be {shift:.0e} off. "
                f"{_ABRUPT_END}"
            )
    return doubts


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
    if equation.wall_kind or max(map(equation.fields.rim_share, fields)) < _REACHES:
        return []
    return [f"the field reaches the boundary, so the box may be too small. {_ABRUPT_END}"]
