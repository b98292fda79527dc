"""Bending straight tetrahedra onto the model's curves and surfaces.

The degree rises one step at a time, and each step moves only the new nodes on the boundary. So the
terms of degree m in a cell's map are of size hᵐ, which high-order elements need (Lenoir's
construction). gmsh's own nodes of degree 6 give a coarse sphere's volume eight times less well.
"""

from collections.abc import Callable
from functools import partial
from itertools import combinations
from typing import Any

import basix
import numpy as np

from ...arrays import Array
from ..lattices.matching import coincident
from ..mesh.gmsh_session import extract_nodes
from ..mesh.mesh_data import MeshData, geometry_element
from .shapes import Ball, Cylinder

# Each degree that a mesh can have needs its own compiled forms, so there are few.
_DEGREES = (2, 4, 6)
# Every step lands on the curve, and they only even out the nodes along it.
_CURVE_SAMPLES = 64
_CURVE_STEPS = 5
_SURFACE_SAMPLES = 32
_SURFACE_STEPS = 8
# In a cell of unit size.
_ON_SHAPE = 1e-5


def bend_mesh(
    gmsh: Any, mesh: MeshData, surfaces: list[Ball | Cylinder], volumes: Array, tolerance: float
) -> MeshData:
    """Curve the mesh of gmsh's model until each region has its volume to a relative tolerance.

    `surfaces` are the curved shapes, as they stand in the model.
    """
    # Surfaces go first, so that a curve on a surface has the last word.
    curved = [
        entity
        for entity in gmsh.model.getEntities(2) + gmsh.model.getEntities(1)
        if gmsh.model.getType(*entity) not in ("Line", "Plane")
        and len(gmsh.model.mesh.getElementTypes(*entity))
    ]
    if not curved:
        return mesh
    shapes = [_shape_of(gmsh, tag, surfaces) for dimension, tag in curved if dimension == 2]
    mesh = _split_slivers(gmsh, mesh, curved[: len(shapes)], shapes)
    edges, faces = (_lying_on(gmsh, mesh, curved, dimension) for dimension in (1, 2))
    # The kernel's own projection can land on the far side of a trimmed sphere or circle.
    projections: list[Callable[[Array], Array]] = [
        shape.project if shape else partial(_onto_surface, gmsh, tag)
        for shape, (_, tag) in zip(shapes, curved, strict=False)
    ]
    projections += [partial(_onto_curve, gmsh, tag) for _, tag in curved[len(shapes) :]]
    for degree in range(2, _DEGREES[-1] + 1):
        element = geometry_element("tetrahedron", degree)
        mesh = mesh.raised()
        inner = [mesh.cells[:, np.array(element.entity_dofs[n], dtype=int)] for n in (1, 2)]
        for project, on_edge, on_face in zip(projections, edges, faces, strict=True):
            if len(nodes := np.union1d(inner[0][on_edge], inner[1][on_face])):
                mesh.points[nodes] = project(mesh.points[nodes])
        if degree in _DEGREES and mesh.volume_error(volumes) <= tolerance:
            break
    return mesh


def _split_slivers(
    gmsh: Any, mesh: MeshData, patches: list[tuple[int, int]], shapes: list[Ball | Cylinder | None]
) -> MeshData:
    """Halve the free edge of each cell that has two faces on one smooth surface.

    Once bent, those faces would meet at 180°, where the cell's map is singular.
    """
    on_patch = np.array(_lying_on(gmsh, mesh, patches, 2))
    counts = [
        on_patch[[other is shape for other in shapes]].any(axis=0).sum(axis=1)
        for shape in set(shapes)
    ]
    if not len(slivers := np.flatnonzero((np.array(counts) == 2).any(axis=0))):
        return mesh
    meshed = [e for e in gmsh.model.getEntities(2) if len(gmsh.model.mesh.getElementTypes(*e))]
    free = ~np.any(_lying_on(gmsh, mesh.select(slivers), meshed, 1), axis=0)
    ends = mesh.cells[slivers][:, basix.topology(basix.CellType.tetrahedron)[1]][free]
    points = mesh.points
    cells = mesh.cells.copy()
    regions = mesh.regions
    for first, second in np.unique(np.sort(ends, axis=1), axis=0):
        around = (cells == first).any(axis=1) & (cells == second).any(axis=1)
        halves = [
            np.where(cells[around] == end, len(points), cells[around]) for end in (first, second)
        ]
        cells[around] = halves[0]
        cells = np.vstack([cells, halves[1]])
        regions = np.append(regions, regions[around])
        points = np.vstack([points, (points[first] + points[second]) / 2])
    return MeshData.unclamped("tetrahedron", 1, points, cells, regions)


def _shape_of(gmsh: Any, surface: int, shapes: list[Ball | Cylinder]) -> Ball | Cylinder | None:
    """The shape on which the nodes of a model's surface lie. A CAD solid's face has none."""
    nodes = gmsh.model.mesh.getNodes(2, surface, True, False)[1].reshape(-1, 3)
    # A small patch can have all its nodes on its rim, which other shapes share.
    middle = np.mean(gmsh.model.getParametrizationBounds(2, surface), axis=0)
    nodes = np.vstack([nodes[:20], gmsh.model.getValue(2, surface, middle)])
    misses = [np.abs(shape.project(nodes) - nodes).max() for shape in shapes]
    return shapes[np.argmin(misses)] if min(misses, default=1) < _ON_SHAPE else None


def _onto_surface(gmsh: Any, surface: int, x: Array) -> Array:
    """The nearest points of a model's surface, by Gauss-Newton steps from the nearest sample."""
    model = gmsh.model
    low, high = model.getParametrizationBounds(2, surface)
    steps = np.indices((_SURFACE_SAMPLES,) * 2).reshape(2, -1).T
    samples = low + (high - low) * (steps + 0.5) / _SURFACE_SAMPLES
    places = model.getValue(2, surface, samples.ravel()).reshape(-1, 3)
    uv = samples[(np.vecdot(places, places) - 2 * x @ places.T).argmin(axis=1)]
    for _ in range(_SURFACE_STEPS):
        tangents = model.getDerivative(2, surface, uv.ravel()).reshape(-1, 2, 3)
        misses = x - model.getValue(2, surface, uv.ravel()).reshape(-1, 3)
        step = (misses[:, None] @ np.linalg.pinv(tangents, 1e-9))[:, 0]
        # Near a pole a small way is a large angle.
        uv = uv + np.clip(step, -0.1 * (high - low), 0.1 * (high - low))
    return np.asarray(model.getValue(2, surface, uv.ravel()).reshape(-1, 3))


def _onto_curve(gmsh: Any, curve: int, x: Array) -> Array:
    """The nearest points of a model's curve, by Gauss-Newton steps from the nearest sample."""
    model = gmsh.model
    low, high = np.ravel(gmsh.model.getParametrizationBounds(1, curve))
    samples = low + (high - low) * (np.arange(_CURVE_SAMPLES) + 0.5) / _CURVE_SAMPLES
    t = samples[
        np.linalg.norm(
            x[:, None] - model.getValue(1, curve, samples).reshape(-1, 3), axis=2
        ).argmin(axis=1)
    ]
    for _ in range(_CURVE_STEPS):
        tangents = model.getDerivative(1, curve, t).reshape(-1, 3)
        misses = x - model.getValue(1, curve, t).reshape(-1, 3)
        t = np.clip(t + np.vecdot(misses, tangents) / np.vecdot(tangents, tangents), low, high)
    return np.asarray(model.getValue(1, curve, t).reshape(-1, 3))


def _lying_on(
    gmsh: Any, mesh: MeshData, entities: list[tuple[int, int]], dimension: int
) -> list[Array]:
    """For each model entity, a mask of the cells' edges (or faces) that lie on it."""
    tags, points = extract_nodes(gmsh)
    centres = mesh.points[
        mesh.cells[:, basix.topology(basix.CellType.tetrahedron)[dimension]]
    ].mean(axis=2)
    groups = [centres.reshape(-1, 3)]
    for entity in entities:
        elements = gmsh.model.mesh.getElements(*entity)[2][0].reshape(-1, entity[0] + 1)
        parts = np.array(list(combinations(range(entity[0] + 1), dimension + 1)), dtype=int)
        corners = points[np.searchsorted(tags, elements[:, parts.reshape(-1, dimension + 1)])]
        groups.append(corners.mean(axis=2).reshape(-1, 3))
    labels = coincident(np.vstack(groups), 1e-13)
    own, *theirs = np.split(labels, np.cumsum([len(group) for group in groups])[:-1])
    return [np.isin(own, wanted).reshape(centres.shape[:2]) for wanted in theirs]
