"""From a cell and a box to envelopes that are converged to a tolerance."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Array, finite_array, positive_number, vectors
from ..errors import InputError
from ..expressions import Expression
from ..frequencies import angular_frequency
from ..geometry.mesh.distribute import distribute
from ..geometry.meshing.tensor_mesh import product_mesh
from ..homogenization.homogenize import homogenize
from ..homogenization.model import EffectiveModel, base_point_of
from ..homogenization.series import sample_directions
from ..media.convergence import warn_if_short
from ..media.jobs import job
from ..media.kept_fields import keep_fields
from ..media.levels import worth_trying
from ..media.medium import Medium
from ..media.refinement import Refinement
from ..media.requests import resolution_for
from ..media.resolution import Numerics
from ..parallel import joined
from .box import around_features, element_sizes, place_nodes
from .carrier import plane_wave_phase
from .equation import EnvelopeEquation
from .jobs import FIELD_SLACK, Solved, find_modes, find_response, follow_packet, judged_solution
from .solution import EnvelopeFields, EnvelopeSolution, envelope_fields

# By the box's dimension: the degrees that are tried, before the mesh shrinks by this factor.
_DEGREES = {1: (4, 5, 6), 2: (3, 4, 5), 3: (2, 3, 4)}
_SHRINK = 0.6
# Fields are compared at about this many nodes.
_COMPARED = 3000


@dataclass(frozen=True, eq=False)
class _BoxMesh:
    """One discretisation of the box."""

    mesh: Any
    degree: int
    label: str
    exact: bool = False


@job
def compute_envelope(
    cell: Medium,
    *,
    at: Any,
    band: int | Sequence[int],
    box: Any,
    profile: Mapping[str, str] | None = None,
    modes: int | None = None,
    omega: Any = None,
    source: str | Sequence[str] | None = None,
    order: int = 2,
    damping: float = 0.0,
    packet: str | Sequence[str] | None = None,
    time: float | None = None,
    frames: int = 21,
    offset: Any = None,
    probes: Any = None,
    tol: float | None = None,
    numerics: Numerics | None = None,
) -> EnvelopeSolution:
    """Trapped modes, a response or a wave packet, on a box that is refined for it. Collective.

    Functions of position are texts in x, y, z and the case's parameters. See `Envelope`.

    Args:
        cell: What `load` returns, a `Cell` or a `Chain`.
        at: The model's base point.
        band: Its band, or its cluster.
        box: The low and the high corner. It may have only the first axes.
        profile: For some parameters, their values as slow functions of position.
        modes: How many trapped modes to look for.
        omega: The frequency of the `source`.
        source: F in the source F(x) exp(ik·x). For an elastic cell, one per component.
        order: For a source, 2 or the leading order, 0.
        damping: For a source, the frequency is ω(1 + i·damping).
        packet: The envelope at the time 0. For a cluster, one per band.
        time: How long the packet is followed.
        frames: How many times are kept, with the first and the last.
        offset: A wavevector q, if the envelope is to have the further factor exp(iq·x).
        probes: Points at which to reconstruct the field.
        tol: The relative error asked of ω. Envelopes are held to 100 times that.
        numerics: Expert choices for the cell.
    """
    # The caller may change its lists, and the fields may have to be computed again after that.
    profile = dict(profile) if profile else None
    arguments = deepcopy({name: value for name, value in locals().items() if name != "cell"})
    if sum(task is not None for task in (modes, source, packet)) != 1:
        raise InputError("give one of modes, a source and a packet")
    if (source is None) != (omega is None) or (packet is None) != (time is None):
        raise InputError("a source goes with omega, and a packet with a time")
    omega = angular_frequency(omega, "omega")
    corners = _checked_box(box, cell.lattice.dimension)
    tol = resolution_for(cell, tol, 1, numerics).tol
    if profile:
        cell.require_parameters(profile)
    profiles = {
        p: _on_grid(cell, text, f"the profile of {p}") for p, text in (profile or {}).items()
    }
    texts: list[str] = np.ravel(np.array(source or packet or [])).tolist()
    given = [
        _on_grid(cell, text, "the source" if packet is None else "the packet") for text in texts
    ]
    points = (
        None
        if probes is None
        else vectors(probes, cell.dimension, "a probe").reshape(-1, cell.dimension)
    )

    model = homogenize(
        cell, at=at, band=band, tol=tol, numerics=numerics, radius=1e-3 * cell.lattice.zone_radius
    )
    inside = _wavenumber_at(model, _depth(cell, model, profiles, corners))
    everywhere = -1e-300 if packet is not None else 0.0
    if omega is not None and damping:
        everywhere = _wavenumber_at(
            model, np.abs(positive_number(omega, "omega") ** 2 - model.eigenvalues).min()
        )

    def solve(box: _BoxMesh, _: Solved | None) -> Solved:
        equation = EnvelopeEquation(
            model, box.mesh, profile=profile, degree=box.degree, offset=offset
        )
        if modes is not None:
            return find_modes(equation, modes, tol)
        if omega is not None:
            return find_response(equation, omega, texts, order, damping)
        return follow_packet(equation, texts, time or 0.0, frames, tol)

    allowed = tol * (1 if modes else FIELD_SLACK)
    boxes = [corners]
    if modes and profiles:  # Modes that die out near their trap need no more of a large box.
        part = around_features(corners, list(profiles.values()))
        asked = part if points is None else points[:, : part.shape[1]]
        far_smaller = (2 * np.ptp(part, axis=0) < np.ptp(corners, axis=0)).any()
        if far_smaller and ((part[0] <= asked) & (asked <= part[1])).all():
            boxes = [part, corners]
    for tried in boxes:
        sizes = element_sizes(tried, [*profiles.values(), *given], inside, everywhere)
        for step in Refinement(_box_meshes(cell, sizes, len(model.bands)), solve):
            error = cell.comm.bcast(_change(step.coarse, step.fine))
            if error <= allowed:
                break
        solved = step.fine
        if cell.comm.bcast(not solved.doubts and len(solved.fields.means) == modes):
            break
    fields = solved.fields
    warn_if_short(error, allowed, "ω" if modes else "the envelope")
    if packet is not None:
        fields = replace(fields, phase=plane_wave_phase(model))
    u = None if points is None or not fields.means else fields.sample(points)
    error += fields.time_error
    error += model.error_estimate if modes else model.coefficient_error
    kept = keep_fields(cell, fields, partial(_fields_again, cell, arguments))
    solution = judged_solution(solved)
    return replace(solution, points=points, u=u, error_estimate=error, _fields=kept)


def _fields_again(cell: Medium, arguments: dict[str, Any]) -> EnvelopeFields:
    fields = envelope_fields(compute_envelope(cell, **arguments))
    assert fields is not None
    return fields


def _change(coarse: Solved, fine: Solved) -> float:
    """How much a solution has changed with its mesh, as a relative error of ω or of U."""
    if fine.kind != "modes":
        return _change_of_fields(coarse.fields, fine.fields)
    of_omega = _change_of_omega(coarse.omega, fine.omega, fine.fields.equation.model)
    return max(of_omega, _change_of_shapes(coarse.fields, fine.fields) / FIELD_SLACK)


def _checked_box(box: Any, dimension: int) -> Array:
    corners = finite_array(box, "the box")
    corners = corners[:, None] if corners.shape == (2,) else corners
    if corners.ndim != 2 or len(corners) != 2 or not 0 < corners.shape[1] <= dimension:
        raise InputError(
            f"the box takes two corners of up to {dimension} coordinates, got {corners.tolist()}"
        )
    if (corners[1] <= corners[0]).any():
        raise InputError("the box's second corner must exceed its first in every coordinate")
    return corners


def _on_grid(cell: Medium, text: str, place: str) -> Callable[[list[Array]], Array]:
    formula = Expression(str(text), place)
    return lambda grid: np.asarray(formula(cell.parameters | dict(zip("xyz", grid, strict=False))))


def _depth(cell: Medium, model: EffectiveModel, profiles: dict[str, Any], corners: Array) -> float:
    """Roughly, how far the profiles shift λ."""
    lines = [np.append(np.linspace(a, b, 41), np.clip(0, a, b)) for a, b in corners.T]
    grid = list(np.meshgrid(*lines, sparse=True))
    changes = {name: np.abs(p(grid) - cell.parameters[name]).max() for name, p in profiles.items()}
    return sum(
        float(np.linalg.norm(model.derivative(p), 2) * change) for p, change in changes.items()
    )


def _wavenumber_at(model: EffectiveModel, distance: float) -> float:
    """About the offset at which all the model's branches have moved this far in λ."""
    radii = base_point_of(model).zone_radius * np.geomspace(1e-5, 0.3, 60)
    k = model.k + radii[:, None, None] * sample_directions(len(model.k))
    moved = np.abs(model.dispersion(k).reshape(*k.shape[:2], -1) - model.eigenvalues).max(axis=2)
    return (
        float(radii[min(int((moved.min(axis=1) < distance).sum()), len(radii) - 1)])
        if distance
        else 0.0
    )


def _box_meshes(
    cell: Medium, sizes: list[tuple[Array, Array]], components: int
) -> Iterator[_BoxMesh]:
    """Meshes and degrees, ever finer, while they are worth trying."""
    degrees = list(_DEGREES[len(sizes)])
    scale = 1.0
    height = 0
    while True:
        lines = [place_nodes(line, scale * size) for line, size in sizes]
        count = np.prod([float(len(line) - 1) for line in lines])
        mesh = None
        for degree in degrees:
            if height > 8 or not worth_trying(
                height, components * count * degree ** len(lines), len(lines)
            ):
                return
            build = partial(product_mesh, lines, np.zeros(int(count), dtype=int))
            mesh = mesh or distribute(cell.comm, None if cell.comm.rank else build()).mesh
            yield _BoxMesh(mesh, degree, f"degree {degree} on {count:,.0f} cells of the box")
            height += 1
        degrees = degrees[-1:]
        scale = scale * _SHRINK


def _change_of_omega(before: Array, after: Array, model: EffectiveModel) -> float:
    """A mode that is new counts by its distance from the model's own frequencies."""
    others = np.append(before, model.eigenvalues**0.5)
    return float((np.abs(after[:, None] - others).min(axis=1) / after).max(initial=0))


def _change_of_shapes(before: EnvelopeFields, after: EnvelopeFields) -> float:
    """The change of the modes' wavenumbers, which shows a ripple but not how repeated ones mix.

    On a wall, symmetry fixes ω however coarse the mesh is.
    """
    old, new = (
        np.array([each.equation.fields.wavenumber(U) for U in each.means])
        for each in (before, after)
    )
    changes = np.abs(new[: len(old), None] / old - 1).min(axis=1, initial=1)
    return float(changes.max(initial=0))


def _change_of_fields(before: EnvelopeFields, after: EnvelopeFields) -> float:
    coarse = before.equation.fields
    fine = after.equation.fields
    x = joined(
        coarse.comm, coarse.points[:: len(coarse.points) * coarse.comm.size // _COMPARED + 1]
    )
    x = np.pad(x, [(0, 0), (0, len(coarse.offset) - coarse.dimension)])
    old = coarse.sample(before.means[-1], x)
    new = fine.sample(after.means[-1], x)
    return float(np.nanmax(np.abs(new - old)) / np.nanmax(np.abs(new)))
