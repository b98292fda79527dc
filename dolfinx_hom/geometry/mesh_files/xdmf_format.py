"""Reading XDMF meshes, as DOLFINx and meshio write them."""

from pathlib import Path
from xml.etree import ElementTree

from mpi4py import MPI

import dolfinx.io
import dolfinx.mesh
import h5py
import numpy as np

from ...arrays import Array
from ...errors import InputError
from ..lattices.matching import coincident
from ..mesh.mesh_data import MeshData, facet_vertices, geometry_element
from ..mesh.point_location import coordinate_element
from .cell_groups import ambiguous_groups, collect_mesh, numbers_groups
from .cell_list import require_count
from .mesh_file import MeshFile
from .meshio_formats import read_with_meshio

_DIMENSIONS = {"polyv": 0, "polyl": 1, "edge_": 1, "trian": 2, "quadr": 2, "tetra": 3, "hexah": 3}


def read_xdmf(path: Path, materials: list[str], attribute: str | None) -> MeshFile:
    """The first grid's mesh. Its groups are the first attributes of cells and of facets.

    meshio reads one grid, and its own compressed data. DOLFINx reads its own several grids.
    """
    try:
        document = ElementTree.parse(path)
    except ElementTree.ParseError as error:
        cause = "it is truncated, or broken" if b"<Xdmf" in path.read_bytes() else "it is no XDMF"
        raise InputError(f"{cause} ({error})") from error
    for item in document.iterfind("Domain/Grid[Topology]//DataItem[@Format='HDF']"):
        if not (path.parent / _hdf_address(item)[0]).is_file():
            raise InputError(f"its data file {_hdf_address(item)[0]} is missing")
    grids = document.findall("Domain/Grid[Topology]")
    collected = document.findall("Domain/Grid/Grid")
    if not grids:
        nested = "its grids all lie within a collection, which is not supported"
        raise InputError(nested if collected else "it holds no XDMF grid")
    beside = document.findall("Domain/Grid[@CollectionType='Spatial']/Grid")
    _refuse_further_pieces(grids + beside, path.parent)

    # DOLFINx marks its grids so, and meshio does not.
    may_be_dolfinx = grids[0].get("GridType") == "Uniform"
    if not may_be_dolfinx or len(grids + collected) == 1:
        try:
            listed = read_with_meshio(path, "xdmf", "an XDMF file")
        except InputError:
            if not may_be_dolfinx:
                raise
        else:
            _require_all_cells(grids[0], len(listed.dimensions))
            first = grids[0].find("Attribute[@Center='Cell']")
            attribute = attribute or (None if first is None else first.get("Name"))
            return collect_mesh(listed, materials, attribute)
    try:
        with dolfinx.io.XDMFFile(MPI.COMM_SELF, path, "r", _encoding(grids[0])) as file:
            _refuse_unused_nodes(file, grids[0].get("Name"))
            return _collect(file, grids, _cell_functions(collected), path.parent, attribute)
    except RuntimeError as error:
        raise InputError(f"DOLFINx cannot read its grids: {error}") from error


def _hdf_address(item: ElementTree.Element) -> tuple[str, str]:
    """The file and the data set that a DataItem names."""
    file, _, name = (item.text or "").strip().rpartition(":")
    return file, name


def _numbers(item: ElementTree.Element, folder: Path) -> Array:
    """The numbers of a DataItem, in its shape."""
    try:
        shape = [int(count) for count in item.get("Dimensions", "-1").split()]
        if item.get("Format") != "HDF":
            return np.array((item.text or "").split(), dtype=float).reshape(shape)
        name, data = _hdf_address(item)
        with h5py.File(folder / name, "r") as file:
            return np.asarray(file[data][()], dtype=float).reshape(shape)
    except (ValueError, KeyError, OSError) as error:
        raise InputError(f"one of its data items is not what it declares ({error})") from error


def _refuse_further_pieces(grids: list[ElementTree.Element], folder: Path) -> None:
    """Further grids may copy the first one's nodes, but not reach beyond them."""
    items = [item for grid in grids for item in grid.findall("Geometry/DataItem")[:1]]
    items = [item for item in items if not item.get("Reference")]
    distinct = list({item.text: item for item in items}.values())
    if len(distinct) < 2:
        return
    first, *others = (_numbers(item, folder) for item in distinct)
    for other in others:
        if other.shape[1:] == first.shape[1:]:
            places = coincident(np.vstack([first, other]), 0.0)
            if np.isin(places[len(first) :], places[: len(first)]).all():
                continue
        raise InputError("it holds several meshes or pieces, each with its own nodes: write one")


def _require_all_cells(grid: ElementTree.Element, found: int) -> None:
    for topology in grid.findall("Topology"):
        if (declared := topology.get("NumberOfElements", "")).isdecimal():
            require_count("cells", int(declared), found)


def _cell_functions(collected: list[ElementTree.Element]) -> dict[str, ElementTree.Element]:
    """The first step of each function on cells. A complex DOLFINx writes two parts of each."""
    functions: dict[str, ElementTree.Element] = {}
    for grid in collected:
        for attribute in grid.findall("Attribute[@Center='Cell'][DataItem]"):
            name = attribute.get("Name", "")
            if name != f"imag_{grid.get('Name')}":
                name = name.removeprefix("real_") if name == f"real_{grid.get('Name')}" else name
                functions.setdefault(name, attribute.findall("DataItem")[0])
    return functions


def _groups_in_functions(
    functions: dict[str, ElementTree.Element], folder: Path, wanted: str | None
) -> Array | None:
    """The values of the function that numbers the materials, if there is one."""
    if wanted and wanted not in functions:
        raise InputError(f"mesh.groups: the file has no cell data '{wanted}'")
    values = {
        name: _numbers(functions[name], folder) for name in ([wanted] if wanted else functions)
    }
    whole = [name for name in values if numbers_groups(values[name])]
    if len(whole) > 1:
        raise ambiguous_groups(whole)
    if wanted and not whole:
        raise InputError(f"its cell data '{wanted}' is not one whole number per cell")
    return values[whole[0]].ravel().astype(int) if whole else None


def _refuse_unused_nodes(file: dolfinx.io.XDMFFile, name: str | None) -> None:
    used = np.unique(file.read_topology_data(name))
    if len(used) != used[-1] + 1 or used[-1] >= len(file.read_geometry_data(name)):
        raise InputError("it has several grids, and nodes that no cell uses: remove those nodes")


def _encoding(grid: ElementTree.Element) -> dolfinx.io.XDMFFile.Encoding:
    binary = any(item.get("Format") == "HDF" for item in grid.iter("DataItem"))
    return dolfinx.io.XDMFFile.Encoding.HDF5 if binary else dolfinx.io.XDMFFile.Encoding.ASCII


def _collect(
    file: dolfinx.io.XDMFFile,
    grids: list[ElementTree.Element],
    functions: dict[str, ElementTree.Element],
    folder: Path,
    wanted: str | None,
) -> MeshFile:
    mesh = file.read_mesh(name=grids[0].get("Name"))
    dimension = mesh.topology.dim
    points = mesh.geometry.x
    cells = mesh.geometry.dofmaps[0]
    mesh.topology.create_connectivity(dimension - 1, dimension)
    tags = {}
    chosen = {}
    for grid in reversed(grids):
        topology = grid.find("Topology")
        attribute = grid.find("Attribute[@Center='Cell']")
        if wanted and (named := [a for a in grid.iter("Attribute") if a.get("Name") == wanted]):
            chosen[dimension] = file.read_meshtags(mesh, grid.get("Name"), named[0].get("Name"))
        if topology is not None and attribute is not None:
            entity = _DIMENSIONS.get(topology.get("TopologyType", "").lower()[:5])
            if entity in (dimension, dimension - 1):
                tags[entity] = file.read_meshtags(mesh, grid.get("Name"), attribute.get("Name"))
    _require_all_cells(grids[0], len(cells))
    tags |= chosen
    regions = np.ones(len(cells), dtype=int)
    if chosen or (dimension in tags and not wanted):
        regions[:] = 0
        regions[tags[dimension].indices] = tags[dimension].values
    elif (values := _groups_in_functions(functions, folder, wanted)) is not None:
        require_count("cells with a material", len(cells), len(values))
        regions = values[mesh.topology.original_cell_index]
    cell_type = mesh.basix_cell().name
    cmap = mesh.geometry.cmaps[0]
    data = MeshData.unclamped(cell_type, cmap.degree, points.copy(), cells.copy(), regions)
    if cmap.degree > 2:  # From cubics on, a file's nodes need not be equispaced.
        theirs = coordinate_element(mesh)
        weights = theirs.tabulate(0, geometry_element(cell_type, cmap.degree).points)[0, :, :, 0]
        data = data.with_cell_nodes(weights @ points[cells])
    boundaries = {}
    if facets := tags.get(dimension - 1):
        corners = facet_vertices(cell_type).shape[1]
        for value in np.unique(facets.values):
            nodes = dolfinx.mesh.entities_to_geometry(mesh, dimension - 1, facets.find(value))
            boundaries[str(value)] = points[nodes[:, :corners]]
    return MeshFile(data, boundaries=boundaries)
