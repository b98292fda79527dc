"""From a cell and a box to envelopes that are converged to a tolerance."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .. import limits
from ..arrays import Array, finite_array, positive_number, vector, vectors, whole_number
from ..errors import InputError, require_choice, warn
from ..expressions import Expression
from ..frequencies import angular_frequency
from ..homogenization.homogenize import homogenize
from ..homogenization.model import EffectiveModel
from ..media.convergence import warn_if_short
from ..media.jobs import job
from ..media.kept_fields import keep_fields
from ..media.medium import Medium
from ..media.refinement import Refinement
from ..media.requests import refuse_fluids, refuse_unpolarised_light, resolution_for
from ..media.resolution import Numerics
from .absorber import Absorber
from .band_edge import crossings, wavenumbers_at
from .box import around_features
from .box_meshes import BoxMesh, BoxPlan, GridFunction, depth_of_profiles
from .carrier import plane_wave_phase
from .changes import change_between
from .equation import EnvelopeEquation
from .jobs import (
    FIELD_SLACK,
    Solved,
    find_modes,
    find_point_response,
    find_response,
    follow_packet,
    judged_solution,
)
from .point_source import kernel_width
from .solution import EnvelopeFields, EnvelopeSolution, envelope_fields

# The size of the elements at a point source, in widths of its kernel.
_AT_POINT = 1.6
# An open box is mostly its layer, where waves need be resolved only this well.
_IN_OPEN_BOX = 0.65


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
    point: Any = None,
    walls: str | None = None,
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
    """Modes, a response or a wave packet, on a box that is refined for it. Collective.

    Functions of position are texts in x, y, z and the case's parameters. See `Envelope`.

    Args:
        cell: What `load` returns, a `Cell` or a `Chain`.
        at: The model's base point.
        band: Its band, or its cluster.
        box: The low and the high corner. It may have only the first axes.
        profile: For some parameters, their values as slow functions of position.
        modes: How many modes to look for: trapped ones, or with true walls those of the sample.
        omega: The frequency of the `source` or the `point`.
        source: F in the source F(x) exp(ik·x). For an elastic cell, one per component.
        point: The place of a unit point source.
        walls: "clamped" or "free" if the crystal ends at the box, and "open" if it goes on. By
            default U = 0 there.
        order: 2, or the leading order, 0.
        damping: For a source, the frequency is ω(1 + i·damping).
        packet: The envelope at the time 0. For a cluster, one per band.
        time: How long the packet is followed.
        frames: How many times are kept, with the first and the last.
        offset: A wavevector q, if the envelope is to have the further factor exp(iq·x).
        probes: Points at which to reconstruct the field.
        tol: The relative error asked of ω. Envelopes are held to 100 times that.
        numerics: Expert choices for the cell.
    """
    refuse_unpolarised_light(cell, "envelope")
    refuse_fluids(cell, "envelope")
    # The caller may change its lists, and the fields may have to be computed again after that.
    profile = dict(profile) if profile else None
    arguments = deepcopy({name: value for name, value in locals().items() if name != "cell"})
    _check_job(modes, source, point, packet, omega, time, walls)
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

    place = None if point is None else vector(point, cell.dimension, "the point")

    model = homogenize(
        cell, at=at, band=band, tol=tol, numerics=numerics, radius=1e-3 * cell.lattice.zone_radius
    )
    allowed = tol * (1 if modes else FIELD_SLACK)
    lines = [np.append(np.linspace(a, b, 41), np.clip(0, a, b)) for a, b in corners.T]
    depth = depth_of_profiles(cell, model, profiles, lines)
    axes = corners.shape[1]
    inside = float(wavenumbers_at(model, depth, axes).max())
    plan = BoxPlan(corners, [*profiles.values(), *given], inside, 0.0, None, None)
    if place is not None:
        clearance = np.abs(place[:axes] - corners).min() if walls != "open" else np.inf
        plan = replace(plan, focus=(place, _AT_POINT * kernel_width(model, clearance)))
    if packet is not None:
        plan = replace(plan, everywhere=-1e-300)
    elif omega is not None:
        eigenvalue = positive_number(omega, "omega") ** 2
        plan = _for_source(plan, model, eigenvalue, depth, bool(damping or walls))
        if walls == "open":
            outside = depth_of_profiles(cell, model, profiles, list(corners.T))
            absorber = Absorber.around(corners, model, eigenvalue, outside, allowed)
            plan = replace(plan, absorber=absorber, everywhere=_IN_OPEN_BOX * plan.everywhere)
    elif walls and modes:  # So many modes fill a ball of about this radius in wavenumber.
        filled = np.pi * (2 * (modes + 2) / np.ptp(corners, axis=0).prod()) ** (1 / axes)
        plan = replace(plan, everywhere=filled)

    def solve(box: BoxMesh, before: Solved | None) -> Solved:
        equation = EnvelopeEquation(
            model,
            box.mesh,
            profile=profile,
            degree=box.degree,
            offset=offset,
            order=order,
            walls=walls,
            tol=tol,
            absorber=box.absorber,
            earlier=before.fields.equation if before else None,
        )
        if modes is not None:
            return find_modes(equation, modes, tol)
        if place is not None:
            return find_point_response(equation, omega, place, order, damping)
        if omega is not None:
            return find_response(equation, omega, texts, order, damping)
        return follow_packet(equation, texts, time or 0.0, frames, tol)

    is_trap = bool(modes and profiles and not walls)
    for tried in [*(_smaller_box(plan, points) if is_trap else []), plan]:
        for step in Refinement(tried.meshes(cell, len(model.bands)), solve):
            error = cell.comm.bcast(change_between(step.coarse, step.fine))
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
    if fields.point and points is not None and fields.point.source.is_near(points).any():
        warn("a probe lies so near the source that its field is not resolved. Use green for that")
    error += fields.time_error + _error_of_walls(solved)
    error += model.error_estimate if modes else model.coefficient_error
    kept = keep_fields(cell, fields, partial(_fields_again, cell, arguments))
    solution = judged_solution(solved)
    return replace(solution, points=points, u=u, error_estimate=error, _fields=kept)


def _check_job(
    modes: Any, source: Any, point: Any, packet: Any, omega: Any, time: Any, walls: str | None
) -> None:
    if sum(task is not None for task in (modes, source, point, packet)) != 1:
        raise InputError("give one of modes, a source, a point and a packet")
    is_driven = source is not None or point is not None
    if is_driven == (omega is None) or (packet is None) != (time is None):
        raise InputError("a source goes with omega, and a packet with a time")
    if modes is not None:
        limits.enforce("modes", whole_number(modes, "modes"), limits.BANDS)
    if walls is not None:
        require_choice("kind of wall", walls, ("clamped", "free", "open"))
    if walls == "open" and not is_driven:
        raise InputError("open walls go with a source. For modes or a packet, make the box larger")


def _for_source(
    plan: BoxPlan, model: EffectiveModel, eigenvalue: float, depth: float, may_travel: bool
) -> BoxPlan:
    """The plan for a source at ω² = `eigenvalue`, whose waves may fill the whole box."""
    axes = plan.box.shape[1]
    distance = np.abs(eigenvalue - model.eigenvalues).min()
    travels = depth > distance or crossings(model, eigenvalue, axes).any()
    if not (may_travel and travels):
        return plan
    return replace(plan, everywhere=float(wavenumbers_at(model, distance + depth, axes).max()))


def _smaller_box(plan: BoxPlan, probes: Array | None) -> list[BoxPlan]:
    """Modes that die out near their trap need no more of a large box, so that is tried first."""
    part = around_features(plan.box, plan.functions)
    asked = part if probes is None else probes[:, : part.shape[1]]
    is_far_smaller = (2 * np.ptp(part, axis=0) < np.ptp(plan.box, axis=0)).any()
    has_probes = ((part[0] <= asked) & (asked <= part[1])).all()
    return [replace(plan, box=part)] if is_far_smaller and has_probes else []


def _error_of_walls(solved: Solved) -> float:
    """What the meshes of the walls' cell problems leave, as a relative error of ω or of U."""
    equation = solved.fields.equation
    if not equation.walls:
        return 0.0
    error = max(wall.condition.error for wall in equation.walls)
    if solved.kind != "modes":
        return error
    # λ changes by μ/ρ times the change of 1/ℓ, times the mode's share on the walls.
    curvature = equation.coefficients.curvature
    width = np.ptp(equation.fields.bounds, axis=0).min()
    shift = error * curvature * len(equation.walls) / (width * equation.model.lattice.length)
    return float(shift / (2 * solved.omega.max() ** 2 or 1))


def _fields_again(cell: Medium, arguments: dict[str, Any]) -> EnvelopeFields:
    fields = envelope_fields(compute_envelope(cell, **arguments))
    assert fields is not None
    return fields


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


def _on_grid(cell: Medium, text: str, place: str) -> GridFunction:
    formula = Expression(str(text), place)
    return lambda grid: np.asarray(formula(cell.parameters | dict(zip("xyz", grid, strict=False))))
