"""Meshing a plate with upright holes and pillars, by stacking layers on a mesh of its plan.

A mesher in 3D keeps its cells about as wide as they are tall, or else leaves slivers. Layers give
a thin plate one flat cell across its thickness, and no cell is worse than its triangle.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from ...arrays import Array
from ..lattices.enclosure import Enclosure
from ..lattices.lattice import Lattice
from ..materials import Filling, Material
from ..mesh.mesh_data import MeshData, geometry_element
from .crystal import Crystal
from .mesh_plan import GivenSizes, MeshPlan
from .shapes import Ball, Box, Cylinder, Shape, Slab
from .simplex_mesh import mesh_crystal
from .vertex_order import start_at_straightest_vertex

# The tetrahedra of a prism, as (vertex of the triangle, 0 below or 1 above). Each side is cut from
# the foot of its earlier vertex to the head of its later one, so neighbours agree.
_TETRAHEDRA = np.array(
    [
        [[0, 0], [1, 0], [2, 0], [2, 1]],
        [[0, 0], [1, 0], [1, 1], [2, 1]],
        [[0, 0], [0, 1], [1, 1], [2, 1]],
    ]
)
# Each degree that a mesh can have needs its own compiled forms, so there are few.
_GEOMETRY_DEGREES = (3, 4, 6)
# Points along each lattice vector, at which the materials are sampled to choose element sizes.
_SAMPLES = 48
# No edge of a mesh is square to this direction, save by a rare chance.
_SLANT = np.array([1.0, 0.318])


def is_layered(crystal: Crystal) -> bool:
    """Whether the crystal is a plate whose shapes all have upright walls."""
    is_plate = crystal.lattice.dimension == 3 and crystal.lattice.inner.dimension == 2
    return is_plate and all(map(_is_upright, crystal.shapes))


def mesh_layers(crystal: Crystal, plan: MeshPlan, degree: int) -> tuple[MeshData, float]:
    """Mesh a layered crystal with tetrahedra.

    Returns:
        The mesh, and the relative error of its regions' areas if that is more than was planned.
    """
    outlines = _outlines(crystal)
    breaks = _breaks(crystal)
    points = _sample_points(outlines.lattice)
    sampled = _regions(crystal, points, breaks)
    cell_volumes = np.diff(breaks) * outlines.lattice.volume / len(points)
    weights = np.broadcast_to(cell_volumes[:, None], sampled.shape)
    volumes = np.bincount(sampled.ravel(), weights.ravel(), len(crystal.fillings))
    sizes = plan.sizes(crystal, volumes, degree)

    # A part of the plan takes the smallest size of all that stands on it.
    upright = [i + 1 for i, shape in enumerate(crystal.shapes) if not isinstance(shape, Slab)]
    in_plan = sizes[[0, *upright]]
    np.minimum.at(in_plan, outlines.regions_at(points, np.zeros(2)), sizes[sampled].min(axis=0))
    request = GivenSizes(**vars(plan), given_sizes=tuple(in_plan))
    triangles, miss = mesh_crystal(outlines, request, degree)
    triangles = triangles.simplified(_GEOMETRY_DEGREES, plan.volume_error)

    centres = triangles.positions(np.full((1, 2), 1 / 3))[:, 0]
    regions = _regions(crystal, centres, breaks)
    counts = np.ceil(np.diff(breaks) / sizes[regions].min(axis=1) * (1 - 1e-9)).astype(int)
    layers = zip(pairwise(breaks), counts, strict=True)
    floors = [np.linspace(low, high, count, endpoint=False) for (low, high), count in layers]
    heights = np.concatenate([*floors, breaks[-1:]])
    mesh = _stack(triangles, outlines.lattice, heights, regions.repeat(counts, axis=0))
    mesh = mesh.without_voids(crystal.fillings, crystal.lattice)
    if mesh.degree > 1:
        mesh, _ = start_at_straightest_vertex(mesh)
    return mesh, miss


def _is_upright(shape: Shape) -> bool:
    if isinstance(shape, Cylinder):
        return not shape.axis[:2].any()
    return isinstance(shape, Box)


def _outlines(crystal: Crystal) -> Crystal:
    """The plate seen from above. It is solid throughout, so that every part gets its triangles."""
    shapes: list[Shape] = []
    for shape in crystal.shapes:
        if isinstance(shape, Cylinder):
            shapes.append(Ball(shape.center[:2], shape.radius))
        elif isinstance(shape, Box) and not isinstance(shape, Slab):
            shapes.append(Box(shape.low[:2], shape.high[:2]))
    solid: Filling = next(each for each in crystal.fillings if isinstance(each, Material))
    return Crystal(crystal.lattice.inner, shapes, [solid] * (len(shapes) + 1))


def _breaks(crystal: Crystal) -> Array:
    """The heights at which a shape begins or ends, with a layer of the outside at each end.

    That layer is there to mark the faces that the outside clamps.
    """
    enclosure = crystal.lattice
    assert isinstance(enclosure, Enclosure)
    low, high = enclosure.across[0]
    margin = (low - enclosure.start[0]) / 2
    faces = np.concatenate([shape.levels(np.eye(3)[2]) for shape in crystal.shapes])
    marks = np.sort([low - margin, *np.clip(faces, low, high), high + margin])
    return np.asarray(marks[np.diff(marks, prepend=-np.inf) > 1e-9 * (high - low)])


def _sample_points(lattice: Lattice) -> Array:
    """An even grid in the cell at the origin."""
    steps = (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    fractions = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
    return np.asarray(fractions @ lattice.compact.vectors)


def _regions(crystal: Crystal, points: Array, breaks: Array) -> Array:
    """The filling above each point of the plan in each layer, (layers, points)."""
    lattice = crystal.lattice.inner.compact
    in_cell = lattice.fractions(points) % 1 @ lattice.vectors
    middles = (breaks[1:] + breaks[:-1]) / 2
    x = np.column_stack([np.tile(in_cell, (len(middles), 1)), middles.repeat(len(points))])
    return crystal.regions_at(x, np.array([0, 0, breaks[0]])).reshape(len(middles), -1)


def _stack(triangles: MeshData, lattice: Lattice, heights: Array, regions: Array) -> MeshData:
    """Three tetrahedra over each triangle in each layer. `regions` is (layers, triangles)."""
    vertices = triangles.points[triangles.cells[:, :3]]
    # This order is the same on opposite walls. The slant parts two images of one vertex.
    order = np.lexsort([vertices @ _SLANT, triangles.vertex_labels(lattice)], axis=1)

    reference = geometry_element("tetrahedron", triangles.degree).points
    barycentric = np.column_stack([1 - reference.sum(axis=1), reference])
    corners = np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]])
    in_plan = np.empty((len(order), len(_TETRAHEDRA), len(reference), 2))
    for each in np.unique(order, axis=0):
        alike = (order == each).all(axis=1)
        places = barycentric @ corners[each[_TETRAHEDRA[..., 0]]]
        found = triangles.select(alike).positions(places.reshape(-1, 2))
        in_plan[alike] = found.reshape(-1, *places.shape)

    rise = _TETRAHEDRA[..., 1] @ barycentric.T
    nodes = np.empty((*regions.shape, *rise.shape, 3))
    nodes[..., :2] = in_plan
    nodes[..., 2] = (heights[:-1, None, None] + np.diff(heights)[:, None, None] * rise)[:, None]
    cell_regions = regions.ravel().repeat(len(_TETRAHEDRA))
    unclamped = np.zeros((len(cell_regions), 4), dtype=bool)
    mesh = replace(triangles, cell_type="tetrahedron", regions=cell_regions, clamped=unclamped)
    return mesh.with_cell_nodes(nodes.reshape(-1, len(reference), 3))
