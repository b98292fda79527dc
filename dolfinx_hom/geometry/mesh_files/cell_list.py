"""A mesh as a file lists it: nodes, cells of any kind, and what it says of them."""

from dataclasses import dataclass, field

import numpy as np

from ...arrays import Array
from ...errors import InputError

DIMENSIONS = {
    "point": 0,
    "interval": 1,
    "triangle": 2,
    "quadrilateral": 2,
    "tetrahedron": 3,
    "hexahedron": 3,
}


@dataclass(frozen=True, eq=False)
class Block:
    """Cells of one kind.

    Attributes:
        shape: One of `DIMENSIONS`.
        nodes: Their nodes, counted from 0 and in VTK's order, (cells, nodes).
        name: What the file calls them, for messages.
    """

    shape: str
    nodes: Array
    name: str

    @property
    def dimension(self) -> int:
        """The dimension of these cells."""
        return DIMENSIONS[self.shape]


@dataclass(frozen=True, eq=False)
class CellList:
    """All that a reader found. The cells are counted from 0, through all blocks in turn.

    Attributes:
        points: The nodes' coordinates, (nodes, up to 3).
        blocks: The cells.
        cell_data: Named arrays with a row for each cell.
        cell_sets: Named sets of cells. They may overlap.
        node_sets: Named sets of nodes.
    """

    points: Array
    blocks: list[Block]
    cell_data: dict[str, Array] = field(default_factory=dict)
    cell_sets: dict[str, Array] = field(default_factory=dict)
    node_sets: dict[str, Array] = field(default_factory=dict)

    @property
    def dimensions(self) -> Array:
        """Each cell's dimension."""
        return np.repeat(
            np.array([block.dimension for block in self.blocks], dtype=int),
            np.array([len(block.nodes) for block in self.blocks], dtype=int),
        )


def unsupported(cells: str) -> InputError:
    """The refusal of some kind of cells."""
    return InputError(
        f"it has {cells}, which are not supported. Use intervals, triangles, quadrilaterals, "
        "tetrahedra or hexahedra"
    )


def require_count(what: str, declared: int, found: int) -> None:
    """Refuse a file that does not hold as many of something as it declares."""
    if found != declared:
        cause = ": it is truncated, or the count is wrong" if found < declared else ""
        raise InputError(f"it declares {declared:,} {what}, and holds {found:,}{cause}")
