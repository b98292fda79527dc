"""The modes of a finite sample with true walls that lie nearest its band edge."""

from contextlib import ExitStack, closing

import numpy as np
import ufl

from ..arrays import Array
from ..errors import InputError
from ..parallel import extent
from ..solvers.blocks import apply, column_products, combine, diagonal
from ..solvers.eigen import ritz_pairs
from ..solvers.general_eigen import NearestPairs
from ..solvers.lost_eigenvalues import search_until_complete
from .band_edge import edge_side
from .equation import EnvelopeEquation
from .trapped_modes import local_bands

_SPARE = 4
_MOST_SEARCHES = 30
_REPEATED = 1e-7
_RESIDUAL = 1e-8
# The search starts this share of the modes' spacing inside the gap, since one may lie on the edge.
_OFF_EDGE = 0.37


def sample_modes(equation: EnvelopeEquation, count: int) -> tuple[Array, list[Array]]:
    """The λ of the `count` modes that are nearest the edge, and their nodal fields. Collective.

    With a profile, the edge is that of the cells which reach farthest into the gap.
    """
    fields = equation.fields
    A, M = equation.matrices
    if count + _SPARE >= A.getSize()[0] // 2:
        raise InputError(f"the macroscopic mesh has too few unknowns for {count} modes")
    side = edge_side(equation.model, fields.dimension)
    everywhere = np.ones(len(fields.points), dtype=bool)
    edge = side * (side * local_bands(equation, everywhere)[:, 0]).min()
    curvature = equation.coefficients.curvature
    spacing = curvature * (np.pi / fields.size) ** 2
    target = edge - side * _OFF_EDGE * spacing
    _, unit = extent(fields.comm, diagonal(M))

    def nearest(block: Array) -> tuple[Array, Array]:
        values, basis = ritz_pairs(A, M, block, _REPEATED)
        order = np.argsort(np.abs(values - edge), kind="stable")
        order = order[~_are_false(equation, basis, side * (edge - values), side)[order]]
        return values[order], basis[:, order]

    with ExitStack() as cleanup:
        shifted = combine([(1 / (spacing * unit), A), (-target / (spacing * unit), M)])
        mass = combine([(1 / unit, M)])
        for matrix in (shifted, mass):
            cleanup.callback(matrix.destroy)
        solver = cleanup.enter_context(closing(NearestPairs(shifted, mass)))
        asked = count + _SPARE

        def search(known: tuple[Array, Array]) -> tuple[Array, Array] | None:
            nonlocal asked
            values, basis = nearest(np.hstack([known[1], solver.search(asked, _RESIDUAL)[1]]))
            if len(known[0]) < count:
                asked += max(count - len(values), 0)
                return values, basis
            is_new = np.abs(values[:count] - known[0][:count]).max() > 1e-6 * spacing
            return (values, basis) if is_new else None

        nothing = np.zeros(0), np.empty((A.getLocalSize()[0], 0))
        values, basis = search_until_complete(nothing, search, _MOST_SEARCHES)
    return values[:count], [equation.to_nodal(column) for column in basis.T[:count]]


def _are_false(equation: EnvelopeEquation, basis: Array, bindings: Array, side: int) -> Array:
    """Which modes lie in the gap only by the pull of walls that bind false states."""
    walls = [wall for wall in equation.walls if wall.has_false_state]
    if not walls:
        return np.zeros(len(bindings), dtype=bool)
    U = ufl.TrialFunction(equation.space)
    V = ufl.TestFunction(equation.space)
    matrix = equation.inner_matrix(equation.boundary(U, V, walls))
    pulls = -side * column_products(equation.fields.comm, basis, apply(matrix, basis))
    matrix.destroy()
    return np.asarray(equation.fields.comm.bcast((bindings > 0) & (pulls > bindings)))
