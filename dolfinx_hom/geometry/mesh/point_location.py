"""Finding the curved cell that holds a point, in any periodic image of the mesh."""

from dataclasses import dataclass

from mpi4py import MPI

import basix
import dolfinx.geometry
import dolfinx.mesh
import numpy as np

from ...arrays import Array
from ...parallel import total
from ..lattices.lattice import Lattice

# In reference coordinates. The loose one admits points on a void's wall, which the mesh only nears.
_INSIDE = 1e-9
_ALMOST_INSIDE = 1e-3


@dataclass(frozen=True, eq=False)
class Locations:
    """Where points lie in the meshed cell.

    Attributes:
        found: For every point, whether it lies in material.
        translations: For every point, the lattice vector from the meshed cell to it.
        rows: The indices of the points that this rank holds.
        cells: The local cell of each of those.
        reference: Their coordinates in the reference cell.
    """

    found: Array
    translations: Array
    rows: Array
    cells: Array
    reference: Array


def locate_points(
    mesh: dolfinx.mesh.Mesh, lattice: Lattice, points: Array, slack: float = _ALMOST_INSIDE
) -> Locations:
    """Locate points (n, d) up to `slack` outside a cell. All ranks give the same. Collective."""
    comm = mesh.comm
    dimension = lattice.dimension
    compact = lattice.compact
    nodes = mesh.geometry.x[:, :dimension]
    middle = total(comm, nodes.sum(axis=0)) / comm.allreduce(len(nodes))
    nearest = np.rint(compact.fractions(points - middle)) * lattice.periodic
    owned = np.arange(mesh.topology.index_map(dimension).size_local, dtype=np.int32)
    bulge = 0.02 if mesh.geometry.cmaps[0].degree > 1 else 1e-3  # Beyond a cell's nodes.
    tree = dolfinx.geometry.bb_tree(mesh, dimension, entities=owned, padding=bulge * lattice.length)

    outside = np.full(len(points), np.inf)
    cells = np.zeros(len(points), dtype=int)
    local = np.zeros(points.shape)
    translations = np.zeros(points.shape)
    for step in lattice.neighbours:
        pending = np.flatnonzero(_least(comm, outside) > _INSIDE)
        if not len(pending):
            break
        moves = (nearest[pending] + step) @ compact.vectors
        which, cell, reference, miss = _candidates(mesh, tree, points[pending] - moves)
        # Assigning worst first leaves each point with its best cell.
        order = np.argsort(-miss)
        order = order[miss[order] < outside[pending[which[order]]]]
        at = pending[which[order]]
        outside[at] = miss[order]
        cells[at] = cell[order]
        local[at] = reference[order]
        translations[at] = moves[which[order]]

    best = _least(comm, outside)
    found = best < slack
    mine = found & (_least(comm, np.where(outside == best, comm.rank, np.inf)) == comm.rank)
    rows = np.flatnonzero(mine)
    translations = total(comm, translations * mine[:, None])
    return Locations(found, translations, rows, cells[rows], local[rows])


def coordinate_element(mesh: dolfinx.mesh.Mesh) -> basix.finite_element.FiniteElement:
    """The element that maps the reference cell onto the mesh's cells."""
    cmap = mesh.geometry.cmaps[0]
    variant = basix.LagrangeVariant(cmap.variant)
    return basix.create_element(basix.ElementFamily.P, mesh.basix_cell(), cmap.degree, variant)


def _least(comm: MPI.Comm, values: Array) -> Array:
    least = values.copy()
    comm.Allreduce(MPI.IN_PLACE, least, MPI.MIN)
    return least


def _candidates(
    mesh: dolfinx.mesh.Mesh, tree: dolfinx.geometry.BoundingBoxTree, points: Array
) -> tuple[Array, Array, Array, Array]:
    """For each cell near a point: the point, the cell, reference coordinates, distance outside."""
    dimension = points.shape[1]
    hits = dolfinx.geometry.compute_collisions_points(
        tree, np.pad(points, [(0, 0), (0, 3 - dimension)])
    )
    which = np.repeat(np.arange(len(points)), np.diff(hits.offsets))
    cells = hits.array
    nodes = mesh.geometry.x[mesh.geometry.dofmaps[0], :dimension]
    low = nodes.min(axis=1)[cells]
    high = nodes.max(axis=1)[cells]
    close = (np.abs(points[which] - (low + high) / 2) <= 0.7 * (high - low)).all(axis=1)
    which = which[close]
    cells = cells[close]
    if not len(cells):
        return which, cells, points[:0], np.empty(0)
    reference, miss = _pull_back(mesh, nodes[cells] - points[which, None])
    return which, cells, reference, miss


def _pull_back(mesh: dolfinx.mesh.Mesh, nodes: Array) -> tuple[Array, Array]:
    """Newton's method for the reference point that each cell maps to the origin."""
    element = coordinate_element(mesh)
    vertices = basix.geometry(mesh.basix_cell())
    reference = np.tile(vertices.mean(axis=0), (len(nodes), 1))
    moved = np.zeros(len(nodes))
    active = np.arange(len(nodes))
    for _ in range(25):
        table = element.tabulate(1, reference[active])[..., 0]
        maps = np.einsum("jpn,pni->pij", table, nodes[active])
        step = (np.linalg.pinv(maps[:, :, 1:]) @ maps[:, :, :1])[..., 0]
        # A polynomial map means nothing far outside its cell.
        reference[active] = np.clip(reference[active] - step, -0.1, 1.1)
        moved[active] = np.abs(step).max(axis=1)
        active = active[moved[active] > 1e-12]
        if not len(active):
            break
    simplex = len(vertices) == nodes.shape[2] + 1
    beyond = reference.sum(axis=1) - 1 if simplex else reference.max(axis=1) - 1
    return reference, np.maximum(np.maximum(beyond, -reference.min(axis=1)), 0) + moved
