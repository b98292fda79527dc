"""Handing a mesh from one rank to DOLFINx, which partitions it."""

from dataclasses import dataclass

from mpi4py import MPI

import basix.ufl
import dolfinx.mesh
import numpy as np

from ...arrays import Array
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
    wanted = comm.gather(np.asarray(mesh.topology.original_cell_index))
    parts = (
        [(data.regions[rows], data.clamped[rows]) for rows in wanted] if data and wanted else None
    )
    regions, clamped = comm.scatter(parts)
    mesh.topology.create_connectivity(dimension, dimension - 1)
    facets = mesh.topology.connectivity(dimension, dimension - 1).array.reshape(clamped.shape)
    return DistributedMesh(mesh, regions, np.unique(facets[clamped]))
