"""Choosing the discretisation for a reduced sweep, with as few full solves as may be."""

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from ...errors import ConvergenceError
from ...media import safety
from ...media.convergence import ErrorEstimator, relative_change
from ...media.discretisation import Discretisation
from ...media.medium import Medium
from ...media.refinement import SupervisedRefinement, judge_fixed_degree
from ...media.resolution import Resolution
from ..points.checkpoint import Checkpoint
from ..points.error_profile import ErrorProfile
from .band_limits import MANY_BANDS
from .look_ahead import for_look_ahead
from .reduced_solver import ReducedSolver
from .seed import is_large_enough
from .warm_start import WarmStart

# The basis has this share of the tolerance, and the mesh the rest.
_BASIS_SHARE = 0.3
# A basis meets this error at next to no cost, so a looser tolerance is left to the mesh.
_ROUGHEST_BASIS = 1e-3
# Many bands set the mesh by their wavelength alone, and one for this share of them resolves all.
_MANY_BANDS_SHARE = 0.55


def basis_tol(tol: float) -> float:
    """The part of a sweep's tolerance that the reduced basis may use."""
    return min(_BASIS_SHARE * tol, _ROUGHEST_BASIS)


def mesh_tol(tol: float) -> float:
    """The part of a sweep's tolerance that the discretisation may use."""
    return tol - basis_tol(tol)


@dataclass(frozen=True, eq=False)
class ConvergedMesh:
    """A discretisation, a solver on it for the caller to close, and its errors of ω."""

    discretisation: Discretisation
    solver: ReducedSolver
    errors: ErrorProfile


@dataclass(eq=False)
class _Trial:
    """What is known of one discretisation.

    Attributes:
        changes: How much it lowers ω against the one before, relatively.
        start: Its solver, or the warm start from which one can be made if it is needed.
    """

    changes: ErrorProfile
    start: ReducedSolver | WarmStart


def converge_mesh(
    medium: Medium, resolution: Resolution, k: Array, checkpoint: Checkpoint
) -> ConvergedMesh:
    """Refine until the bands at a few of the points k settle. Collective.

    Where a discretisation holds the fields of the one before, their residuals on it give the
    change, and it needs no eigensolve. If that change is small enough, the coarser one is kept.
    """
    trials = _Trials(medium, resolution, k, checkpoint)
    estimator = ErrorEstimator(medium, mesh_tol(resolution.tol))
    request = _mesh_request(medium, resolution)
    candidates = (
        each
        for each in medium.discretisations(request)
        if each.exact or is_large_enough(each.operator, resolution.bands)
    )
    refinement = SupervisedRefinement(candidates, trials.assess, estimator)
    step = None
    for step in refinement:
        if step.discretisation.exact:
            return ConvergedMesh(
                step.discretisation, trials.solver(step.fine), ErrorProfile.flat(0)
            )
        changes = step.fine.changes
        is_done = estimator.converged(changes.largest, step.discretisation, 0.0)
        coarse_error = safety.MESH_ELSEWHERE * estimator.of_level_below(step.discretisation)
        if coarse_error <= estimator.tol and resolution.numerics.degree is None:
            step.fine.start.close()
            solver = trials.solver(step.coarse)
            errors = changes.scaled_to(coarse_error, step.discretisation.unresolved_error)
            return ConvergedMesh(step.coarse_discretisation, solver, errors)
        step.coarse.start.close()
        if is_done:
            break
    if step is None:
        raise ConvergenceError("the mesh has too few unknowns for a reduced basis")

    last = step.fine
    if refinement.supervisor.was_cut_short:  # Its basis may have been left half built.
        last.start.close()
        last = trials.assess(step.discretisation, None)

    def change_to(finer: Discretisation) -> float:
        trial = trials.assess(finer, last)
        trial.start.close()
        return trial.changes.largest

    judge_fixed_degree(medium, request, estimator, change_to)
    errors = changes.scaled_to(estimator.estimate, step.discretisation.unresolved_error)
    return ConvergedMesh(step.discretisation, trials.solver(last), errors)


def _mesh_request(medium: Medium, resolution: Resolution) -> Resolution:
    """The resolution of a first mesh that is likely to pass, so that the second only judges it."""
    request = for_look_ahead(resolution, medium.dimension)
    request = replace(request, tol=mesh_tol(resolution.tol) / 2)
    if resolution.bands > MANY_BANDS and medium.dimension == 2:
        fewer = max(round(_MANY_BANDS_SHARE * resolution.bands), MANY_BANDS)
        return replace(request, bands=fewer)
    return request


class _Trials:
    """Tries one discretisation after another, at the same few probe points. Collective."""

    def __init__(
        self, medium: Medium, resolution: Resolution, k: Array, checkpoint: Checkpoint
    ) -> None:
        self._comm = medium.comm
        self._bands = resolution.bands
        self._tol = basis_tol(resolution.tol)
        self._k = k
        self._checkpoint = checkpoint
        self._probes = k[:0]

    def assess(self, discretisation: Discretisation, coarser: _Trial | None) -> _Trial:
        """Compare a discretisation with the one before, as cheaply as may be."""
        if coarser is None:
            solver = self._from_seed(discretisation)
            if not discretisation.exact:
                self._probes = solver.probes(self._k)
                solver.correct_at(self._probes)
            return _Trial(ErrorProfile.flat(np.inf), solver)

        coarse = self.solver(coarser)
        if start := coarse.warm_start(discretisation.operator, self._probes):
            return _Trial(start.changes, start)
        fine = self._from_seed(discretisation)
        fine.correct_at(self._probes)
        values = fine.solve(self._probes).values
        changes = relative_change(coarse.solve(self._probes).values, values)
        return _Trial(ErrorProfile(values, changes), fine)

    def solver(self, trial: _Trial) -> ReducedSolver:
        """A trial's solver, which is made now if the trial has only a warm start."""
        if isinstance(trial.start, WarmStart):
            trial.start = ReducedSolver(
                trial.start, self._bands, self._tol, self._comm, self._checkpoint
            )
            trial.start.correct_at(self._probes)
        return trial.start

    def _from_seed(self, discretisation: Discretisation) -> ReducedSolver:
        return ReducedSolver.from_seed(
            discretisation.operator, self._k, self._bands, self._tol, self._comm, self._checkpoint
        )
