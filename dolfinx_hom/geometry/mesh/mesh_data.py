"""A mesh as plain arrays, before DOLFINx distributes it."""

from dataclasses import dataclass, replace
from functools import cache

import basix
import numpy as np

from ...arrays import Array
from ..lattices.lattice import Lattice
from ..lattices.matching import coincident, equivalent
from ..materials import Filling, Void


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

    @property
    def facets(self) -> Array:
        """The vertices of every cell's facets, (cells, facets per cell, vertices)."""
        return self.cells[:, facet_vertices(self.cell_type)]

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

    def facet_labels(self, lattice: Lattice) -> Array:
        """Labels (cells, facets per cell), equal where facets touch, across the walls too."""
        centres = self.points[self.facets].mean(axis=2)
        labels = equivalent(centres.reshape(-1, lattice.dimension), lattice, 1e-11)
        return labels.reshape(self.clamped.shape)

    def without_voids(self, fillings: list[Filling], lattice: Lattice) -> "MeshData":
        """Drop the cells of voids, and clamp the walls of those that ask for it."""
        empty = np.array([isinstance(filling, Void) for filling in fillings])[self.regions]
        if not empty.any():
            return self
        pinned = np.array([filling == Void(clamped=True) for filling in fillings])[self.regions]
        labels = self.facet_labels(lattice)
        return replace(self, clamped=np.isin(labels, labels[pinned])).select(~empty)

    def jacobians(self, reference_points: Array) -> Array:
        """∂x/∂ξ of every cell at the reference points, (cells, points, d, d)."""
        slopes = geometry_element(self.cell_type, self.degree).tabulate(1, reference_points)
        nodes = self.points[self.cells]
        return np.einsum("jpn,cni->cpij", slopes[1:, :, :, 0], nodes - nodes[:, :1], optimize=True)

    def fills(self, volumes: Array, tolerance: float) -> bool:
        """Whether each region has its true volume, to a relative tolerance."""
        points, weights = basix.make_quadrature(basix.CellType[self.cell_type], 3 * self.degree - 1)
        cells = np.abs(np.linalg.det(self.jacobians(points))) @ weights
        misses = np.bincount(self.regions, cells, len(volumes)) - volumes
        return bool((np.abs(misses) <= tolerance * volumes).all())

    def distortion(self) -> Array:
        """Each cell's smallest Jacobian over its largest: 1 if straight, negative if tangled."""
        samples, _ = basix.make_quadrature(basix.CellType[self.cell_type], 3 * self.degree - 1)
        determinants = np.linalg.det(self.jacobians(samples))
        determinants *= np.sign(determinants.sum(axis=1, keepdims=True))
        return determinants.min(axis=1) / np.maximum(determinants.max(axis=1), 1e-300)
