"""Pieces of a mesh that overlap, or that touch without sharing their nodes."""

import basix
import dolfinx.mesh
import numpy as np

from ...arrays import Array
from ...errors import InputError, show_point
from ...parallel import joined
from ..lattices.lattice import Lattice
from ..lattices.matching import equivalent
from .distribute import boundary_facets
from .point_location import coordinate_element, locate_points
from .unmatched_walls import UnmatchedWalls
from .walls import lies_among

# How far beyond a facet to look, as shares of the way from its cell's centre: for another cell
# that overlaps it, and for one that only a sliver parts from it.
_JUST_BEYOND = 1e-3
_SLIVER = 0.6
# A fault runs along a whole interface, so a sample of the facets finds it.
_MOST_PROBES = 600
# Facets this much smaller than the median lie in a cusp, where a true void is that thin.
_CUSP = 0.1
_REMEDY = "Fragment the shapes before meshing, so that neighbours share their nodes"


def refuse_overlaps(
    mesh: dolfinx.mesh.Mesh,
    lattice: Lattice,
    regions: Array | None = None,
    unmatched: UnmatchedWalls | None = None,
) -> None:
    """Refuse a mesh that has material beyond a facet with no neighbour. Collective.

    Given the `regions` of a serial mesh, also refuse one whose regions only slivers part. The
    `unmatched` walls have their neighbours in the next cell.
    """
    cells, centres, inward = _outer_facets(mesh)
    places = joined(mesh.comm, centres)
    labels = equivalent(places, lattice, 1e-8)
    depths = np.linalg.norm(joined(mesh.comm, inward), axis=1)
    is_lonely = np.bincount(labels)[labels] == 1
    if unmatched is not None:
        is_lonely &= ~lies_among(places, unmatched.facets.middles(unmatched.across_walls), lattice)
    lonely = np.flatnonzero(is_lonely)
    if not len(lonely):
        return
    lonely = lonely[depths[lonely] > _CUSP * np.median(depths[lonely])]
    lonely = lonely[:: len(lonely) // _MOST_PROBES + 1]
    places = places[lonely]
    outward = -joined(mesh.comm, inward)[lonely]
    if (found := locate_points(mesh, lattice, places + _JUST_BEYOND * outward, 1e-8).found).any():
        raise InputError(
            f"pieces of the mesh overlap near {show_point(places[found.argmax()])}. {_REMEDY}"
        )
    if regions is not None:
        beyond = locate_points(mesh, lattice, places + _SLIVER * outward)
        own = regions[cells[lonely]]
        across = beyond.rows[regions[beyond.cells] != own[beyond.rows]]
        parted = np.bincount(own[across], minlength=own.max() + 1) > 0.75 * np.bincount(own)
        if parted.any():
            where = show_point(places[across[parted[own[across]]][0]])
            raise InputError(
                f"two groups touch near {where} without sharing nodes, which leaves slivers of "
                f"void. {_REMEDY}. If the gap is meant, set mesh.connected = false"
            )


def _outer_facets(mesh: dolfinx.mesh.Mesh) -> tuple[Array, Array, Array]:
    """This rank's outer facets: their cells, their centres, and the way to the cells' centres."""
    dimension = mesh.topology.dim
    topology = mesh.topology
    facets = boundary_facets(mesh)
    behind = topology.connectivity(dimension - 1, dimension)
    cells = behind.array[behind.offsets[facets]]
    sides = np.array(basix.topology(mesh.basix_cell())[-2])
    local = (
        topology.connectivity(dimension, dimension - 1).array.reshape(-1, len(sides))[cells]
        == facets[:, None]
    ).argmax(axis=1)
    vertices = basix.geometry(mesh.basix_cell())
    middles = vertices[sides].mean(axis=1)
    table = coordinate_element(mesh).tabulate(1, middles)[..., 0][:, local]
    maps = np.einsum(
        "jfn,fni->fij", table, mesh.geometry.x[mesh.geometry.dofmaps[0][cells], :dimension]
    )
    return (
        cells,
        maps[..., 0],
        np.einsum("fij,fj->fi", maps[..., 1:], (vertices.mean(axis=0) - middles)[local]),
    )
