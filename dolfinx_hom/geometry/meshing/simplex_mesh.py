"""Meshing a crystal with gmsh: curved simplices, sized by wavelength, curvature and contact."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import ComputationError, InputError
from ..lattices.lattice import integer_box
from ..materials import Material
from ..mesh.gmsh_session import extract_mesh, gmsh_model
from ..mesh.mesh_data import MeshData
from ..mesh.walls import snap_walls
from .crystal import Crystal
from .curving import bend_mesh
from .local_sizes import LocalSize, find_contacts, find_small_shapes
from .mesh_plan import MeshPlan
from .solid_model import build_model, sharp_edges

_ELEMENTS_PER_TURN = 7
_GROWTH = 0.8
_LARGE_MESH = 3000
_WORST_DISTORTION = 0.03
_OPTIONS = {
    "Mesh.MeshSizeFromPoints": 0,
    "Mesh.LcIntegrationPrecision": 1e-3,
    "Mesh.Smoothing": 3,
    "Mesh.MeshSizeFromCurvature": 0,
    "Mesh.MinimumCirclePoints": 3,
}


def mesh_crystal(crystal: Crystal, plan: MeshPlan, degree: int) -> MeshData:
    """Mesh the best window of the crystal that gmsh can handle."""
    failure: Exception | None = None
    for origin in crystal.windows()[:4]:
        with gmsh_model(_OPTIONS) as gmsh:
            try:
                return _mesh_window(gmsh, crystal, origin, plan, degree)
            except InputError:
                raise
            except Exception as error:  # gmsh raises nothing more specific.
                failure = failure or error
    raise ComputationError(f"gmsh cannot mesh this cell: {failure}")


def _mesh_window(
    gmsh: Any, crystal: Crystal, origin: Array, plan: MeshPlan, degree: int
) -> MeshData:
    lattice = crystal.lattice
    dimension, unit = lattice.dimension, lattice.length
    region_of = build_model(gmsh, crystal, origin)
    volumes = [gmsh.model.occ.getMass(dimension, tag) * lattice.volume for tag in region_of]
    filled = np.bincount(list(region_of.values()), volumes, len(crystal.fillings))
    _size_regions(gmsh, crystal, region_of, plan.sizes(crystal, filled, degree) / unit, plan)
    local_sizes = (
        find_contacts(crystal, origin)
        + find_small_shapes(crystal)
        + ([(np.array(plan.focus[0]), plan.focus[1])] if plan.focus else [])
    )
    solid = np.array([isinstance(filling, Material) for filling in crystal.fillings])
    per_turn = _ELEMENTS_PER_TURN / plan.refinement
    for _ in range(12):
        gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", round(per_turn))
        _size_locally(gmsh, crystal, origin, local_sizes, plan.refinement)
        gmsh.model.mesh.generate(dimension)
        try:
            mesh = _curved_mesh(gmsh, crystal, region_of, filled / lattice.volume, plan)
            mesh = replace(mesh, points=origin + unit * mesh.points)
            mesh = snap_walls(mesh, lattice)
        except InputError as error:  # The mesh is ours, so this is no fault of the user's.
            raise ComputationError(str(error)) from error
        tangled = _harmfully_distorted(mesh, local_sizes, lattice.volume) & solid[mesh.regions]
        if not tangled.any():
            return mesh.without_voids(crystal.fillings, lattice)
        corners = mesh.points[mesh.cells[tangled, : dimension + 1]]
        local_sizes += [
            (c.mean(axis=0), 0.4 * np.ptp(c, axis=0).max() / plan.refinement) for c in corners
        ]
        per_turn *= 1.2 if tangled.sum() > 4 * dimension else 1
        gmsh.model.mesh.clear()
    raise ComputationError("curved elements stay tangled where shapes touch")


def _curved_mesh(
    gmsh: Any, crystal: Crystal, region_of: dict[int, int], volumes: Array, plan: MeshPlan
) -> MeshData:
    """The mesh that gmsh made, curved if any shape is."""
    dimension = crystal.lattice.dimension

    def extract() -> MeshData:
        mesh = extract_mesh(gmsh, dimension, region_of)
        return replace(mesh, points=mesh.points[:, :dimension])

    mesh = extract()
    if all(shape.curved_outline() is None for shape in crystal.shapes):
        return mesh
    if dimension == 3:
        return bend_mesh(gmsh, mesh, volumes, plan.volume_error)
    # In 2D degree 8 suits every tolerance, and only a large mesh gains by trying less.
    for degree in (2, 4, 8) if len(mesh.cells) > _LARGE_MESH else (8,):
        gmsh.model.mesh.setOrder(degree)
        mesh = extract()
        if degree == 8 or mesh.fills(volumes, plan.volume_error):
            break
    return mesh


def _harmfully_distorted(mesh: MeshData, local_sizes: list[LocalSize], volume: float) -> Array:
    """The cells to refine. At a tangency no size gives good cells, so small ones are excused."""
    distortion, extents = mesh.distortion(), np.ptp(mesh.points[mesh.cells], axis=1).max(axis=1)
    thin_tip = (distortion > 0) & (extents < 3 * min((size for _, size in local_sizes), default=0))
    negligible = extents ** mesh.points.shape[1] < 1e-7 * volume
    return np.asarray((distortion < _WORST_DISTORTION) & ~thin_tip & ~negligible)


def _size_regions(
    gmsh: Any, crystal: Crystal, region_of: dict[int, int], sizes: Array, plan: MeshPlan
) -> None:
    """Give each region its element size, and smaller ones along singular edges."""
    field, dimension = gmsh.model.mesh.field, crystal.lattice.dimension
    fields = []
    for size in np.unique(sizes):
        fields.append(field.add("Constant"))
        pieces = [tag for tag, region in region_of.items() if sizes[region] == size]
        field.setNumbers(fields[-1], "SurfacesList" if dimension == 2 else "VolumesList", pieces)
        field.setNumber(fields[-1], "VIn", size)
    if dimension == 3 and (edges := sharp_edges(gmsh, crystal, region_of)):
        distance = field.add("Distance")
        field.setNumbers(distance, "CurvesList", edges)
        field.setNumber(distance, "Sampling", 100)
        fields.append(field.add("MathEval"))
        finest = 0.3 * sizes.min() * plan.refinement
        field.setString(fields[-1], "F", f"{finest:.12f} + {_GROWTH} * F{distance}")
    smallest = field.add("Min")
    field.setNumbers(smallest, "FieldsList", fields)
    field.setAsBackgroundMesh(smallest)


def _size_locally(
    gmsh: Any, crystal: Crystal, origin: Array, local_sizes: list[LocalSize], refinement: float
) -> None:
    """Let the size grow linearly away from each (point, size), and from its periodic images."""
    if not local_sizes:
        return
    lattice = crystal.lattice.compact
    fractions = lattice.fractions(np.array([point for point, _ in local_sizes]) - origin) % 1
    images = fractions + integer_box(lattice.dimension)[:, None]
    close = (np.abs(images - 0.5) < 0.9).all(axis=2)
    centres = images[close] @ lattice.vectors / lattice.length
    sizes = np.broadcast_to([size for _, size in local_sizes], close.shape)[close] / lattice.length

    def size_at(_dimension: int, _tag: int, x: float, y: float, z: float, size: float) -> float:
        distances = np.sqrt(((centres - (x, y, z)[: lattice.dimension]) ** 2).sum(axis=1))
        return min(size, refinement * (sizes + _GROWTH * distances).min())

    gmsh.model.mesh.setSizeCallback(size_at)
