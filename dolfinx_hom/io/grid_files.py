"""Fields on a regular grid of points, as a file for ParaView."""

from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..files import replacing

# The corners of a cell in VTK's order, by dimension.
_SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
_CELLS: dict[int, tuple[str, Any]] = {
    1: ("line", [(0,), (1,)]),
    2: ("quad", _SQUARE),
    3: ("hexahedron", [(*corner, height) for height in (0, 1) for corner in _SQUARE]),
}


def write_grid(path: Path, points: Array, shape: tuple[int, ...], fields: dict[str, Array]) -> None:
    """Write complex fields (points, components) as a .vtu file, without the cells of voids."""
    import meshio  # It is slow to import.

    cell_type, corners = _CELLS[len(shape)]
    firsts = np.indices([count - 1 for count in shape]).reshape(len(shape), -1).T
    cells = np.column_stack([np.ravel_multi_index(tuple((firsts + c).T), shape) for c in corners])
    is_solid = np.isfinite(next(iter(fields.values()))).all(axis=1)
    data = {}
    for name, values in fields.items():
        values = np.nan_to_num(values)
        values = values[:, 0] if values.shape[1] == 1 else _in_space(values)
        data[f"{name}_real"] = values.real
        data[f"{name}_imag"] = values.imag
    mesh = meshio.Mesh(_in_space(points), [(cell_type, cells[is_solid[cells].all(axis=1)])], data)
    with replacing(path) as draft:
        meshio.vtu.write(draft, mesh)


def _in_space(vectors: Array) -> Array:
    return np.pad(vectors, [(0, 0), (0, 3 - vectors.shape[1])])
