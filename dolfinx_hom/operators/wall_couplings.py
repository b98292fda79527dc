"""How the constrained matrices depend on k: through the few entries that cross a wall.

With P(k) the Bloch conditions, P(k)ᴴAP(k) = A_Γ + Σ_t (exp(ik·t) − 1) A_t, over the lattice
vectors t from the unknown of one node to that of its neighbour.
"""

import numpy as np
from petsc4py import PETSc

from ..arrays import Array, distinct_rows
from ..parallel import joined
from ..solvers.blocks import apply, inner
from ..solvers.entries import Entries
from .bloch import BlochOperator


class WallCouplings:
    """The A_t of the stiffness and of the mass. All methods are collective.

    Attributes:
        translations: One of each pair ±t, (pairs, d).
    """

    def __init__(self, operator: BlochOperator) -> None:
        lattice, self._comm = operator.lattice, operator.comm
        steps = np.rint(lattice.fractions(operator.constraints.translation))
        # One whole number per node stands for its steps, which saves memory on every entry.
        reach = 4 * int(joined(self._comm, np.abs(steps).max(initial=0)[None]).max()) + 1
        digits = reach ** np.arange(lattice.dimension)
        codes = (steps @ digits).astype(np.int32)
        crossing = [_crossing_entries(m, codes) for m in (operator.stiffness, operator.mass)]
        self._codes = np.unique(
            joined(self._comm, np.concatenate([np.abs(c[0][:, 0]) for c in crossing]))
        )
        steps = (self._codes[:, None] + reach // 2 * digits.sum()) // digits % reach - reach // 2
        self.translations: Array = steps @ lattice.vectors
        self._parts = [self._stack(len(codes), *entries) for entries in crossing]

    def project(self, left: Array, right: Array) -> Array:
        """The products leftᴴ A_±t right of nodal blocks, as (K or M, + or −, pairs, m, n)."""
        shape = (2, 2, len(self._codes), left.shape[1], right.shape[1])
        products = np.empty(shape, dtype=complex)
        for which, (matrix, places) in enumerate(self._parts):
            images = apply(matrix, right)
            for side, pair in np.ndindex(shape[1:3]):
                rows = places[:, 0] == (1 - 2 * side) * self._codes[pair]
                products[which, side, pair] = inner(self._comm, left[places[rows, 1]], images[rows])
        return products

    def _stack(
        self, nodes: int, keys: Array, columns: Array, values: Array
    ) -> tuple[PETSc.Mat, Array]:
        """The non-empty rows of all A_t as one matrix, and the (t, node) of each."""
        first, row = distinct_rows(keys)
        order, starts = np.argsort(row, kind="stable"), np.append(0, np.cumsum(np.bincount(row)))
        csr = (starts.astype(PETSc.IntType), columns[order], values[order])
        matrix = PETSc.Mat().createAIJ(
            ((len(first), None), (nodes, None)), csr=csr, comm=self._comm
        )
        matrix.assemble()
        return matrix, keys[first]

    def destroy(self) -> None:
        """Free the matrices."""
        for matrix, _ in self._parts:
            matrix.destroy()


def _crossing_entries(matrix: PETSc.Mat, codes: Array) -> tuple[Array, Array, Array]:
    """The (t, row), the column and the value of each entry that crosses a wall."""
    entries = Entries.of(matrix)
    gathered, index = entries.gather(codes[:, None])
    rows = entries.rows
    jumps = np.rint(gathered[:, 0]).astype(np.int32)[index] - codes[rows]
    crossing = np.flatnonzero(jumps)
    return (
        np.column_stack([jumps[crossing], rows[crossing]]),
        entries.columns[crossing],
        entries.values[crossing],
    )
