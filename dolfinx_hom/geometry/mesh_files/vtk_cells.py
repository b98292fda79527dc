"""The cells of VTK's files, whichever way they are stored."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ..lattices.matching import coincident
from .cell_list import Block, CellList, require_count, unsupported

POLY_VERTEX = 2
POLY_LINE = 4
TRIANGLE_STRIP = 6
POLYGON = 7
_LINE = 3
_PIXEL = 8
_QUAD = 9
_VOXEL = 11
_HEXAHEDRON = 12
_LAGRANGE_HEXAHEDRON = 72

# By VTK's number of a type: its name, its shape, and its number of nodes if that is fixed.
_TYPES = {
    1: ("vertices", "point", 1),
    POLY_VERTEX: ("vertices", "point", None),
    _LINE: ("lines", "interval", 2),
    POLY_LINE: ("polylines", "interval", None),
    5: ("triangles", "triangle", 3),
    TRIANGLE_STRIP: ("triangle strips", "triangle", None),
    POLYGON: ("polygons", "", None),
    _PIXEL: ("pixels", "quadrilateral", 4),
    _QUAD: ("quadrilaterals", "quadrilateral", 4),
    10: ("tetrahedra", "tetrahedron", 4),
    _VOXEL: ("voxels", "hexahedron", 8),
    _HEXAHEDRON: ("hexahedra", "hexahedron", 8),
    21: ("quadratic edges", "interval", 3),
    22: ("quadratic triangles", "triangle", 6),
    23: ("quadratic quadrilaterals", "quadrilateral", 8),
    24: ("quadratic tetrahedra", "tetrahedron", 10),
    25: ("quadratic hexahedra", "hexahedron", 20),
    28: ("biquadratic quadrilaterals", "quadrilateral", 9),
    29: ("triquadratic hexahedra", "hexahedron", 27),
    35: ("cubic lines", "interval", 4),
    68: ("Lagrange curves", "interval", None),
    69: ("Lagrange triangles", "triangle", None),
    70: ("Lagrange quadrilaterals", "quadrilateral", None),
    71: ("Lagrange tetrahedra", "tetrahedron", None),
    _LAGRANGE_HEXAHEDRON: ("Lagrange hexahedra", "hexahedron", None),
}
_OTHER_TYPES = {13: "wedges", 14: "pyramids", 26: "wedges", 27: "pyramids", 42: "polyhedra"}
# These types are runs of simple cells, each of this many nodes in a row.
_RUNS = {POLY_VERTEX: 1, POLY_LINE: 2, TRIANGLE_STRIP: 3}
_AROUND_A_BOX = [0, 1, 3, 2, 4, 5, 7, 6]
# The bits of vtkGhostType that mark a copy of another piece's cell, and a blanked cell.
_NOT_OWN = 1 | 32
# Two pieces share a node that both have to this share of the mesh's size.
_SAME_NODE = 1e-12


@dataclass(frozen=True, eq=False)
class Piece:
    """A mesh in VTK's terms.

    Attributes:
        points: The nodes' coordinates, (nodes, 3).
        types: Each cell's type.
        ends: Where in `connectivity` each cell's nodes end.
        connectivity: The nodes of all cells.
        cell_data: Named arrays with a row for each cell.
    """

    points: Array
    types: Array
    ends: Array
    connectivity: Array
    cell_data: dict[str, Array]

    def __post_init__(self) -> None:
        require_count("cells", len(self.ends), len(self.types))
        require_count("nodes of cells", int(self.ends.max(initial=0)), len(self.connectivity))
        if (np.diff(self.ends, prepend=0) < 0).any():
            raise InputError("the offsets of its cells do not ascend")
        if ((self.connectivity < 0) | (self.connectivity >= len(self.points))).any():
            raise InputError("its elements name a node that does not exist")
        for name, values in self.cell_data.items():
            require_count(f"cells with the data '{name}'", len(self.types), len(values))


def structured_piece(points: Array, counts: Array, cell_data: dict[str, Array]) -> Piece:
    """The boxes of a grid with so many points along x, y and z. Its x runs fastest."""
    require_count("points", int(counts.prod()), len(points))
    numbers = np.arange(len(points)).reshape(counts[::-1]).squeeze()
    if not numbers.ndim:
        raise InputError("its grid has no cells")
    corners = 2**numbers.ndim
    boxes = np.lib.stride_tricks.sliding_window_view(numbers, (2,) * numbers.ndim)
    cells = boxes.reshape(-1, corners)
    types = np.full(len(cells), (_LINE, _PIXEL, _VOXEL)[numbers.ndim - 1])
    return Piece(points, types, corners * np.arange(1, len(cells) + 1), cells.ravel(), cell_data)


def list_cells(pieces: list[Piece]) -> CellList:
    """All cells of some pieces, which are joined where their nodes coincide."""
    if not pieces:
        raise InputError("it has no piece of a mesh")
    whole = _joined(pieces)
    sizes = np.diff(whole.ends, prepend=0)
    ghosts = np.ravel(whole.cell_data.get("vtkGhostType", 0)).astype(int)
    is_kept = (whole.types != 0) & (ghosts & _NOT_OWN == 0)
    blocks = []
    origins = [np.arange(0)]
    for kind, size in np.unique(np.column_stack([whole.types, sizes])[is_kept], axis=0):
        cells = np.flatnonzero(is_kept & (whole.types == kind) & (sizes == size))
        nodes = whole.connectivity[whole.ends[cells, None] - size + np.arange(size)]
        blocks.append(_block(int(kind), nodes, whole.points))
        origins.append(cells.repeat(len(blocks[-1].nodes) // len(cells)))
    rows = np.concatenate(origins)
    # VTK's own arrays number cells or flag them, and never name a material.
    data = {n: values[rows] for n, values in whole.cell_data.items() if not n.startswith("vtk")}
    return CellList(whole.points, blocks, data)


def _block(kind: int, nodes: Array, points: Array) -> Block:
    """Cells of one type and size, as simple shapes."""
    if kind not in _TYPES:
        raise unsupported(f"{_OTHER_TYPES.get(kind, 'cells')} of VTK's type {kind}")
    name, shape, expected = _TYPES[kind]
    size = nodes.shape[1]
    if size != (expected or size) or size < _RUNS.get(kind, 1):
        raise InputError(f"it has {name} of {size} nodes")
    if kind == POLYGON:
        if size not in (3, 4):
            raise unsupported(f"polygons of {size} corners")
        shape = "triangle" if size == 3 else "quadrilateral"
    elif kind in _RUNS:
        windows = np.lib.stride_tricks.sliding_window_view(nodes, _RUNS[kind], axis=1)
        nodes = windows.reshape(-1, _RUNS[kind])
    elif kind in (_PIXEL, _VOXEL):
        nodes = nodes[:, _AROUND_A_BOX[:size]]
    elif kind == _LAGRANGE_HEXAHEDRON and size >= 27:
        nodes = _with_todays_edges(nodes, points)
    return Block(shape, nodes, name)


def _with_todays_edges(nodes: Array, points: Array) -> Array:
    """Lagrange hexahedra in VTK 9's order. VTK 8 has the edges from corners 2 and 3 swapped."""
    inner = round(nodes.shape[1] ** (1 / 3)) - 2
    first, second = 8 + inner * np.array([[10], [11]]) + np.arange(inner)
    across = points[nodes[:, second[0]]] - points[nodes[:, first[0]]]
    if np.sum(across * (points[nodes[:, 3]] - points[nodes[:, 2]])) < 0:
        nodes[:, [*first, *second]] = nodes[:, [*second, *first]]
    return nodes


def _joined(pieces: list[Piece]) -> Piece:
    pieces = [piece for piece in pieces if len(piece.types)] or pieces[:1]
    if len(pieces) == 1:
        return pieces[0]
    if len({frozenset(piece.cell_data) for piece in pieces}) > 1:
        raise InputError("its pieces do not all have the same cell data")
    points = np.vstack([piece.points for piece in pieces])
    counts = [len(piece.points) for piece in pieces]
    lengths = [len(piece.connectivity) for piece in pieces]
    nodes = [p.connectivity + n for p, n in zip(pieces, np.cumsum([0, *counts]), strict=False)]
    ends = [p.ends + n for p, n in zip(pieces, np.cumsum([0, *lengths]), strict=False)]
    return Piece(
        points,
        np.concatenate([piece.types for piece in pieces]),
        np.concatenate(ends),
        _shared_nodes(points, np.repeat(np.arange(len(pieces)), counts))[np.concatenate(nodes)],
        {n: np.concatenate([p.cell_data[n] for p in pieces]) for n in pieces[0].cell_data},
    )


def _shared_nodes(points: Array, piece: Array) -> Array:
    """For each node, the first at its place. Nodes that one piece has twice are a cut, and stay."""
    if not np.isfinite(points).all():
        raise InputError("the mesh has coordinates that are not finite")
    places = coincident(points, _SAME_NODE * np.ptp(points, axis=0).max())
    _, firsts, places = np.unique(places, return_index=True, return_inverse=True)
    pairs, counts = np.unique(np.column_stack([places, piece]), axis=0, return_counts=True)
    is_cut = np.isin(places, pairs[counts > 1, 0])
    return np.where(is_cut, np.arange(len(points)), firsts[places])
