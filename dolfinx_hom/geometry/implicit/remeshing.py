"""Coarsening fitted tetrahedra with MMG, and improving their shapes.

MMG knows no periodicity. So each pass keeps the walls of its window as they are, and the next one
takes a window whose walls lie elsewhere.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...arrays import Array, distinct_rows
from ...errors import ComputationError, InputError
from ..lattices.matching import coincident
from ..mesh.mesh_data import facet_vertices
from .fitted_mesh import FLAT, FittedMesh
from .fitting import onto_surfaces
from .level_sets import LevelSet

# Where each pass has its walls, in cells. No point lies on the walls of four successive ones.
_WINDOWS = (0.0, 0.5, 0.25, 0.75, 0.1)
# The sizes alone decide how closely the facets follow a surface, so its distance is left loose.
_OPTIONS = {"verbose": -1, "hausd": 0.05, "hgrad": 2.0, "hgradreq": 4.0, "ar": 75.0, "nofem": 1}
# MMG's numbers for surfaces start here, clear of those that it gives to facets itself.
_FIRST_SURFACE = 1_000_000


def require_remesher() -> Any:
    """The module of MMG, which is an optional extra."""
    try:
        import mmgpy
    except ImportError as error:
        raise InputError(
            "implicit shapes and smooth pictures in 3D are meshed with MMG, which is the extra "
            "`remesh`. Install it with: pip install mmgpy"
        ) from error
    return mmgpy


def remesh(
    mesh: FittedMesh,
    level_sets: Sequence[LevelSet],
    size_at: Callable[[Array], Array],
    shifts: Array,
) -> FittedMesh:
    """A mesh of the same regions with cells of the wanted sizes. Flat surfaces keep their facets.

    `shifts` says along which of the lattice's vectors cells may move.
    """
    lattice = mesh.lattice
    for start in _WINDOWS:
        steps = np.floor(lattice.fractions(mesh.corners.mean(axis=1)) - start) * shifts
        window = replace(mesh, corners=mesh.corners - (steps @ lattice.vectors)[:, None])
        mesh = onto_surfaces(_one_pass(window, size_at), level_sets)
    return mesh


def _one_pass(mesh: FittedMesh, size_at: Callable[[Array], Array]) -> FittedMesh:
    data = mesh.as_data()
    length = mesh.lattice.length
    is_fixed = data.is_outer | (mesh.surfaces == FLAT)
    is_listed = is_fixed | (mesh.surfaces != 0)
    first = distinct_rows(np.sort(data.facets[is_listed], axis=1))[0]
    triangles = data.facets[is_listed][first]
    surfaces = mesh.surfaces[is_listed][first]
    ridges = _ridges(triangles[surfaces != 0], surfaces[surfaces != 0])

    mmg = require_remesher().MmgMesh3D()
    mmg.set_mesh_size(len(data.points), len(data.cells), 0, len(triangles), 0, len(ridges))
    mmg.set_vertices(data.points / length)
    cells = np.where((mesh.volumes < 0)[:, None], data.cells[:, [1, 0, 2, 3]], data.cells)
    mmg.set_tetrahedra(_indices(cells), _indices(mesh.regions))
    mmg.set_triangles(_indices(triangles), _indices(surfaces + _FIRST_SURFACE))
    mmg.set_required_triangles(_indices(np.flatnonzero(is_fixed[is_listed][first])))
    if len(ridges):
        mmg.set_edges(_indices(ridges))
        mmg.set_ridge_edges(_indices(np.arange(len(ridges))))
    mmg["metric"] = size_at(data.points)[:, None] / length
    try:
        mmg.remesh(**_OPTIONS)
    except RuntimeError as error:
        raise ComputationError(f"MMG cannot improve the mesh: {error}") from error

    cells, regions = mmg.get_elements_with_refs()
    triangles, references = mmg.get_triangles_with_refs()
    facets = cells[:, facet_vertices("tetrahedron")].reshape(-1, 3)
    labels = coincident(np.sort(np.vstack([triangles, facets]), axis=1), 0.5)
    surfaces = np.zeros(labels.max() + 1, dtype=int)
    surfaces[labels[: len(triangles)]] = np.where(
        references > 0.9 * _FIRST_SURFACE, references - _FIRST_SURFACE, 0
    )
    corners = length * mmg.get_vertices()[cells]
    return FittedMesh(
        mesh.lattice,
        corners,
        regions.astype(int),
        surfaces[labels[len(triangles) :]].reshape(-1, 4),
    )


def _ridges(triangles: Array, surfaces: Array) -> Array:
    """The edges at which triangles of two surfaces meet."""
    edges = np.sort(triangles[:, facet_vertices("triangle")], axis=2).reshape(-1, 2)
    first, which = distinct_rows(edges)
    differs = surfaces.repeat(3) != surfaces.repeat(3)[first][which]
    return np.asarray(edges[first[np.unique(which[differs])]])


def _indices(values: Array) -> Array:
    return np.ascontiguousarray(values, dtype=np.int32)
