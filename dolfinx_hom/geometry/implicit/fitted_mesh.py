"""Straight simplices whose facets know which surface they lie on."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...arrays import Array
from ..lattices.lattice import Lattice
from ..lattices.matching import equivalent
from ..mesh.edge_splitting import inherit_facets, simplex_edges, split_edges
from ..mesh.mesh_data import MeshData

# The surface of a facet that must stay in its plane. Level sets are numbered from 1, and 0 is none.
FLAT = -1
# A move may leave a cell this share of its volume.
_LEAST_VOLUME = 0.15
_HALVINGS = 6


@dataclass(frozen=True, eq=False)
class FittedMesh:
    """A periodic mesh, cell by cell. It has no walls: any cell may move by a lattice vector.

    Attributes:
        lattice: Its lattice.
        corners: The vertices of each cell, (cells, d + 1, d).
        regions: The region of each cell.
        surfaces: The surface of each facet, (cells, d + 1). Facet i lies opposite vertex i.
    """

    lattice: Lattice
    corners: Array
    regions: Array
    surfaces: Array

    @cached_property
    def edges(self) -> Array:
        """The two vertices of each of a cell's edges."""
        return simplex_edges(self.corners.shape[1])

    @cached_property
    def vertex_labels(self) -> Array:
        """Labels (cells, vertices), equal where vertices meet, across the walls too."""
        return self._labels(self.corners)

    @cached_property
    def edge_labels(self) -> Array:
        """The same for edges."""
        return self._labels(self.corners[:, self.edges].mean(axis=2))

    @cached_property
    def facet_labels(self) -> Array:
        """The same for facets."""
        sums = self.corners.sum(axis=1, keepdims=True) - self.corners
        return self._labels(sums / self.lattice.dimension)

    @cached_property
    def edge_ends(self) -> Array:
        """The two ends of one copy of each labelled edge, (edges, 2, d)."""
        first = np.unique(self.edge_labels, return_index=True)[1]
        cells, edges = np.divmod(first, len(self.edges))
        return np.asarray(self.corners[cells[:, None], self.edges[edges]])

    @cached_property
    def vertices(self) -> Array:
        """One copy of each labelled vertex."""
        first = np.unique(self.vertex_labels, return_index=True)[1]
        return np.asarray(self.corners.reshape(-1, self.lattice.dimension)[first])

    @cached_property
    def volumes(self) -> Array:
        """The signed volume of each cell, times d!."""
        return np.asarray(np.linalg.det(self.corners[:, 1:] - self.corners[:, :1]))

    def as_data(self) -> MeshData:
        """The mesh with numbered nodes."""
        return MeshData.of_simplices(self.corners, self.regions)

    def select(self, keep: Array) -> "FittedMesh":
        """The mesh of some of the cells."""
        return FittedMesh(self.lattice, self.corners[keep], self.regions[keep], self.surfaces[keep])

    def split(self, order: Array, points: Array | None = None) -> tuple["FittedMesh", Array, Array]:
        """Split the labelled edges that have a finite `order`, at points of `edge_ends` or halfway.

        Returns:
            The new mesh, and the weights and parents that `split_edges` gives.
        """
        shares = np.full(self.edge_labels.shape, 0.5)
        if points is not None:
            along = np.diff(self.corners[:, self.edges], axis=2)[:, :, 0]
            offsets = (points - self.edge_ends.mean(axis=1))[self.edge_labels]
            shares += np.vecdot(offsets, along) / np.vecdot(along, along)
        # Ties are broken by the labels, which all cells share.
        ranks = np.where(np.isinf(order), np.inf, np.argsort(np.argsort(order, kind="stable")))
        weights, parents = split_edges(ranks[self.edge_labels], shares)
        surfaces = inherit_facets(self.surfaces, weights, parents)
        corners = weights @ self.corners[parents]
        return FittedMesh(self.lattice, corners, self.regions[parents], surfaces), weights, parents

    def moved(self, moves: Array) -> "FittedMesh":
        """The mesh with each labelled vertex moved."""
        moved = replace(self, corners=self.corners + moves[self.vertex_labels])
        vars(moved)["vertex_labels"] = self.vertex_labels
        return moved

    def crushed_by(self, moves: Array) -> Array:
        """Whether each cell loses most of its volume if the labelled vertices move."""
        return np.asarray(self.moved(moves).volumes / self.volumes < _LEAST_VOLUME)

    def moved_safely(self, moves: Array) -> "FittedMesh":
        """The mesh with each labelled vertex moved, or a part of the way if a cell would fold."""
        moves = moves.copy()
        halvings = 0
        while (is_crushed := self.crushed_by(moves)).any():
            moves[np.unique(self.vertex_labels[is_crushed])] *= 0.5 * (halvings < _HALVINGS)
            halvings += 1
        return self.moved(moves)

    def constraints(self, labels: Array, on_facet: Array, count: int) -> tuple[Array, Array]:
        """What holds labelled points, given which of a cell's facets each of its points lies on.

        Args:
            labels: The label of each point of each cell, (cells, points).
            on_facet: Whether a cell's point lies on its facet, (points, facets).
            count: The number of level sets.

        Returns:
            For each label, which level sets it lies on, and the projector onto the directions in
            which flat facets let it move.
        """
        dimension = self.lattice.dimension
        is_on = np.zeros((labels.max() + 1, count), dtype=bool)
        normals = np.zeros((labels.max() + 1, dimension, dimension))
        for facet, points in enumerate(on_facet.T):
            surfaces = self.surfaces[:, facet]
            is_on[labels[surfaces > 0][:, points], surfaces[surfaces > 0, None] - 1] = True
            vertices = np.delete(self.corners[surfaces == FLAT], facet, axis=1)
            normal = np.linalg.svd(vertices - vertices[:, :1])[2][:, -1]
            squares = normal[:, None, :, None] * normal[:, None, None]
            np.add.at(normals, labels[surfaces == FLAT][:, points], squares)
        freedom = np.tile(np.eye(dimension), (len(normals), 1, 1))
        held = normals[is_held := normals.any(axis=(1, 2))]
        freedom[is_held] -= np.linalg.pinv(held, 1e-9, hermitian=True) @ held
        return is_on, freedom

    def vertex_constraints(self, count: int) -> tuple[Array, Array]:
        """The `constraints` of the labelled vertices."""
        on_facet = ~np.eye(self.corners.shape[1], dtype=bool)
        return self.constraints(self.vertex_labels, on_facet, count)

    def edge_constraints(self, count: int) -> tuple[Array, Array]:
        """The `constraints` of the labelled edges."""
        on_facet = (self.edges[:, :, None] != np.arange(self.corners.shape[1])).all(axis=1)
        return self.constraints(self.edge_labels, on_facet, count)

    def differs_across(self, values: Array) -> Array:
        """Whether the cell beyond each facet has another of some whole numbers, or is missing."""
        labels = self.facet_labels
        sums = np.bincount(labels.ravel(), values.repeat(labels.shape[1]))
        return np.asarray(
            (sums[labels] != 2 * values[:, None]) | (np.bincount(labels.ravel()) == 1)[labels]
        )

    def _labels(self, points: Array) -> Array:
        flat = points.reshape(-1, self.lattice.dimension)
        return equivalent(flat, self.lattice, 1e-11).reshape(points.shape[:2])
