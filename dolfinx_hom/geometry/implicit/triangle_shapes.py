"""Improving fitted triangles. A surface that crosses another leaves thin ones beside it."""

from collections.abc import Sequence

import numpy as np

from ...arrays import Array
from .feature_sizes import SizeField
from .fitted_mesh import FittedMesh
from .fitting import onto_surfaces, refine
from .level_sets import LevelSet

_ROUNDS = 3
_MOST_FLIPS = 30
# Triangles near a corner are at most this many times as large as its shortest edge.
_AROUND_CORNER = 2.0
# As a share of the cell's size. No edge is made shorter for the sake of a corner.
_SHORTEST = 1e-4


def improve_triangles(mesh: FittedMesh, level_sets: Sequence[LevelSet]) -> FittedMesh:
    """The same regions with better angles, and with sizes that grow gently from each corner."""
    mesh = _relax(mesh, len(level_sets))
    is_on, freedom = mesh.vertex_constraints(len(level_sets))
    holds = is_on.sum(axis=1) + 2 - np.rint(np.trace(freedom, axis1=1, axis2=2))
    if not (is_corner := holds > 1).any():
        return mesh
    lengths = np.linalg.norm(np.diff(mesh.corners[:, mesh.edges], axis=2), axis=3)
    shortest = np.full(len(holds), np.inf)
    np.minimum.at(shortest, mesh.vertex_labels[:, mesh.edges], lengths)
    sizes = np.maximum(_AROUND_CORNER * shortest[is_corner], _SHORTEST * mesh.lattice.length)
    mesh = refine(mesh, SizeField(mesh.vertices[is_corner], sizes, mesh.lattice))
    return _relax(onto_surfaces(mesh, level_sets), len(level_sets))


def _relax(mesh: FittedMesh, count: int) -> FittedMesh:
    """Flip edges toward a Delaunay mesh, and move free vertices toward their neighbours' mean."""
    for _ in range(_ROUNDS):
        mesh = _flipped(mesh)
        is_on, freedom = mesh.vertex_constraints(count)
        moves = np.zeros_like(mesh.vertices)
        np.add.at(moves, mesh.vertex_labels, mesh.corners.mean(1, keepdims=True) - mesh.corners)
        moves /= np.bincount(mesh.vertex_labels.ravel())[:, None]
        moves[is_on.any(axis=1)] = 0
        mesh = mesh.moved_safely(np.vecdot(freedom, moves[:, None]))
    return _flipped(mesh)


def _flipped(mesh: FittedMesh) -> FittedMesh:
    """Flip each free edge whose two opposite angles add up to more than 180°."""
    for _ in range(_MOST_FLIPS):
        labels = mesh.facet_labels.ravel()
        order = np.argsort(labels, kind="stable")
        sides = np.column_stack([order[:-1], order[1:]])[np.diff(labels[order]) == 0]
        cells, apexes = np.divmod(sides[mesh.surfaces.ravel()[sides[:, 0]] == 0], 3)
        # The vertices of both triangles, with the one opposite their common edge first.
        turned = (apexes[..., None] + np.arange(3)) % 3
        corners = mesh.corners[cells[..., None], turned]
        legs = (corners[:, :, 1:] - corners[:, :, :1]) @ [1, 1j]
        excess = np.abs(np.angle(legs[..., 0] / legs[..., 1])).sum(axis=1) - np.pi
        worst = np.zeros(len(mesh.corners))
        np.maximum.at(worst, cells, excess[:, None])
        chosen = np.flatnonzero((excess > 1e-6) & (worst[cells] == excess[:, None]).all(axis=1))
        chosen = chosen[_is_first_use(cells[chosen])]
        if not len(chosen):
            break
        mesh = _with_flips(mesh, cells[chosen], turned[chosen])
    return mesh


def _is_first_use(cells: Array) -> Array:
    """Whether each pair of cells shares none with an earlier pair."""
    is_first = np.zeros(cells.size, dtype=bool)
    is_first[np.unique(cells, return_index=True)[1]] = True
    return np.asarray(is_first.reshape(cells.shape).all(axis=1))


def _with_flips(mesh: FittedMesh, cells: Array, turned: Array) -> FittedMesh:
    """Replace pairs of triangles (p, a, b) and (q, a, b) by (a, p, q) and (b, p, q)."""
    own, other = mesh.corners[cells[..., None], turned].swapaxes(0, 1)
    own_sides, other_sides = mesh.surfaces[cells[..., None], turned].swapaxes(0, 1)
    # The other triangle may lie in the next cell of the crystal, and may list b before a.
    q = other[:, 0] + (own[:, 1:] - other[:, 1:]).mean(axis=1)
    is_reversed = np.vecdot(own[:, 2] - own[:, 1], other[:, 2] - other[:, 1]) < 0
    other_sides = np.where(is_reversed[:, None], other_sides[:, [0, 2, 1]], other_sides)
    corners = mesh.corners.copy()
    surfaces = mesh.surfaces.copy()
    for cell, kept, lost in zip(cells.T, (1, 2), (2, 1), strict=True):
        corners[cell] = np.stack([own[:, kept], own[:, 0], q], axis=1)
        surfaces[cell] = np.column_stack([0 * cell, other_sides[:, lost], own_sides[:, lost]])
    return FittedMesh(mesh.lattice, corners, mesh.regions, surfaces)
