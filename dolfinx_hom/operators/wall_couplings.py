"""How the constrained matrices depend on k: through the few entries that cross a wall.

With P(k) the Bloch conditions, P(k)ᴴAP(k) = A_Γ + Σ_t (exp(ik·t) − 1) A_t. The matrix A_t has the
entries of A that join two copies whose translations differ by the lattice vector t.
"""

from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from ..arrays import Array, distinct_rows
from ..parallel import joined
from ..solvers.blocks import apply, inner
from ..solvers.entries import Entries
from .bloch import BlochOperator


@dataclass(frozen=True, eq=False)
class _CrossingRows:
    """The non-empty rows of all the A_t of one matrix, stacked into a single one.

    Attributes:
        source: The matrix A. Holding it keeps its `id` from being used again.
        stacked: The rows.
        codes: For each row, the code of its t.
        copies: For each row, the local copy that it belongs to.
    """

    source: PETSc.Mat
    stacked: PETSc.Mat
    codes: Array
    copies: Array


class WallCouplings:
    """The A_t of matrices with the pattern of an operator's stiffness. Methods are collective.

    Args:
        operator: The discretised medium.
        further: Some more t to list, in whole steps, which other terms of the caller's have.

    Attributes:
        steps: One of each pair ±t, in whole steps, (pairs, d).
        translations: The same as lattice vectors.
    """

    def __init__(self, operator: BlochOperator, further: Array | None = None) -> None:
        self._comm = operator.comm
        self._constraints = operator.constraints
        self._known: dict[int, _CrossingRows] = {}
        distinct = self._constraints.distinct_steps
        further = distinct[:0] if further is None else further

        # The steps of a t are the digits of one whole number, its code, which saves memory on
        # every entry. The base is so wide that the difference of two codes can still be read.
        base = 4 * int(np.abs(np.vstack([distinct, further])).max()) + 1
        digits = base ** np.arange(operator.lattice.dimension)
        self._copy_codes = (self._constraints.steps @ digits).astype(np.int32)

        crossing = joined(self._comm, np.unique(self._crossing_rows(operator.stiffness).codes))
        self._codes = np.unique(np.abs(np.append(crossing, further @ digits))).astype(int)
        middle = base // 2
        self.steps: Array = (self._codes[:, None] + middle * digits.sum()) // digits % base - middle
        self.translations: Array = self.steps @ operator.lattice.vectors

    def project(self, matrix: PETSc.Mat, left: Array, right: Array) -> tuple[Array, Array]:
        """The products leftᴴ A_t right, and those for −t, each as (pairs, m, n).

        `left` and `right` are periodic nodal blocks.
        """
        crossing = self._crossing_rows(matrix)
        left = self._constraints.copies(left)
        images = apply(crossing.stacked, self._constraints.copies(right))

        def products(codes: Array) -> Array:
            found = np.empty((len(codes), left.shape[1], right.shape[1]), dtype=complex)
            for pair, code in enumerate(codes):
                rows = crossing.codes == code
                found[pair] = inner(self._comm, left[crossing.copies[rows]], images[rows])
            return found

        return products(self._codes), products(-self._codes)

    def destroy(self) -> None:
        """Free the matrices."""
        for crossing in self._known.values():
            crossing.stacked.destroy()

    def _crossing_rows(self, matrix: PETSc.Mat) -> _CrossingRows:
        if id(matrix) not in self._known:
            with self._constraints.between_copies(matrix) as lifted:
                keys, columns, values = _crossing_entries(lifted, self._copy_codes)
            first, row = distinct_rows(keys)
            order = np.argsort(row, kind="stable")
            starts = np.append(0, np.cumsum(np.bincount(row))).astype(PETSc.IntType)
            sizes = (len(first), None), (len(self._copy_codes), None)
            csr = starts, columns[order], values[order]
            stacked = PETSc.Mat().createAIJ(sizes, csr=csr, comm=self._comm)
            stacked.assemble()
            self._known[id(matrix)] = _CrossingRows(matrix, stacked, *keys[first].T)
        return self._known[id(matrix)]


def _crossing_entries(matrix: PETSc.Mat, codes: Array) -> tuple[Array, Array, Array]:
    """The (code of t, row), the column and the value of each entry that crosses a wall."""
    entries = Entries.of(matrix)
    rows = entries.rows
    halo = entries.halo
    column_codes = halo.extend(codes[:, None])[:, 0].real.astype(np.int32)[halo.index]
    jumps = column_codes - codes[rows]
    crossing = np.flatnonzero(jumps)
    keys = np.column_stack([jumps[crossing], rows[crossing]])
    return keys, entries.columns[crossing], entries.values[crossing]
