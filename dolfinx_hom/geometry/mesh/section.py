"""The cross-section of what lies outside a slab, on the facets of the slab's own faces."""

from dataclasses import dataclass, replace
from itertools import pairwise

import basix
import numpy as np

from ...arrays import Array
from ..lattices.layer import ON_FACE, Layer
from ..materials import Filling, Void, kinds_of
from .mesh_data import MeshData, facet_vertices, geometry_element
from .unmatched_walls import tied_facets

_FACET_TYPES = {"triangle": "interval", "tetrahedron": "triangle", "hexahedron": "quadrilateral"}
_EXTRUDED_TYPES = {facet: cell for cell, facet in _FACET_TYPES.items()}
# No edge of a mesh lies at right angles to this, so it puts vertices in an order that repeats.
_ANY_DIRECTION = np.array([1, 1 / np.pi, 1 / np.e**2])


@dataclass(frozen=True, eq=False)
class Section:
    """Facets on the first face of a layer.

    Attributes:
        facet_type: "interval", "triangle" or "quadrilateral".
        degree: The degree of their geometry.
        nodes: Their nodes' positions, (facets, nodes, d).
        is_open: Whether a free void lies behind each, on both faces.
        is_held: Whether a clamped void does.
        regions: The regions of the mesh that touch the faces.
    """

    facet_type: str
    degree: int
    nodes: Array
    is_open: Array
    is_held: Array
    regions: Array

    @classmethod
    def of(cls, mesh: MeshData, layer: Layer, fillings: list[Filling]) -> "Section":
        """The facets that a layer's mesh has on either face. It may have cells in its voids."""
        facet_type = _FACET_TYPES[mesh.cell_type]
        depths = layer.depth(mesh.points[mesh.facets])
        sides = np.rint(depths.mean(axis=2))
        on_faces = (np.abs(depths - sides[..., None]) < ON_FACE).all(axis=2)
        # Of two faces that a mortar ties, only the master has unknowns.
        cells, facets = np.nonzero(on_faces & ~tied_facets(mesh, layer.lattice, slaves_only=True))
        nodes = _facet_nodes(mesh, cells, facets) - sides[cells, facets, None, None] * layer.step
        regions = mesh.regions[cells]
        labels = layer.places(nodes[:, : depths.shape[2]].mean(axis=1))
        first = np.unique(labels, return_index=True)[1]

        def lies_behind(void: Void) -> Array:
            is_other = np.array([filling != void for filling in fillings])[regions]
            return np.asarray(np.bincount(labels, is_other) == 0)

        is_open = lies_behind(Void(clamped=False))
        is_held = lies_behind(Void(clamped=True))
        return cls(facet_type, mesh.degree, nodes[first], is_open, is_held, np.unique(regions))

    def select(self, keep: Array) -> "Section":
        """The section of some of the facets."""
        return replace(
            self, nodes=self.nodes[keep], is_open=self.is_open[keep], is_held=self.is_held[keep]
        )

    def positions(self, reference_points: Array) -> Array:
        """Where every facet has some reference points, (facets, points, d)."""
        shapes = geometry_element(self.facet_type, self.degree).tabulate(0, reference_points)
        return np.asarray(self.nodes[:, :1] + shapes[0, ..., 0] @ (self.nodes - self.nodes[:, :1]))

    def quadrature(self, degree: int) -> tuple[Array, Array]:
        """The reference points of a rule, and their weights on each facet, (facets, points)."""
        points, weights = basix.make_quadrature(basix.CellType[self.facet_type], degree)
        slopes = geometry_element(self.facet_type, self.degree).tabulate(1, points)[1:, ..., 0]
        tangents = np.einsum("ipn,fnd->fpid", slopes, self.nodes - self.nodes[:, :1])
        return points, weights * np.sqrt(np.linalg.det(tangents @ tangents.swapaxes(2, 3)))

    def with_gaps_filled(self, mesh: MeshData, layer: Layer, ends: Array | None) -> "Section":
        """In 2D, the section with facets over the voids too.

        It then covers one period, or the stretch of a guide between the heights `ends`.
        """
        along = layer.periods[0] if ends is None else np.array([0.0, 1.0])
        spans = np.sort(self.nodes[:, :2] @ along / (along @ along), axis=1)
        width = np.ptp(spans, axis=1).max()
        if ends is None:
            spans -= np.floor(spans.mean(axis=1, keepdims=True))
            ends = np.array([spans[:, 1].max() - 1, spans[:, 1].max()])
        stops = np.sort(np.append(spans[:, 1], ends[0]))
        starts = np.sort(np.append(spans[:, 0], ends[1]))
        foot = layer.start * layer.spacing * layer.normal
        clamped = mesh.points[mesh.facets[mesh.clamped]].reshape(-1, 2)
        clamped = clamped[np.abs(layer.depth(clamped) - np.rint(layer.depth(clamped))) < ON_FACE]
        clamped -= np.outer(np.rint(layer.depth(clamped)), layer.step)

        nodes = [self.nodes]
        is_held = [self.is_held[:0]]
        reference = geometry_element("interval", self.degree).points
        for low, high in zip(stops, starts, strict=True):
            if high - low > ON_FACE * np.ptp(ends):
                marks = np.linspace(low, high, int(np.ceil((high - low) / width)) + 1)
                heights = marks[:-1, None, None] + np.diff(marks)[:, None, None] * reference
                nodes.append(foot + heights * along)
                labels = layer.places(np.vstack([foot + np.outer([low, high], along), clamped]))
                is_held.append(np.full(len(heights), np.isin(labels[:2], labels[2:]).any()))
        return replace(
            self,
            nodes=np.concatenate(nodes),
            is_open=np.append(self.is_open, ~np.concatenate(is_held)),
            is_held=np.concatenate([self.is_held, *is_held]),
        )

    def extruded(self, normal: Array, heights: Array) -> MeshData:
        """The mesh of the section, swept along its normal through some heights."""
        cell_type = _EXTRUDED_TYPES[self.facet_type]
        points = geometry_element(cell_type, self.degree).points
        if cell_type == "hexahedron":
            columns = [(self.positions(points[:, :2]), points[:, 2])]
        else:
            columns = self._prisms_as_simplices(np.column_stack([1 - points.sum(axis=1), points]))
        nodes = np.concatenate(
            [
                base + np.outer(low + rise * (high - low), normal)
                for low, high in pairwise(heights)
                for base, rise in columns
            ]
        )
        count = len(nodes)
        clamped = np.zeros((count, len(facet_vertices(cell_type))), dtype=bool)
        empty = np.zeros(0)
        mesh = MeshData(cell_type, self.degree, empty, empty, np.zeros(count, int), clamped)
        return mesh.with_cell_nodes(nodes)

    def _prisms_as_simplices(self, weights: Array) -> list[tuple[Array, Array]]:
        """For each simplex of a prism: where its nodes stand on each facet, and how high."""
        dimension = self.nodes.shape[2]
        orders = np.argsort(self.nodes[:, :dimension] @ _ANY_DIRECTION[:dimension], axis=1)
        columns = []
        for last_low in range(dimension):
            # Its vertices are the lower ones up to this, and the upper ones from this on.
            under = np.array([*range(last_low + 1), *range(last_low, dimension)])
            base = np.empty((len(self.nodes), len(weights), dimension))
            for order in np.unique(orders, axis=0):
                alike = (orders == order).all(axis=1)
                on_facet = weights @ np.eye(dimension)[order[under]]
                base[alike] = self.select(alike).positions(on_facet[:, 1:])
            columns.append((base, weights[:, last_low + 1 :].sum(axis=1)))
        return columns


def clearance(mesh: MeshData, layer: Layer, fillings: list[Filling]) -> float:
    """The distance from the faces to the nearest interface or wall that does not lie in them."""
    labels = mesh.facet_labels(layer.lattice)
    is_interface = mesh.interfaces(labels, kinds_of(fillings)[mesh.regions])[labels]
    depths = layer.depth(_facet_nodes(mesh, *np.nonzero(is_interface)))
    distances = np.abs(depths - np.rint(depths))
    is_in_face = (distances.max(axis=1) < ON_FACE) & (np.ptp(depths, axis=1) < 0.5)
    return float(layer.spacing * distances[~is_in_face].min(initial=1.0))


def _facet_nodes(mesh: MeshData, cells: Array, facets: Array) -> Array:
    """The nodes (n, nodes, d) of some facets, each given by its cell and its number in that."""
    points = geometry_element(_FACET_TYPES[mesh.cell_type], mesh.degree).points
    dimension = mesh.points.shape[1]
    nodes = np.empty((len(cells), len(points), dimension))
    vertices = basix.geometry(basix.CellType[mesh.cell_type])
    for facet, corners in enumerate(vertices[facet_vertices(mesh.cell_type)]):
        chosen = replace(mesh, cells=mesh.cells[cells[facets == facet]])
        reference = corners[0] + points @ (corners[1:dimension] - corners[0])
        nodes[facets == facet] = chosen.positions(reference)
    return nodes
