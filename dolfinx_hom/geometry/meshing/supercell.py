"""A cell repeated along its lattice vectors, with defects on top."""

from dataclasses import replace

import numpy as np

from ... import limits
from ...arrays import Array
from ...errors import InputError, show_point
from ..lattices.enclosure import Enclosure
from ..lattices.lattice import Lattice
from ..materials import Filling, same_filling
from ..mesh.mesh_data import MeshData
from .crystal import Crystal
from .shapes import Cylinder, Polygon, Shape

type Defect = tuple[Shape, Filling]

# As a share of the cell's size: a point this near a boundary is on it.
_ON_BOUNDARY = 1e-9
# Nodes that a mesher put on a boundary miss it by up to this share of their cell's size.
_NODE_SLACK = 1e-4


def repeat_lattice(lattice: Lattice, repeat: Array) -> Lattice:
    """The lattice of the supercell."""
    larger = Lattice(repeat[:, None] * lattice.inner.vectors)
    return Enclosure(larger, lattice.across) if isinstance(lattice, Enclosure) else larger


def repeat_crystal(crystal: Crystal, repeat: Array, defects: list[Defect]) -> Crystal:
    """The supercell of a crystal of shapes."""
    limits.enforce("shapes", len(crystal.shapes) * repeat.prod() + len(defects), limits.SHAPES)
    lattice = repeat_lattice(crystal.lattice, repeat)
    shifts = _shifts(crystal.lattice, repeat) if crystal.shapes else np.empty(0)
    copies = [
        (copy, filling)
        for shape, filling in zip(crystal.shapes, crystal.fillings[1:], strict=True)
        for copy in _copies(shape, shifts, lattice)
        # A shape under a defect would only leave needless surfaces, often on the defect's own.
        if not any(_covers(defect, copy, lattice) for defect, _ in defects)
    ]
    fillings = [crystal.fillings[0], *(filling for _, filling in copies + defects)]
    return Crystal(lattice, [shape for shape, _ in copies + defects], fillings)


def repeat_mesh(
    mesh: MeshData, cell: Lattice, fillings: list[Filling], repeat: Array, defects: list[Defect]
) -> tuple[MeshData, Lattice, list[Filling]]:
    """The supercell of a given mesh. Its defects change whole cells, and so must cut none."""
    limits.enforce("unknowns", len(mesh.cells) * repeat.prod(), limits.UNKNOWNS)
    lattice = repeat_lattice(cell, repeat)
    shifts = _shifts(cell, repeat)
    nodes = np.concatenate(mesh.points[mesh.cells] + shifts[:, None, None])
    regions = np.tile(mesh.regions, len(shifts))
    fillings = list(fillings)
    slack = _NODE_SLACK * np.ptp(nodes, axis=1).max(axis=1)
    for number, (shape, filling) in enumerate(defects, start=1):
        distances = periodic_distance(shape, nodes, lattice)
        inside = distances.max(axis=1) <= slack
        inside &= periodic_distance(shape, nodes.mean(axis=1), lattice) < 0
        differs = np.array([not same_filling(filling, other) for other in fillings])[regions]
        if (cut := differs & ~inside & (distances.min(axis=1) < -slack)).any():
            raise InputError(
                f"supercell.inclusion {number} cuts the mesh's cells, as at "
                f"{show_point(nodes[cut.argmax()].mean(axis=0))}. It can only refill whole cells"
            )
        if not (differs & inside).any():
            raise InputError(f"supercell.inclusion {number} refills no cell of the mesh")
        regions[inside] = len(fillings)
        fillings.append(filling)
    tiled = replace(mesh, regions=regions, clamped=np.tile(mesh.clamped, (len(shifts), 1)))
    tiled = tiled.with_cell_nodes(nodes)
    solid = tiled.without_voids(fillings, lattice)
    if not len(solid.cells):
        raise InputError("the voids cover the whole cell")
    return solid, lattice, fillings


def _shifts(lattice: Lattice, repeat: Array) -> Array:
    return np.asarray(
        np.indices(tuple(repeat)).reshape(len(repeat), -1).T @ lattice.vectors[: len(repeat)]
    )


def _copies(shape: Shape, shifts: Array, lattice: Lattice) -> list[Shape]:
    """The shape in each cell. An endless cylinder passes through many, and has a longer period."""
    if not shape.repeats:
        return [shape]
    if not (isinstance(shape, Cylinder) and shape.endless):
        return [shape.moved(shift) for shift in shifts]
    steps = lattice.fractions(shape.height * shape.axis)
    cells = next(n for n in range(1, len(shifts) + 1) if _is_whole(n * steps))
    kept: list[Array] = []
    for shift in shifts:
        along = lattice.fractions(shift) + np.arange(cells)[:, None] * steps
        if not any(_is_whole(along - lattice.fractions(other)).any() for other in kept):
            kept.append(shift)
    return [replace(shape, height=cells * shape.height).moved(shift) for shift in kept]


def _is_whole(fractions: Array) -> Array:
    return np.asarray((np.abs(fractions - np.round(fractions)) < 1e-6).all(axis=-1))


def _covers(defect: Shape, shape: Shape, lattice: Lattice) -> bool:
    """Whether a convex defect, or one image of it, surely holds the whole of a curved shape."""
    if isinstance(defect, Polygon) or (curved := shape.curved_outline()) is None:
        return False
    outline = curved[0] - _nearest_translation(defect, curved[0].mean(axis=0), lattice)
    # Between its samples an outline bulges a little, unless the two boundaries are the same.
    distances = defect.distance(outline)
    slack = _ON_BOUNDARY * lattice.length
    return bool(distances.max() < -1e-2 * curved[1] or np.abs(distances).max() < slack)


def _nearest_translation(shape: Shape, x: Array, lattice: Lattice) -> Array:
    """The lattice vectors that take a shape's middle nearest to points (..., d), roughly."""
    levels = [shape.levels(axis) for axis in np.eye(lattice.dimension)]
    middle = np.array([(values.min() + values.max()) / 2 for values in levels])
    steps = np.round(lattice.compact.fractions(x - middle)) * lattice.periodic
    return np.asarray(steps @ lattice.compact.vectors)


def periodic_distance(shape: Shape, x: Array, lattice: Lattice) -> Array:
    """The signed distance of points (..., d) from the images of a shape."""
    if not shape.repeats:
        return shape.distance(x.reshape(-1, lattice.dimension)).reshape(x.shape[:-1])
    near = (x - _nearest_translation(shape, x, lattice)).reshape(-1, lattice.dimension)
    steps = lattice.neighbours @ lattice.compact.vectors
    return np.min([shape.distance(near + step) for step in steps], axis=0).reshape(x.shape[:-1])
