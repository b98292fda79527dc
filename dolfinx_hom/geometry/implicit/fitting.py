"""Fitting straight simplices to a surface: near vertices move onto it, and other edges are split.

Moving vertices first keeps the pieces from being thin.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ... import limits
from ...arrays import Array
from ...errors import InputError
from ..lattices.matching import representatives
from .fitted_mesh import FittedMesh
from .level_sets import LevelSet, crossing, distance, project

# A vertex moves onto a crossing that is nearer than this share of its edge.
_WARP = 0.38
# As a share of the cell's size: a vertex this near a surface lies on it.
_ON_SURFACE = 1e-8
# An edge is halved if it is this many times as long as it should be.
_TOO_LONG = 1.4


def refine(mesh: FittedMesh, size_at: Callable[[Array], Array]) -> FittedMesh:
    """Halve edges, the longest first, until each has about the size that is wanted there."""
    while True:
        ends = mesh.edge_ends
        lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
        is_long = lengths > _TOO_LONG * size_at(ends.mean(axis=1))
        if not is_long.any():
            return mesh
        # A cell that is split anywhere is split across its longest edge, which keeps its shape.
        labels = mesh.edge_labels
        longest = np.take_along_axis(labels, lengths[labels].argmax(axis=1)[:, None], 1)[:, 0]
        while not is_long[wanted := longest[is_long[labels].any(axis=1)]].all():
            is_long[wanted] = True
        count = (2.0 ** np.minimum(is_long[labels].sum(axis=1), 3)).sum()
        try:
            limits.enforce("cells around an implicit surface", count, limits.FITTED_CELLS)
        except InputError as error:
            raise InputError(f"{error}. Its details are too fine for so large a cell") from None
        mesh = mesh.split(np.where(is_long, -lengths, np.inf))[0]


def fit_to(
    mesh: FittedMesh, level_sets: Sequence[LevelSet], number: int
) -> tuple[FittedMesh, Array, Array]:
    """Fit a mesh to one of some surfaces. It stays fitted to the earlier ones.

    Returns:
        The new mesh, the cell that each of its own comes from, and whether each is inside.
    """
    level_set = level_sets[number]
    distances = distance(level_set, mesh.vertices, mesh.lattice.length)
    signs = np.sign(distances) * (np.abs(distances) > _ON_SURFACE * mesh.lattice.length)
    mesh, signs = _warp(mesh, level_sets, number, signs)

    is_crossing, points = _crossings(mesh, level_set, signs)
    split, weights, parents = mesh.split(np.where(is_crossing, 0.0, np.inf), points)
    # A piece has the sign of those among its vertices that are its parent's too.
    kept = np.where(weights == 1, signs[mesh.vertex_labels][parents, None], 0)
    sides = kept.sum(axis=(1, 2))
    sides[sides == 0] = level_set(split.corners[sides == 0].mean(axis=1))
    is_inside = sides < 0
    is_new = split.differs_across(is_inside) & (split.surfaces == 0)
    split = replace(split, surfaces=np.where(is_new, number + 1, split.surfaces))
    return onto_surfaces(split, level_sets), parents, is_inside


def onto_surfaces(mesh: FittedMesh, level_sets: Sequence[LevelSet]) -> FittedMesh:
    """The mesh with each vertex on the surfaces of its facets, as far as its cells allow."""
    is_on, freedom = mesh.vertex_constraints(len(level_sets))
    reach = np.zeros(len(is_on))
    extents = np.ptp(mesh.corners, axis=1).max(axis=1, keepdims=True)
    np.maximum.at(reach, mesh.vertex_labels, extents / 2)
    x = mesh.vertices
    return mesh.moved_safely(project(level_sets, x, is_on, reach, mesh.lattice.length, freedom) - x)


def _crossings(mesh: FittedMesh, level_set: LevelSet, signs: Array) -> tuple[Array, Array]:
    """Whether each labelled edge crosses the surface, and where its `edge_ends` do so."""
    is_crossing = np.zeros(len(mesh.edge_ends), dtype=bool)
    is_crossing[mesh.edge_labels] = signs[mesh.vertex_labels[:, mesh.edges]].prod(axis=2) < 0
    points = mesh.edge_ends.mean(axis=1)
    points[is_crossing] = crossing(level_set, *mesh.edge_ends[is_crossing].swapaxes(0, 1))
    return is_crossing, points


def _warp(
    mesh: FittedMesh, level_sets: Sequence[LevelSet], number: int, signs: Array
) -> tuple[FittedMesh, Array]:
    """Move vertices along their edges onto near crossings. Their signs become zero."""
    is_crossing, points = _crossings(mesh, level_sets[number], signs)
    edge_is_on, _ = mesh.edge_constraints(len(level_sets))
    vertex_is_on, freedom = mesh.vertex_constraints(len(level_sets))

    # Each end of each crossing edge is a candidate.
    cells, edges = np.nonzero(is_crossing[mesh.edge_labels])
    labels = mesh.edge_labels[cells, edges].repeat(2)
    ends = mesh.corners[cells[:, None], mesh.edges[edges]]
    vertices = mesh.vertex_labels[cells[:, None], mesh.edges[edges]].ravel()
    halves = (ends.mean(axis=1, keepdims=True) - ends).reshape(len(labels), ends.shape[2])
    ways = halves + (points - mesh.edge_ends.mean(axis=1))[labels]
    shares = np.linalg.norm(ways, axis=1) / np.linalg.norm(2 * halves, axis=1)
    leaves_plane = np.vecdot(freedom[vertices], halves[:, None]) - halves
    is_allowed = np.linalg.norm(leaves_plane, axis=1) < 1e-9 * np.linalg.norm(halves, axis=1)
    is_allowed &= (edge_is_on[labels] | ~vertex_is_on[vertices]).all(axis=1) & (shares < _WARP)

    chosen = np.flatnonzero(is_allowed)
    chosen = chosen[np.unique(representatives(vertices[chosen], shares[chosen]))]
    moves = np.zeros_like(mesh.vertices)
    moves[vertices[chosen]] = ways[chosen]
    costs = np.zeros(len(moves))
    costs[vertices[chosen]] = shares[chosen]
    while True:
        # A cell with all its vertices on the surface would be flat once it is bent onto it.
        is_spoilt = ((signs == 0) | (costs > 0))[mesh.vertex_labels].all(axis=1)
        is_spoilt |= mesh.crushed_by(moves)
        culprits = mesh.vertex_labels[is_spoilt & costs[mesh.vertex_labels].any(axis=1)]
        if not len(culprits):
            return mesh.moved(moves), np.where(costs > 0, 0, signs)
        farthest = np.take_along_axis(culprits, costs[culprits].argmax(axis=1)[:, None], 1)
        moves[farthest] = 0
        costs[farthest] = 0
