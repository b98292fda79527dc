"""The outcome of a sweep, by either route."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...media.discretisation import Discretisation
from ..eigensolves.direct_solver import DirectSolver
from ..eigensolves.eigenmodes import nearest_run
from ..eigensolves.long_waves import REDUCED_FROM
from ..points.band_table import BandSolver, BandTable
from ..points.equivalent_points import BandSymmetry
from ..points.error_profile import ErrorProfile
from ..reduced.mesh_convergence import basis_tol
from ..reduced.reduced_solver import ReducedSolver, try_training

# Below this tolerance, residuals are too close to rounding to train a basis.
FINEST_REDUCED = 1e-10


def nearest_bands(bands: BandTable, count: int, omega: float | None) -> BandTable:
    """At each point, the `count` bands that are nearest `omega`, or else the lowest."""
    return BandTable(
        np.array([row[nearest_run(row["value"], count, omega)] for row in bands.table])
    )


@dataclass(eq=False)
class Sweep:
    """The bands at some wavevectors, and the solvers that can add more. The caller closes it.

    Attributes:
        bands: The bands.
        discretisation: The one on which they were computed.
        symmetry: Which wavevectors are equivalent.
        method: The route that gave the bands, "reduced" or "direct".
        direct: The solver that solves in full.
        reduced: The reduced solver, if there is one so far.
        error_estimate: The estimated relative error of ω.
        mesh_errors: The part of it that the discretisation has, at each frequency.
        near: If `bands` holds only those nearest a frequency, that frequency.
    """

    bands: BandTable
    discretisation: Discretisation
    symmetry: BandSymmetry
    method: str
    direct: DirectSolver
    reduced: ReducedSolver | None
    error_estimate: float
    mesh_errors: ErrorProfile
    near: float | None = None

    @property
    def solver(self) -> BandSolver:
        """The cheaper of its solvers, for more points among those that it was trained at."""
        return self.reduced or self.direct

    def between(self, k: Array, train: bool = False) -> BandTable:
        """The bands at more points among its own, by the same route. Collective.

        A reduced basis is only known to serve there if it is asked to `train` first.
        """
        solver = self.direct if self.method == "direct" else self.solver
        if train and self.reduced is solver:
            self.reduced.train(self.symmetry.reduce(k).distinct)
        bands = self.symmetry.solve(solver.solve, k)
        return nearest_bands(bands, self.bands.values.shape[1], self.near)

    def train_for(self, k: Array) -> BandSolver:
        """A solver for many more points among these: a reduced one, unless it fails. Collective."""
        direct = self.direct
        distinct = self.symmetry.reduce(k).distinct
        distinct = distinct[~direct.operator.long_waves.are_drowned(distinct, REDUCED_FROM)]
        if not len(distinct):
            return direct

        def new_solver() -> ReducedSolver:
            tol = basis_tol(max(direct.tol, 10 * FINEST_REDUCED))
            solver = ReducedSolver.from_seed(
                direct.operator, distinct, direct.bands, tol, direct.comm
            )
            solver.observe(direct.observables)
            return solver

        self.reduced = try_training(lambda: self.reduced or new_solver(), distinct)
        return self.solver

    def close(self) -> None:
        """Free the reduced solver."""
        if self.reduced is not None:
            self.reduced.close()
            self.reduced = None
