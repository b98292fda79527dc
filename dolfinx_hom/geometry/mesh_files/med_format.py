"""Reading MED files, as Salome, gmsh and meshio write them.

Each node and cell is in one *family*, and each family is in any number of named groups.
"""

from collections import defaultdict
from pathlib import Path

import h5py
import numpy as np

from ...arrays import Array
from ...errors import InputError
from .cell_list import Block, CellList, require_count, unsupported

# By MED's name: the shape, and the number of nodes.
_KINDS = {
    "PO1": ("point", 1),
    "SE2": ("interval", 2),
    "SE3": ("interval", 3),
    "SE4": ("interval", 4),
    "TR3": ("triangle", 3),
    "TR6": ("triangle", 6),
    "QU4": ("quadrilateral", 4),
    "QU8": ("quadrilateral", 8),
    "QU9": ("quadrilateral", 9),
    "TE4": ("tetrahedron", 4),
    "T10": ("tetrahedron", 10),
    "HE8": ("hexahedron", 8),
    "H20": ("hexahedron", 20),
    "H27": ("hexahedron", 27),
}
# VTK's order of the nodes of H27. All other cells have it already, or its mirror image.
_HEXAHEDRON_27 = [*range(20), 24, 22, 21, 23, 20, 25, 26]
_GROUP_NAME_BYTES = 80


def read_med(path: Path) -> CellList:
    """The one mesh of a MED file."""
    if not h5py.is_hdf5(path):
        raise InputError("it is no HDF5 file, so it is no MED file")
    try:
        with h5py.File(path, "r") as file:
            return _collect(file)
    except KeyError as error:
        raise InputError(f"it lacks a part of an unstructured MED mesh ({error})") from error
    except OSError as error:
        raise InputError(f"HDF5 cannot read it: {error}") from error


def _collect(file: h5py.File) -> CellList:
    names = list(file["ENS_MAA"])
    if len(names) != 1:
        raise InputError(f"it must hold one mesh, and holds {len(names)}: {', '.join(names)}")
    mesh = file["ENS_MAA"][names[0]]
    # From version 3 on, a mesh has steps in time, and its families are kept apart.
    step = mesh if "NOE" in mesh else mesh[min(mesh)]
    families = mesh["FAS"] if "FAS" in mesh else file.get(f"FAS/{names[0]}", {})

    points = _table(step["NOE/COO"], mesh.attrs["ESP"], "coordinates")
    blocks = [_block(kind, cells) for kind, cells in step["MAI"].items()]
    tags = np.concatenate([_families(step["MAI"][b.name], len(b.nodes)) for b in blocks])
    data = _cell_fields(file.get("CHA", {}), blocks)
    if tags.any():
        data["cell_tags"] = tags
    return CellList(
        points,
        blocks,
        cell_data=data,
        cell_sets=_groups(families.get("ELEME", {}), tags),
        node_sets=_groups(families.get("NOEUD", {}), _families(step["NOE"], len(points))),
    )


def _table(values: h5py.Dataset, columns: int, what: str) -> Array:
    """A table that is stored column by column."""
    require_count(what, values.attrs["NBR"] * columns, values.size)
    return np.asarray(values[()].reshape(columns, -1).T)


def _block(kind: str, cells: h5py.Group) -> Block:
    if kind not in _KINDS:
        raise unsupported(f"cells of type {kind}")
    shape, count = _KINDS[kind]
    nodes = _table(cells["NOD"], count, f"nodes of {kind} cells") - 1
    return Block(shape, nodes[:, _HEXAHEDRON_27] if kind == "H27" else nodes, kind)


def _families(members: h5py.Group, count: int) -> Array:
    """The family of each node or cell. Without a list, all are in family 0, of no group."""
    if "FAM" not in members:
        return np.zeros(count, dtype=int)
    require_count("numbers of families", count, members["FAM"].size)
    return np.asarray(members["FAM"][()])


def _groups(families: h5py.Group, tags: Array) -> dict[str, Array]:
    """The members of each named group."""
    numbers = defaultdict(list)
    for family in families.values():
        names = family["GRO/NOM"][()].tobytes() if "GRO" in family else b""
        for start in range(0, len(names), _GROUP_NAME_BYTES):
            name = names[start : start + _GROUP_NAME_BYTES].partition(b"\0")[0]
            numbers[name.decode(errors="replace").strip()].append(family.attrs["NUM"])
    return {name: np.flatnonzero(np.isin(tags, numbers[name])) for name in sorted(numbers)}


def _cell_fields(fields: h5py.Group, blocks: list[Block]) -> dict[str, Array]:
    """The first step of each field that has one number per cell. It is NaN where it has none."""
    data = {}
    for name, steps in fields.items():
        parts = [np.full(len(block.nodes), np.nan) for block in blocks]
        for part, block in zip(parts, blocks, strict=True):
            for profile in steps.get(f"{min(steps, default='')}/MAI.{block.name}", {}).values():
                if "CO" in profile and profile["CO"].size == len(part):
                    part[:] = profile["CO"][()]
        if not np.isnan(values := np.concatenate(parts)).all():
            data[name] = values
    return data
