"""Geometric grading of a triangle mesh toward its corners."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np

from ...arrays import Array
from ..lattices.lattice import Lattice
from ..lattices.matching import coincident, equivalent
from ..materials import Filling, corner_tensors, kinds_of
from .mesh_data import MeshData, facet_vertices, geometry_element
from .singularities import (
    CUSP,
    DENSITY_CORNER,
    GRADING_RATIO,
    PINCH,
    SMALLEST_ELEMENT,
    Singularity,
    worst_singularity,
)
from .unmatched_walls import tied_facets

# Two curved walls leave a vertex at angles that differ by less than this.
_SAME_RAY = 0.1
_REFERENCE = np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]])
_OTHERS = np.array([[1, 2], [2, 0], [0, 1]])


class CornerGrader:
    """Finds a mesh's corners once, and grades toward them for any degree and accuracy."""

    def __init__(self, mesh: MeshData, fillings: list[Filling], lattice: Lattice) -> None:
        self.mesh = mesh
        self.lattice = lattice
        self.vertex_labels = mesh.vertex_labels(lattice)
        self.touching: list[Array] = []  # Where shapes touch at a point.
        self.plasmonic: list[Array] = []  # Where moduli of opposite sign meet at a corner.
        self.corners = list(self._find_corners(fillings))

    def grade(self, degree: int, target: float) -> tuple[MeshData, float]:
        """The graded mesh, and the error left at corners too singular to meet `target`."""
        _, counts, unresolved = self.plan(degree, target)
        labels = [label for label, _, _ in self.corners]
        return _graded(self.mesh, self.vertex_labels, labels, counts), unresolved

    def plan(self, degree: int, target: float) -> tuple[Array, Array, float]:
        """Each corner's place and its number of layers, and the error that `grade` leaves."""
        mesh = self.mesh
        smallest = SMALLEST_ELEMENT * max(1, np.abs(mesh.points).max() / self.lattice.length)
        places = np.empty((len(self.corners), 2))
        counts = np.empty(len(self.corners), dtype=int)
        unresolved = 0.0
        vertices = mesh.cells[:, :3].ravel()[np.unique(self.vertex_labels, return_index=True)[1]]
        for row, (label, size, singularity) in enumerate(self.corners):
            places[row] = mesh.points[vertices[label]]
            counts[row] = singularity.layers(size, degree, target, smallest)
            left = singularity.error(size * GRADING_RATIO ** counts[row], degree)
            unresolved = max(unresolved, left if left > target else 0.0)
        return places, counts, unresolved

    def _find_corners(self, fillings: list[Filling]) -> Iterator[tuple[int, float, Singularity]]:
        """The (vertex label, relative element size, singularity) of every corner."""
        mesh = self.mesh
        labels = self.vertex_labels
        moduli = corner_tensors(fillings, 2)
        # Facet i lies opposite vertex i, so the sides at a vertex are the other two facets.
        edges = mesh.facet_labels(self.lattice)
        interfaces = mesh.interfaces(edges, kinds_of(fillings)[mesh.regions])
        directions = _REFERENCE[_OTHERS[:, ::-1]] - _REFERENCE[:, None]
        rays = np.einsum("cvij,vsj->cvsi", mesh.jacobians(_REFERENCE), directions)
        sides = edges[:, _OTHERS]
        clamped = mesh.clamped[:, _OTHERS]
        if (is_tied := tied_facets(mesh, self.lattice)[:, _OTHERS]).any():
            # An unmatched wall is no interface. Its two sides meet where their rays are the same.
            units = rays[is_tied] / np.linalg.norm(rays[is_tied], axis=1, keepdims=True)
            places = np.column_stack([labels[np.nonzero(is_tied)[:2]], units])
            sides[is_tied] = len(interfaces) + coincident(places, _SAME_RAY)
            interfaces = np.pad(interfaces, (0, is_tied.sum()))
        by_label = np.argsort(labels.ravel(), kind="stable")
        starts = np.append(0, np.cumsum(np.bincount(labels.ravel())))
        known: dict[bytes, Singularity | None] = {}
        for label in np.unique(labels[interfaces[sides].any(axis=2)]):
            fan = np.divmod(by_label[starts[label] : starts[label + 1]], 3)
            if len(set(fan[0])) < len(fan[0]):
                continue  # A triangle spans the whole period, and cannot be graded from both ends.
            lengths = np.linalg.norm(rays[fan], axis=2, keepdims=True)
            _, first = np.unique(sides[fan], return_index=True)
            first = first[interfaces[sides[fan].ravel()[first]]]
            tangents = (rays[fan] / lengths).reshape(-1, 2)[first]
            kink = min(1.0, float(np.linalg.norm(tangents.sum(axis=0)))) if len(first) == 2 else 1.0
            if kink > 2e-3 or len(set(clamped[fan].ravel()[first])) > 1:
                G = moduli[:, mesh.regions[fan[0]]]
                weak = replace(DENSITY_CORNER, strength=DENSITY_CORNER.strength * kink**2)
                # Pixels repeat a few fans many times.
                ends = np.unique(sides[fan], return_inverse=True)[1]
                parts = ends, (rays[fan] / lengths).round(9), mesh.regions[fan[0]], clamped[fan]
                if (key := b"".join(part.tobytes() for part in parts)) not in known:
                    known[key] = worst_singularity(sides[fan], rays[fan], G, clamped[fan])
                singularity = known[key] or weak
                if singularity.plasmonic:
                    self.plasmonic.append(mesh.points[mesh.cells[fan][0]])
                elif singularity in (CUSP, PINCH) or (
                    len(first) > 3 and singularity.exponent < 0.5
                ):
                    self.touching.append(mesh.points[mesh.cells[fan][0]])
                yield label, lengths.max() / self.lattice.length, singularity


def grade_toward(mesh: MeshData, lattice: Lattice, places: Array, counts: Array) -> MeshData:
    """A mesh with some layers around each of its vertices at these places, taken in turn."""
    vertices = mesh.points[mesh.cells[:, :3]].reshape(-1, 2)
    labels = equivalent(np.vstack([places, vertices]), lattice, 1e-11)
    return _graded(mesh, labels[len(places) :].reshape(-1, 3), list(labels[: len(places)]), counts)


def _graded(mesh: MeshData, labels: Array, corners: list[int], counts: Array) -> MeshData:
    """A mesh with some layers around each corner, which is one of its vertices' labels."""
    nodes = mesh.points[mesh.cells]
    regions = mesh.regions
    clamped = mesh.clamped
    for label, layers in zip(corners, counts.tolist(), strict=True):
        for apex in range(3 if layers else 0):
            hit = labels[:, apex] == label
            weights, vertex_of, facet_of = _children(mesh.degree, apex, layers)
            anchors = nodes[hit, apex][:, None, None]
            children = anchors + weights @ (nodes[hit][:, None] - anchors)
            nodes = np.concatenate([nodes[~hit], children.reshape(-1, *nodes.shape[1:])])
            regions = np.concatenate([regions[~hit], np.repeat(regions[hit], len(weights))])
            labels = _hand_down(labels, hit, vertex_of, -1)
            clamped = _hand_down(clamped, hit, facet_of, False)
    if len(nodes) == len(mesh.cells):
        return mesh
    return replace(mesh, regions=regions, clamped=clamped).with_cell_nodes(nodes)


def _hand_down(values: Array, parents: Array, source: Array, default: int) -> Array:
    """Replace the parents' rows by their children's. Source 3 stands for `default`."""
    padded = np.column_stack([values[parents], np.full(parents.sum(), default, values.dtype)])
    return np.concatenate([values[~parents], padded[:, source].reshape(-1, 3)])


@cache
def _children(degree: int, apex: int, layers: int) -> tuple[Array, Array, Array]:
    """Cut the reference triangle into strips that shrink toward the vertex `apex`.

    Returns:
        The parent's shape functions at each child's nodes, and which of the parent's vertices and
        facets each child's own lie on (3 for none).
    """
    tip, left, right = np.eye(3)[[apex, *_OTHERS[apex]]]
    radii = GRADING_RATIO ** np.arange(layers + 1)[:, None]
    a = tip + radii * (left - tip)
    b = tip + radii * (right - tip)
    strips = [(a[i], b[i], a[i + 1]) for i in range(layers)]
    strips += [(a[i + 1], b[i], b[i + 1]) for i in range(layers)]
    corners = np.array([*strips, (tip, a[-1], b[-1])])
    element = geometry_element("triangle", degree)
    barycentric = np.column_stack([1 - element.points.sum(axis=1), element.points])
    points = (barycentric @ corners)[..., 1:]
    weights = element.tabulate(0, points.reshape(-1, 2)).reshape(len(corners), element.dim, -1)
    on_vertex = corners == 1
    on_vertex[..., apex] = False  # The apex is done, and must not be graded again.
    on_facet = (corners[:, facet_vertices("triangle")] == 0).all(axis=2)
    vertex_of, facet_of = (np.where(on.any(2), on.argmax(2), 3) for on in (on_vertex, on_facet))
    return weights, vertex_of, facet_of
