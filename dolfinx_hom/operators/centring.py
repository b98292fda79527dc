"""Moving a mesh's elements by lattice vectors, so that the cell is seen as the user drew it.

The mesher cuts the crystal wherever that gives the best elements. Pictures and field files show the
cell around its centre instead. A Bloch field that moves by t takes the factor exp(ik·t).
"""

from typing import Any

from mpi4py import MPI

import dolfinx.cpp
import dolfinx.fem
import dolfinx.mesh
import numpy as np

from ..arrays import Array
from ..garbage import watch
from ..geometry.lattices.matching import coincident
from ..parallel import extent, first_of
from .continuum import Continuum

# A mesh that is off centre by less than this share of the cell moves whole, and keeps flat walls.
_NEAR_CENTRE = 0.1


def element_shifts(continuum: Continuum) -> Array:
    """The lattice vector by which each of this rank's elements moves, (cells, d). Collective."""
    mesh = continuum.mesh
    lattice = continuum.enclosure.compact
    owned = mesh.topology.index_map(mesh.topology.dim).size_local
    if continuum.centre is None:
        return np.zeros((owned, lattice.dimension))
    nodes = mesh.geometry.x[mesh.geometry.dofmaps[0][:owned], : lattice.dimension]
    away = lattice.fractions(nodes - continuum.centre) * lattice.periodic
    middle = np.array(
        [np.mean(extent(mesh.comm, axis.ravel())) for axis in np.moveaxis(away, 2, 0)]
    )
    is_near = np.abs(middle - np.rint(middle)) < _NEAR_CENTRE
    steps = np.rint(np.where(is_near, middle, away.mean(axis=1)))
    return np.asarray(-steps @ lattice.vectors)


def bloch_factors(shifts: Array, k: Array) -> Array:
    """exp(ik·t) for lattice vectors (..., d), which may have more axes than k."""
    return np.asarray(np.exp(1j * shifts[..., : len(k)] @ k))


class CentredSpace:
    """A copy of a Lagrange space on the moved elements. Constructing it is collective."""

    def __init__(self, space: Any, continuum: Continuum) -> None:
        self._original = space
        self._space = space
        self._shifts = element_shifts(continuum)
        if continuum.mesh.comm.allreduce(bool(self._shifts.any()), MPI.LOR):
            mesh = _moved_mesh(continuum.mesh, self._shifts, 1e-9 * continuum.enclosure.length)
            self._space = dolfinx.fem.functionspace(mesh, space.ufl_element())

    def copy(self, field: Any, k: Array) -> Any:
        """A Function of the original space with the Bloch phase of k, on this one. Collective."""
        if self._space is self._original:
            return field
        mesh = self._space.mesh
        first = first_of(mesh.comm, len(self._shifts))
        before = np.asarray(mesh.topology.original_cell_index) - first
        size = self._space.dofmap.bs
        values = field.x.array.reshape(-1, size)[self._original.dofmap.list[before]]
        factors = bloch_factors(self._shifts[before], k)
        moved = dolfinx.fem.Function(self._space, name=field.name)
        moved.x.array.reshape(-1, size)[self._space.dofmap.list] = factors[:, None, None] * values
        return moved


def _moved_mesh(mesh: dolfinx.mesh.Mesh, shifts: Array, tolerance: float) -> dolfinx.mesh.Mesh:
    """A mesh of the moved elements, each on the rank that has it now."""
    comm = mesh.comm
    dimension = shifts.shape[1]
    cells = mesh.geometry.dofmaps[0][: len(shifts)]
    nodes = (mesh.geometry.x[cells, :dimension] + shifts[:, None]).reshape(-1, dimension)
    labels = coincident(nodes, tolerance)
    points = nodes[np.unique(labels, return_index=True)[1]]
    numbers = first_of(comm, len(points)) + labels.reshape(cells.shape)

    def stay(*_: Any) -> Any:
        ranks = np.full((len(cells), 1), comm.rank, dtype=np.int32)
        return dolfinx.cpp.graph.AdjacencyList_int32(ranks)

    element = mesh.ufl_domain().ufl_coordinate_element()
    moved = dolfinx.mesh.create_mesh(comm, numbers, element, points, stay)
    watch(moved)
    return moved
