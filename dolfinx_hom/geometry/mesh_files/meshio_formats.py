"""Reading the formats of other programs, through meshio."""

import io
import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import redirect_stderr, redirect_stdout
from importlib import import_module
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...text_encoding import read_text

# By suffix: meshio's module, and the format's name in messages.
FORMATS = {
    ".inp": ("abaqus", "an Abaqus input file"),
    ".med": ("med", "a MED file"),
    ".mesh": ("medit", "a Medit mesh"),
    ".meshb": ("medit", "a binary Medit mesh"),
    ".vtk": ("vtk", "a legacy VTK file"),
    ".vtu": ("vtu", "a VTK unstructured grid"),
    ".xdmf": ("xdmf", "an XDMF file"),
    ".xmf": ("xdmf", "an XDMF file"),
}
_MEDIT_ELEMENTS = (
    "Edges",
    "Triangles",
    "Quadrilaterals",
    "Tetrahedra",
    "Hexahedra",
    "Prisms",
    "Pyramids",
)
# Abaqus's plane elements by their nodes, as the shells that meshio knows.
_ABAQUS_SHELLS = {"3": "S3", "4": "S4", "6": "STRI65", "8": "S8R"}


def read_with_meshio(path: Path) -> Any:
    """The meshio mesh in a file whose suffix is one of `FORMATS`."""
    suffix = path.suffix.lower()
    module, name = FORMATS[suffix]
    with tempfile.TemporaryDirectory() as folder:
        if tidy := _TIDY.get(suffix):
            text, path = tidy(read_text(path)), Path(folder, f"cell{suffix}")
            path.write_text(text, "utf-8")
        try:
            with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
                return import_module(f"meshio.{module}").read(str(path))
        except Exception as error:  # Each reader fails in its own way.
            reason = f" ({error})" if str(error) else ""
            raise InputError(
                f"it cannot be read as {name}{reason}: it is truncated, or of another format"
            ) from error


def _tidy_medit(text: str) -> str:
    """Medit is free-form, but meshio wants one layout, and reads version 1 in single precision."""
    parts = re.split(r"(?<!\S)([A-Za-z]{3}\w*)", re.sub(r"#.*", "", text))
    sections = {
        key.capitalize(): body.split() for key, body in zip(parts[1::2], parts[2::2], strict=True)
    }
    if (
        "Meshversionformatted" not in sections and not {"Dimension", "Vertices"} <= set(sections)
    ) or "Mfem" in sections:
        raise InputError("it is no Medit mesh. MFEM and others use .mesh too")
    if curved := [key for key in sections if re.fullmatch(r"\w+[pq][2-9]", key)]:
        raise InputError(f"its section '{curved[0]}' is not supported")

    def lines() -> Iterator[str]:
        yield "MeshVersionFormatted 2"
        for key in ("Dimension", "Vertices", *_MEDIT_ELEMENTS):
            if words := sections.get(key):
                yield from (key, words[0], " ".join(words[1:]))

    return "\n".join(lines()) + "\n"


def _tidy_abaqus(text: str) -> str:
    """Name elements by their shape alone, and refuse what meshio would silently misplace."""
    if re.search(r"(?im)^\*include", text):
        raise InputError("it includes other files: write it as one flat input file")
    moved = re.search(r"(?im)^\*instance.*\n\s*[-+.\d]", text)
    if moved or any(
        len(re.findall(rf"(?im)^\*{key}\s*(?:,|$)", text)) > 1 for key in ("node", "instance")
    ):
        raise InputError(
            "it has several parts, or a moved one: write it without parts and assemblies"
        )
    text = re.sub(
        r"(?i)(type\s*=\s*)(?:CP[ES]|[AD]C2D)([3468])\w*",
        lambda m: m[1] + _ABAQUS_SHELLS[m[2]],
        text,
    )
    return re.sub(r"(?i)(type\s*=\s*)[AD]?C3D(\d+)\w*", r"\1C3D\2", text)


_TIDY: dict[str, Callable[[str], str]] = {".mesh": _tidy_medit, ".inp": _tidy_abaqus}
