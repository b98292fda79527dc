"""Which reader a mesh file goes to."""

from pathlib import Path

from ...errors import InputError
from .abaqus_format import read_abaqus
from .cell_groups import collect_mesh
from .med_format import read_med
from .mesh_file import MeshFile
from .meshio_formats import read_medit
from .msh_format import read_geo, read_msh
from .vtk_legacy_format import read_legacy_vtk
from .vtk_xml_format import read_pvtu, read_vtu
from .xdmf_format import read_xdmf

_LISTS_OF_CELLS = {
    ".inp": read_abaqus,
    ".med": read_med,
    ".mesh": read_medit,
    ".meshb": read_medit,
    ".vtk": read_legacy_vtk,
    ".vtu": read_vtu,
    ".pvtu": read_pvtu,
}


def read_mesh_file(
    path: Path, allow_geo: bool, materials: list[str], attribute: str | None
) -> MeshFile:
    """The mesh in a file, whose suffix tells its format.

    Args:
        path: The file.
        allow_geo: Whether a gmsh script may be run.
        materials: The groups that the case names. They decide where a file's sets overlap.
        attribute: The cell data that holds the groups, if the case says.
    """
    match suffix := path.suffix.lower():
        case ".msh" | ".geo" if attribute:
            raise InputError(
                "mesh.groups does not apply to gmsh's files, which have physical groups"
            )
        case ".msh":
            return read_msh(path)
        case ".xdmf" | ".xmf":
            return read_xdmf(path, materials, attribute)
        case ".geo" if allow_geo:
            return read_geo(path)
        case ".geo":
            raise InputError(
                "a .geo file is a script, and can run shell commands. If you trust it, pass "
                "--allow-geo (allow_geo=True in Python)"
            )
    if suffix not in _LISTS_OF_CELLS:
        known = ", ".join([".msh", *_LISTS_OF_CELLS, ".xdmf", ".xmf"])
        raise InputError(f"the format is unknown: use {known} or .geo")
    return collect_mesh(_LISTS_OF_CELLS[suffix](path), materials, attribute)
