"""What multigrid needs of a Lagrange space: that of degree 1, and its rigid motions."""

from itertools import combinations

import dolfinx.fem
import numpy as np

from ..arrays import Array
from ..solvers.blocks import sparse_rows, triple_product
from ..solvers.inverse import Coarsening
from .constraints import Constraints, match_walls
from .continuum import Continuum, lagrange_space
from .interpolation import interpolation_matrix


def coarsen(space: dolfinx.fem.FunctionSpace, fine: Constraints, cell: Continuum) -> Coarsening:
    """The way from the periodic unknowns of `space` to those of degree 1. Collective."""
    comm = fine.comm
    size = space.dofmap.bs
    linear = lagrange_space(space.mesh, 1, tuple(space.value_shape))
    coarse = match_walls(linear, cell.enclosure, cell.clamped)
    if not 0 < comm.allreduce(int(coarse.free.sum())) < comm.allreduce(int(fine.free.sum())):
        return Coarsening(None, _rigid_motions(fine, size))
    nodes = size * space.dofmap.index_map.local_range[0] + np.flatnonzero(fine.free)[:, None]
    factors = (
        sparse_rows(comm, len(fine.free), nodes, np.ones(nodes.shape)),
        interpolation_matrix(linear, space),
        coarse.prolongation(np.ones(len(coarse.free))),
    )
    interpolation = triple_product(*factors)
    for factor in factors:
        factor.destroy()
    return Coarsening(interpolation, _rigid_motions(coarse, size))


def _rigid_motions(constraints: Constraints, size: int) -> Array | None:
    """Translations and rotations. Each small aggregate has them, though the cell cannot turn."""
    if size == 1:
        return None
    x = constraints.positions[constraints.free][::size]
    planes = list(combinations(range(size), 2))
    motions = np.zeros((len(x), size, size + len(planes)))
    motions[:, :, :size] = np.eye(size)
    for column, (a, b) in enumerate(planes, start=size):
        motions[:, a, column] = -x[:, b]
        motions[:, b, column] = x[:, a]
    return motions
