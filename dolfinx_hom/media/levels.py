"""The order in which discretisations are tried: the degree rises first, then the mesh shrinks."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count

from mpi4py import MPI

import numpy as np

from .. import limits
from ..errors import InputError
from ..geometry.mesh.ungraded_corners import ORDINARY_EXPONENT
from ..geometry.meshing.mesh_plan import MeshPlan
from ..host import memory_per_rank
from ..operators.bloch import BlochOperator
from . import safety
from .resolution import Resolution

# By dimension. Past these degrees, and these sizes, a step costs more than it is worth.
_TOP_DEGREE = {1: 8, 2: 10, 3: 4}
_MOST_UNKNOWNS = {1: 600_000, 2: 300_000, 3: 300_000}
# Coarse tetrahedra start at degree 3 down to the first tolerance, and stay as coarse as they can be
# down to the second.
_DEGREE_THREE_FROM = 5e-4
_COARSEST_TO = 1e-4
# Light has no bending to lock, and starts at degree 2 down to this tolerance.
_DEGREE_TWO_FROM = 3e-3
# Factors may take this share of all ranks' memory, when there is no other solver.
_MOST_OF_MEMORY = 0.6
# With this many shapes per band, they set the mesh, and a lower degree resolves the waves.
_CROWDED = 4
# By dimension: from so many sides of pixels on they set the mesh, and the first degree is so low.
_LONG_OUTLINES = {1: [], 2: [(100, 3), (500, 2), (20_000, 1)], 3: [(300, 2), (2000, 1)]}
# Below this the error falls like a logarithm, at a rate that is about the same.
_SMALLEST_EXPONENT = 0.05


@dataclass(frozen=True)
class Level:
    """One discretisation.

    Attributes:
        plan: How fine a generated mesh is.
        degree: The degree of the elements.
        corner_error: The error that grading may leave at each singular corner.
        safety_factor: Its error may be this many times the change from the level before.
    """

    plan: MeshPlan
    degree: int
    corner_error: float
    safety_factor: float = 1.0


def guard_against_locking(level: Level, unlocked: int) -> Level:
    """The level, trusted less where its degree, or the rate of one more, may hide locking."""
    if level.degree < unlocked:
        return replace(level, safety_factor=max(level.safety_factor, safety.LOCKING))
    if unlocked > 2:  # A material that can lock gets no credit for the gain of one more degree.
        return replace(level, safety_factor=max(level.safety_factor, 1.0))
    return level


def generated_levels(
    resolution: Resolution, dimension: int, shapes: int, unlocked: int, outline: int = 0
) -> Iterator[Level]:
    """The levels of a cell that can be meshed anew. A picture has `outline` sides of pixels."""
    numerics = resolution.numerics
    plan = _first_plan(resolution, dimension)
    degree = _first_degree(resolution, dimension)
    if shapes > _CROWDED * max(resolution.bands, 6):
        degree = max(degree - 2, min(degree, 3))
    for size, highest in _LONG_OUTLINES[dimension]:
        if outline > size:
            degree = min(degree, highest)
    degree = numerics.degree or max(degree, unlocked)
    if numerics.mesh_size is not None:
        yield from _raise_degree(resolution, dimension, plan, degree)
        return
    for height in count():
        # In 3D a level too many is costly, so the last one is given credit for its gain.
        safety_factor = (
            safety.NEXT_DEGREE_IN_3D if dimension == 3 and numerics.degree is None else 1.0
        )
        yield Level(plan, degree, _corner_error(resolution, dimension, height), safety_factor)
        if numerics.degree is None and degree < _TOP_DEGREE[dimension]:
            degree += 1
        else:
            plan = replace(plan, refinement=plan.refinement * (0.7 if dimension == 3 else 0.6))


def coarse_levels(resolution: Resolution, unlocked: int, is_light: bool = False) -> Iterator[Level]:
    """The levels of a solid or of light in 3D, on few and large tetrahedra.

    One more degree costs three times as much, and leaves a fifth of the error. Cells of 0.7 times
    the size gain no more, cost five times as much, and cannot judge the level before without an
    eigensolve. So the degree rises as far as it can, and the mesh and its grading stay.
    """
    numerics = resolution.numerics
    tol = resolution.tol
    plan = replace(_first_plan(resolution, 3), coarse=True)
    degree = 3 if tol >= _DEGREE_THREE_FROM else 4
    if is_light and tol >= _DEGREE_TWO_FROM:
        degree = 2
    degree = numerics.degree or max(degree, unlocked)
    if numerics.mesh_size is not None:
        for level in _raise_degree(resolution, 3, plan, degree):
            yield replace(level, corner_error=tol)
        return

    if numerics.degree is None:
        refinement = min(1.0, (tol / _COARSEST_TO) ** (1 / 10))
    else:  # A fixed, lower degree needs smaller cells.
        refinement = min(1.0, degree / 4)
    plan = replace(plan, refinement=refinement)
    corner_error = tol
    while True:
        safety_factor = 1.0 if numerics.degree else safety.NEXT_DEGREE_IN_3D
        yield Level(plan, degree, corner_error, safety_factor)
        if numerics.degree is None and degree < limits.DEGREE[3]:
            degree += 1
        else:
            plan = replace(plan, refinement=0.7 * plan.refinement)
            corner_error /= 4


def given_mesh_levels(
    resolution: Resolution, dimension: int, cells: int, graded: bool, unlocked: int
) -> Iterator[Level]:
    """The levels of a mesh that the user brought."""
    if resolution.numerics.mesh_size is not None:
        raise InputError("a mesh size applies to generated meshes only")
    # The finer the mesh, the lower the degree that it is likely to need.
    per_side = cells ** (1 / dimension)
    first = min(
        _first_degree(resolution, dimension), 1 if per_side > 100 else 2 if per_side > 20 else 3
    )
    first = 1 if dimension == 3 and cells > 1000 else first
    for level in _raise_degree(
        resolution, dimension, MeshPlan(resolution.bands), max(first, unlocked)
    ):
        yield level if graded else with_ungraded_corner(level, ORDINARY_EXPONENT)


def with_ungraded_corner(level: Level, exponent: float) -> Level:
    """The level, on a mesh with a corner where the field varies as r^exponent.

    The error then falls only as degree^(−4·exponent), and is many times the last change.
    """
    exponent = max(exponent, _SMALLEST_EXPONENT)
    factor = 1 / ((1 + 1 / level.degree) ** (4 * exponent) - 1)
    factor *= 1 + safety.STRONG_CORNER * (1 - exponent / ORDINARY_EXPONENT) + 1 / (2 * level.degree)
    return replace(level, safety_factor=max(level.safety_factor, factor))


def worth_trying(height: int, dofs: float, dimension: int) -> bool:
    """Whether to build a level. Two are always needed, and refused only past the stated limit."""
    if height < 2:
        limits.enforce("unknowns", dofs, limits.UNKNOWNS)
    return height < 2 or dofs <= _MOST_UNKNOWNS[dimension]


def require_room_for_factors(first: BlochOperator, degree: int, comm: MPI.Comm) -> None:
    """Refuse a 3D cell that has only the direct solver, if the level after its first is too large.

    Both levels are always needed. Collective.
    """
    if first.dimension < 3:
        return
    # The unknowns grow a little more slowly than the degree's cube, and factors as their power 4/3.
    growth = ((degree + 1.4) / (degree + 0.4)) ** 3
    needed = first.factor_bytes * first.comm.size * growth ** (4 / 3)
    available = comm.bcast(_MOST_OF_MEMORY * memory_per_rank() * comm.size)
    most = min(growth * first.dofs * (available / needed) ** 0.75, limits.EDGE_UNKNOWNS)
    if growth * first.dofs > most:
        raise InputError(
            f"this cell needs about {growth * first.dofs:,.0f} unknowns, and the direct solver of "
            f"Maxwell's equations takes {most:,.0f} in this machine's memory. Loosen the "
            "tolerance, ask for fewer bands, or use a smaller cell"
        )


def _first_plan(resolution: Resolution, dimension: int) -> MeshPlan:
    """The mesh that resolves the waves of interest."""
    return MeshPlan(
        bands=max(resolution.bands, 2),
        size=resolution.numerics.mesh_size,
        # Levels that share a mesh share its geometry, whose error their difference cannot show.
        volume_error=resolution.tol / (5 if dimension == 3 else 100),
        focus=resolution.focus,
        omega=resolution.near or 0.0,
        decay=resolution.decay,
        corner_error=resolution.tol,
    )


def _raise_degree(
    resolution: Resolution, dimension: int, plan: MeshPlan, first: int
) -> Iterator[Level]:
    """Levels on one mesh. A fixed degree comes last, after another to compare it with."""
    fixed = resolution.numerics.degree
    degrees = (
        range(first, limits.DEGREE[dimension] + 1) if fixed is None else (fixed - 1 or 2, fixed)
    )
    for height, degree in enumerate(degrees):
        yield Level(
            plan, degree, _corner_error(resolution, dimension, height), 2.0 if fixed == 1 else 1.0
        )


def _first_degree(resolution: Resolution, dimension: int) -> int:
    """The degree at which a mesh that resolves the waves is expected to meet the tolerance."""
    lowest, highest = (2, 3) if dimension == 3 else (2, 7)
    # In 3D a low degree costs little, and its modes give the next one a start.
    expected = np.ceil(-np.log10(resolution.tol) - (2.0 if dimension == 3 else 1.3))
    return int(np.clip(expected, lowest, highest))


def _corner_error(resolution: Resolution, dimension: int, height: int) -> float:
    """The error that grading may leave at corners. It falls with each level, to be measured."""
    return resolution.tol * (0.25**height if dimension == 3 else 0.3 * 0.1 ** min(height, 3))
