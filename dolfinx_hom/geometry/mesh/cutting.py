"""Cutting a periodic mesh along a plane of its lattice, so that it has two flat faces there.

Each edge that crosses the plane is split where it does so. All cells take their edges in one
order, so the pieces fit together, across the walls too. The pieces are parts of their parent's
curved map, and the shapes do not change. At the end, each moves by a lattice vector into the layer.
"""

from collections.abc import Iterator
from dataclasses import replace

import basix
import numpy as np

from ...arrays import Array
from ...errors import InputError, show_point
from ..lattices.layer import ON_FACE, Layer
from .mesh_data import MeshData, facet_vertices, geometry_element

# A node that misses the plane by this share of its cell's size is moved onto it.
_SNAP = 1e-6
# Each halving makes a cell's bulge four times smaller.
_MOST_HALVINGS = 9
# In 3D each one also brings new cells near the plane, so the halvings may never catch up.
# They end once the mesh has twice its cells, and this many more.
_SPARE_CELLS = 500
# A piece whose Jacobian varies by more than this ratio is all but tangled.
_LEAST_DISTORTION = 0.02
_BISECTIONS = 54
_NEWTON_STEPS = 8
_FARTHEST = 10.0
_SIMPLICES = {1: "interval", 2: "triangle", 3: "tetrahedron"}


def cut_to_layer(mesh: MeshData, layer: Layer) -> MeshData:
    """A mesh of the same crystal that fills one layer."""
    mesh = _snapped(mesh, layer)
    is_cut = _crosses(layer.depth(mesh.points[mesh.cells])).any()
    # Quadrilaterals are split in any case, since only triangles can be graded.
    if mesh.cell_type == "quadrilateral" or (is_cut and mesh.cell_type == "hexahedron"):
        mesh = _as_simplices(mesh)
    if is_cut:
        mesh = _split_at_planes(mesh, layer)
    nodes = mesh.points[mesh.cells]
    steps = np.floor(layer.depth(nodes).mean(axis=1))
    return mesh.with_cell_nodes(nodes - steps[:, None, None] * layer.step)


def _split_at_planes(mesh: MeshData, layer: Layer) -> MeshData:
    """A mesh of simplices, with none across a plane.

    A curved cell may bulge through a plane that its vertices do not pass, or give a tangled piece.
    Smaller cells are straighter, so it is then halved first.
    """
    most_cells = 2 * len(mesh.cells) + _SPARE_CELLS
    for _ in range(_MOST_HALVINGS):
        cut, parents = _split_crossing_cells(mesh, layer)
        is_faulty = _crosses(layer.depth(cut.points[cut.cells]))
        if mesh.degree > 1:
            is_piece = np.bincount(parents)[parents] > 1
            is_faulty |= is_piece & ~(cut.distortion(at_nodes=False) > _LEAST_DISTORTION)
        if not is_faulty.any():
            return cut
        place = cut.points[cut.cells[is_faulty.argmax()]].mean(axis=0)
        mesh = _halve_edges(mesh, layer, parents[is_faulty])
        if len(mesh.cells) > most_cells:
            break
    raise InputError(
        f"a face of the slab grazes curved cells of the mesh near {show_point(place)}, and cannot "
        "cut them cleanly. Move the start a little, or use a finer mesh there"
    )


def _halve_edges(mesh: MeshData, layer: Layer, cells: Array) -> MeshData:
    """The mesh with all edges of some cells split in their middles."""
    labels = mesh.edge_labels(layer.lattice)
    is_split = np.isin(labels, labels[cells])
    dimension = mesh.points.shape[1]
    edges = basix.topology(basix.CellType[mesh.cell_type])[1]
    pieces = {}
    for cell in np.flatnonzero(is_split.any(axis=1)).tolist():
        vertices = list(basix.geometry(basix.CellType[mesh.cell_type]))
        simplices = [list(range(dimension + 1))]
        for edge in sorted(np.flatnonzero(is_split[cell]), key=labels[cell].__getitem__):
            first, second = edges[edge]
            vertices.append((vertices[first] + vertices[second]) / 2)
            simplices = list(_halved(simplices, first, second, len(vertices) - 1))
        corners = np.array(vertices)[simplices]
        points = (_barycentric(dimension, mesh.degree) @ corners).reshape(-1, dimension)
        nodes = replace(mesh, cells=mesh.cells[[cell]]).positions(points)
        pieces[cell] = corners, nodes.reshape(len(corners), -1, dimension)
    return _with_pieces(mesh, pieces)[0]


def _with_pieces(mesh: MeshData, pieces: dict[int, tuple[Array, Array]]) -> tuple[MeshData, Array]:
    """The mesh with some cells replaced, and the cell that each of its own comes from.

    Each cell's pieces come as their vertices in its reference cell, and their nodes' positions.
    """
    whole = np.setdiff1d(np.arange(len(mesh.cells)), list(pieces))
    nodes = [mesh.points[mesh.cells[whole]]]
    parents = [whole]
    clamped = [mesh.clamped[whole]]
    for cell, (corners, positions) in pieces.items():
        nodes.append(positions)
        parents.append(np.full(len(corners), cell))
        clamped.append((_sides_within(mesh.cell_type, corners) & mesh.clamped[cell]).any(axis=2))
    origins = np.concatenate(parents)
    split = replace(mesh, regions=mesh.regions[origins], clamped=np.concatenate(clamped))
    return split.with_cell_nodes(np.concatenate(nodes)), origins


def _crosses(depths: Array) -> Array:
    """For each cell, whether its nodes lie on both sides of a plane."""
    return np.asarray(
        np.floor(depths.min(axis=1) + ON_FACE) < np.floor(depths.max(axis=1) - ON_FACE)
    )


def _snapped(mesh: MeshData, layer: Layer) -> MeshData:
    """The mesh with the nodes that are meant to lie on a plane exactly on it."""
    smallest = np.ptp(mesh.points[mesh.cells], axis=1).max(axis=1).min()
    depths = layer.depth(mesh.points)
    misses = (depths - np.rint(depths)) * layer.spacing
    misses[np.abs(misses) > _SNAP * smallest] = 0
    return replace(mesh, points=mesh.points - np.outer(misses, layer.normal))


def _barycentric(dimension: int, degree: int) -> Array:
    """The weights of a simplex's vertices at each of its nodes."""
    points = geometry_element(_SIMPLICES[dimension], degree).points
    weights = np.column_stack([1 - points.sum(axis=1), points])
    return np.where(np.abs(weights) < 1e-12, 0.0, weights)


def _sides_within(parent_type: str, corners: Array) -> Array:
    """Which of their parent's facets each facet of some pieces lies in, (n, facets, its facets).

    The pieces are simplices, with the vertices `corners` in the parent's reference cell.
    """
    dimension = corners.shape[-1]
    vertices = basix.geometry(basix.CellType[parent_type])
    sides = corners[:, facet_vertices(_SIMPLICES[dimension])]
    masks = []
    for facet in vertices[facet_vertices(parent_type)]:
        normal = np.linalg.svd(facet - facet[0])[2][-1]
        masks.append((np.abs((sides - facet[0]) @ normal) < 1e-13).all(axis=2))
    return np.stack(masks, axis=2)


def _as_simplices(mesh: MeshData) -> MeshData:
    """Quadrilaterals as two triangles each, or hexahedra as 24 tetrahedra around their centres."""
    vertices = basix.geometry(basix.CellType[mesh.cell_type])
    dimension = vertices.shape[1]
    corners = vertices[[[0, 1, 3], [0, 3, 2]]]
    degree = mesh.degree
    if dimension == 3:
        rims = vertices[facet_vertices(mesh.cell_type)[:, [0, 1, 3, 2]]]
        centre = vertices.mean(axis=0)
        corners = np.array(
            [[rim[i - 1], rim[i], rim.mean(axis=0), centre] for rim in rims for i in range(4)]
        )
        degree = min(2 * degree, 6)  # A hexahedron's faces need not be flat.
    points = (_barycentric(dimension, degree) @ corners).reshape(-1, dimension)
    nodes = mesh.positions(points).reshape(len(mesh.cells) * len(corners), -1, dimension)
    clamped = (_sides_within(mesh.cell_type, corners) & mesh.clamped[:, None, None]).any(axis=3)
    simplices = replace(
        mesh,
        cell_type=_SIMPLICES[dimension],
        degree=degree,
        regions=mesh.regions.repeat(len(corners)),
        clamped=clamped.reshape(len(nodes), -1),
    ).with_cell_nodes(nodes)
    straight = simplices.lowered(1)
    bulge = np.abs(
        straight.positions(geometry_element(_SIMPLICES[dimension], degree).points) - nodes
    )
    return straight if bulge.max() < 1e-12 * np.ptp(nodes) else simplices


def _split_crossing_cells(mesh: MeshData, layer: Layer) -> tuple[MeshData, Array]:
    """Split the cells with vertices on both sides of a plane, as `_with_pieces` returns it."""
    dimension = mesh.points.shape[1]
    nodes = mesh.points[mesh.cells]
    labels = mesh.edge_labels(layer.lattice)
    edges = basix.topology(basix.CellType[mesh.cell_type])[1]
    pieces = {}
    for cell in np.flatnonzero(_crosses(layer.depth(nodes[:, : dimension + 1]))).tolist():
        parent = _CrossingCell(nodes[cell], mesh.degree, layer)
        corners, directions = parent.pieces([edges[edge] for edge in np.argsort(labels[cell])])
        pieces[cell] = corners, np.array(list(map(parent.nodes_of, corners, directions)))
    return _with_pieces(mesh, pieces)


class _CrossingCell:
    """A curved simplex that one plane passes through. Points are in its reference coordinates."""

    def __init__(self, nodes: Array, degree: int, layer: Layer) -> None:
        dimension = nodes.shape[1]
        self._nodes = nodes
        self._element = geometry_element(_SIMPLICES[dimension], degree)
        self._weights = _barycentric(dimension, degree)
        self._vertices = basix.geometry(self._element.cell_type)
        depths = layer.depth(nodes)
        plane = np.floor(depths[: dimension + 1].max() - ON_FACE)
        self._heights = np.where(np.abs(depths - plane) < ON_FACE, 0.0, depths - plane)

    def pieces(self, edges: list[list[int]]) -> tuple[Array, Array]:
        """The vertices of each piece, and for those that are new the direction of their edge."""
        vertices = list(self._vertices)
        directions = list(0 * self._vertices)
        pieces = [list(range(len(vertices)))]
        for first, second in edges:
            if self._heights[first] * self._heights[second] >= 0:
                continue
            below, above = sorted([first, second], key=self._heights.__getitem__)
            vertices.append(self._crossing(vertices[below], vertices[above]))
            directions.append(vertices[above] - vertices[below])
            pieces = list(_halved(pieces, below, above, len(vertices) - 1))
        return np.array(vertices)[pieces], np.array(directions)[pieces]

    def nodes_of(self, corners: Array, directions: Array) -> Array:
        """The positions of a piece's nodes, with its side on the plane made flat.

        A side that is straight in reference coordinates misses the plane a little. Its points move
        onto it along the edges that were split, so those on the parent's facets stay there.
        """
        points = self._weights @ corners
        on_plane = np.abs(self._height(corners)) < ON_FACE
        weights = self._weights * on_plane
        shares = weights.sum(axis=1, keepdims=True)
        moves = (weights @ directions).any(axis=1)
        if self._element.degree > 1 and moves.any():
            weights = weights[moves] / shares[moves]
            feet = weights @ corners
            points[moves] += shares[moves] ** 2 * self._way_to_plane(feet, weights @ directions)
        shapes = self._element.tabulate(0, points)[0, ..., 0]
        return np.asarray(self._nodes[0] + shapes @ (self._nodes - self._nodes[0]))

    def _height(self, points: Array) -> Array:
        return np.asarray(self._element.tabulate(0, points)[0, ..., 0] @ self._heights)

    def _crossing(self, below: Array, above: Array) -> Array:
        for _ in range(_BISECTIONS):
            middle = (below + above) / 2
            if self._height(middle[None])[0] < 0:
                below = middle
            else:
                above = middle
        return np.asarray((below + above) / 2)

    def _way_to_plane(self, points: Array, directions: Array) -> Array:
        """The multiples of some directions that take points onto the plane, by Newton's method."""
        lengths = np.zeros((len(points), 1))
        for _ in range(_NEWTON_STEPS):
            table = self._element.tabulate(1, points + lengths * directions)[..., 0] @ self._heights
            steps = table[0] / np.vecdot(table[1:].T, directions)
            # A way that leaves the cell gives a tangled piece, which is noticed later.
            lengths[:, 0] = np.clip(lengths[:, 0] - steps, -_FARTHEST, _FARTHEST)
        return np.asarray(lengths * directions)


def _halved(pieces: list[list[int]], first: int, second: int, middle: int) -> Iterator[list[int]]:
    """Simplices, with each that has the edge between two vertices split at a third."""
    for piece in pieces:
        if first in piece and second in piece:
            for end in (first, second):
                yield [middle if vertex == end else vertex for vertex in piece]
        else:
            yield piece
