"""Refusing unmatched walls that cannot be the two sides of one cut through a crystal."""

import numpy as np

from ...arrays import Array, distinct_rows
from ...errors import InputError, show_point
from ..lattices.lattice import Lattice
from .unmatched_walls import UnmatchedWalls
from .walls import FILE_NOISE

# The share of a facet that may lie opposite something else, by dimension. In 3D, two polygons of
# one curved outline leave slivers between them.
_STRAY_SHARE = {2: 1e-3, 3: 0.5}
# The same for all facets of one material on one wall.
_STRAY_SHARE_OF_ALL = 0.12


def require_walls_agree(walls: UnmatchedWalls, lattice: Lattice) -> None:
    """Refuse walls that miss each other, or differ in their materials."""
    facets = walls.facets
    kinds = facets.kinds
    count = len(kinds)
    vertices = facets.positions(np.arange(count), facets.corners)
    centres = vertices.mean(axis=1)
    first, which = distinct_rows(walls.steps)
    for number, step in enumerate(walls.steps[first]):
        own = which == number
        if not step.any():
            continue  # Pieces that touch inside the cell are refused as overlapping.
        vector = step @ lattice.vectors[lattice.periodic]
        apart = f"the opposite faces {show_point(vector)} apart do not match"
        gaps = walls.gaps[own]
        mean = np.average(gaps, weights=walls.areas[own])
        spread = np.average((gaps - mean) ** 2, weights=walls.areas[own]) ** 0.5
        if abs(mean) > FILE_NOISE * lattice.length + 3 * spread:
            raise InputError(f"{apart}: they miss each other by {abs(mean):.3g}. Check [lattice]")

        # A void's wall is a lone facet too, but lies in no plane that the tied ones have.
        tied = np.union1d(walls.slaves[own], walls.masters[own])
        on_wall = np.union1d(tied, _in_planes_of(vertices, tied, lattice))
        agrees = walls.areas * (kinds[walls.slaves] == kinds[walls.masters])
        faced = np.bincount(walls.slaves, agrees, count) + np.bincount(walls.masters, agrees, count)
        strays = np.maximum(walls.sizes - faced, 0)[on_wall]
        shares = strays / walls.sizes[on_wall]
        _, kind = np.unique(kinds[on_wall], return_inverse=True)
        of_all = np.bincount(kind, strays) / np.bincount(kind, walls.sizes[on_wall])
        # A small facet beside the outline can lie wholly in such a sliver.
        is_large = walls.sizes[on_wall] > (lattice.dimension - 2) * np.median(walls.sizes[on_wall])
        if (
            is_large & (shares > _STRAY_SHARE[lattice.dimension])
        ).any() or of_all.max() > _STRAY_SHARE_OF_ALL:
            place = show_point(centres[on_wall[strays.argmax()]].round(9))
            raise InputError(
                f"{apart}: their nodes differ, and so do their materials, voids or clamps near "
                f"{place}. Each material must go on across the wall"
            )


def _in_planes_of(vertices: Array, tied: Array, lattice: Lattice) -> Array:
    """The facets that lie in the plane of one of the flat walls among some others."""
    normals = np.linalg.svd(vertices[tied] - vertices[tied, :1])[2][:, -1]
    heights = np.vecdot(normals, vertices[tied, 0])
    planes = distinct_rows(np.abs(np.column_stack([normals, heights / lattice.length])).round(3))[0]
    found = []
    for plane in planes[: 2 * len(lattice.neighbours)]:
        misses = np.abs(vertices @ normals[plane] - heights[plane]).max(axis=1)
        found.append(np.flatnonzero(misses < 5 * FILE_NOISE * lattice.length))
    return np.concatenate(found)
