"""Geometric grading of tetrahedra toward singular edges.

Each step cuts the edges that lead away from the singular ones, close to their start. The new cells
are thin across the singular edge and stay long along it, so a step adds a fixed number of them.
Children are cut from their parent's curved map, and so the shapes do not change.
"""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import basix
import numpy as np

from ...arrays import Array
from ..lattices.lattice import Lattice
from .mesh_data import MeshData, facet_vertices, geometry_element
from .singular_edges import SingularEdge

_EDGES = np.array(basix.topology(basix.CellType.tetrahedron)[1])
# Each layer is this share of the one around it. A layer is costly in 3D, so it is steep.
_RATIO = 0.15
# As a share of the lattice's length. This allows three layers.
_THINNEST = 3e-4
# The layers suit this degree, and stay the same for others, so that one can judge the other.
_TYPICAL_DEGREE = 4
# A pillar bends at its foot, which can leave this many times the error of an ordinary corner.
_BENDING = 4.0
# An ordinary corner's error is held to this share of the target, which leaves room for that.
_EDGE_SHARE = 0.4


class Layers(NamedTuple):
    """The grading of some singular edges.

    Attributes:
        counts: The layers of each edge that needs any, by its label.
        edge_error: The most error that the edges may leave at some degree.
        unresolved_error: The error at edges that are too singular for any layers.
    """

    counts: dict[int, int]
    edge_error: float
    unresolved_error: float


def count_layers(edges: list[SingularEdge], target: float, degree: int) -> Layers:
    """The layers that some edges need for an error below `target`, and what they leave."""
    counts: dict[int, int] = {}
    left = 0.0
    allowed = _EDGE_SHARE * target
    for singularity in {edge.singularity for edge in edges if edge.singularity.exponent}:
        # All edges of a rim get the same layers, so that these go all the way round.
        alike = [edge for edge in edges if edge.singularity == singularity]
        size = float(np.median([edge.size for edge in alike]))
        count = singularity.layers(size, _TYPICAL_DEGREE, allowed, _THINNEST, _RATIO)
        counts |= {edge.label: count for edge in alike if count}
        left = max(left, singularity.error(size * _RATIO**count, degree))
    is_out_of_reach = left > target and degree >= _TYPICAL_DEGREE
    return Layers(counts, _BENDING * left, left if is_out_of_reach else 0.0)


def grade_toward_edges(mesh: MeshData, lattice: Lattice, layers: dict[int, int]) -> MeshData:
    """The mesh with some layers of ever thinner cells around edges, given by their labels."""
    if not layers:
        return mesh
    labels = mesh.edge_labels(lattice)
    wanted = np.zeros(labels.max() + 1, dtype=int)
    wanted[list(layers)] = list(layers.values())
    vertices = mesh.vertex_labels(lattice)
    at_vertex = np.zeros(vertices.max() + 1, dtype=int)
    np.maximum.at(at_vertex, vertices[:, _EDGES], wanted[labels][..., None])
    depths = at_vertex[vertices]

    # An edge that joins two singular ones is halved first, so that each end can be graded.
    is_chord = (depths[:, _EDGES] > 0).all(axis=2) & (wanted[labels] == 0)
    mesh, depths = _cut_edges(mesh, lattice, depths, is_chord, 0.5)
    for layer in range(wanted.max()):
        ends = depths[:, _EDGES]
        leads_away = (ends.max(axis=2) > layer) & (ends.min(axis=2) == 0)
        mesh, depths = _cut_edges(mesh, lattice, depths, leads_away, _RATIO)
    return mesh


def _cut_edges(
    mesh: MeshData, lattice: Lattice, depths: Array, is_cut: Array, share: float
) -> tuple[MeshData, Array]:
    """Cut some edges (cells, 6), at a share of the way from their deeper end.

    `depths` (cells, 4) are the layers wanted at each vertex. Those of the new mesh are returned.
    """
    labels = mesh.edge_labels(lattice)
    nodes = mesh.points[mesh.cells]
    whole = ~is_cut.any(axis=1)
    parts = [(nodes[whole], mesh.regions[whole], mesh.clamped[whole], depths[whole])]
    for cell in np.flatnonzero(~whole):
        edges = np.flatnonzero(is_cut[cell])
        # Neighbours cut their common edges in one order, and so split their common face alike.
        ends = _EDGES[edges[np.argsort(labels[cell, edges])]].tolist()
        cuts = tuple((a, b) if depths[cell, a] >= depths[cell, b] else (b, a) for a, b in ends)
        weights, vertex_of, facet_of = _children(mesh.degree, cuts, share)
        anchor = nodes[cell, 0]
        parts.append(
            (
                anchor + weights @ (nodes[cell] - anchor),
                np.full(len(weights), mesh.regions[cell]),
                np.append(mesh.clamped[cell], False)[facet_of],
                np.append(depths[cell], 0)[vertex_of],
            )
        )
    nodes, regions, clamped, depths = map(np.concatenate, zip(*parts, strict=True))
    return replace(mesh, regions=regions, clamped=clamped).with_cell_nodes(nodes), depths


@cache
def _children(
    degree: int, cuts: tuple[tuple[int, int], ...], share: float
) -> tuple[Array, Array, Array]:
    """Cut the reference tetrahedron along its edges (start, end), one after another.

    Returns:
        The parent's shape functions at each child's nodes, and which of the parent's vertices and
        facets each child's own lie on (4 for none).
    """
    points = list(np.eye(4))
    children = [[0, 1, 2, 3]]
    for start, end in cuts:
        new = len(points)
        points.append((1 - share) * points[start] + share * points[end])
        around = [child for child in children if start in child and end in child]
        children = [child for child in children if child not in around]
        for replaced in (start, end):
            children += [[new if v == replaced else v for v in child] for child in around]

    corners = np.array(points)[children]
    element = geometry_element("tetrahedron", degree)
    barycentric = np.column_stack([1 - element.points.sum(axis=1), element.points])
    places = (barycentric @ corners)[..., 1:].reshape(-1, 3)
    weights = element.tabulate(0, places).reshape(len(children), element.dim, -1)
    on_facet = (corners[:, facet_vertices("tetrahedron")] == 0).all(axis=2)
    facet_of = np.where(on_facet.any(axis=2), on_facet.argmax(axis=2), 4)
    return weights, np.minimum(children, 4), facet_of
