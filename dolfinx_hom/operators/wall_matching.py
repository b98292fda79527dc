"""The constraints of a Lagrange space: by matching nodes, and by a mortar where walls differ."""

from dataclasses import dataclass, replace

from mpi4py import MPI

import basix
import dolfinx.fem
import dolfinx.mesh
import numpy as np

from .. import limits
from ..arrays import Array, distinct_rows
from ..geometry.lattices.lattice import Lattice
from ..geometry.lattices.matching import equivalent, representatives, wall_tolerance
from ..geometry.mesh.distribute import boundary_facets
from ..geometry.mesh.unmatched_walls import UnmatchedWalls, cell_facets
from ..parallel import extent, first_of, joined, together
from .constraints import Constraints


@dataclass(frozen=True, eq=False)
class _Boundary:
    """The nodes on a mesh's boundary. Every rank sees them all.

    Attributes:
        own: This rank's nodes among them, by their local numbers.
        mine: The places of those in the whole list.
        positions: Where each node of that list is.
        families: Labels that are equal for periodic images.
        is_clamped: Whether each is held to zero.
    """

    own: Array
    mine: Array
    positions: Array
    families: Array
    is_clamped: Array


def match_walls(
    space: dolfinx.fem.FunctionSpace,
    lattice: Lattice,
    clamped: Array,
    unmatched: UnmatchedWalls | None = None,
    is_used: Array | None = None,
    places: tuple[Array, Array] | None = None,
) -> Constraints:
    """Make each node a copy of one master among its periodic images. Collective.

    Nodes are grouped by their position modulo the lattice, so corners and edges need no special
    case. Only nodes on the boundary are exchanged between ranks.

    Args:
        space: The space.
        lattice: The cell's lattice, or the `Enclosure` of a plate, a beam or a duct.
        clamped: The local facets on which the field is zero.
        unmatched: The walls whose nodes have no images, if there are any.
        is_used: If the field lives on some cells only, whether each owned node is one of theirs.
            The field is zero on the others, unless they have an image that is.
        places: For elements other than Lagrange's, each owned node's position, and a whole number
            that tells it from the others there.
    """
    mesh = space.mesh
    comm = mesh.comm
    dimension = lattice.dimension
    owned = space.dofmap.index_map.size_local
    positions = places[0] if places else space.tabulate_dof_coordinates()[:owned, :dimension]

    outer = _owned_nodes_on(space, boundary_facets(mesh))
    boundary = joined(comm, positions[outer])
    mine = first_of(comm, len(outer)) + np.arange(len(outer))
    families = equivalent(boundary, lattice, same_place(mesh, lattice))
    if places:
        families = distinct_rows(np.column_stack([families, joined(comm, places[1][outer])]))[1]

    # A clamp on one image holds them all.
    is_clamped = np.zeros(owned, dtype=bool)
    is_clamped[_owned_nodes_on(space, clamped)] = True
    is_held = np.bincount(families, joined(comm, is_clamped[outer]))[families] > 0
    if is_used is not None:
        is_clamped |= ~is_used
        is_held |= np.bincount(families, joined(comm, is_used[outer]))[families] == 0
    is_clamped[outer] = is_held[mine]
    if unmatched is not None:
        nodes = _Boundary(outer, mine, boundary, families, is_held)
        return _with_mortar(space, lattice, unmatched, nodes, positions, is_clamped)

    # Weights with no rational relation pick the same master however the nodes are numbered.
    heights = lattice.compact.fractions(boundary) @ np.pi ** np.arange(dimension)
    masters = representatives(families, heights)
    from_master = np.rint(lattice.fractions(boundary - boundary[masters])).astype(int)[mine]
    is_image = from_master.any(axis=1)

    free = ~is_clamped
    free[outer[is_image]] = False
    unknown = _number(comm, free)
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


def _with_mortar(
    space: dolfinx.fem.FunctionSpace,
    lattice: Lattice,
    walls: UnmatchedWalls,
    boundary: _Boundary,
    positions: Array,
    is_clamped: Array,
) -> Constraints:
    """The constraints of a space with unmatched walls. Collective."""
    from scipy.sparse import csr_array, eye_array, kron

    from .mortar import Mortar, tie_boundary

    mesh = space.mesh
    comm = mesh.comm
    limits.enforce(
        "nodes on the boundary of a mesh with unmatched walls",
        len(boundary.positions),
        limits.WALL_NODES,
    )
    facets = cell_facets(mesh)
    others = np.setdiff1d(
        boundary_facets(mesh), facets[walls.mask(walls.slaves, facets.shape, comm.rank)]
    )
    is_elsewhere = joined(comm, np.isin(boundary.own, _owned_nodes_on(space, others)))
    element = space.element.basix_element
    mortar = Mortar(
        walls, element, _facet_nodes(space, walls, boundary), boundary.positions, lattice
    )
    is_inside = mortar.is_on_one_sheet & ~is_elsewhere & ~boundary.is_clamped
    is_free, rows, rim = together(
        comm,
        lambda: tie_boundary(
            mortar, boundary.families, boundary.is_clamped, is_inside, boundary.mine
        ),
    )

    free = ~is_clamped
    free[boundary.own] = is_free[boundary.mine]
    unknown = _number(comm, free)
    on_boundary = joined(comm, unknown[boundary.own])
    shape = len(free), comm.allreduce(int(free.sum()))
    parts = {}
    for step, part in rows.items():
        entries = part.tocoo()
        parts[step] = csr_array(
            (entries.data, (boundary.own[entries.row], on_boundary[entries.col])), shape
        )
    inner = np.setdiff1d(np.flatnonzero(free), boundary.own)
    zero = (0,) * lattice.inner.dimension
    parts[zero] = csr_array((np.ones(len(inner)), (inner, unknown[inner])), shape) + parts.get(
        zero, 0
    )

    components = space.dofmap.bs
    parts = {step: kron(part, eye_array(components), "csr") for step, part in parts.items()}
    nodal = positions.repeat(components, axis=0), free.repeat(components)
    return replace(Constraints.from_parts(comm, lattice.inner, *nodal, parts), rim=rim)


def _facet_nodes(
    space: dolfinx.fem.FunctionSpace, walls: UnmatchedWalls, boundary: _Boundary
) -> Array:
    """The nodes of each lone facet, as places in the list of the boundary's. Collective."""
    comm = space.mesh.comm
    index_map = space.dofmap.index_map
    facets = walls.facets
    own = facets.ranks == comm.rank
    closure = np.array(space.element.basix_element.entity_closure_dofs[-2])
    local = space.dofmap.list[facets.cells[own, None], closure[facets.sides[own]]]
    numbers = index_map.local_to_global(local.ravel()).reshape(local.shape)
    listed = joined(comm, index_map.local_to_global(boundary.own))
    order = np.argsort(listed)
    return np.asarray(order[np.searchsorted(listed[order], joined(comm, numbers))])


def _number(comm: MPI.Comm, free: Array) -> Array:
    """The global number of each of this rank's free nodes, and −1 for the others. Collective."""
    unknown = np.full(len(free), -1, dtype=np.int64)
    unknown[free] = first_of(comm, int(free.sum())) + np.arange(free.sum())
    return unknown


def _owned_nodes_on(space: dolfinx.fem.FunctionSpace, facets: Array) -> Array:
    """The nodes of some local facets that this rank owns."""
    topology = space.mesh.topology
    topology.create_connectivity(topology.dim - 1, topology.dim)
    nodes = dolfinx.fem.locate_dofs_topological(space, topology.dim - 1, facets.astype(np.int32))
    return nodes[nodes < space.dofmap.index_map.size_local]


def outer_twins(mesh: dolfinx.mesh.Mesh, lattice: Lattice) -> tuple[Array, Array, Array]:
    """Pair the facets on a mesh's boundary across its walls. Collective.

    Returns:
        This rank's such facets, a label for those of all ranks that twins share, and this rank's
        among those labels. A facet on a void has no twin.
    """
    dimension = mesh.topology.dim
    outer = boundary_facets(mesh)
    middles = dolfinx.mesh.compute_midpoints(mesh, dimension - 1, outer)[:, :dimension]
    labels = equivalent(joined(mesh.comm, middles), lattice, same_place(mesh, lattice))
    return outer, labels, labels[first_of(mesh.comm, len(outer)) + np.arange(len(outer))]


def same_place(mesh: dolfinx.mesh.Mesh, lattice: Lattice) -> float:
    """The fraction of a cell within which two points on a mesh's walls are one. Collective."""
    count = len(basix.geometry(mesh.basix_cell()))
    vertices = mesh.geometry.x[mesh.geometry.dofmaps[0][:, :count]]
    first, second = np.triu_indices(count, 1)
    lengths = np.linalg.norm(vertices[:, first] - vertices[:, second], axis=2)
    shortest, _ = extent(mesh.comm, lengths)
    return wall_tolerance(shortest, lattice)
