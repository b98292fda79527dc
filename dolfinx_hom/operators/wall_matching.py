"""The constraints of a Lagrange space whose opposite walls have the same nodes."""

import basix
import dolfinx.fem
import dolfinx.mesh
import numpy as np

from ..arrays import Array
from ..geometry.lattices.lattice import Lattice
from ..geometry.lattices.matching import equivalent, representatives
from ..geometry.mesh.distribute import boundary_facets
from ..geometry.mesh.walls import wall_tolerance
from ..parallel import extent, first_of, joined
from .constraints import Constraints


def match_walls(space: dolfinx.fem.FunctionSpace, lattice: Lattice, clamped: Array) -> Constraints:
    """Make each node a copy of one master among its periodic images. Collective.

    Nodes are grouped by their position modulo the lattice, so corners and edges need no special
    case. Only nodes on the boundary are exchanged between ranks.

    Args:
        space: A Lagrange space.
        lattice: The cell's lattice, or the `Enclosure` of a plate, a beam or a duct.
        clamped: The local facets on which the field is zero.
    """
    mesh = space.mesh
    comm = mesh.comm
    dimension = lattice.dimension
    owned = space.dofmap.index_map.size_local
    positions = space.tabulate_dof_coordinates()[:owned, :dimension]

    # Every rank sees the whole boundary. `mine` are the places of its own nodes in that list.
    outer = _owned_nodes_on(space, boundary_facets(mesh))
    boundary = joined(comm, positions[outer])
    mine = first_of(comm, len(outer)) + np.arange(len(outer))

    families = equivalent(boundary, lattice, wall_tolerance(_smallest_edge(mesh), lattice))
    # Weights with no rational relation pick the same master however the nodes are numbered.
    heights = lattice.compact.fractions(boundary) @ np.pi ** np.arange(dimension)
    masters = representatives(families, heights)
    from_master = np.rint(lattice.fractions(boundary - boundary[masters])).astype(int)[mine]
    is_image = from_master.any(axis=1)

    # A clamp on one image holds them all.
    is_clamped = np.zeros(owned, dtype=bool)
    is_clamped[_owned_nodes_on(space, clamped)] = True
    clamps_per_family = np.bincount(families, joined(comm, is_clamped[outer]))
    is_clamped[outer] = clamps_per_family[families[mine]] > 0

    free = ~is_clamped
    free[outer[is_image]] = False
    unknown = np.full(owned, -1, dtype=np.int64)
    unknown[free] = first_of(comm, int(free.sum())) + np.arange(free.sum())
    unknown[outer[is_image]] = joined(comm, unknown[outer])[masters[mine[is_image]]]
    steps = np.zeros((owned, lattice.inner.dimension), dtype=int)
    steps[outer] = from_master[:, lattice.periodic]

    components = space.dofmap.bs
    by_component = components * unknown[:, None] + np.arange(components)
    return Constraints(
        comm=comm,
        lattice=lattice.inner,
        positions=positions.repeat(components, axis=0),
        free=free.repeat(components),
        unknown=np.where(unknown[:, None] < 0, -1, by_component).ravel(),
        steps=steps.repeat(components, axis=0),
    )


def _owned_nodes_on(space: dolfinx.fem.FunctionSpace, facets: Array) -> Array:
    """The nodes of some local facets that this rank owns."""
    topology = space.mesh.topology
    topology.create_connectivity(topology.dim - 1, topology.dim)
    nodes = dolfinx.fem.locate_dofs_topological(space, topology.dim - 1, facets.astype(np.int32))
    return nodes[nodes < space.dofmap.index_map.size_local]


def _smallest_edge(mesh: dolfinx.mesh.Mesh) -> float:
    count = len(basix.geometry(mesh.basix_cell()))
    vertices = mesh.geometry.x[mesh.geometry.dofmaps[0][:, :count]]
    first, second = np.triu_indices(count, 1)
    lengths = np.linalg.norm(vertices[:, first] - vertices[:, second], axis=2)
    shortest, _ = extent(mesh.comm, lengths)
    return shortest
