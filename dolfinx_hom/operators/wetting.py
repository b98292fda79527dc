"""Where the fluids of a mesh meet its solids, and where they meet free voids."""

from dataclasses import dataclass

import dolfinx.la
import numpy as np

from ..arrays import Array
from ..geometry.mesh.unmatched_walls import UnmatchedWalls, cell_facets, find_unmatched_walls
from ..parallel import joined, total
from .continuum import Continuum
from .wall_matching import outer_twins


@dataclass(frozen=True, eq=False)
class Wetting:
    """Some facets of this rank's part of a mesh.

    Attributes:
        wet: The sides of solid cells that have a fluid beyond them, as rows (cell, facet of it).
        clamped: The local facets on which a solid is clamped.
        free_surface: Those on which a fluid has no pressure. A clamped void is a rigid wall to it.
    """

    wet: Array
    clamped: Array
    free_surface: Array


def find_wetting(continuum: Continuum) -> Wetting:
    """Look across every facet, also to another rank or through a wall. Collective."""
    mesh = continuum.mesh
    comm = mesh.comm
    dimension = mesh.topology.dim
    owned = mesh.topology.index_map(dimension).size_local
    assert continuum.is_fluid is not None
    is_fluid = continuum.is_fluid[:owned]
    facets = cell_facets(mesh)[:owned]

    fluids = dolfinx.la.vector(mesh.topology.index_map(dimension - 1))
    np.add.at(fluids.array, facets[is_fluid].ravel(), 1)
    fluids.scatter_reverse(dolfinx.la.InsertMode.add)
    fluids.scatter_forward()
    touches_fluid = fluids.array > 0

    outer, labels, mine = outer_twins(mesh, continuum.enclosure)
    on_voids = outer[np.bincount(labels)[mine] == 1]
    if (walls := continuum.unmatched) is not None:
        on_voids = np.setdiff1d(on_voids, facets[walls.mask(walls.tied, facets.shape, comm.rank)])
    free_surface = np.setdiff1d(on_voids[touches_fluid[on_voids]], continuum.clamped)
    touches_fluid[outer] = np.bincount(labels, joined(comm, touches_fluid[outer]))[mine] > 0

    clamped = np.intersect1d(continuum.clamped, facets[~is_fluid])
    is_wet = touches_fluid[facets] & ~is_fluid[:, None]
    return Wetting(np.argwhere(is_wet), clamped, free_surface)


def unmatched_walls_of(continuum: Continuum, cells: Array) -> UnmatchedWalls | None:
    """The unmatched walls of the local cells in a mask, as if all others were voids. Collective."""
    if continuum.unmatched is None:
        return None
    facets = continuum.unmatched.facets
    comm = continuum.mesh.comm
    is_mine = facets.ranks == comm.rank
    marks = np.zeros(len(is_mine))
    marks[is_mine] = cells[facets.cells[is_mine]]
    kept = total(comm, marks) > 0
    return find_unmatched_walls(facets.select(kept), continuum.enclosure)
