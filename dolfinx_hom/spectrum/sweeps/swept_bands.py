"""The outcome of a sweep, by either route."""

from dataclasses import dataclass

from ...arrays import Array
from ...media.discretisation import Discretisation
from ..eigensolves.direct_solver import DirectSolver
from ..eigensolves.long_waves import REDUCED_FROM
from ..points.band_table import BandSolver, BandTable
from ..points.equivalent_points import BandSymmetry
from ..reduced.mesh_convergence import basis_tol
from ..reduced.reduced_solver import ReducedSolver, try_training

# Below this tolerance, residuals are too close to rounding to train a basis.
FINEST_REDUCED = 1e-10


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
    """

    bands: BandTable
    discretisation: Discretisation
    symmetry: BandSymmetry
    method: str
    direct: DirectSolver
    reduced: ReducedSolver | None
    error_estimate: float

    @property
    def solver(self) -> BandSolver:
        """The cheaper of its solvers, for more points among those that it was trained at."""
        return self.reduced or self.direct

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
