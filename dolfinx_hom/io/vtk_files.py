"""Lagrange fields in VTK's XML formats. Binary arrays take a tenth of the time of text."""

from base64 import b64encode
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ElementTree, SubElement

import dolfinx.plot
import numpy as np

from ..arrays import Array
from ..geometry.mesh.mesh_data import geometry_element
from ..geometry.mesh.point_location import coordinate_element

_TYPES = {"f8": "Float64", "i8": "Int64", "i4": "Int32", "u1": "UInt8"}


def write_series(folder: Path, stem: str, frames: list[tuple[float, dict[str, Any]]]) -> None:
    """Write `stem`.pvd for some times, each with named Functions on one space.

    Each rank of their mesh writes its own pieces. It does not communicate.
    """
    space = next(iter(frames[0][1].values())).function_space
    comm = space.mesh.comm
    root, collection = _document("Collection")
    topology, types, _ = dolfinx.plot.vtk_mesh(space)
    x = space.mesh.geometry.x[space.mesh.geometry.dofmaps[0]]
    grid = topology, types, _at_even_nodes(space, coordinate_element(space.mesh), x)
    for number, (time, fields) in enumerate(frames):
        arrays = _point_data(space, fields)
        index = f"{stem}{number:06}.pvtu"
        pieces = [f"{stem}_p{rank}_{number:06}.vtu" for rank in range(comm.size)]
        _save(_piece(grid, arrays), folder / pieces[comm.rank])
        SubElement(collection, "DataSet", timestep=repr(float(time)), part="0", file=index)
        if comm.rank == 0:
            _save(_index(pieces, arrays), folder / index)
    if comm.rank == 0:
        _save(root, folder / f"{stem}.pvd")


def _at_even_nodes(space: Any, element: Any, by_cell: Array) -> Array:
    """A field at the nodes of a space, once they are moved to equal steps, as VTK takes them.

    `by_cell` has the field's coefficients in `element`, as (cells, nodes, components).
    """
    even = geometry_element(space.mesh.basix_cell().name, space.element.basix_element.degree)
    nodes = space.dofmap.index_map
    values = np.zeros((nodes.size_local + nodes.num_ghosts, by_cell.shape[2]), by_cell.dtype)
    values[space.dofmap.list] = element.tabulate(0, even.points)[0, :, :, 0] @ by_cell
    return values


def _point_data(space: Any, fields: dict[str, Any]) -> dict[str, Array]:
    nodes = space.dofmap.index_map
    size = space.dofmap.bs
    ids = np.concatenate([np.arange(*nodes.local_range), nodes.ghosts]).astype(np.int64)
    ghosts = (np.arange(len(ids)) >= nodes.size_local).astype(np.uint8)
    arrays = {"vtkOriginalPointIds": ids[:, None], "vtkGhostType": ghosts[:, None]}
    for name, function in fields.items():
        by_cell = function.x.array.reshape(-1, size)[space.dofmap.list]
        values = _at_even_nodes(space, space.element.basix_element, by_cell)
        # VTK's vectors have three components.
        values = np.pad(values, [(0, 0), (0, (3 - size) * (size > 1))])
        arrays |= {f"{name}_real": values.real, f"{name}_imag": values.imag}
    return arrays


def _piece(mesh: tuple[Array, ...], arrays: dict[str, Array]) -> Element:
    topology, types, points = mesh
    root, grid = _document("UnstructuredGrid")
    piece = SubElement(
        grid, "Piece", NumberOfPoints=str(len(points)), NumberOfCells=str(len(types))
    )
    width = topology[0] if len(types) else 0
    cells = {
        "connectivity": topology.reshape(-1, width + 1)[:, 1:].astype(np.int32),
        "offsets": (width * np.arange(1, len(types) + 1)).astype(np.int32),
        "types": types.astype(np.uint8),
    }
    cells = {name: values.reshape(-1, 1) for name, values in cells.items()}
    for tag, named in (("Points", {"Points": points}), ("Cells", cells), ("PointData", arrays)):
        group = SubElement(piece, tag)
        for name, values in named.items():
            data = values.astype(values.dtype.newbyteorder("<")).tobytes()
            entry = SubElement(group, "DataArray", _layout(name, values), format="binary")
            entry.text = b64encode(len(data).to_bytes(8, "little") + data).decode()
    return root


def _index(pieces: list[str], arrays: dict[str, Array]) -> Element:
    root, grid = _document("PUnstructuredGrid")
    for tag, named in (("PPointData", arrays), ("PPoints", {"Points": np.empty((0, 3))})):
        group = SubElement(grid, tag)
        for name, values in named.items():
            SubElement(group, "PDataArray", _layout(name, values))
    for piece in pieces:
        SubElement(grid, "Piece", Source=piece)
    return root


def _layout(name: str, values: Array) -> dict[str, str]:
    kind = _TYPES[values.dtype.str[1:]]
    return {"type": kind, "Name": name, "NumberOfComponents": str(values.shape[1])}


def _document(kind: str) -> tuple[Element, Element]:
    # From version 2.1 on, the nodes of a Lagrange hexahedron are in the order that DOLFINx gives.
    root = Element(
        "VTKFile", type=kind, version="2.2", byte_order="LittleEndian", header_type="UInt64"
    )
    return root, SubElement(root, kind)


def _save(root: Element, path: Path) -> None:
    ElementTree(root).write(path, "utf-8", xml_declaration=True)
