"""The Bloch conditions of edge elements.

An edge or a face has the same field as its periodic image, but may be oriented otherwise. So its
nodes are copies of the image's, mixed by a small matrix that depends on the order of the vertices.
"""

from dataclasses import replace
from typing import Any

import basix
import numpy as np

from ...arrays import Array
from ...geometry.lattices.lattice import Lattice
from ...solvers.blocks import apply
from ..constraints import Constraints
from ..wall_matching import match_walls
from .edge_basis import VANISHING, EdgeBasis

# For each first vertex of a quadrilateral: itself, its two neighbours, and the opposite one.
_AROUND_QUADRILATERAL = np.array([[0, 1, 2, 3], [1, 0, 3, 2], [2, 0, 3, 1], [3, 1, 2, 0]])


def match_edges(basis: EdgeBasis, lattice: Lattice, clamped: Array) -> Constraints:
    """The constraints of edge elements, with no tangential field on some facets. Collective."""
    from scipy.sparse import csr_array, diags_array

    copying = match_walls(basis.space, lattice, clamped, places=_places(basis))
    is_image = ~copying.free & (copying.unknown >= 0)
    size = len(is_image)
    weights = csr_array((size, size))
    for dimension in range(1, lattice.dimension):
        nodes, mixing = _mixing_of_images(basis, copying, is_image, dimension)
        mixing[np.abs(mixing) < VANISHING] = 0
        rows, columns = np.broadcast_arrays(nodes[:, :, None], nodes[:, None])
        weights += csr_array((mixing.ravel(), (rows.ravel(), columns.ravel())), (size, size))
    is_plain = abs(weights).sum(axis=1) == 0
    return replace(copying, weights=csr_array(weights + diags_array(1.0 * is_plain)))


def _places(basis: EdgeBasis) -> tuple[Array, Array]:
    """The position of each owned node, and a number that tells it from others at that position.

    A moment lies at the centre of its edge, face or cell.
    """
    edges = basis.edges
    vertices = basix.geometry(edges.cell_type)
    points = np.empty((edges.dim, vertices.shape[1]))
    ranks = np.empty(edges.dim, dtype=int)
    for entities, by_entity in zip(basix.topology(edges.cell_type), edges.entity_dofs, strict=True):
        for entity, nodes in zip(entities, by_entity, strict=True):
            points[nodes] = vertices[entity].mean(axis=0)
            ranks[nodes] = len(entity) * edges.dim + np.arange(len(nodes))
    if basis.along_z is not None:
        points = np.vstack([points, basis.along_z.points])
        ranks = np.pad(ranks, (0, basis.along_z.dim))
    return basis.positions(points)[basis.homes], ranks[basis.homes[1]]


def _mixing_of_images(
    basis: EdgeBasis, copying: Constraints, is_image: Array, dimension: int
) -> tuple[Array, Array]:
    """The nodes (entities, n) of the edges or faces that are images, and their matrices."""
    nodes, corners = _oriented_entities(basis, dimension)
    if not nodes.shape[1]:
        return nodes, np.empty((len(nodes), 0, 0))
    offsets = corners - corners.mean(axis=1, keepdims=True)

    # Copying the offsets as if they were a field brings each image those of its master.
    shapes = np.zeros((len(is_image), offsets.shape[1] * offsets.shape[2]))
    shapes[nodes[:, 0]] = offsets.reshape(len(offsets), shapes.shape[1])
    prolongation = copying.prolongation(np.zeros(copying.lattice.dimension))
    masters = apply(prolongation, shapes[copying.free]).real[nodes[:, 0]].reshape(offsets.shape)
    prolongation.destroy()

    images = is_image[nodes[:, 0]]
    distances = np.linalg.norm(masters[images, :, None] - offsets[images, None], axis=3)
    orders, which = np.unique(distances.argmin(axis=2), axis=0, return_inverse=True)
    master = _traces(basis.edges, dimension, np.arange(offsets.shape[1]))
    mixing = np.empty((len(orders), nodes.shape[1], nodes.shape[1]))
    for number, order in enumerate(orders):
        mixing[number] = np.linalg.lstsq(_traces(basis.edges, dimension, order), master)[0]
    return nodes[images], mixing[which.ravel()]


def _oriented_entities(basis: EdgeBasis, dimension: int) -> tuple[Array, Array]:
    """The nodes of the edges or faces that this rank owns, and their vertices in DOLFINx's order.

    That order starts at the vertex with the lowest number, and goes on to its lower neighbour.
    """
    edges = basis.edges
    space = basis.space
    topology = space.mesh.topology
    entities = np.array(basix.topology(edges.cell_type)[dimension])
    local = np.array(edges.entity_dofs[dimension], dtype=int)
    nodes = space.dofmap.list[: basis.cell_count, local]
    if not local.size:
        return np.empty((0, 0), dtype=int), np.empty((0, 0, 0))
    distinct, first = np.unique(nodes[..., 0], return_index=True)
    cells, sides = np.divmod(first[distinct < space.dofmap.index_map.size_local], len(entities))

    reference = basix.geometry(edges.cell_type)
    by_cell = topology.connectivity(topology.dim, 0).array.reshape(-1, len(reference))
    vertices = by_cell[cells[:, None], entities[sides]]
    numbers = topology.index_map(0).local_to_global(vertices.ravel()).reshape(vertices.shape)
    order = np.argsort(numbers, axis=1)
    if entities.shape[1] == 4:
        order = _AROUND_QUADRILATERAL[order[:, 0]]
        neighbours = np.take_along_axis(numbers, order[:, 1:3], axis=1)
        is_reversed = neighbours[:, 0] > neighbours[:, 1]
        order[is_reversed] = order[is_reversed][:, [0, 2, 1, 3]]
    in_cell = np.take_along_axis(entities[sides], order, axis=1)
    return nodes[cells, sides], basis.positions(reference)[cells[:, None], in_cell]


def _traces(element: Any, dimension: int, order: Array) -> Array:
    """The tangential values of a reference entity's own shape functions, (samples, nodes).

    Both the points and the tangents are laid out from the entity's vertices, in some order.
    """
    corners = basix.geometry(element.cell_type)[basix.topology(element.cell_type)[dimension][0]]
    origin = corners[order[0]]
    tangents = corners[order[1 : dimension + 1]] - origin
    shape = basix.cell.subentity_types(element.cell_type)[dimension][0]
    points = origin + basix.make_quadrature(shape, 2 * element.degree)[0] @ tangents
    own = element.entity_dofs[dimension][0]
    values = element.tabulate(0, points)[0][:, own] @ tangents.T
    return np.asarray(values.swapaxes(1, 2).reshape(-1, len(own)))
