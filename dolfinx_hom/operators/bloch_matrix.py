"""A constrained matrix P(k)ᴴAP(k) at many wavevectors, without a sparse product at each."""

import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from ..solvers.entries import Entries
from .constraints import bloch_phases


class BlochMatrix:
    """Sums a matrix's entries into those of the unknowns. The caller destroys it. Collective.

    Args:
        matrix: A, between copies of the unknowns.
        unknown: For each of this rank's copies, the global index of its unknown, or −1.
        translations: For each, the lattice vector by which it is moved.
        width: This rank's share of the unknowns.
    """

    def __init__(self, matrix: PETSc.Mat, unknown: Array, translations: Array, width: int) -> None:
        entries = Entries.of(matrix)
        rows = entries.rows
        columns = entries.halo.index
        seen = entries.halo.extend(np.column_stack([unknown, translations])).real
        is_moved = seen[:, 1:].any(axis=1)
        self._values = entries.values
        self._crossing = np.flatnonzero(is_moved[rows] | is_moved[columns])
        self._ends = rows[self._crossing], columns[self._crossing]
        self._translations = seen[:, 1:]

        numbers = np.rint(seen[:, 0]).astype(PETSc.IntType)
        self._pattern = PETSc.Mat().create(matrix.comm)
        self._pattern.setSizes(((width, None), (width, None)))
        self._pattern.setType("aij")
        self._pattern.setPreallocationCOO(numbers[rows], numbers[columns])

    def at(self, k: Array) -> PETSc.Mat:
        """A new matrix, for the caller to destroy."""
        phases = bloch_phases(self._translations, k)
        rows, columns = self._ends
        values = self._values.copy()
        values[self._crossing] *= phases[rows].conj() * phases[columns]
        matrix = self._pattern.duplicate()
        matrix.setValuesCOO(values)
        return matrix

    def destroy(self) -> None:
        """Free the pattern."""
        self._pattern.destroy()
