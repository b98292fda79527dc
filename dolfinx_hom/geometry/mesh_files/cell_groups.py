"""From the cells that a file lists to a mesh in groups. Formats keep groups in their own ways."""

from collections import defaultdict

import basix
import dolfinx.io.utils
import dolfinx.mesh
import numpy as np

from ...arrays import Array
from ...errors import InputError, suggest
from ..mesh.mesh_data import MeshData, facet_vertices, geometry_element
from .cell_list import Block, CellList, require_count, unsupported
from .mesh_file import MeshFile

# Cell data that other programs use for their groups, the likeliest first.
_GROUP_DATA = ("gmsh:physical", "medit:ref", "CellEntityIds")
_HIGHEST_DEGREE = 10
# Quadratic cells without the nodes inside them and their faces.
_SERENDIPITY = (("quadrilateral", 8), ("hexahedron", 20))


def collect_mesh(listed: CellList, materials: list[str], attribute: str | None) -> MeshFile:
    """The cells of the highest dimension, in groups, and the groups of their facets.

    Args:
        listed: What the file holds.
        materials: The groups that the case names. They decide where a file's sets overlap.
        attribute: The cell data that holds the groups, if the case says.
    """
    dimensions = listed.dimensions
    if not (dimension := dimensions.max(initial=0)):
        raise InputError("the file is truncated, or has no elements")
    for block in listed.blocks:
        if ((block.nodes < 0) | (block.nodes >= len(listed.points))).any():
            raise InputError("its elements name a node that does not exist")
    points = np.asarray(listed.points, dtype=float)
    points = np.pad(points, [(0, 0), (0, 3 - points.shape[1])])

    is_solid = dimensions == dimension
    groups = _groups(listed, is_solid, attribute)
    regions, names = _regions({name: mask[is_solid] for name, mask in groups.items()}, materials)
    solid = [block for block in listed.blocks if block.dimension == dimension and len(block.nodes)]
    data = _mesh_data(_one_block(solid), points, regions)

    boundaries = defaultdict(list)
    corners = facet_vertices(data.cell_type).shape[1]
    end = 0
    for block in listed.blocks:
        start = end
        end = end + len(block.nodes)
        for name, mask in groups.items():
            if block.dimension == dimension - 1 and mask[start:end].any():
                boundaries[name].append(points[block.nodes[mask[start:end], :corners]])
    return MeshFile(
        data,
        names,
        {name: np.concatenate(parts) for name, parts in boundaries.items()},
        node_sets={name: points[nodes] for name, nodes in listed.node_sets.items()},
    )


def _one_block(blocks: list[Block]) -> Block:
    if len({(block.shape, block.nodes.shape[1]) for block in blocks}) > 1:
        kinds = sorted({f"{block.name} ({block.nodes.shape[1]} nodes)" for block in blocks})
        raise InputError(f"the mesh must have one type of cell, and has {' and '.join(kinds)}")
    nodes = np.concatenate([block.nodes for block in blocks]).astype(np.int64)
    return Block(blocks[0].shape, nodes, blocks[0].name)


def _groups(listed: CellList, is_solid: Array, attribute: str | None) -> dict[str, Array]:
    """For each group, a mask of all cells."""
    if attribute is None and listed.cell_sets:
        cells = np.arange(len(is_solid))
        return {name: np.isin(cells, members) for name, members in listed.cell_sets.items()}
    if (key := attribute or _group_data(listed.cell_data, is_solid)) is None:
        return {"1": is_solid}
    if key not in listed.cell_data:
        hint = suggest(key, listed.cell_data) if listed.cell_data else "It has none."
        raise InputError(f"mesh.groups: the file has no cell data '{key}'. {hint}")
    require_count(f"cells with the data '{key}'", len(is_solid), len(listed.cell_data[key]))
    if not numbers_groups(listed.cell_data[key][is_solid]):
        raise InputError(f"its cell data '{key}' is not one whole number per cell: set mesh.groups")
    tags = np.ravel(listed.cell_data[key])
    return {str(int(tag)): tags == tag for tag in np.unique(tags) if float(tag).is_integer()}


def numbers_groups(values: Array) -> bool:
    """Whether data has one whole number in each row."""
    is_whole = np.isfinite(values).all() and (values == np.rint(values)).all()
    return bool(values.size == len(values) and is_whole)


def _group_data(data: dict[str, Array], is_solid: Array) -> str | None:
    """The cell data that holds the groups, unless that would be a guess."""
    if known := [key for key in _GROUP_DATA if key in data]:
        return known[0]
    whole = [key for key, values in data.items() if numbers_groups(values[is_solid])]
    if len(whole) > 1 or (data and not whole):
        raise ambiguous_groups(list(data))
    return whole[0] if whole else None


def ambiguous_groups(keys: list[str]) -> InputError:
    """The refusal to guess which cell data holds the groups."""
    listing = ", ".join(f"'{key}'" for key in keys)
    return InputError(
        f"set mesh.groups to the cell data that numbers the materials. It has {listing}"
    )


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


def _mesh_data(block: Block, points: Array, regions: Array) -> MeshData:
    """The mesh of a block of cells."""
    cell_type = block.shape
    cells = block.nodes
    count = cells.shape[1]
    degree = next(
        (n for n in range(1, _HIGHEST_DEGREE + 1) if geometry_element(cell_type, n).dim >= count),
        _HIGHEST_DEGREE,
    )
    element = geometry_element(cell_type, degree)
    if element.dim != count and (cell_type, count) not in _SERENDIPITY:
        raise unsupported(f"{block.name} of {count} nodes")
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
