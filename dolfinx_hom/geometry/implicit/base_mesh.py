"""The mesh that is then fitted to curved surfaces: gmsh's, of the shapes that have flat sides."""

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from ..lattices.enclosure import Enclosure
from ..lattices.layer import Layer
from ..materials import Filling, Material, Void
from ..meshing.crystal import Crystal
from ..meshing.implicit_shape import Implicit
from ..meshing.mesh_plan import GivenSizes
from ..meshing.shapes import Shape, Slab
from ..meshing.simplex_mesh import mesh_crystal
from .fitted_mesh import FLAT, FittedMesh

# As a share of the cell's size: how far the mesh reaches beyond a plate or a duct.
_AROUND_BODY = 0.14


@dataclass(frozen=True, eq=False)
class BaseMesh:
    """A mesh of a crystal's flat shapes, voids and all.

    Attributes:
        mesh: Its cells, each of which is a region of its own.
        covers: Whether each filling of the crystal can cover each cell, (cells, fillings). A curved
            shape does so only where its level sets agree.
    """

    mesh: FittedMesh
    covers: Array


def mesh_flat_shapes(crystal: Crystal, size: float) -> BaseMesh:
    """Mesh the flat parts of a crystal with cells of one size."""
    flat = [_flat_part(shape) for shape in crystal.shapes]
    shapes: list[Shape] = [shape for shape in flat if shape is not None]
    # Every region needs its cells, and must stay apart from its neighbours.
    solid = next(filling for filling in crystal.fillings if isinstance(filling, Material))
    fillings: list[Filling] = [replace(solid, arithmetic=str(n)) for n in range(len(shapes) + 1)]
    lattice = crystal.lattice
    if isinstance(lattice, Enclosure):
        # So does the space around a body, in which a curved pillar may stand.
        margins = _AROUND_BODY * lattice.inner.length * np.array([-1, 1])
        shapes.insert(0, Slab.across(lattice.across + margins, lattice.inner.dimension))
        fillings.insert(0, Void(clamped=False))
    request = GivenSizes(bands=1, given_sizes=(size,) * len(fillings))
    data, _ = mesh_crystal(replace(crystal, shapes=shapes, fillings=fillings), request, 1)

    corners = data.points[data.cells]
    surfaces = np.zeros(corners.shape[:2], dtype=int)
    mesh = FittedMesh(lattice.compact, corners, np.arange(len(corners)), surfaces)
    is_flat = mesh.differs_across(data.regions)
    if crystal.start is not None:
        is_flat |= Layer(lattice, crystal.start).are_in_faces(data.points[data.facets])

    covers = np.ones((len(corners), len(crystal.fillings)), dtype=bool)
    for region, shape in enumerate(flat, start=1):
        if shape is not None:
            alone = replace(crystal, shapes=[shape])
            covers[:, region] = alone.regions_anywhere(corners.mean(axis=1)) > 0
    return BaseMesh(replace(mesh, surfaces=FLAT * is_flat), covers)


def _flat_part(shape: Shape) -> Shape | None:
    """A shape if it is flat, or else the flat one that it is cut to, if there is one."""
    if isinstance(shape, Implicit):
        return shape.within
    return None if shape.is_curved else shape
