"""Reading XDMF meshes, as DOLFINx and meshio write them."""

from pathlib import Path
from xml.etree import ElementTree

from mpi4py import MPI

import dolfinx.io
import dolfinx.mesh
import numpy as np

from ...errors import InputError
from ..mesh.mesh_data import MeshData, facet_vertices, geometry_element
from ..mesh.point_location import coordinate_element
from .mesh_file import MeshFile
from .meshio_formats import read_with_meshio
from .meshio_groups import collect_mesh

_DIMENSIONS = {"polyv": 0, "polyl": 1, "edge_": 1, "trian": 2, "quadr": 2, "tetra": 3, "hexah": 3}


def read_xdmf(path: Path, materials: list[str], attribute: str | None) -> MeshFile:
    """The first grid's mesh. Its groups are the first attributes of cells and of facets.

    meshio reads one grid, and its own compressed data. DOLFINx reads its own several grids.
    """
    try:
        grids = ElementTree.parse(path).findall("Domain/Grid[Topology]")
    except ElementTree.ParseError as error:
        raise InputError(
            f"it is no XML ({error}): it is truncated, or of another format"
        ) from error
    for item in (item for grid in grids for item in grid.iter("DataItem")):
        data = (item.text or "").strip().split(":")[0]
        if item.get("Format") == "HDF" and not (path.parent / data).is_file():
            raise InputError(f"its data file {data} is missing")
    if not grids:
        raise InputError("it holds no XDMF grid")
    # DOLFINx marks its grids so, and meshio does not.
    if grids[0].get("GridType") != "Uniform" or len(grids) == 1:
        first = grids[0].find("Attribute[@Center='Cell']")
        try:
            mesh = read_with_meshio(path)
        except InputError:
            if grids[0].get("GridType") != "Uniform":
                raise
        else:
            return collect_mesh(
                mesh, materials, attribute or (None if first is None else first.get("Name"))
            )
    try:
        with dolfinx.io.XDMFFile(MPI.COMM_SELF, path, "r", _encoding(grids[0])) as file:
            _refuse_unused_nodes(file, grids[0].get("Name"))
            return _collect(file, grids, attribute)
    except RuntimeError as error:
        raise InputError(f"DOLFINx cannot read its grids: {error}") from error


def _refuse_unused_nodes(file: dolfinx.io.XDMFFile, name: str | None) -> None:
    used = np.unique(file.read_topology_data(name))
    if len(used) != used[-1] + 1 or used[-1] >= len(file.read_geometry_data(name)):
        raise InputError("it has several grids, and nodes that no cell uses: remove those nodes")


def _encoding(grid: ElementTree.Element) -> dolfinx.io.XDMFFile.Encoding:
    binary = any(item.get("Format") == "HDF" for item in grid.iter("DataItem"))
    return dolfinx.io.XDMFFile.Encoding.HDF5 if binary else dolfinx.io.XDMFFile.Encoding.ASCII


def _collect(
    file: dolfinx.io.XDMFFile, grids: list[ElementTree.Element], wanted: str | None
) -> MeshFile:
    mesh = file.read_mesh(name=grids[0].get("Name"))
    dimension, points, cells = mesh.topology.dim, mesh.geometry.x, mesh.geometry.dofmaps[0]
    mesh.topology.create_connectivity(dimension - 1, dimension)
    tags, chosen = {}, {}
    for grid in reversed(grids):
        topology, attribute = grid.find("Topology"), grid.find("Attribute[@Center='Cell']")
        if wanted and (named := [a for a in grid.iter("Attribute") if a.get("Name") == wanted]):
            chosen[dimension] = file.read_meshtags(mesh, grid.get("Name"), named[0].get("Name"))
        if topology is not None and attribute is not None:
            entity = _DIMENSIONS.get(topology.get("TopologyType", "").lower()[:5])
            if entity in (dimension, dimension - 1):
                tags[entity] = file.read_meshtags(mesh, grid.get("Name"), attribute.get("Name"))
    if wanted and not chosen:
        raise InputError(f"mesh.groups: the file has no cell data '{wanted}'")
    tags |= chosen
    regions = np.full(len(cells), 0 if dimension in tags else 1)
    if dimension in tags:
        regions[tags[dimension].indices] = tags[dimension].values
    cell_type, cmap = mesh.basix_cell().name, mesh.geometry.cmaps[0]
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
