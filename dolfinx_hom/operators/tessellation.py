"""A meshed cell and fields on it as small flat pieces, which any plotting library can draw."""

from dataclasses import dataclass
from typing import Any

import basix
import dolfinx.fem
import dolfinx.mesh
import numpy as np
import ufl

from ..arrays import Array
from ..geometry.lattices.lattice import Lattice
from ..geometry.mesh.point_location import coordinate_element
from ..parallel import joined
from ..physics.physics import Physics
from .centring import bloch_factors, element_shifts
from .continuum import Continuum
from .form_cache import compile_expression

# Pieces in one picture. Each element is cut as finely as this allows, up to a limit per side.
_MOST_PIECES = 60_000
_FINEST_CUT = 8
_FINEST_CUT_OF_FACES = 6


@dataclass(frozen=True, eq=False)
class Tessellation:
    """Patches, each with a square lattice of points: the elements, or in 3D their visible faces.

    A triangle is a square with one side collapsed. In 1D a patch is a row of points.

    Attributes:
        physics: The kind of wave.
        points: Their positions, (patches, rows, columns, d).
        fields: The fields there, (patches, rows, columns, fields), or for a vector field
            (patches, rows, columns, components, fields).
        modulus: The physics' typical modulus at each patch's element.
        density: The density there.
        outward: In 3D, a vector out of each face's element, (patches, 3).
        is_chain: Whether the patches are springs, and their first points masses.
        inside: In 1D and 2D, which points lie in the cell, if patches reach past its walls. The
            others are moved onto those walls.
        is_fluid: In a cell with fluids, whether each patch is of one. The last component of the
            fields is then the pressure, and each is zero where its own phase is not.
    """

    physics: Physics
    points: Array
    fields: Array
    modulus: Array
    density: Array
    outward: Array | None = None
    is_chain: bool = False
    inside: Array | None = None
    is_fluid: Array | None = None

    @property
    def has_vectors(self) -> bool:
        """Whether the fields have several components."""
        return self.fields.ndim == 5


def tessellate_space(
    space: dolfinx.fem.FunctionSpace, continuum: Continuum, functions: list[Any], k: Array
) -> Tessellation:
    """The whole cell around its centre, with Bloch fields at k, on every rank. Collective."""
    mesh = space.mesh
    dimension = space.mesh.topology.dim
    vertices = basix.geometry(mesh.basix_cell())
    entities = basix.topology(mesh.basix_cell())
    cells = np.arange(mesh.topology.index_map(dimension).size_local, dtype=np.int32)
    size = space.dofmap.bs
    physics = continuum.physics
    G, rho = continuum.pictured or (continuum.G, continuum.rho)
    at_centre = ufl.as_vector([physics.typical_modulus(G), rho, *ufl.SpatialCoordinate(mesh)])
    centre = vertices.mean(axis=0, keepdims=True)
    table = (
        compile_expression(mesh.comm, at_centre, centre)
        .eval(mesh, cells)
        .real.reshape(len(cells), 2 + dimension)
    )
    sides = np.array(entities[min(dimension, 2)])
    side = np.zeros_like(cells)
    shifts = element_shifts(continuum)
    if dimension == 3:
        cells, side = _visible_faces(mesh, table[:, :2], shifts / continuum.enclosure.length)
    allowed = (_MOST_PIECES / max(mesh.comm.allreduce(len(cells)), 1)) ** 0.5
    cut = int(np.clip(allowed, 1, _FINEST_CUT if dimension < 3 else _FINEST_CUT_OF_FACES))
    reference = _square_lattices(vertices[sides], cut)
    flat = reference.reshape(-1, dimension)

    def at_points(element: Any, nodal: Array) -> Array:
        weights = element.tabulate(0, flat)[0, :, :, 0].reshape(*reference.shape[:-1], -1)
        found = np.empty((len(cells), *reference.shape[1:-1], nodal.shape[-1]), dtype=nodal.dtype)
        for number, own in enumerate(weights):
            found[side == number] = own @ nodal[side == number, None]
        return found

    points = at_points(
        coordinate_element(mesh), mesh.geometry.x[mesh.geometry.dofmaps[0][cells], :dimension]
    )
    values = np.zeros((*space.dofmap.list[cells].shape, size * len(functions)), dtype=complex)
    for number, function in enumerate(functions):
        nodal = function.x.array.reshape(-1, size)
        values[..., number :: len(functions)] = nodal[space.dofmap.list[cells]]
    is_fluid = None
    if (carried := continuum.carried) is not None:
        values *= carried[cells].repeat(len(functions), axis=1)[:, None]
        is_fluid = joined(mesh.comm, carried[cells, -1])
    fields = at_points(space.element.basix_element, values)
    parts = (
        points + shifts[cells, None, None],
        fields * bloch_factors(shifts[cells, None, None, None], k),
        *table[cells, :2].T,
        points.mean(axis=(1, 2)) - table[cells, 2:],
    )
    points, fields, modulus, density, outward = (joined(mesh.comm, part) for part in parts)
    fields = fields.reshape(*fields.shape[:3], *space.value_shape, len(functions))
    if dimension == 3:
        return Tessellation(physics, points, fields, modulus, density, outward, is_fluid=is_fluid)
    found = Tessellation(physics, points, fields, modulus, density, is_fluid=is_fluid)
    if continuum.centre is None:
        return found
    return _cut_to_cell(found, continuum.enclosure.compact, continuum.centre, k)


def _cut_to_cell(patches: Tessellation, lattice: Lattice, centre: Array, k: Array) -> Tessellation:
    """The cell around a centre, from patches that lie about there and from their images."""
    fractions = lattice.fractions(patches.points - centre)
    reach = np.where(lattice.periodic, 0.5, np.inf)
    low = fractions.min(axis=(1, 2))[:, None] + lattice.neighbours
    high = fractions.max(axis=(1, 2))[:, None] + lattice.neighbours
    patch, image = np.nonzero(((low < reach - 1e-9) & (high > 1e-9 - reach)).all(axis=2))
    steps = lattice.neighbours[image]
    fractions = fractions[patch] + steps[:, None, None]
    factors = bloch_factors(steps @ lattice.vectors, k)
    return Tessellation(
        physics=patches.physics,
        points=centre + np.clip(fractions, -reach, reach) @ lattice.vectors,
        fields=(patches.fields[patch].T * factors).T,
        modulus=patches.modulus[patch],
        density=patches.density[patch],
        inside=(np.abs(fractions) <= reach + 1e-9).all(axis=-1),
        is_fluid=None if patches.is_fluid is None else patches.is_fluid[patch],
    )


def _square_lattices(corners: Array, cut: int) -> Array:
    """Points (sides, rows, columns, d) on reference segments, triangles or quadrilaterals."""
    t = np.linspace(0, 1, cut + 1)[:, None]
    first = (1 - t) * corners[:, None, 0] + t * corners[:, None, 1]
    if corners.shape[1] == 2:
        return first[:, None]
    last = (1 - t) * corners[:, None, 2] + t * corners[:, None, -1]
    return np.asarray((1 - t[..., None]) * first[:, None] + t[..., None] * last[:, None])


def _visible_faces(mesh: Any, materials: Array, shifts: Array) -> tuple[Array, Array]:
    """The cells and local numbers of the faces that show.

    They are the outer ones, those where the material jumps, and those that the `shifts` pull apart.
    """
    mesh.topology.create_connectivity(3, 2)
    mesh.topology.create_connectivity(2, 3)
    faces = mesh.topology.connectivity(3, 2).array.reshape(
        -1, len(basix.topology(mesh.basix_cell())[2])
    )[: len(materials)]
    counts = np.bincount(faces.ravel())

    def differs_across(signature: Array) -> Array:
        sums = np.bincount(faces.ravel(), np.repeat(signature, faces.shape[1]))
        return np.asarray(np.abs(sums[faces] - counts[faces] * signature[:, None]) > 1e-6)

    jumps = differs_across(np.log(materials) @ [1, np.pi])
    # A smooth coefficient changes at nearly every face, and only the outside of it is shown.
    sharp = mesh.comm.allreduce(jumps.sum()) < 0.5 * mesh.comm.allreduce(jumps.size)
    is_outer = np.isin(faces, dolfinx.mesh.exterior_facet_indices(mesh.topology))
    is_torn = differs_across(shifts @ [1, np.pi, np.e])
    cells, side = np.nonzero((jumps & sharp) | is_outer | is_torn)
    return cells, side
