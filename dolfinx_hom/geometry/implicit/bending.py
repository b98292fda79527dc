"""Bending fitted simplices onto their level sets, and measuring by how much they still miss."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import basix
import numpy as np

from ...arrays import Array
from ..lattices.matching import equivalent
from ..mesh.mesh_data import MeshData, facet_vertices, geometry_element
from .fitted_mesh import FittedMesh
from .level_sets import LevelSet, distance, gradient, project

# A node may move by this share of its cell's size.
_REACH = 0.4
# An edge bends with a surface if the sine of the angle between them is below this.
_SHALLOW = 0.8
# As a share of an edge's length. A larger bulge shows a function that is far from linear there.
_LARGEST_BULGE = 0.2


def split_flat_cells(mesh: FittedMesh) -> FittedMesh:
    """Halve the free edge of each cell that has two facets on one surface.

    Once bent, those facets would meet at 180°, where the cell's map is singular.
    """
    for _ in range(mesh.lattice.dimension):
        # Facets i and j leave out the edge between the vertices i and j.
        first, second = mesh.surfaces[:, mesh.edges].transpose(2, 0, 1)
        is_free = ~mesh.edge_constraints(max(mesh.surfaces.max(), 1))[0].any(axis=1)
        is_split = np.zeros(len(is_free), dtype=bool)
        is_split[mesh.edge_labels[(first == second) & (first > 0)]] = True
        if not (is_split & is_free).any():
            break
        mesh = mesh.split(np.where(is_split & is_free, 0.0, np.inf))[0]
    return mesh


def bend(mesh: FittedMesh, level_sets: Sequence[LevelSet], top: int) -> Iterator[MeshData]:
    """The mesh at each degree from 2 to `top`, with the new nodes of each on their surfaces."""
    data = mesh.as_data()
    extents = np.ptp(mesh.corners, axis=1).max(axis=1, keepdims=True)
    for degree in range(2, top + 1):
        data = data.raised()
        element = geometry_element(data.cell_type, degree)
        on_facet = np.zeros((element.dim, mesh.surfaces.shape[1]), dtype=bool)
        for facet, nodes in enumerate(element.entity_closure_dofs[-2]):
            on_facet[nodes, facet] = True
        on_facet[: on_facet.shape[1]] = False  # The vertices are as near as they can be.

        # One image of each node is projected, so that all of them move exactly alike.
        images = equivalent(data.points, mesh.lattice, 1e-11)
        x = data.points[np.unique(images, return_index=True)[1]]
        is_on, freedom = mesh.constraints(images[data.cells], on_facet, len(level_sets))
        reach = np.zeros(len(x))
        np.maximum.at(reach, images[data.cells], _REACH * extents)
        moves = project(level_sets, x, is_on, reach, mesh.lattice.length, freedom) - x
        if degree == 2:
            middles, bulges = _shallow_edges(data, images, mesh, level_sets)
            is_inner = ~is_on[middles].any(axis=1)
            moves[middles[is_inner]] = np.vecdot(freedom[middles], bulges[:, None])[is_inner]
        data = replace(data, points=data.points + moves[images])
        yield data


def _shallow_edges(
    data: MeshData, images: Array, mesh: FittedMesh, level_sets: Sequence[LevelSet]
) -> tuple[Array, Array]:
    """The middle nodes of the edges that leave a surface at a small angle, and how they bulge.

    Such an edge must bend along with the surface, or it would cross it. In a thin sheet all do.
    """
    length = mesh.lattice.length
    count = mesh.corners.shape[1]
    edges = np.array(basix.topology(basix.CellType[data.cell_type])[1])
    middles, first = np.unique(images[data.cells[:, count : count + len(edges)]], return_index=True)
    cells, which = np.divmod(first, len(edges))
    ends = mesh.corners[cells[:, None], edges[which]]
    is_on = mesh.vertex_constraints(len(level_sets))[0]
    touches = is_on[mesh.vertex_labels[cells[:, None], edges[which]]].any(axis=1)
    bulges = np.zeros((len(middles), count - 1))
    totals = np.zeros(len(middles))
    for level_set, own in zip(level_sets, touches.T, strict=True):
        start, end = ends[own].swapaxes(0, 1)
        middle = (start + end) / 2
        slopes = gradient(level_set, middle, length)
        sizes = np.linalg.norm(slopes, axis=1) + 1e-300
        steepness = np.abs(level_set(end) - level_set(start)) / sizes
        steepness /= np.linalg.norm(end - start, axis=1)
        weights = np.clip(2 - 2 * steepness / _SHALLOW, 0, 1)
        sags = ((level_set(start) + level_set(end)) / 2 - level_set(middle)) / sizes
        most = _LARGEST_BULGE * np.linalg.norm(end - start, axis=1)
        weights *= np.abs(sags) < most
        bulges[own] += (weights * np.clip(sags, -most, most) / sizes)[:, None] * slopes
        totals[own] += weights
    return middles, bulges / np.maximum(totals, 1)[:, None]


def volume_misses(data: MeshData, mesh: FittedMesh, level_sets: Sequence[LevelSet]) -> Array:
    """For each cell of a bent mesh, the net volume between its facets and their true surfaces."""
    dimension = mesh.lattice.dimension
    facet_type = basix.CellType.interval if dimension == 2 else basix.CellType.triangle
    points, weights = basix.make_quadrature(facet_type, 2 * data.degree + 3)
    vertices = basix.geometry(basix.CellType[data.cell_type])
    misses = np.zeros(len(data.cells))
    for facet, corners in enumerate(facet_vertices(data.cell_type)):
        reference = vertices[corners[0]] + points @ (vertices[corners[1:]] - vertices[corners[0]])
        for number, level_set in enumerate(level_sets, start=1):
            cells = np.flatnonzero(mesh.surfaces[:, facet] == number)
            x = replace(data, cells=data.cells[cells]).positions(reference)
            gaps = distance(level_set, x.reshape(-1, dimension), mesh.lattice.length)
            sides = mesh.corners[cells][:, corners[1:]] - mesh.corners[cells][:, corners[:1]]
            areas = np.sqrt(np.abs(np.linalg.det(sides @ sides.swapaxes(1, 2))))
            misses[cells] += areas * np.abs(gaps.reshape(x.shape[:2]) @ weights)
    return misses
