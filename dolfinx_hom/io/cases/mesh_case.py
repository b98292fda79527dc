"""Cases that name a mesh file: reading one, and writing one for a generated mesh."""

import json
import re
from typing import Any

import numpy as np
import tomli_w

from ...errors import InputError, show_point
from ...geometry.lattices.lattice import Lattice
from ...geometry.materials import Filling, Material, physics_of
from ...geometry.mesh.connectivity import floating_cells
from ...geometry.mesh.mesh_data import MeshData
from ...geometry.mesh.unmatched_walls import LoneFacets, find_unmatched_walls
from ...geometry.mesh.walls import check_walls, outer_facets
from ...geometry.mesh_files.formats import read_mesh_file
from ...geometry.mesh_files.mesh_file import check_cell, place_cell
from ...physics.scalar import SCALAR
from ...progress import announce
from .materials.fillings import material_keys, material_tables, read_filling
from .toml_table import TomlTable

# The materials of a mesh that the command `mesh` made from shapes.
_OUR_NAMES = re.compile(r"background|inclusion\d+|quadrant\d")


def read_mesh_case(
    case: TomlTable, lattice: Lattice | None, allow_geo: bool
) -> tuple[MeshData, Lattice, list[Filling]]:
    """The mesh, lattice and materials of a case with a [mesh] table."""
    mesh = case.table("mesh", "file", "clamped", "connected", "groups")
    attribute = mesh.get("groups", None)
    if not isinstance(attribute, str | None):
        raise InputError(f"mesh.groups must be the name of cell data, got {attribute!r}")
    path = mesh.file()
    connected = mesh.flag("connected", True)
    tables = material_tables(case)
    clamped = mesh.get("clamped", [])
    clamped = [str(name) for name in (clamped if isinstance(clamped, list) else [clamped])]
    try:
        file = read_mesh_file(path, allow_geo, list(tables), attribute)
        data, found = place_cell(file, lattice, list(tables), clamped)
        fillings = {
            name: read_filling(material_keys(case), table, name, found)
            for name, table in tables.items()
        }
        if fillings and not any(isinstance(filling, Material) for filling in fillings.values()):
            raise InputError("every material is a void")
        # The first release wrote loose pieces without `connected = false`, and they must open.
        ours = lattice is not None and all(_OUR_NAMES.fullmatch(name) for name in fillings)
        check_cell(data, found, fillings, connected, ours)
    except (InputError, OSError) as error:
        raise InputError(f"mesh {path.name}: {error}") from error
    if file.remark and len(fillings) > 1:
        announce("%s: %s", path.name, file.remark)
    if lattice is None:
        origin = "$Periodic section" if len(file.translations) else "walls"
        vectors = " and ".join(map(show_point, found.inner.vectors))
        announce("%s: the lattice %s is inferred from its %s", path.name, vectors, origin)
    return data.without_voids(list(fillings.values()), found), found, list(fillings.values())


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
    top = {} if physics == SCALAR else physics.case_keys()
    top |= {"unit": unit}
    for filling in fillings:
        if isinstance(filling, Material) and filling.field:
            top |= filling.field.definition[1]
            break
    top = {key: value for key, value in top.items() if value}
    lines = [tomli_w.dumps(top)] if top else []
    lines += ["[lattice]", f"vectors = {lattice.inner.vectors.tolist()}", ""]
    lines += ["[mesh]", f"file = {json.dumps(name, ensure_ascii=False)}"]
    lines += ['clamped = ["clamped"]'] if mesh.clamped.any() else []
    unmatched = find_unmatched_walls(LoneFacets.of_data(mesh, lattice), lattice)
    try:
        check_walls(outer_facets(mesh), lattice, unmatched=unmatched)
        connected = not len(floating_cells(mesh, lattice, unmatched))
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
    if material.field:
        constants = material.field.definition[0]
        return [
            "",
            f"[{title}]",
            *(f"{key} = {_as_written(value)}" for key, value in constants.items()),
        ]
    G = np.array(material.G[0, 0].real) if material.isotropic else material.G
    constants = material.physics.case_constants(G, material.rho)
    return ["", f"[{title}]", *(f"{key} = {_as_toml(value)}" for key, value in constants.items())]


def _as_written(value: Any) -> str:
    """Numbers and formulas, in any lists and tables."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_as_written(part)}" for key, part in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_as_written, value)) + "]"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str) else _as_toml(value)


def _as_toml(value: Any) -> str:
    """A number or a matrix, which may be complex."""
    value = np.asarray(value)
    if value.imag.any():
        return f"{{re = {value.real.tolist()}, im = {value.imag.tolist()}}}"
    return str(value.real.tolist())
