"""Reading Medit .mesh files. gmsh's reader rejects those that lack the closing keyword."""

import re

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ..mesh.mesh_data import MeshData
from .mesh_file import MeshFile

# For each section: the cell, its dimension, and where basix's vertices stand among Medit's.
_ELEMENTS = {
    "edges": ("interval", 1, [0, 1]),
    "triangles": ("triangle", 2, [0, 1, 2]),
    "quadrilaterals": ("quadrilateral", 2, [0, 1, 3, 2]),
    "tetrahedra": ("tetrahedron", 3, [0, 1, 2, 3]),
    "hexahedra": ("hexahedron", 3, [0, 1, 3, 2, 4, 5, 7, 6]),
}


def parse_medit(text: str) -> MeshFile:
    """The mesh in a Medit file's text. Element references are its groups."""
    parts = re.split(r"(?<!\S)([A-Za-z]{3}\w*)", re.sub(r"#.*", "", text))
    sections = {
        key.lower(): body.split() for key, body in zip(parts[1::2], parts[2::2], strict=True)
    }
    if sections.get("dimension") not in (["2"], ["3"]) or "vertices" not in sections:
        raise InputError("it lacks Dimension or Vertices, so it is no Medit mesh, or is truncated")
    if unsupported := [key for key in sections if re.match(r"prisms|pyramids|\w+[pq][2-9]$", key)]:
        raise InputError(f"its section '{unsupported[0]}' is not supported")
    space = int(sections["dimension"][0])
    points = np.pad(
        _table(sections, "vertices", space + 1, float)[:, :-1], [(0, 0), (0, 3 - space)]
    )
    tables = {
        key: table
        for key, (_, _, order) in _ELEMENTS.items()
        if key in sections and len(table := _table(sections, key, len(order) + 1, int))
    }
    if not tables:
        raise InputError("the file is truncated, or has no elements")
    dimension = max(_ELEMENTS[key][1] for key in tables)
    kinds = [key for key in tables if _ELEMENTS[key][1] == dimension]
    if len(kinds) > 1:
        raise InputError(f"the mesh must have one type of cell, and has {' and '.join(kinds)}")
    boundaries = {}
    for key, table in tables.items():
        if table[:, :-1].min() < 1 or table[:, :-1].max() > len(points):
            raise InputError(f"its {key} name a vertex that does not exist")
        if _ELEMENTS[key][1] == dimension - 1:
            for reference in np.unique(table[:, -1]):
                boundaries[str(reference)] = points[table[table[:, -1] == reference, :-1] - 1]
    (cell_type, _, order), table = _ELEMENTS[kinds[0]], tables[kinds[0]]
    mesh = MeshData.unclamped(cell_type, 1, points, table[:, order] - 1, table[:, -1])
    return MeshFile(mesh, boundaries=boundaries)


def _table(sections: dict[str, list[str]], key: str, width: int, kind: type) -> Array:
    words = sections[key]
    try:
        if not words or len(words) != 1 + int(words[0]) * width:
            raise InputError(f"the file is truncated or damaged in its {key}")
        return np.array(words[1:], dtype=kind).reshape(-1, width)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"the file is damaged in its {key}: {error}") from error
