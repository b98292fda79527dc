"""Cases that name a mesh file: reading one, and writing one for a generated mesh."""

import json
import re
import unicodedata
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, show_point
from ...geometry.lattices.lattice import Lattice
from ...geometry.materials import Filling, Material, physics_of
from ...geometry.mesh.connectivity import floating_cells
from ...geometry.mesh.mesh_data import MeshData
from ...geometry.mesh.walls import check_walls, outer_facets
from ...geometry.mesh_files.formats import read_mesh_file
from ...geometry.mesh_files.mesh_file import build_cell
from ...physics.scalar import SCALAR
from ...progress import announce
from .materials.fillings import filling_keys, material_keys, read_filling
from .toml_table import TomlTable

# The materials of a mesh that the command `mesh` made from shapes.
_OUR_NAMES = re.compile(r"background|inclusion\d+|quadrant\d")


def _mesh_path(name: object, folder: Path) -> Path:
    """The mesh file that a case names."""
    if not isinstance(name, str | Path):
        raise InputError(f"mesh.file must be a file name, got {name!r}")
    # Windows writes backslashes, and macOS stores accents decomposed.
    spellings = [
        str(name),
        *(unicodedata.normalize(f, str(name).replace("\\", "/")) for f in ("NFC", "NFD")),
    ]
    for spelling in spellings:
        if (folder / spelling).is_file():
            return folder / spelling
    raise InputError(f"mesh.file: there is no file {folder / name}")


def read_mesh_case(
    case: TomlTable, folder: Path, lattice: Lattice | None, allow_geo: bool
) -> tuple[MeshData, Lattice, list[Filling]]:
    """The mesh, lattice and materials of a case with a [mesh] table."""
    mesh = case.table("mesh", "file", "clamped", "connected", "groups")
    materials = case.get("materials", {})
    attribute = mesh.get("groups", None)
    if not isinstance(attribute, str | None):
        raise InputError(f"mesh.groups must be the name of cell data, got {attribute!r}")
    path = _mesh_path(mesh["file"], folder)
    connected = mesh.get("connected", True)
    if not isinstance(connected, bool):
        raise InputError(f"mesh.connected must be true or false, got {connected!r}")
    if not isinstance(materials, dict):
        raise InputError("materials must hold one table per group, as in [materials.matrix]")
    tables = {
        str(n): TomlTable(t, f"materials.{n}", case.parameters).allow(*filling_keys())
        for n, t in materials.items()
    }
    clamped = mesh.get("clamped", [])
    clamped = [str(name) for name in (clamped if isinstance(clamped, list) else [clamped])]
    try:
        file = read_mesh_file(path, allow_geo, list(tables), attribute)
        fillings = {
            name: read_filling(material_keys(case), table, name, file.dimension)
            for name, table in tables.items()
        }
        if fillings and not any(isinstance(filling, Material) for filling in fillings.values()):
            raise InputError("every material is a void")
        # The first release wrote loose pieces without `connected = false`, and they must open.
        ours = lattice is not None and all(_OUR_NAMES.fullmatch(name) for name in fillings)
        data, found = build_cell(file, lattice, fillings, clamped, connected, ours)
    except (InputError, OSError) as error:
        raise InputError(f"mesh {path.name}: {error}") from error
    if file.remark and len(fillings) > 1:
        announce("%s: %s", path.name, file.remark)
    if lattice is None:
        origin = "$Periodic section" if len(file.translations) else "walls"
        vectors = " and ".join(map(show_point, found.inner.vectors))
        announce("%s: the lattice %s is inferred from its %s", path.name, vectors, origin)
    return data, found, list(fillings.values())


def describe_mesh_case(
    name: str,
    mesh: MeshData,
    lattice: Lattice,
    fillings: list[Filling],
    unit: str | None = None,
    outside: Material | None = None,
) -> str:
    """The text of the case that reads the mesh file `name` back."""
    physics = physics_of(fillings)
    lines = [] if physics == SCALAR else [f'physics = "{physics.name}"', ""]
    lines += [f'unit = "{unit}"', ""] if unit else []
    lines += ["[lattice]", f"vectors = {lattice.inner.vectors.tolist()}", ""]
    lines += ["[mesh]", f"file = {json.dumps(name, ensure_ascii=False)}"]
    lines += ['clamped = ["clamped"]'] if mesh.clamped.any() else []
    try:
        check_walls(outer_facets(mesh), lattice)
        connected = not len(floating_cells(mesh, lattice))
    except InputError:
        connected = False
    if not connected:  # Voids part the material into strips, slabs or islands.
        lines.append("connected = false")
    for filling in (fillings[region] for region in np.unique(mesh.regions)):
        if isinstance(filling, Material):
            title = f"materials.{json.dumps(filling.name, ensure_ascii=False)}"
            lines += _material_table(title, filling)
    if outside is not None and outside.law is None:
        lines += _material_table("outside", outside)
    return "\n".join(lines) + "\n"


def _material_table(title: str, material: Material) -> list[str]:
    G = np.array(material.G[0, 0].real) if material.isotropic else material.G
    constants = material.physics.case_constants(G, material.rho)
    return ["", f"[{title}]", *(f"{key} = {_as_toml(value)}" for key, value in constants.items())]


def _as_toml(value: Any) -> str:
    """A number or a matrix, which may be complex."""
    value = np.asarray(value)
    if value.imag.any():
        return f"{{re = {value.real.tolist()}, im = {value.imag.tolist()}}}"
    return str(value.real.tolist())
