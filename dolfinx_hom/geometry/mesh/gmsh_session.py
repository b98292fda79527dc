"""Opening gmsh, and translating its elements to ours."""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import ComputationError, InputError
from .mesh_data import MeshData, geometry_element

FAMILIES = {
    "Line": "interval",
    "Triangle": "triangle",
    "Quadrilateral": "quadrilateral",
    "Tetrahedron": "tetrahedron",
    "Hexahedron": "hexahedron",
}
# Silent, repeatable, and raising errors instead of logging them.
_OPTIONS = {"General.Terminal": 0, "General.NumThreads": 1, "General.AbortOnError": 2}


@contextmanager
def gmsh_model(options: dict[str, float] | None = None) -> Iterator[Any]:
    """The gmsh module with a new, silent model. A caller's own session is left as it was."""
    try:
        import gmsh
    except (ImportError, OSError) as error:
        raise ComputationError(
            f"gmsh does not load ({error}). On Debian or Ubuntu its libraries come with: apt-get "
            "install libglu1-mesa libgl1 libxcursor1 libxinerama1 libxft2 libgomp1"
        ) from error
    with ExitStack() as cleanup:
        if gmsh.isInitialized():
            cleanup.enter_context(_callers_session_aside(gmsh))
        else:
            gmsh.initialize([], readConfigFiles=False, interruptible=False)
            cleanup.callback(gmsh.finalize)
            gmsh.option.setNumber("General.Terminal", 0)
            gmsh.model.add("dolfinx_hom")
        for name, value in (_OPTIONS | (options or {})).items():
            gmsh.option.setNumber(name, value)
        yield gmsh


@contextmanager
def _callers_session_aside(gmsh: Any) -> Iterator[None]:
    """Work in a new model with default options. gmsh's options are global, and shape our mesh."""
    model = gmsh.model.getCurrent()
    terminal = gmsh.option.getNumber("General.Terminal")
    extent = gmsh.option.getNumber("General.BoundingBoxSize")
    with TemporaryDirectory() as folder:
        saved = str(Path(folder, "callers.opt"))
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.write(saved)
        gmsh.option.restoreDefaults()
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.model.add("dolfinx_hom")
        try:
            yield
        finally:
            gmsh.model.remove()
            gmsh.option.restoreDefaults()
            gmsh.option.setNumber("General.Terminal", 0)
            # The default element size follows the extent of whichever model was built last.
            gmsh.model.add("dolfinx_hom")
            for x in (0, extent / 3**0.5):
                gmsh.model.geo.addPoint(x, x, x)
            gmsh.model.geo.synchronize()
            gmsh.merge(saved)
            gmsh.model.remove()
            gmsh.model.setCurrent(model)
            gmsh.option.setNumber("General.Terminal", terminal)


@contextmanager
def native_output_hidden() -> Iterator[None]:
    """A context in which the CAD kernel cannot print. Its words would spoil a command's JSON."""
    sys.stdout.flush()
    saved = os.dup(1)
    with open(os.devnull, "wb") as sink:
        os.dup2(sink.fileno(), 1)
    try:
        yield
    finally:
        ctypes.CDLL(None).fflush(None)
        os.dup2(saved, 1)
        os.close(saved)


def describe_element(gmsh: Any, element_type: int) -> tuple[str, int, Array | None]:
    """The basix cell, the degree, and where basix's nodes stand among gmsh's.

    The last is None for an incomplete (serendipity) element.
    """
    name, dimension, degree, count, local, _ = gmsh.model.mesh.getElementProperties(element_type)
    if name.split()[0] not in FAMILIES:
        raise InputError(f"elements of type '{name}' are not supported")
    cell_type = FAMILIES[name.split()[0]]
    ours = _gmsh_reference_points(cell_type, degree)
    if len(ours) != count:
        return cell_type, degree, None
    theirs = local.reshape(count, dimension)
    return cell_type, degree, np.linalg.norm(ours[:, None] - theirs, axis=2).argmin(axis=1)


def extract_nodes(gmsh: Any) -> tuple[Array, Array]:
    """All node tags in ascending order, and their coordinates (nodes, 3)."""
    tags, coordinates, _ = gmsh.model.mesh.getNodes(returnParametricCoord=False)
    order = np.argsort(tags)
    return tags[order], coordinates.reshape(-1, 3)[order]


def extract_mesh(gmsh: Any, dimension: int, region_of: dict[int, int]) -> MeshData:
    """The mesh of the entities in `region_of`, with three coordinates per node."""
    types = gmsh.model.mesh.getElementTypes(dimension)
    if len(types) != 1:
        names = " and ".join(gmsh.model.mesh.getElementProperties(t)[0] for t in types)
        raise InputError(f"the mesh must have one type of cell, and has {names or 'none'}")
    cell_type, degree, order = describe_element(gmsh, types[0])
    tags, points = extract_nodes(gmsh)
    width = gmsh.model.mesh.getElementProperties(types[0])[3]
    blocks = [
        gmsh.model.mesh.getElementsByType(types[0], e)[1].reshape(-1, width) for e in region_of
    ]
    cells = np.searchsorted(tags, np.concatenate(blocks))
    regions = np.repeat(list(region_of.values()), [len(block) for block in blocks])
    if order is not None:
        return MeshData.unclamped(cell_type, degree, points, cells[:, order], regions)
    local = np.pad(_gmsh_reference_points(cell_type, degree), [(0, 0), (0, 3 - dimension)])
    weights = gmsh.model.mesh.getBasisFunctions(types[0], local.ravel(), "Lagrange")[1]
    mesh = MeshData.unclamped(cell_type, degree, points, cells, regions)
    return mesh.with_cell_nodes(weights.reshape(len(local), width) @ points[cells])


def _gmsh_reference_points(cell_type: str, degree: int) -> Array:
    """Basix's nodes in gmsh's reference cell, which spans [−1, 1] unless it is a simplex."""
    points = geometry_element(cell_type, degree).points
    return points if cell_type in ("triangle", "tetrahedron") else 2 * points - 1
