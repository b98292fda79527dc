"""Bands by a full solve at every point."""

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from ..arrays import Array
from ..operators.bloch import BlochOperator
from ..parallel import share_out
from ..progress import report_count
from .band_table import BandTable
from .checkpoint import Checkpoint
from .eigenmodes import nearest_run, solve_modes, solve_modes_near

# Frequencies closer than this touch, however small the tolerance.
_CLOSEST = 1e-10


@dataclass(frozen=True, eq=False)
class DirectSolver:
    """Solves for `bands` bands, to well within the relative error `tol`.

    They are the lowest, or those nearest the frequency `near`.
    """

    operator: BlochOperator
    bands: int
    tol: float
    comm: MPI.Comm
    checkpoint: Checkpoint
    near: float | None = None

    def solve(self, k: Array) -> BandTable:
        """The bands at wavevectors (points, d). Collective."""
        kpoint_comm, tables = self.operator.kpoint_comm(self.comm), []
        for start in range(0, len(k), 4 * kpoint_comm.size):
            tables += share_out(
                kpoint_comm, self._solve_or_recall, list(k[start : start + 4 * kpoint_comm.size])
            )
            report_count("k-points", len(tables), len(k))
        return BandTable(np.array(tables))

    solve_scattered = solve

    def _solve_or_recall(self, k: Array) -> Array:
        key = ("point", k, self.bands, self.tol, self.near)
        return self.checkpoint.once(lambda: self._solve_point(k), self.operator, *key)

    def _solve_point(self, k: Array) -> Array:
        operator, vector_error = self.operator, min(1e-5, 1e-3 * self.tol**0.5)
        if self.near is None:
            # One more band shows whether the top one is repeated.
            count = max(self.bands, min(self.bands + 1, operator.dofs))
            modes = solve_modes(operator, k, count, self.tol, vector_error)
        else:
            modes = solve_modes_near(operator, k, self.bands, self.near, self.tol, vector_error)
        modes.expansion.release()
        found = modes.values[None], modes.wall_fluxes()[None], modes.rounding[None]
        table = BandTable.from_modes(*found, max(self.tol, _CLOSEST), operator.lattice).table[0]
        return table[operator.comm.bcast(nearest_run(modes.values, self.bands, self.near))]
