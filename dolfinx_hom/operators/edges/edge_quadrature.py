"""Integrals over edge elements, as dense products of basix's tables.

On a curved cell, UFL differentiates the Piola map before it takes the curl, although those terms
cancel. Its kernels are therefore many times slower than these products, and take long to compile.
"""

from collections.abc import Callable, Iterator

import basix
import numpy as np

from ...arrays import Array, adjoint, real_if_exact
from ...physics.maxwell import CURL, FIELD, side_by_side
from .edge_basis import EdgeBasis

# Both the curl and the field.
BOTH = slice(0, 6)
# The values at quadrature points that are worked on at once, so that they stay in the cache.
_BATCH_ENTRIES = 400_000

# Gives the matrices (cells, points or 1, n, n) of a form on some of this rank's cells.
type Weights = Callable[[slice], Array]


class EdgeQuadrature:
    """A rule on every cell that this rank owns. Its integrals are means over the unit cell.

    A `part` is `CURL`, `FIELD` or `BOTH`: the values of a field that take part in a form.

    Attributes:
        points: The rule's reference points.
        weights: Their weights.
        jacobians: ∂x/∂ξ there, (cells, points, d, d).
        shares: Each point's share of the unit cell, (cells, points).
    """

    def __init__(self, basis: EdgeBasis, degree: int, volume: float) -> None:
        self.points, self.weights = basix.make_quadrature(basis.edges.cell_type, degree)
        self.jacobians = basis.jacobians(self.points)
        self.shares = self.weights * np.abs(np.linalg.det(self.jacobians)) / volume
        self._basis = basis
        self._table = basis.tabulate(self.points)
        self._maps = [basis.piola_map(self.jacobians, part) for part in (CURL, FIELD)]

    def cell_matrices(self, weights: Weights, part: slice) -> Iterator[tuple[slice, Array]]:
        """Runs of cells, with their matrices (cells, nodes, nodes) of a form."""
        table = self._table[:, part]
        size = table.shape[2]
        for cells in self._batches(table.size):
            maps = self._piola(part, cells)
            pulled = adjoint(maps) @ weights(cells) @ maps * self.shares[cells, :, None, None]
            tested = (real_if_exact(pulled) @ table).reshape(len(maps), -1, size)
            matrices = _times_real(table.reshape(-1, size).T, tested)
            half = self._basis.orient(matrices, cells).swapaxes(1, 2)
            yield cells, self._basis.orient(half, cells).swapaxes(1, 2)

    def values(self, local: Array, part: slice, cells: slice = slice(None)) -> Array:
        """Fields at the points, (cells, points, 3, fields), from those cells' coefficients."""
        table = self._table[:, part]
        reference = _times_real(table.reshape(-1, table.shape[2]), local)
        shape = len(local), *table.shape[:2], local.shape[2]
        return np.asarray(self._piola(part, cells) @ reference.reshape(shape))

    def loads(self, values: Array, part: slice, cells: slice = slice(None)) -> Array:
        """Each cell's loads (cells, nodes, fields), from sources at its points."""
        table = self._table[:, part].reshape(-1, self._table.shape[2])
        pulled = adjoint(self._piola(part, cells)) @ values * self.shares[cells, :, None, None]
        return _times_real(table.T, pulled.reshape(len(values), len(table), values.shape[3]))

    def product(self, weights: Weights, part: slice, nodal: Array) -> Array:
        """The matrix of a form times a nodal block, without that matrix's rounding. Collective."""
        local = self._basis.local(nodal)
        loads = np.empty(local.shape, dtype=complex)
        for cells in self._batches(3 * len(self.points) * max(nodal.shape[1], 1)):
            sources = weights(cells) @ self.values(local[cells], part, cells)
            loads[cells] = self.loads(sources, part, cells)
        return self._basis.sum_loads(loads)

    def _piola(self, part: slice, cells: slice) -> Array:
        of_curl, of_field = (maps[cells] for maps in self._maps)
        if part == BOTH:
            return side_by_side(of_curl, of_field)
        return of_curl if part == CURL else of_field

    def _batches(self, entries_per_cell: int) -> Iterator[slice]:
        step = _BATCH_ENTRIES // entries_per_cell + 1
        for start in range(0, self._basis.cell_count, step):
            yield slice(start, min(start + step, self._basis.cell_count))


def _times_real(matrix: Array, blocks: Array) -> Array:
    """A real matrix times some blocks, in real arithmetic."""
    blocks = np.ascontiguousarray(blocks)
    return np.asarray((matrix @ blocks.view(float)).view(blocks.dtype))
