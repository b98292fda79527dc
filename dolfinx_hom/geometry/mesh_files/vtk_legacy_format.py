"""Reading legacy VTK files of any version: unstructured grids, surfaces, and structured grids."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from ... import limits
from ...arrays import Array
from ...errors import InputError
from ...text_encoding import read_text
from . import vtk_cells
from .cell_list import CellList, require_count
from .vtk_cells import Piece, list_cells, structured_piece
from .vtk_stream import VtkStream

_HEADER = re.compile(rb"\s*# *vtk DataFile[^\n]*\n[^\n]*\n\s*(ASCII|BINARY)\b", re.IGNORECASE)
# The lists of a POLYDATA, in the order in which VTK counts their cells.
_SURFACE_CELLS = {
    "VERTICES": vtk_cells.POLY_VERTEX,
    "LINES": vtk_cells.POLY_LINE,
    "POLYGONS": vtk_cells.POLYGON,
    "TRIANGLE_STRIPS": vtk_cells.TRIANGLE_STRIP,
}
_TRIPLES = ("DIMENSIONS", "ORIGIN", "SPACING", "ASPECT_RATIO")
_AXES = ("X_COORDINATES", "Y_COORDINATES", "Z_COORDINATES")
# Data that is declared by a name and a type, and its numbers for each node or cell.
_COMPONENTS = {
    "VECTORS": 3,
    "NORMALS": 3,
    "TENSORS": 9,
    "TENSORS6": 6,
    "GLOBAL_IDS": 1,
    "PEDIGREE_IDS": 1,
    "EDGE_FLAGS": 1,
}


@dataclass(eq=False)
class _Sections:
    """What a file holds: plain arrays, lists of cells as (ends, nodes), and data on the cells."""

    arrays: dict[str, Array] = field(default_factory=dict)
    cells: dict[str, tuple[Array, Array]] = field(default_factory=dict)
    cell_data: dict[str, Array] = field(default_factory=dict)


def read_legacy_vtk(path: Path) -> CellList:
    """The mesh of a .vtk file."""
    content = path.read_bytes()
    header = _HEADER.match(content)
    is_binary = bool(header and header[1].upper() == b"BINARY")
    if not is_binary:
        content = read_text(path).encode()
        header = _HEADER.match(content)
    if not header:
        raise InputError("it does not start as a legacy VTK file does, with '# vtk DataFile'")
    stream = VtkStream(content[header.end() :], is_binary)
    if stream.word().upper() != "DATASET":
        raise InputError("it has no DATASET")
    dataset = stream.word().upper()
    sections = _read_sections(stream)
    try:
        return list_cells([_piece(dataset, sections)])
    except KeyError as error:
        raise InputError(f"its {dataset} has no {error.args[0]}: it may be truncated") from error


def _read_sections(stream: VtkStream) -> _Sections:
    sections = _Sections()
    # Data belongs to the nodes or the cells, whichever was named last. Only the cells' is kept.
    rows = 0
    data = dict[str, Array]()
    while name := stream.word().upper():
        if name in sections.arrays or name in sections.cells:
            raise InputError(f"it has {name} twice")
        if name in ("POINT_DATA", "CELL_DATA"):
            rows = stream.count()
            data = sections.cell_data if name == "CELL_DATA" else {}
        elif name in ("POINTS", *_AXES):
            count = stream.count() * (3 if name == "POINTS" else 1)
            sections.arrays[name] = _typed_numbers(stream, count, name)
        elif name in _TRIPLES:
            sections.arrays[name.replace("ASPECT_RATIO", "SPACING")] = stream.text_numbers(3, name)
        elif name in ("CELLS", *_SURFACE_CELLS):
            sections.cells[name] = _read_cells(stream, name)
        elif name == "CELL_TYPES":
            sections.arrays[name] = _plain_numbers(stream, stream.count(), "int", name).astype(int)
        elif name == "FIELD":
            data.update(_read_field(stream))
        else:
            data.update(_read_attribute(stream, name, rows))
    return sections


def _plain_numbers(stream: VtkStream, count: int, kind: str, what: str) -> Array:
    """The data of a section whose line has been read but for its end."""
    if stream.is_binary or kind.lower() == "string":
        stream.rest_of_line()
    return stream.numbers(count, kind, what)


def _typed_numbers(stream: VtkStream, count: int, what: str) -> Array:
    """The data of a section whose line has been read but for its last word, the type."""
    if not (kind := stream.word()):
        raise InputError(f"it is truncated within {what}")
    return _plain_numbers(stream, count, kind, what)


def _read_cells(stream: VtkStream, name: str) -> tuple[Array, Array]:
    count = stream.count()
    size = stream.count()
    if stream.peek() == "OFFSETS":  # From version 5 on.
        stream.word()
        offsets = _typed_numbers(stream, count, "OFFSETS")
        if stream.word().upper() != "CONNECTIVITY":
            raise InputError("it has no CONNECTIVITY after its OFFSETS: it may be truncated")
        return offsets[1:].astype(int), _typed_numbers(stream, size, "CONNECTIVITY").astype(int)

    # Before that, each cell's nodes follow their number.
    numbers = _plain_numbers(stream, size, "int", name).astype(int)
    heads = []
    place = 0
    while place < size:
        heads.append(place)
        place += 1 + max(numbers[place], 0)
    require_count("cells", count, len(heads))
    return np.cumsum(numbers[heads]), np.delete(numbers, heads)


def _read_field(stream: VtkStream) -> dict[str, Array]:
    stream.word()
    arrays = {}
    for _ in range(stream.count()):
        if (name := unquote(stream.word())) != "NULL_ARRAY":
            columns = stream.count()
            rows = stream.count()
            arrays[name] = _typed_numbers(stream, rows * columns, name).reshape(rows, columns)
    return arrays


def _read_attribute(stream: VtkStream, kind: str, rows: int) -> dict[str, Array]:
    """Data on the nodes or cells. Only SCALARS can number materials, so the rest is passed over."""
    name = unquote(stream.word())
    colours = "unsigned_char" if stream.is_binary else "float"
    if kind == "SCALARS":
        number_type, *more = stream.rest_of_line() or [""]
        columns = int(more[0]) if more and more[0].isdecimal() else 1
        if stream.peek() == "LOOKUP_TABLE":
            stream.word()
            stream.rest_of_line()
        return {name: stream.numbers(rows * columns, number_type, name).reshape(rows, columns)}
    if kind in _COMPONENTS:
        _typed_numbers(stream, rows * _COMPONENTS[kind], name)
    elif kind == "TEXTURE_COORDINATES":
        _typed_numbers(stream, rows * stream.count(), name)
    elif kind == "COLOR_SCALARS":
        _plain_numbers(stream, rows * stream.count(), colours, name)
    elif kind == "LOOKUP_TABLE":
        _plain_numbers(stream, 4 * stream.count(), colours, name)
    else:
        raise InputError(
            f"'{kind[:20]}' stands where a section should begin: the one before it holds more than "
            "it declares, or this one is unknown"
        )
    return {}


def _piece(dataset: str, sections: _Sections) -> Piece:
    arrays = sections.arrays
    data = sections.cell_data
    if dataset == "UNSTRUCTURED_GRID":
        points = arrays["POINTS"].reshape(-1, 3)
        ends, nodes = sections.cells["CELLS"]
        return Piece(points, arrays["CELL_TYPES"], ends, nodes, data)
    if dataset == "POLYDATA":
        return _surface(sections)
    if dataset not in ("STRUCTURED_GRID", "RECTILINEAR_GRID", "STRUCTURED_POINTS"):
        raise InputError(f"a DATASET of the kind '{dataset[:20]}' is not supported")

    counts = arrays["DIMENSIONS"]
    if not ((counts >= 1) & (counts == np.rint(counts))).all():
        raise InputError("its DIMENSIONS must be whole numbers from 1 on")
    limits.enforce("nodes", counts.prod(), limits.UNKNOWNS)
    counts = counts.astype(int)
    if dataset == "STRUCTURED_GRID":
        return structured_piece(arrays["POINTS"].reshape(-1, 3), counts, data)
    if dataset == "RECTILINEAR_GRID":
        axes = [arrays[name] for name in _AXES]
        for name, count, axis in zip(_AXES, counts, axes, strict=True):
            require_count(name, count, len(axis))
    else:
        starts = arrays.get("ORIGIN", np.zeros(3))
        steps = arrays.get("SPACING", np.ones(3))
        axes = [starts[i] + steps[i] * np.arange(counts[i]) for i in range(3)]
    z, y, x = np.meshgrid(*axes[::-1], indexing="ij")
    return structured_piece(np.column_stack([x.ravel(), y.ravel(), z.ravel()]), counts, data)


def _surface(sections: _Sections) -> Piece:
    types, sizes, nodes = ([np.arange(0)] for _ in range(3))
    for name, kind in _SURFACE_CELLS.items():
        if name in sections.cells:
            ends, connectivity = sections.cells[name]
            types.append(np.full(len(ends), kind))
            sizes.append(np.diff(ends, prepend=0))
            nodes.append(connectivity)
    return Piece(
        sections.arrays["POINTS"].reshape(-1, 3),
        np.concatenate(types),
        np.cumsum(np.concatenate(sizes)),
        np.concatenate(nodes),
        sections.cell_data,
    )
