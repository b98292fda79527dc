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
from ..points.observables import Observable
from .eigenmodes import Eigenmodes, nearest_run, solve_modes, solve_modes_near
from .long_waves import SOLVED_FROM, extend_to

# Frequencies closer than this touch, however small the tolerance.
_CLOSEST = 1e-10
# Within this share of the zone's radius, the slope of a branch ω ∝ k² needs every digit.
_TINY_SLOPES = 0.2
_POINTS_PER_REPORT = 4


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
        """The bands at wavevectors (points, d) of the first zone. Collective."""
        kpoint_comm = self.operator.kpoint_comm(self.comm)
        stride = _POINTS_PER_REPORT * kpoint_comm.size
        rows = []
        for start in range(0, len(k), stride):
            rows += share_out(kpoint_comm, self._solve_or_recall, list(k[start : start + stride]))
            report_count("k-points", len(rows), len(k))
        return BandTable(np.array(rows))

    def train_and_solve(self, k: Array) -> BandTable:
        """The bands along a path or a grid. Full solves have nothing to learn. Collective."""
        return self.solve(k)

    def modes(self, k: Array, tol: float) -> Eigenmodes:
        """Its modes at one wavevector, with a neighbour or two. Collective on the operator."""
        operator = self.operator
        vector_error = min(1e-5, 1e-3 * self.tol**0.5)
        if operator.long_waves.are_drowned(k, _TINY_SLOPES):
            vector_error = 1e-12
        if self.near is not None:
            return solve_modes_near(operator, k, self.bands, self.near, self.tol, vector_error)
        # One more band shows whether the top one is repeated.
        count = max(self.bands, min(self.bands + 1, operator.dofs))
        return solve_modes(operator, k, count, tol, vector_error)

    def _solve_or_recall(self, k: Array) -> Array:
        observed = [each.key for each in self.observables]
        key = ("point", k, self.bands, self.tol, self.near, observed)
        return self.checkpoint.once(lambda: self._solve_or_extend(k), self.operator, *key)

    def _solve_or_extend(self, k: Array) -> Array:
        """One row of the table. Branches that drown in rounding at k come from their series."""
        row = self._solve_point(k, self.tol)
        if self.near is None and self.operator.long_waves.are_drowned(k, SOLVED_FROM):
            return extend_to(k, row, self._solve_on_ray, self.operator, self.tol / 10)
        return row

    def _solve_on_ray(self, k: Array) -> Array:
        """One row at a point that such a series is fitted to. Many series share their points."""
        key = k.tobytes()
        if key not in self._rays:
            self._rays[key] = self._solve_point(k, self.tol / 100)
        return self._rays[key]

    def _solve_point(self, k: Array, tol: float) -> Array:
        operator = self.operator
        modes = self.modes(k, tol)
        observed = {
            each.name: each.of_modes(k, modes.values, modes.fields)[None]
            for each in self.observables
        }
        bands = BandTable.from_modes(
            values=modes.values[None],
            couplings=modes.wall_fluxes()[None],
            bounds=modes.rounding[None],
            split=max(self.tol, _CLOSEST),
            lattice=operator.lattice,
            observed=observed,
        )
        wanted = operator.comm.bcast(nearest_run(modes.values, self.bands, self.near))
        return np.asarray(bands.table[0, wanted])
