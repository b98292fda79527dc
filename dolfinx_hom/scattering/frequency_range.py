"""The waves at many frequencies, on meshes that are judged where it is hardest.

A few frequencies spread over the range choose the level for all. But next to a band's edge, an
error of the mesh moves k far more. So the frequencies at which k changes fastest are judged too,
and solved on finer levels, until a batch of them shows that the first level will do.
"""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..arrays import Array
from ..errors import ComputationError
from ..media.convergence import ErrorEstimator
from ..media.discretisation import Discretisation
from ..media.medium import Medium
from ..media.refinement import Step, steps
from ..media.resolution import Resolution
from ..notation import spoken
from ..parallel import share_out
from ..progress import report_count
from .crossing import Crossing
from .forward import phase_distance
from .wave_solver import WavenumberSolver
from .wavenumbers import Wavenumbers

# The frequencies that choose the level, and the first batch of steep ones.
_PROBES = 3
# A wave that moves by this share between the first two levels is not resolved by their mesh.
_UNRESOLVED = 0.01
# The next mesh is made for a decay this many times faster, and so on at most this often.
_FASTER = 1.2
_MOST_SHRINKINGS = 8
# The solver's error is kept this many times below the tolerance.
_SOLVER_MARGIN = 10
# The frequencies that each rank solves between two reports of progress.
_RUN = 5
# From this many frequencies on each rank, it pays to condense the cell first.
_MANY = 16


@dataclass(frozen=True, eq=False)
class Solved:
    """The waves at some frequencies, their level, and their largest relative error."""

    waves: list[Wavenumbers]
    discretisation: Discretisation
    error: float


class FrequencyRange:
    """The `count` waves of least decay at each of some frequencies. Its methods are collective."""

    def __init__(
        self, cell: Medium, resolution: Resolution, crossing: Crossing, omegas: Array, count: int
    ) -> None:
        self._cell = cell
        self._resolution = resolution
        self._crossing = crossing
        self._omegas = omegas
        self._count = count
        self._known: dict[tuple[bytes, int], Wavenumbers] = {}

    def solve(self) -> Solved:
        """The waves at every frequency, to the tolerance if the levels reach it."""
        rows = np.arange(len(self._omegas))
        probes = np.unique(np.linspace(rows[-1], 0, _PROBES + 1)[:-1].round().astype(int))
        self._follow_fast_decay(probes)
        finest, cheapest = self._converge(probes)
        if len(probes) == len(rows):
            return finest
        waves = dict(zip(probes, finest.waves, strict=True))
        rest = np.setdiff1d(rows, probes)
        waves.update(zip(rest, self._solve_on(cheapest.discretisation, rest), strict=True))

        error = cheapest.error
        waiting = sorted(rest, key=lambda row: -self._steepness(waves[row]))
        size = _PROBES
        while waiting and not cheapest.discretisation.exact:
            batch = waiting[:size]
            waiting = waiting[size:]
            finer, _ = self._converge(np.array(batch))
            missed = finer.error + self._change([waves[row] for row in batch], finer.waves)
            waves.update(zip(batch, finer.waves, strict=True))
            error = max(error, finer.error)
            if missed <= max(self._resolution.tol, 2 * finer.error, cheapest.error):
                error = max(error, missed)
                break
            size *= 2

        found = [waves[row] for row in rows]
        self._require_all(found, rows)
        unjudged = [waves[row] for row in waiting]
        return Solved(found, cheapest.discretisation, max(error, self._solver_error(unjudged)))

    def _follow_fast_decay(self, rows: Array) -> None:
        """Shrink the elements until they can follow the decay of every wanted wave.

        Elements that are too long have false waves, which decay as fast as they allow. A higher
        degree moves those only slowly toward the true ones.
        """
        for _ in range(_MOST_SHRINKINGS):
            step = next(self._steps(rows, ErrorEstimator(self._cell, self._resolution.tol)))
            if self._change(step.coarse, step.fine) < _UNRESOLVED:
                return
            found = [waves.ka[: self._count].imag.max(initial=0) for waves in step.fine]
            decay = max(found) / self._crossing.period
            if decay <= _FASTER * self._resolution.decay:
                return
            self._resolution = replace(self._resolution, decay=_FASTER * decay)

    def _steps(
        self, rows: Array, estimator: ErrorEstimator
    ) -> Iterator[Step[Discretisation, list[Wavenumbers]]]:
        return steps(
            self._cell,
            self._resolution,
            lambda discretisation: self._solve_on(discretisation, rows),
            estimator,
        )

    def _converge(self, rows: Array) -> tuple[Solved, Solved]:
        """Refine at some frequencies. Gives the last level, and the coarsest one that will do."""
        resolution = self._resolution
        estimator = ErrorEstimator(self._cell, resolution.tol)
        for step in self._steps(rows, estimator):
            change = self._change(step.coarse, step.fine)
            # What no level shows is an error of ω. At a band's edge, k moves by its root.
            unresolved = step.discretisation.unresolved_error
            steepness = max(1.0, *map(self._steepness, step.fine))
            magnified = min(steepness * unresolved, unresolved**0.5) if unresolved else 0.0
            discretisation = replace(step.discretisation, unresolved_error=magnified)
            if estimator.converged(change, discretisation, self._solver_error(step.fine)):
                break
        self._require_all(step.fine, rows)
        finest = Solved(step.fine, step.discretisation, estimator.estimate)
        if finest.error + change < resolution.tol and not resolution.numerics.degree:
            return finest, Solved(step.coarse, step.coarse_discretisation, finest.error + change)
        return finest, finest

    def _solve_on(self, discretisation: Discretisation, rows: Array) -> list[Wavenumbers]:
        """The waves on one level. Ranks that each hold the whole mesh share out the frequencies."""
        operator = discretisation.operator
        ranks = operator.kpoint_comm(self._cell.comm)
        tol = discretisation.solver_tol(self._resolution) / _SOLVER_MARGIN
        new = [row for row in rows if (operator.fingerprint, row) not in self._known]
        true_operators = self._cell.true_operators(operator)
        with closing(WavenumberSolver(operator, true_operators, self._crossing)) as solver:
            if len(new) >= _MANY * ranks.size and not (self._cell.laws or self._cell.has_loss):
                solver.prepare_range(self._omegas)
            for start in range(0, len(new), _RUN * ranks.size):
                run = new[start : start + _RUN * ranks.size]
                found = share_out(
                    ranks,
                    lambda omega: solver.solve(omega, self._count, tol),
                    list(self._omegas[run]),
                )
                for row, waves in zip(run, found, strict=True):
                    self._known[operator.fingerprint, row] = waves
                report_count("frequencies", start + len(run), len(new))
        return [self._known[operator.fingerprint, row] for row in rows]

    def _change(self, coarse: list[Wavenumbers], fine: list[Wavenumbers]) -> float:
        """The largest relative distance of a wanted wave from its partner on a coarser level."""
        changes = []
        for before, after in zip(coarse, fine, strict=True):
            if min(len(before.ka), len(after.ka)) < self._count:
                return 1.0
            wanted = after.first(self._count)
            distances = phase_distance(wanted.ka[:, None], before.ka) / wanted.scales[:, None]
            changes.append(distances[linear_sum_assignment(distances)].max())
        return float(max(changes))

    def _steepness(self, waves: Wavenumbers) -> float:
        """The largest relative change of a wanted k per relative change of ω."""
        if len(waves.ka) < self._count:
            return np.inf
        wanted = waves.first(self._count)
        return float((wanted.rates / wanted.scales).max())

    def _solver_error(self, found: list[Wavenumbers]) -> float:
        wanted = [waves.first(self._count) for waves in found]
        return max(((w.errors / w.scales).max(initial=0) for w in wanted), default=0.0)

    def _require_all(self, found: list[Wavenumbers], rows: Array) -> None:
        for waves, omega in zip(found, self._omegas[rows], strict=True):
            where = spoken().equation(omega)
            if not len(waves.ka):
                raise ComputationError(
                    f"no wave crosses the cell at {where}: its material does not join up along "
                    "this direction, or every wave decays too fast for any mesh in reach"
                )
            if len(waves.ka) < self._count:
                raise ComputationError(
                    f"only {len(waves.ka)} of {self._count} waves are found at {where}: the "
                    "others decay too fast for any mesh in reach. Ask for fewer"
                )
