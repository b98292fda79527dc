"""Reading XDMF meshes, as DOLFINx and meshio write them."""

from pathlib import Path
from xml.etree import ElementTree

from mpi4py import MPI

import basix
import dolfinx.io
import dolfinx.mesh
import numpy as np

from ...errors import InputError
from ..mesh.mesh_data import MeshData, facet_vertices, geometry_element
from .mesh_file import MeshFile

_DIMENSIONS = {"polyv": 0, "polyl": 1, "edge_": 1, "trian": 2, "quadr": 2, "tetra": 3, "hexah": 3}


def read_xdmf(path: Path) -> MeshFile:
    """The first grid's mesh. The first cell and facet attributes are its groups."""
    try:
        grids = ElementTree.parse(path).findall("Domain/Grid[Topology]")
        for item in (item for grid in grids for item in grid.iter("DataItem")):
            data = (item.text or "").strip().split(":")[0]
            if item.get("Format") == "HDF" and not (path.parent / data).is_file():
                raise InputError(f"its data file {data} is missing")
        if not grids:
            raise InputError("it holds no grid")
        with dolfinx.io.XDMFFile(MPI.COMM_SELF, path, "r", _encoding(grids[0])) as file:
            return _collect(file, grids)
    except (ElementTree.ParseError, RuntimeError) as error:
        raise InputError(f"the file is truncated or damaged: {error}") from error


def _encoding(grid: ElementTree.Element) -> dolfinx.io.XDMFFile.Encoding:
    binary = any(item.get("Format") == "HDF" for item in grid.iter("DataItem"))
    return dolfinx.io.XDMFFile.Encoding.HDF5 if binary else dolfinx.io.XDMFFile.Encoding.ASCII


def _collect(file: dolfinx.io.XDMFFile, grids: list[ElementTree.Element]) -> MeshFile:
    mesh = file.read_mesh(name=grids[0].get("Name"))
    dimension, points, cells = mesh.topology.dim, mesh.geometry.x, mesh.geometry.dofmaps[0]
    mesh.topology.create_connectivity(dimension - 1, dimension)
    tags = {}
    for grid in reversed(grids):
        topology, attribute = grid.find("Topology"), grid.find("Attribute[@Center='Cell']")
        if topology is not None and attribute is not None:
            entity = _DIMENSIONS.get(topology.get("TopologyType", "").lower()[:5])
            if entity in (dimension, dimension - 1):
                tags[entity] = file.read_meshtags(mesh, grid.get("Name"), attribute.get("Name"))
    regions = np.full(len(cells), 0 if dimension in tags else 1)
    if dimension in tags:
        regions[tags[dimension].indices] = tags[dimension].values
    cell_type, cmap = mesh.basix_cell().name, mesh.geometry.cmaps[0]
    data = MeshData.unclamped(cell_type, cmap.degree, points.copy(), cells.copy(), regions)
    if cmap.degree > 2:  # From cubics on, a file's nodes need not be equispaced.
        variant = basix.LagrangeVariant(cmap.variant)
        theirs = basix.create_element(
            basix.ElementFamily.P, mesh.basix_cell(), cmap.degree, variant
        )
        weights = theirs.tabulate(0, geometry_element(cell_type, cmap.degree).points)[0, :, :, 0]
        data = data.with_cell_nodes(weights @ points[cells])
    boundaries = {}
    if facets := tags.get(dimension - 1):
        corners = facet_vertices(cell_type).shape[1]
        for value in np.unique(facets.values):
            nodes = dolfinx.mesh.entities_to_geometry(mesh, dimension - 1, facets.find(value))
            boundaries[str(value)] = points[nodes[:, :corners]]
    return MeshFile(data, boundaries=boundaries)
