"""Which nodes of a mesh hang together."""

import numpy as np

from ...arrays import Array
from ..lattices.lattice import Lattice
from ..lattices.matching import equivalent
from .mesh_data import MeshData
from .unmatched_walls import UnmatchedWalls


def label_pieces(count: int, cells: Array) -> Array:
    """For each of `count` nodes, the lowest node that the rows of `cells` connect it to."""
    labels = np.arange(count)
    while (apart := (ends := labels[cells]) != ends.min(axis=1, keepdims=True)).any():
        lowest = np.broadcast_to(ends.min(axis=1, keepdims=True), ends.shape)
        np.minimum.at(labels, ends[apart], lowest[apart])
        while ((further := labels[labels]) != labels).any():
            labels = further
    return labels


def floating_cells(
    mesh: MeshData, lattice: Lattice, unmatched: UnmatchedWalls | None = None
) -> Array:
    """The cells that hang neither on the largest piece, across the walls too, nor on a clamp."""
    images = equivalent(mesh.points, lattice, 1e-11)
    first = np.unique(images, return_index=True)[1][images]
    across = np.rint(lattice.fractions(mesh.points - mesh.points[first])).any(axis=1)
    pieces = label_pieces(len(mesh.points), mesh.cells)
    ties = np.column_stack([pieces[across], pieces[first[across]]])
    if unmatched is not None:
        cells = unmatched.facets.cells[np.column_stack([unmatched.slaves, unmatched.masters])]
        ties = np.vstack([ties, pieces[mesh.cells[cells, 0]]])
    bodies = label_pieces(len(mesh.points), ties)[pieces][mesh.cells[:, 0]]
    held = np.append(bodies[mesh.clamped.any(axis=1)], np.bincount(bodies).argmax())
    return np.flatnonzero(~np.isin(bodies, held))
