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
    """The A_t of matrices with the operator's pattern. All methods are collective.

    Attributes:
        translations: One of each pair ±t, (pairs, d).
    """

    def __init__(self, operator: BlochOperator) -> None:
        lattice = operator.lattice
        self._comm = operator.comm
        steps = np.rint(lattice.fractions(operator.constraints.translation))
        # One whole number per node stands for its steps, which saves memory on every entry.
        reach = 4 * int(joined(self._comm, np.abs(steps).max(initial=0)[None]).max()) + 1
        digits = reach ** np.arange(lattice.dimension)
        self._node_codes = (steps @ digits).astype(np.int32)
        self._parts: dict[int, tuple[PETSc.Mat, PETSc.Mat, Array]] = {}
        jumps = self._split(operator.stiffness)[1][:, 0]
        self._codes = np.unique(joined(self._comm, np.abs(jumps)))
        steps = (self._codes[:, None] + reach // 2 * digits.sum()) // digits % reach - reach // 2
        self.translations: Array = steps @ lattice.vectors

    def project(self, matrix: PETSc.Mat, left: Array, right: Array) -> Array:
        """The products leftᴴ A_±t right of nodal blocks, as (+ or −, pairs, m, n)."""
        products = np.empty((2, len(self._codes), left.shape[1], right.shape[1]), dtype=complex)
        stacked, places = self._split(matrix)
        images = apply(stacked, right)
        for side, pair in np.ndindex(products.shape[:2]):
            rows = places[:, 0] == (1 - 2 * side) * self._codes[pair]
            products[side, pair] = inner(self._comm, left[places[rows, 1]], images[rows])
        return products

    def _split(self, matrix: PETSc.Mat) -> tuple[PETSc.Mat, Array]:
        """The non-empty rows of all its A_t as one matrix, and the (t, node) of each."""
        if id(matrix) not in self._parts:
            keys, columns, values = _crossing_entries(matrix, self._node_codes)
            first, row = distinct_rows(keys)
            order = np.argsort(row, kind="stable")
            starts = np.append(0, np.cumsum(np.bincount(row)))
            csr = (starts.astype(PETSc.IntType), columns[order], values[order])
            sizes = (len(first), None), (len(self._node_codes), None)
            stacked = PETSc.Mat().createAIJ(sizes, csr=csr, comm=self._comm)
            stacked.assemble()
            self._parts[id(matrix)] = matrix, stacked, keys[first]  # It must keep its id.
        return self._parts[id(matrix)][1:]

    def destroy(self) -> None:
        """Free the matrices."""
        for _, stacked, _ in self._parts.values():
            stacked.destroy()


def _crossing_entries(matrix: PETSc.Mat, codes: Array) -> tuple[Array, Array, Array]:
    """The (t, row), the column and the value of each entry that crosses a wall."""
    entries = Entries.of(matrix)
    rows = entries.rows
    halo = entries.halo
    jumps = halo.extend(codes[:, None])[:, 0].real.astype(np.int32)[halo.index] - codes[rows]
    crossing = np.flatnonzero(jumps)
    return (
        np.column_stack([jumps[crossing], rows[crossing]]),
        entries.columns[crossing],
        entries.values[crossing],
    )
