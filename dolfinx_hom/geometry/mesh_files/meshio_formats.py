"""Reading Medit meshes, and XDMF files of one grid, through meshio."""

import io
import re
import tempfile
from contextlib import redirect_stderr, redirect_stdout
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...text_encoding import read_text
from .cell_list import Block, CellList, require_count, unsupported

# meshio's names of the shapes, without the number of nodes.
_SHAPES = {
    "vertex": "point",
    "line": "interval",
    "triangle": "triangle",
    "quad": "quadrilateral",
    "tetra": "tetrahedron",
    "hexahedron": "hexahedron",
}
# Medit's elements, and their numbers of nodes.
_MEDIT_ELEMENTS = {
    "Edges": 2,
    "Triangles": 3,
    "Quadrilaterals": 4,
    "Tetrahedra": 4,
    "Hexahedra": 8,
    "Prisms": 6,
    "Pyramids": 5,
}
_MEDIT_SPELLINGS = {"Hexaedra": "Hexahedra", "Quadrangles": "Quadrilaterals"}


def read_medit(path: Path) -> CellList:
    """The mesh of a .mesh or .meshb file."""
    if path.suffix.lower() == ".meshb":
        return read_with_meshio(path, "medit", "a binary Medit mesh")
    with tempfile.TemporaryDirectory() as folder:
        tidy = Path(folder, "cell.mesh")
        tidy.write_text(_tidy_medit(read_text(path)), "utf-8")
        return read_with_meshio(tidy, "medit", "a Medit mesh")


def read_with_meshio(path: Path, module: str, name: str) -> CellList:
    """The mesh that one of meshio's modules reads. `name` is the format's, for messages."""
    remarks = io.StringIO()
    try:
        with redirect_stdout(remarks), redirect_stderr(remarks):
            mesh = import_module(f"meshio.{module}").read(str(path))
    except Exception as error:  # Each reader fails in its own way.
        reason = f": {error}" if str(error) else ""
        raise InputError(f"it cannot be read as {name} ({type(error).__name__}{reason})") from error
    # meshio only remarks on what it leaves out.
    if skipped := re.search(r"Gmf(?:\w+[PQ][2-9]|Pentahedra|Poly\w+)", remarks.getvalue()):
        raise unsupported(f"elements of type {skipped[0].removeprefix('Gmf')}")
    data = {key: np.concatenate(parts) for key, parts in mesh.cell_data.items() if len(parts)}
    return CellList(mesh.points, [_block(cells) for cells in mesh.cells if len(cells.data)], data)


def _block(cells: Any) -> Block:
    if (family := cells.type.rstrip("0123456789")) not in _SHAPES:
        raise unsupported(f"elements of type '{cells.type}'")
    return Block(_SHAPES[family], cells.data, cells.type)


def _tidy_medit(text: str) -> str:
    """Medit is free-form, but meshio wants one layout, and reads version 1 in single precision."""
    parts = re.split(r"(?<!\S)([A-Za-z]{3}\w*)", re.sub(r"#.*", "", text))
    keys = [_MEDIT_SPELLINGS.get(key.capitalize(), key.capitalize()) for key in parts[1::2]]
    sections = list(zip(keys, map(str.split, parts[2::2]), strict=True))
    if not {"Dimension", "Vertices"} <= set(keys) or "Mfem" in keys:
        cause = "it is truncated" if "Meshversionformatted" in keys else "it is no Medit mesh"
        raise InputError(
            f"{cause}: it has no Dimension and Vertices. MFEM and others use .mesh too"
        )
    if other := [key for key in keys if re.fullmatch(r"\w+[pq][2-9]|Pentahedra|Poly\w+", key)]:
        raise InputError(f"its section '{other[0]}' is not supported")
    dimension = "".join(dict(sections)["Dimension"])
    if dimension not in ("1", "2", "3") or keys.count("Vertices") > 1:
        raise InputError("it must have one Dimension, of 1 to 3, and one list of Vertices")

    lines = ["MeshVersionFormatted 2", "Dimension", dimension]
    for wanted, size in {"Vertices": int(dimension), **_MEDIT_ELEMENTS}.items():
        for words in (words for key, words in sections if key == wanted):
            if not (words and words[0].isdecimal()):
                raise InputError(f"its {wanted} have no count: it may be truncated")
            # Each row ends in its reference.
            require_count(f"numbers under {wanted}", int(words[0]) * (size + 1), len(words) - 1)
            lines += [wanted, words[0], " ".join(words[1:])]
    return "\n".join(lines) + "\n"
