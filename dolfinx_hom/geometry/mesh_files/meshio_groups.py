"""The cells and groups of a meshio mesh. Each format keeps its groups in its own way."""

import re
from collections import defaultdict
from typing import Any

import basix
import dolfinx.io.utils
import dolfinx.mesh
import numpy as np

from ...arrays import Array
from ...errors import InputError, suggest
from ..mesh.mesh_data import MeshData, facet_vertices, geometry_element
from .mesh_file import MeshFile

_CELL_TYPES = {
    "line": "interval",
    "curve": "interval",
    "triangle": "triangle",
    "quad": "quadrilateral",
    "tetra": "tetrahedron",
    "hexahedron": "hexahedron",
}
# Cell data that other programs use for their groups, the likeliest first.
_GROUP_DATA = ("gmsh:physical", "medit:ref", "CellEntityIds")
_HIGHEST_DEGREE = 10


def collect_mesh(mesh: Any, materials: list[str], attribute: str | None) -> MeshFile:
    """The mesh's cells of the highest dimension, in groups.

    Args:
        mesh: A meshio mesh.
        materials: The groups that the case names. They decide where a file's sets overlap.
        attribute: The cell data that holds the groups, if the case says.
    """
    blocks = {index: block for index, block in enumerate(mesh.cells) if len(block.data)}
    if not (dimension := max((block.dim for block in blocks.values()), default=0)):
        raise InputError("the file is truncated, or has no elements")
    solid = [index for index, block in blocks.items() if block.dim == dimension]
    if len(kinds := sorted({blocks[index].type for index in solid})) > 1:
        raise InputError(f"the mesh must have one type of cell, and has {' and '.join(kinds)}")
    if any(b.data.min() < 0 or b.data.max() >= len(mesh.points) for b in blocks.values()):
        raise InputError("its elements name a node that does not exist")
    points = np.pad(np.asarray(mesh.points, dtype=float), [(0, 0), (0, 3 - mesh.points.shape[1])])
    groups = _groups(mesh, solid, attribute)
    regions, names = _regions(
        {n: np.concatenate([m[i] for i in solid]) for n, m in groups.items()}, materials
    )
    cells = np.concatenate([blocks[index].data for index in solid]).astype(np.int64)
    data = _mesh_data(kinds[0], points, cells, regions)

    boundaries, corners = defaultdict(list), facet_vertices(data.cell_type).shape[1]
    for index, block in blocks.items():
        for name, masks in groups.items():
            if block.dim == dimension - 1 and masks[index].any():
                boundaries[name].append(points[block.data[masks[index], :corners]])
    node_sets = {
        name: points[np.asarray(nodes, dtype=int)] for name, nodes in mesh.point_sets.items()
    }
    return MeshFile(
        data,
        names,
        {name: np.concatenate(parts) for name, parts in boundaries.items()},
        node_sets=node_sets,
    )


def _groups(mesh: Any, solid: list[int], attribute: str | None) -> dict[str, list[Array]]:
    """For each group, a mask of every block of cells."""
    sizes = [len(block.data) for block in mesh.cells]
    if attribute is None and (families := getattr(mesh, "cell_tags", None)):
        names = {name for own in families.values() for name in own}
        return {
            name: [
                np.isin(tags, [f for f, own in families.items() if name in own])
                for tags in mesh.cell_data["cell_tags"]
            ]
            for name in sorted(names)
        }
    if attribute is None and mesh.cell_sets:
        return {
            name: [
                np.isin(np.arange(size), members[i] if i < len(members) else [])
                for i, size in enumerate(sizes)
            ]
            for name, members in mesh.cell_sets.items()
        }
    if (key := attribute or _group_data(mesh, solid)) is None:
        return {"1": [np.full(size, index in solid) for index, size in enumerate(sizes)]}
    if key not in mesh.cell_data:
        hint = suggest(key, mesh.cell_data) if mesh.cell_data else "It has none."
        raise InputError(f"mesh.groups: the file has no cell data '{key}'. {hint}")
    tags = [np.ravel(values) for values in mesh.cell_data[key]]
    if [len(values) for values in tags] != sizes or any((values % 1).any() for values in tags):
        raise InputError(f"its cell data '{key}' is not one whole number per cell: set mesh.groups")
    return {
        str(int(tag)): [values == tag for values in tags] for tag in np.unique(np.concatenate(tags))
    }


def _group_data(mesh: Any, solid: list[int]) -> str | None:
    """The cell data that holds the groups, unless that would be a guess."""
    if known := [key for key in _GROUP_DATA if key in mesh.cell_data]:
        return known[0]
    whole = [
        key
        for key, data in mesh.cell_data.items()
        if np.size(data[solid[0]]) == len(data[solid[0]]) and not (data[solid[0]] % 1).any()
    ]
    if len(whole) > 1 or (mesh.cell_data and not whole):
        listing = ", ".join(f"'{key}'" for key in mesh.cell_data)
        raise InputError(
            f"set mesh.groups to the cell data that numbers the materials. It has {listing}"
        )
    return whole[0] if whole else None


def _regions(groups: dict[str, Array], materials: list[str]) -> tuple[Array, dict[int, str]]:
    """One group per cell: the one that has a material, or else the smallest that holds it."""
    wanted = {name.lower() for name in materials}
    ranked = sorted(groups, key=lambda name: (name.lower() in wanted, -groups[name].sum()))
    regions = np.full(len(groups[ranked[0]]), -1)
    for index, name in enumerate(ranked):
        for other in np.unique(regions[groups[name]]):
            if other >= 0 and ranked[other].lower() in wanted:
                raise InputError(
                    f"the groups '{ranked[other]}' and '{name}' share cells, and both have a "
                    "material"
                )
        regions[groups[name]] = index
    # Negative numbers, which no material's name can be taken for.
    return -2 - regions, {-1: "ungrouped"} | {-2 - index: name for index, name in enumerate(ranked)}


def _mesh_data(kind: str, points: Array, cells: Array, regions: Array) -> MeshData:
    """The mesh of cells whose nodes are in VTK's order."""
    family = (
        re.sub(r"vtk_lagrange_|\d+$", "", kind.lower())
        .replace("quadrilateral", "quad")
        .replace("tetrahedron", "tetra")
    )
    if family not in _CELL_TYPES:
        raise InputError(f"elements of type '{kind}' are not supported")
    cell_type, count = _CELL_TYPES[family], cells.shape[1]
    degree = next(
        (n for n in range(1, _HIGHEST_DEGREE + 1) if geometry_element(cell_type, n).dim >= count),
        _HIGHEST_DEGREE,
    )
    element = geometry_element(cell_type, degree)
    if element.dim != count and kind not in ("quad8", "hexahedron20"):
        raise InputError(f"elements of type '{kind}' with {count} nodes are not supported")
    cells = cells[
        :, dolfinx.io.utils.cell_perm_vtk(dolfinx.mesh.CellType[cell_type], element.dim)[:count]
    ]
    mesh = MeshData.unclamped(cell_type, degree, points, cells, regions)
    if element.dim == count:
        return mesh
    variants = basix.LagrangeVariant.legendre, basix.DPCVariant.legendre
    serendipity = basix.create_element(
        basix.ElementFamily.serendipity, basix.CellType[cell_type], 2, *variants
    )
    table = serendipity.tabulate(0, element.points)[0, :, :, 0]
    return mesh.with_cell_nodes(table @ np.linalg.inv(table[:count]) @ points[cells])
