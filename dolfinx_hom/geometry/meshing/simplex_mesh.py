"""Meshing a crystal with gmsh: curved simplices, sized by wavelength, curvature and contact."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import ComputationError, InputError
from ...progress import report
from ..materials import Void
from ..mesh.gmsh_session import extract_mesh, gmsh_model
from ..mesh.mesh_data import MeshData
from ..mesh.walls import check_walls, outer_facets, snap_walls
from .crystal import Crystal
from .curving import bend_mesh
from .local_sizes import LocalSize, find_contacts, find_small_shapes
from .mesh_plan import MeshPlan
from .shapes import Ball, Cylinder
from .solid_model import build_model, sharp_edges
from .untangling import POOR_DISTORTION, lift_jacobians, untangle
from .vertex_order import start_at_straightest_vertex

# Elements per full turn of a curved boundary: with high-order geometry, few are needed.
_ELEMENTS_PER_TURN = 7
# How fast element sizes may grow with the distance from a small one.
_GROWTH = 0.8
# Local sizes are rounded to powers of this.
_SIZE_STEP = 1.1
# From this many triangles on, a lower degree of geometry is worth trying.
_LARGE_MESH = 3000
# How often to mesh again with smaller elements where cells were tangled, by dimension. In 3D
# that is costly, and makes about as many new tangles as it removes.
_MOST_PASSES = {2: 8, 3: 2}
# The size asked for at such a cell, as a share of its own, by dimension.
_SPLIT = {2: 0.4, 3: 0.2}
_MOST_WINDOWS = 4
# Up to this many cells that DOLFINx cannot evaluate in are likely to go with one more pass.
_FEW_LOST = 6
# For this share of tangled triangles, moving their nodes is cheaper than meshing again.
_FEW_TANGLED = 1e-3
# Untangling may cost this multiple of the planned error of volumes. ω takes less than half of it.
_VOLUME_SLACK = 2
_OPTIONS = {
    "Geometry.OCCUnionUnify": 0,
    "Mesh.MeshSizeFromPoints": 0,
    "Mesh.LcIntegrationPrecision": 1e-3,
    "Mesh.Smoothing": 3,
    "Mesh.MeshSizeFromCurvature": 0,
    "Mesh.MinimumCirclePoints": 3,
}
# For coarse cells: sizes do not spread from short curves, and surfaces are meshed by MeshAdapt,
# which adds the fewest points.
_COARSE_OPTIONS = {"Mesh.MeshSizeExtendFromBoundary": 0, "Mesh.Algorithm": 1}
# How distorted a coarse mesh is comes down to chance, and decides its error: a poor one has three
# times that of a good one. So these elements per turn are tried, until a mesh is this good.
_COARSE_TURNS = (6, 7, 8, 9)
_GOOD_DISTORTION = {2: 0.5, 3: 0.1}


def mesh_crystal(crystal: Crystal, plan: MeshPlan, degree: int) -> tuple[MeshData, float]:
    """Mesh the best window of the crystal that gmsh can handle.

    Returns:
        The mesh, and the relative error of its regions' volumes if that is more than was planned.
    """
    failure: Exception | None = None
    # The kernel can fail to join solids that it could still cut along each other.
    joins = (True, False) if crystal.lattice.dimension == 3 else (False,)
    attempts = list(product(crystal.windows()[:_MOST_WINDOWS], joins))
    for attempt, (origin, join) in enumerate(attempts, start=1):
        report(
            "meshing the cell" + (f", attempt {attempt} of {len(attempts)}" if attempt > 1 else "")
        )
        with gmsh_model(_OPTIONS | (_COARSE_OPTIONS if plan.coarse else {})) as gmsh:
            try:
                region_of = build_model(gmsh, crystal, origin, join)
                return _mesh_window(gmsh, crystal, origin, region_of, plan, degree)
            except (InputError, MemoryError):
                raise
            except Exception as error:  # gmsh raises nothing more specific.
                failure = failure or error
    raise ComputationError(f"gmsh cannot mesh this cell: {failure}")


def _mesh_window(
    gmsh: Any,
    crystal: Crystal,
    origin: Array,
    region_of: dict[int, int],
    plan: MeshPlan,
    degree: int,
) -> tuple[MeshData, float]:
    lattice = crystal.lattice
    dimension = crystal.lattice.dimension
    volumes = [gmsh.model.occ.getMass(dimension, tag) * lattice.volume for tag in region_of]
    filled = np.bincount(list(region_of.values()), volumes, len(crystal.fillings))
    if abs(filled.sum() / lattice.volume - 1) > 1e-4:
        raise ComputationError("the pieces that the shapes cut do not fill the cell")
    sizes = plan.sizes(crystal, filled, degree) / lattice.length
    fields = _size_regions(gmsh, crystal, origin, region_of, sizes, plan)
    local_sizes = find_contacts(crystal, origin) + find_small_shapes(crystal)
    local_sizes += [(np.array(plan.focus[0]), plan.focus[1])] if plan.focus else []
    # A clamped void's cells must stay until they have marked its wall.
    kept = {
        tag: region for tag, region in region_of.items() if crystal.fillings[region] != Void(False)
    }

    def generate(per_turn: float) -> MeshData:
        gmsh.model.mesh.clear()
        gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", round(per_turn))
        _size_locally(gmsh, crystal, origin, local_sizes, plan.refinement, fields)
        gmsh.model.mesh.generate(dimension)
        try:
            mesh = _curved_mesh(gmsh, crystal, origin, kept, filled / lattice.volume, plan)
            mesh = replace(mesh, points=origin + lattice.length * mesh.points)
            mesh = snap_walls(mesh, lattice)
            check_walls(outer_facets(mesh), lattice, connected=len(kept) == len(region_of))
            return mesh.without_voids(crystal.fillings, lattice)
        except InputError as error:  # The mesh is ours, so this is no fault of the user's.
            raise ComputationError(str(error)) from error

    turns = _COARSE_TURNS if plan.coarse else (_ELEMENTS_PER_TURN,)
    per_turn, mesh = _first_good_mesh(generate, [each / plan.refinement for each in turns], crystal)
    found = []
    for passes_left in reversed(range(_MOST_PASSES[dimension])):
        if mesh.degree == 1:
            return mesh, 0.0
        tangled = _harmfully_distorted(mesh, local_sizes, lattice.volume)
        if dimension == 3 or tangled.mean() < _FEW_TANGLED or not passes_left:
            poor = POOR_DISTORTION if dimension == 3 or tangled.any() else 0
            mended, lost = start_at_straightest_vertex(untangle(mesh, crystal, poor))
            miss = mended.volume_error(filled)
            miss *= miss > _VOLUME_SLACK * plan.volume_error
            found.append((miss, lost.sum(), mended))
            tangled = (tangled & bool(miss)) | (lost & (lost.sum() <= _FEW_LOST) & (dimension == 3))
            if not tangled.any():
                break
        if not passes_left:
            break
        report("meshing again around %d tangled cells of %d", tangled.sum(), len(tangled))
        corners = mesh.points[mesh.cells[tangled, : dimension + 1]]
        local_sizes += [
            (c.mean(axis=0), _SPLIT[dimension] * np.ptp(c, axis=0).max() / plan.refinement)
            for c in corners
        ]
        per_turn *= 1.2 if tangled.sum() > 4 * dimension else 1
        mesh = generate(per_turn)
    miss, _, mesh = min(found, key=lambda outcome: outcome[:2])
    return mesh, miss


def _first_good_mesh(
    generate: Callable[[float], MeshData], turns: list[float], crystal: Crystal
) -> tuple[float, MeshData]:
    """Of some numbers of elements per turn, the first whose mesh is good, or else the best."""
    if len(turns) == 1:
        return turns[0], generate(turns[0])
    dimension = crystal.lattice.dimension
    tried = []
    for per_turn in turns:
        mesh = generate(per_turn)
        if dimension == 3 and mesh.degree > 1:
            judged = lift_jacobians(mesh, crystal, POOR_DISTORTION)
        else:
            judged = mesh
        distortion = judged.distortion(at_nodes=False).min()
        tried.append((distortion, per_turn, judged))
        if distortion >= _GOOD_DISTORTION[dimension]:
            break
    _, per_turn, mesh = max(tried, key=lambda trial: trial[0])
    return per_turn, mesh


def _curved_mesh(
    gmsh: Any,
    crystal: Crystal,
    origin: Array,
    region_of: dict[int, int],
    volumes: Array,
    plan: MeshPlan,
) -> MeshData:
    """The mesh that gmsh made, curved if any shape is."""
    dimension = crystal.lattice.dimension

    def extract() -> MeshData:
        mesh = extract_mesh(gmsh, dimension, region_of)
        return replace(mesh, points=mesh.points[:, :dimension])

    mesh = extract()
    if not any(shape.is_curved for shape in crystal.shapes):
        return mesh
    if dimension == 3:
        unit = crystal.lattice.length
        copies = ((crystal.shapes[i], shift) for i, shift in crystal.copies(origin))
        surfaces = [
            replace(
                shape, center=(shape.center + shift - origin) / unit, radius=shape.radius / unit
            )
            for shape, shift in copies
            if isinstance(shape, Ball | Cylinder)
        ]
        return bend_mesh(gmsh, mesh, surfaces, volumes, plan.volume_error)
    # In 2D degree 8 suits every tolerance, and only a large mesh gains by trying less.
    for degree in (2, 4, 8) if len(mesh.cells) > _LARGE_MESH else (8,):
        gmsh.model.mesh.setOrder(degree)
        mesh = extract()
        if degree == 8 or mesh.volume_error(volumes) <= plan.volume_error:
            break
    return mesh


def _harmfully_distorted(mesh: MeshData, local_sizes: list[LocalSize], volume: float) -> Array:
    """The cells to refine. At a tangency no size gives good cells, so small ones are excused."""
    distortion = mesh.distortion(at_nodes=False)
    extents = np.ptp(mesh.points[mesh.cells], axis=1).max(axis=1)
    thin_tip = (distortion > 0) & (extents < 3 * min((size for _, size in local_sizes), default=0))
    negligible = extents ** mesh.points.shape[1] < 1e-7 * volume
    return np.asarray((distortion < POOR_DISTORTION) & ~thin_tip & ~negligible)


def _size_regions(
    gmsh: Any,
    crystal: Crystal,
    origin: Array,
    region_of: dict[int, int],
    sizes: Array,
    plan: MeshPlan,
) -> list[int]:
    """The size fields that give each region its elements, and singular edges smaller ones."""
    field = gmsh.model.mesh.field
    dimension = crystal.lattice.dimension
    fields = []
    for size in np.unique(sizes):
        fields.append(field.add("Constant"))
        pieces = [tag for tag, region in region_of.items() if sizes[region] == size]
        field.setNumbers(fields[-1], "SurfacesList" if dimension == 2 else "VolumesList", pieces)
        field.setNumber(fields[-1], "VIn", size)
    is_graded_later = dimension == 2 or plan.coarse
    if not is_graded_later and (edges := sharp_edges(gmsh, crystal, origin, region_of)):
        distance = field.add("Distance")
        field.setNumbers(distance, "CurvesList", edges)
        field.setNumber(distance, "Sampling", 100)
        fields.append(field.add("MathEval"))
        finest = 0.3 * sizes.min() * plan.refinement
        field.setString(fields[-1], "F", f"{finest:.12f} + {_GROWTH} * F{distance}")
    return fields


def _size_locally(
    gmsh: Any,
    crystal: Crystal,
    origin: Array,
    local_sizes: list[LocalSize],
    refinement: float,
    fields: list[int],
) -> None:
    """Mesh by these fields, and by sizes that grow away from each (point, size) and its images.

    They are formulas of gmsh's own. A callback into Python would swallow Ctrl-C.
    """
    lattice = crystal.lattice.compact
    field = gmsh.model.mesh.field
    fields = list(fields)
    # One search tree serves all points of about one size.
    points = defaultdict(list)
    for point, size in local_sizes:
        images = lattice.fractions(point - origin) % 1 + lattice.neighbours
        for centre in images[(np.abs(images - 0.5) < 0.9).all(axis=1)] @ lattice.vectors:
            tag = gmsh.model.addDiscreteEntity(0)
            gmsh.model.setCoordinates(tag, *np.pad(centre / lattice.length, (0, 3 - len(centre))))
            points[round(np.log(size / lattice.length) / np.log(_SIZE_STEP))].append(tag)
    for power, tags in points.items():
        distance = field.add("Distance")
        field.setNumbers(distance, "PointsList", tags)
        fields.append(field.add("MathEval"))
        field.setString(
            fields[-1],
            "F",
            f"{refinement:.15f} * ({_SIZE_STEP**power:.15f} + {_GROWTH} * F{distance})",
        )
    smallest = field.add("Min")
    field.setNumbers(smallest, "FieldsList", fields)
    field.setAsBackgroundMesh(smallest)
