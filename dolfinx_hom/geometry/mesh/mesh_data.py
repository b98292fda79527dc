"""A mesh as plain arrays, before DOLFINx distributes it."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache

import basix
import numpy as np

from ...arrays import Array
from ..lattices.lattice import Lattice
from ..lattices.matching import coincident, equivalent, representatives
from ..materials import Filling, Void

# So that the Jacobians at all their sample points stay in the cache.
_CELLS_AT_ONCE = 100
# Below this degree, curved cells can have the right volume and still a poor shape.
_LEAST_TRUE_TO_SHAPE = 3


@cache
def geometry_element(cell_type: str, degree: int) -> basix.finite_element.FiniteElement:
    """The element whose equispaced nodes order the rows of `MeshData.cells`."""
    return basix.create_element(
        basix.ElementFamily.P, basix.CellType[cell_type], degree, basix.LagrangeVariant.equispaced
    )


@cache
def facet_vertices(cell_type: str) -> Array:
    """The local vertices of each facet of a cell."""
    return np.array(basix.topology(basix.CellType[cell_type])[-2])


@cache
def jacobian_samples(cell_type: str, degree: int, at_nodes: bool) -> Array:
    """Reference points that show whether a cell of this degree is tangled."""
    cell = basix.CellType[cell_type]
    lattice = basix.create_lattice(
        cell, 2 * degree - (degree == 1), basix.LatticeType.equispaced, True
    )
    return lattice if at_nodes else basix.make_quadrature(cell, 3 * degree - 1)[0]


def unknowns_per_cell(cell_type: str, degree: int) -> float:
    """The number of unknowns that a cell adds to a large mesh."""
    dimension = len(basix.topology(basix.CellType[cell_type])) - 1
    return degree**dimension / {"triangle": 2, "tetrahedron": 6}.get(cell_type, 1)


@dataclass(frozen=True, eq=False)
class MeshData:
    """One cell of a crystal, meshed.

    Attributes:
        cell_type: A basix cell name.
        degree: The degree of the geometry.
        points: Node coordinates, (nodes, d).
        cells: Node indices in basix order, (cells, nodes per cell).
        regions: Each cell's index into a list of fillings.
        clamped: Whether u = 0 on each facet of each cell, (cells, facets per cell).
    """

    cell_type: str
    degree: int
    points: Array
    cells: Array
    regions: Array
    clamped: Array

    @classmethod
    def unclamped(
        cls, cell_type: str, degree: int, points: Array, cells: Array, regions: Array
    ) -> "MeshData":
        """A mesh with no clamped facet and no unused node."""
        clamped = np.zeros((len(cells), len(facet_vertices(cell_type))), dtype=bool)
        return cls(cell_type, degree, points, cells, regions, clamped).select(slice(None))

    @classmethod
    def of_simplices(cls, corners: Array, regions: Array) -> "MeshData":
        """The unclamped mesh of straight simplices with these vertices, (cells, d + 1, d)."""
        cell_type = {1: "interval", 2: "triangle", 3: "tetrahedron"}[corners.shape[2]]
        clamped = np.zeros(corners.shape[:2], dtype=bool)
        return cls(cell_type, 1, np.zeros(0), np.zeros(0), regions, clamped).with_cell_nodes(
            corners
        )

    @property
    def facets(self) -> Array:
        """The vertices of every cell's facets, (cells, facets per cell, vertices)."""
        return self.cells[:, facet_vertices(self.cell_type)]

    @property
    def is_outer(self) -> Array:
        """Whether each facet of each cell has no cell beyond it, save across a wall."""
        keys = np.sort(self.facets, axis=2).reshape(self.clamped.size, -1)
        labels = coincident(keys, 0.5)
        return np.asarray((np.bincount(labels)[labels] == 1).reshape(self.clamped.shape))

    def select(self, keep: Array | slice) -> "MeshData":
        """The mesh of some of the cells."""
        cells = self.cells[keep]
        used, renumbered = np.unique(cells, return_inverse=True)
        return replace(
            self,
            points=self.points[used],
            cells=renumbered.reshape(cells.shape),
            regions=self.regions[keep],
            clamped=self.clamped[keep],
        )

    def with_cell_nodes(self, nodes: Array) -> "MeshData":
        """The mesh whose cells have these node coordinates, (cells, nodes per cell, d)."""
        flat = nodes.reshape(-1, nodes.shape[-1])
        labels = coincident(flat, 2e-13 * np.abs(flat).max())
        points = np.empty((labels.max() + 1, flat.shape[1]))
        points[labels] = flat
        return replace(self, points=points, cells=labels.reshape(nodes.shape[:2]))

    def equals(self, other: "MeshData | None") -> bool:
        """Whether another is the same in every number."""
        return other is self or (
            other is not None
            and all(np.array_equal(own, vars(other)[name]) for name, own in vars(self).items())
        )

    def raised(self) -> "MeshData":
        """The same cells, with the nodes of one more degree."""
        points = geometry_element(self.cell_type, self.degree + 1).points
        weights = geometry_element(self.cell_type, self.degree).tabulate(0, points)[0, :, :, 0]
        nodes = weights @ self.points[self.cells]
        return replace(self, degree=self.degree + 1).with_cell_nodes(nodes)

    def lowered(self, degree: int) -> "MeshData":
        """The mesh with its geometry interpolated at a lower degree, if it has a higher one."""
        if degree >= self.degree:
            return self
        own, lower = (geometry_element(self.cell_type, n) for n in (self.degree, degree))
        # Gauss-Lobatto points keep the low moments of each curve, and with them the volumes.
        lobatto = basix.create_element(
            basix.ElementFamily.P, own.cell_type, degree, basix.LagrangeVariant.gll_warped
        )
        weights = (
            lobatto.tabulate(0, lower.points)[0, ..., 0]
            @ own.tabulate(0, lobatto.points)[0, ..., 0]
        )
        nodes = self.points[self.cells]
        return replace(self, degree=degree).with_cell_nodes(
            nodes[:, :1] + weights @ (nodes - nodes[:, :1])
        )

    def simplified(self, degrees: Iterable[int], volume_error: float) -> "MeshData":
        """The mesh at the first of some degrees that keeps its regions' volumes, or as it is."""
        volumes = self.volumes()
        for degree in degrees:
            lowered = self.lowered(degree)
            if lowered is self or lowered.volume_error(volumes) <= volume_error:
                return lowered
        return self

    def isoparametric(self, degree: int, volume_error: float) -> "MeshData":
        """The mesh with a geometry that elements of this degree can follow as they turn.

        Once its volumes are within `volume_error`, it stays the same for all higher degrees.
        """
        degrees = range(_LEAST_TRUE_TO_SHAPE, min(degree, self.degree))
        return self.simplified(degrees, volume_error).lowered(degree)

    def vertex_labels(self, lattice: Lattice) -> Array:
        """Labels (cells, vertices per cell), equal where vertices meet, across the walls too."""
        return self._labels(0, lattice)

    def edge_labels(self, lattice: Lattice) -> Array:
        """Labels (cells, edges per cell), equal where edges meet, across the walls too."""
        return self._labels(1, lattice)

    def facet_labels(self, lattice: Lattice) -> Array:
        """Labels (cells, facets per cell), equal where facets touch, across the walls too."""
        return self._labels(lattice.dimension - 1, lattice)

    def interfaces(self, facets: Array, kinds: Array) -> Array:
        """Whether each facet bounds the body, is clamped, or parts cells of two kinds.

        `facets` are the `facet_labels`, and the result has an entry for each label.
        """
        flat = facets.ravel()
        side_kinds = np.repeat(kinds, facets.shape[1])
        differs = side_kinds != side_kinds[representatives(flat)]
        interfaces = (np.bincount(flat) == 1) | (np.bincount(flat, differs) > 0)
        interfaces[facets[self.clamped]] = True
        return interfaces

    def without_voids(self, fillings: list[Filling], lattice: Lattice) -> "MeshData":
        """Drop the cells of voids, and clamp the walls of those that ask for it."""
        empty = np.array([isinstance(filling, Void) for filling in fillings])[self.regions]
        if not empty.any():
            return self
        pinned = np.array([filling == Void(clamped=True) for filling in fillings])[self.regions]
        labels = self.facet_labels(lattice)
        return replace(self, clamped=self.clamped | np.isin(labels, labels[pinned])).select(~empty)

    def positions(self, reference_points: Array) -> Array:
        """Where every cell has the reference points, (cells, points, d)."""
        weights = geometry_element(self.cell_type, self.degree).tabulate(0, reference_points)
        nodes = self.points[self.cells]
        return np.asarray(nodes[:, :1] + weights[0, ..., 0] @ (nodes - nodes[:, :1]))

    def jacobians(self, reference_points: Array) -> Array:
        """∂x/∂ξ of every cell at the reference points, (cells, points, d, d)."""
        slopes = geometry_element(self.cell_type, self.degree).tabulate(1, reference_points)
        nodes = self.points[self.cells]
        return np.tensordot(nodes - nodes[:, :1], slopes[1:, :, :, 0].T, (1, 0)).swapaxes(1, 2)

    def determinants(self, reference_points: Array) -> Array:
        """The Jacobian's determinant in every cell at the reference points, (cells, points)."""
        parts = np.array_split(np.arange(len(self.cells)), len(self.cells) // _CELLS_AT_ONCE + 1)
        return np.concatenate(
            [
                _determinant(replace(self, cells=self.cells[part]).jacobians(reference_points))
                for part in parts
            ]
        )

    def volumes(self, count: int = 0) -> Array:
        """The volume of each region, for at least `count` of them."""
        exact = self.points.shape[1] * self.degree - 1
        points, weights = basix.make_quadrature(
            basix.CellType[self.cell_type], min(exact, 2 * self.degree + 2)
        )
        return np.bincount(self.regions, np.abs(self.determinants(points) @ weights), count)

    def volume_error(self, volumes: Array) -> float:
        """The largest relative error of a region's volume. Regions without cells do not count."""
        found = self.volumes(len(volumes))
        return float(np.abs(found[found > 0] / volumes[found > 0] - 1).max())

    def distortion(self, at_nodes: bool = True) -> Array:
        """Each cell's smallest Jacobian over its largest: 1 if straight, negative if tangled.

        It is sampled on a lattice that includes the nodes, or else at quadrature points only.
        """
        samples = jacobian_samples(self.cell_type, self.degree, at_nodes)
        determinants = self.determinants(samples)
        determinants *= np.sign(determinants.sum(axis=1, keepdims=True))
        return determinants.min(axis=1) / np.maximum(determinants.max(axis=1), 1e-300)

    def _labels(self, dimension: int, lattice: Lattice) -> Array:
        """Labels of each cell's entities of one dimension, by the means of their vertices."""
        entities = basix.topology(basix.CellType[self.cell_type])[dimension]
        centres = self.points[self.cells[:, entities]].mean(axis=2)
        labels = equivalent(centres.reshape(-1, lattice.dimension), lattice, 1e-11)
        return labels.reshape(centres.shape[:2])


def _determinant(J: Array) -> Array:
    """Written out, which is many times faster than a factorization of each tiny matrix."""
    if J.shape[-1] == 1:
        return J[..., 0, 0]
    if J.shape[-1] == 2:
        return np.asarray(J[..., 0, 0] * J[..., 1, 1] - J[..., 0, 1] * J[..., 1, 0])
    turns = ((0, 1, 2), (1, 2, 0), (2, 0, 1))
    return np.asarray(
        sum(
            J[..., 0, a] * (J[..., 1, b] * J[..., 2, c] - J[..., 1, c] * J[..., 2, b])
            for a, b, c in turns
        )
    )
