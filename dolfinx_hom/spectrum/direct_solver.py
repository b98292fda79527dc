"""Bands by a full solve at every point."""

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from ..arrays import Array
from ..operators.bloch import BlochOperator
from ..parallel import share_out
from ..progress import report
from .band_table import BandTable
from .checkpoint import Checkpoint
from .eigenmodes import solve_modes


@dataclass(frozen=True, eq=False)
class DirectSolver:
    """Solves for `bands` bands, to well within the relative error `tol`."""

    operator: BlochOperator
    bands: int
    tol: float
    comm: MPI.Comm
    checkpoint: Checkpoint

    def solve(self, k: Array) -> BandTable:
        """The rows at wavevectors (points, d). Collective."""
        kpoint_comm, tables = self.operator.kpoint_comm(self.comm), []
        for start in range(0, len(k), 4 * kpoint_comm.size):
            tables += share_out(
                kpoint_comm, self._solve_or_recall, list(k[start : start + 4 * kpoint_comm.size])
            )
            report("solved %d of %d k-points", len(tables), len(k))
        return BandTable(np.array(tables))

    def _solve_or_recall(self, k: Array) -> Array:
        key = ("point", k, self.bands, self.tol)
        return self.checkpoint.once(lambda: self._solve_point(k), self.operator, *key)

    def _solve_point(self, k: Array) -> Array:
        # One more band shows whether the top one is repeated.
        count = max(self.bands, min(self.bands + 1, self.operator.dofs))
        modes = solve_modes(self.operator, k, count, vector_tolerance(self.tol))
        modes.expansion.release()
        rows = BandTable.from_modes(
            modes.values[None],
            modes.couplings[None],
            np.zeros((1, count)),
            self.tol,
            self.operator.lattice,
        )
        return rows.table[0, : self.bands]

    def close(self) -> None:
        """Nothing outlives a point's solve."""


def vector_tolerance(tol: float) -> float:
    """The accuracy of eigenvectors that makes the eigenvalues' error negligible beside `tol`."""
    return min(1e-5, 1e-3 * tol**0.5)
