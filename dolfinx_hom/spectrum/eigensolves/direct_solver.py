"""Bands by a full solve at every point."""

from dataclasses import dataclass, field

from mpi4py import MPI

import numpy as np

from ...arrays import Array
from ...operators.bloch import BlochOperator
from ...parallel import share_out
from ...progress import report_count
from ..points.band_table import BandTable
from ..points.checkpoint import Checkpoint
from ..points.observables import Observable, between
from .eigenmodes import nearest_run, solve_modes, solve_modes_near
from .long_waves import SOLVED_FROM, are_long, extend_to

# Frequencies closer than this touch, however small the tolerance.
_CLOSEST = 1e-10
# Within this share of the zone's radius, a flexural slope is so small that it needs every digit.
_SLOW_BENDING = 0.2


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
    observables: list[Observable] = field(default_factory=list)
    _rays: dict[bytes, Array] = field(default_factory=dict)

    def solve(self, k: Array) -> BandTable:
        """The bands at wavevectors (points, d). Collective."""
        kpoint_comm = self.operator.kpoint_comm(self.comm)
        tables = []
        for start in range(0, len(k), 4 * kpoint_comm.size):
            tables += share_out(
                kpoint_comm, self._solve_or_recall, list(k[start : start + 4 * kpoint_comm.size])
            )
            report_count("k-points", len(tables), len(k))
        return BandTable(np.array(tables))

    solve_scattered = solve

    def _solve_or_recall(self, k: Array) -> Array:
        key = ("point", k, self.bands, self.tol, self.near, [each.key for each in self.observables])
        return self.checkpoint.once(lambda: self._solve_or_extend(k), self.operator, *key)

    def _solve_or_extend(self, k: Array) -> Array:
        row = self._solve_point(k, self.tol)
        if self.near is None and are_long(self.operator, k, SOLVED_FROM):
            return extend_to(k, row, self._solve_on_ray, self.operator, self.tol / 10)
        return row

    def _solve_on_ray(self, k: Array) -> Array:
        if k.tobytes() not in self._rays:
            self._rays[k.tobytes()] = self._solve_point(k, self.tol / 100)
        return self._rays[k.tobytes()]

    def _solve_point(self, k: Array, tol: float) -> Array:
        operator = self.operator
        vector_error = min(1e-5, 1e-3 * self.tol**0.5)
        if are_long(operator, k, _SLOW_BENDING):
            vector_error = 1e-12
        if self.near is None:
            # One more band shows whether the top one is repeated.
            count = max(self.bands, min(self.bands + 1, operator.dofs))
            modes = solve_modes(operator, k, count, tol, vector_error)
        else:
            modes = solve_modes_near(operator, k, self.bands, self.near, self.tol, vector_error)
        modes.expansion.release()
        found = modes.values[None], modes.wall_fluxes()[None], modes.rounding[None]
        nodal = modes.expansion.nodal(modes.vectors)
        observed = {
            each.name: each.evaluate(k[None], modes.values[None], between(each.forms, nodal)[None])
            for each in self.observables
        }
        split = max(self.tol, _CLOSEST)
        table = BandTable.from_modes(*found, split, operator.lattice, observed).table[0]
        return table[operator.comm.bcast(nearest_run(modes.values, self.bands, self.near))]
