"""Handing a mesh from one rank to DOLFINx, which partitions it."""

from dataclasses import dataclass

from mpi4py import MPI

import basix.ufl
import dolfinx.la
import dolfinx.mesh
import numpy as np

from ...arrays import Array
from ...garbage import watch
from .mesh_data import MeshData


@dataclass(frozen=True, eq=False)
class DistributedMesh:
    """A DOLFINx mesh, with the region of each local cell and the local clamped facets."""

    mesh: dolfinx.mesh.Mesh
    regions: Array
    clamped: Array


def distribute(comm: MPI.Comm, data: MeshData | None) -> DistributedMesh:
    """Partition the mesh that rank 0 holds. Collective."""
    kind = data and (data.cell_type, data.degree, data.points.shape[1], data.cells.shape[1])
    cell_type, degree, dimension, width = comm.bcast(kind)
    element = basix.ufl.element(
        "Lagrange", cell_type, degree, basix.LagrangeVariant.equispaced, shape=(dimension,)
    )
    cells = data.cells if data else np.empty((0, width))
    points = data.points if data else np.empty((0, dimension))
    mesh = dolfinx.mesh.create_mesh(
        comm, np.ascontiguousarray(cells, np.int64), element, np.ascontiguousarray(points)
    )
    watch(mesh)
    wanted = comm.gather(np.asarray(mesh.topology.original_cell_index))
    parts = (
        [(data.regions[rows], data.clamped[rows]) for rows in wanted] if data and wanted else None
    )
    regions, clamped = comm.scatter(parts)
    mesh.topology.create_connectivity(dimension, dimension - 1)
    facets = mesh.topology.connectivity(dimension, dimension - 1).array.reshape(clamped.shape)
    return DistributedMesh(mesh, regions, np.unique(facets[clamped]))


def boundary_facets(mesh: dolfinx.mesh.Mesh) -> Array:
    """This rank's facets on the boundary of the whole mesh. Collective."""
    topology = mesh.topology
    topology.create_connectivity(topology.dim - 1, topology.dim)
    facets = dolfinx.mesh.exterior_facet_indices(topology)
    if topology.dim > 1:
        return np.asarray(facets)
    # In 1D without ghosts, DOLFINx also lists the vertices at which two ranks meet.
    ends = topology.connectivity(1, 0).array[: 2 * topology.index_map(1).size_local]
    cells = dolfinx.la.vector(topology.index_map(0))
    np.add.at(cells.array, ends, 1)
    cells.scatter_reverse(dolfinx.la.InsertMode.add)
    return np.asarray(facets[cells.array[facets] == 1])
