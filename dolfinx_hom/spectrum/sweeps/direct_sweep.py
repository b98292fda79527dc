"""A sweep by full solves: a few points choose the discretisation, and the rest follow on it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...media import safety
from ...media.convergence import ErrorEstimator, relative_change
from ...media.discretisation import Discretisation
from ...media.medium import Medium
from ...media.refinement import SupervisedRefinement, judge_fixed_degree
from ...media.resolution import Resolution
from ...parallel import share_out
from ..eigensolves.direct_solver import DirectSolver
from ..eigensolves.long_waves import REDUCED_FROM
from ..points.band_table import BandTable
from ..points.checkpoint import UNSAVED, Checkpoint
from ..points.equivalent_points import BandSymmetry
from ..points.error_profile import ErrorProfile
from ..points.kpoints import farthest_points, longest_wave
from ..points.observables import Observer
from ..reduced.look_ahead import look_ahead
from .swept_bands import Sweep

# Up to this many points, full solves are as fast as building a basis, and all are refined.
FEW_POINTS = 8
# Of more, this many that lie far apart are refined, and the longest wave.
_PROBES = 4
# Below this many unknowns, the next level is asked for the errors of a path's velocities.
_MOST_LOOKED_AHEAD = 100_000
# Derivatives are held to this multiple of the tolerance.
_DERIVATIVE_SLACK = 100
# Those of a reduced sweep are checked at this many points, of this many that lie far apart.
_DERIVATIVE_PROBES = 2
_DERIVATIVE_CANDIDATES = 8


@dataclass(frozen=True, eq=False)
class _Probed:
    """The bands at the probe points, and the solver that gave them."""

    solver: DirectSolver
    bands: BandTable


def direct_sweep(
    medium: Medium,
    resolution: Resolution,
    k: Array,
    checkpoint: Checkpoint,
    observers: Sequence[Observer],
) -> Sweep:
    """The lowest bands at wavevectors (points, d), or those near a frequency. Collective."""
    folded = medium.lattice.fold(k)
    probes = _probe_rows(folded)

    def probe(discretisation: Discretisation) -> _Probed:
        operator = discretisation.operator
        solver = DirectSolver(
            operator=operator,
            bands=resolution.bands,
            tol=discretisation.solver_tol(resolution),
            comm=medium.comm,
            checkpoint=checkpoint,
            near=resolution.near,
            observables=[observer(operator) for observer in observers],
        )
        return _Probed(solver, BandSymmetry.of(operator).solve(solver.solve, k[probes]))

    estimator = ErrorEstimator(medium, resolution.tol)
    levels = medium.discretisations(resolution)
    refinement = SupervisedRefinement(levels, lambda level, _: probe(level), estimator)
    for step in refinement:
        probed = step.fine.bands
        change = _change(step.coarse.bands, probed)
        if estimator.converged(change, step.discretisation, probed.bounds.max()):
            break
    judge_fixed_degree(
        medium, resolution, estimator, lambda finer: _change(probed, probe(finer).bands)
    )

    solver = step.fine.solver
    symmetry = BandSymmetry.of(solver.operator)
    bands = probed
    rest = np.setdiff1d(np.arange(len(k)), probes)
    if len(rest):
        bands = BandTable.gather([(probes, probed), (rest, symmetry.solve(solver.solve, k[rest]))])
    # The estimate has the probes' rounding. That of all points takes its place.
    estimate = estimator.estimate + bands.bounds.max() - probed.bounds.max()

    changes = ErrorProfile(probed.values, relative_change(step.coarse.bands.values, probed.values))
    unresolved = step.discretisation.unresolved_error
    errors = changes.scaled_to(estimator.estimate - probed.bounds.max(), unresolved)
    is_worth_asking = len(k) > FEW_POINTS and solver.operator.dofs < _MOST_LOOKED_AHEAD
    if is_worth_asking and not refinement.supervisor.was_cut_short:
        worst = changes.errors.max(axis=1).argmax()
        rows = medium.comm.bcast(np.union1d(probes[worst], longest_wave(folded)))
        errors = _errors_ahead(solver, next(levels, None), folded[rows], errors)
    return Sweep(
        bands, step.discretisation, symmetry, "direct", solver, None, float(estimate), errors
    )


def derivatives_hold(
    medium: Medium,
    resolution: Resolution,
    k: Array,
    bands: BandTable,
    observers: Sequence[Observer],
) -> bool:
    """Whether some bands' derivatives, if any, are those that full solves converge to."""
    if bands.observed("derivatives") is None:
        return True
    # Where bands nearly meet, their derivatives hang on how they mix. So those points are avoided.
    candidates = farthest_points(medium.lattice.fold(k), _DERIVATIVE_CANDIDATES)
    values = bands.values[candidates]
    spacings = np.diff(values, prepend=0).min(axis=1) / (values[:, -1] + np.finfo(float).tiny)
    rows = medium.comm.bcast(candidates[np.argsort(-spacings)[:_DERIVATIVE_PROBES]])

    solved = direct_sweep(medium, resolution, k[rows], UNSAVED, observers).bands
    expected = BandTable(bands.table.copy())
    expected.table["derivatives"][rows] = solved.observed("derivatives")
    # The top band is a spare one, whose partners are not known.
    wanted = max(values.shape[1] - 1, 1)
    change = _change_of_derivatives(bands.lowest(wanted), expected.lowest(wanted))
    return bool(medium.comm.bcast(change <= _DERIVATIVE_SLACK * resolution.tol))


def _errors_ahead(
    solver: DirectSolver, finer: Discretisation | None, k: Array, claimed: ErrorProfile
) -> ErrorProfile:
    """A solver's errors, from what a finer level would change at some points. Collective.

    Those `claimed` so far are the level's below, and often a hundred times too large.
    """
    operator = solver.operator
    if finer is None or operator.long_waves.are_drowned(k, REDUCED_FROM).any():
        return claimed

    def changes_at(point: Array) -> Array | None:
        modes = solver.modes(point, solver.tol)
        changes = look_ahead(modes, finer, solver.tol)
        return None if changes is None else np.array([modes.values, changes])

    found = share_out(operator.kpoint_comm(solver.comm), changes_at, list(k))
    if any(each is None for each in found):
        return claimed
    changes = ErrorProfile(*np.hstack([each for each in found if each is not None]))
    tail = max(finer.safety_factor, 1)
    largest = safety.MESH_ELSEWHERE * (1 + tail) * changes.largest + finer.unresolved_error
    if largest > claimed.largest:
        return claimed
    return changes.scaled_to(largest, finer.unresolved_error)


def _probe_rows(k: Array) -> Array:
    """The indices of the points of the first zone at which the discretisation is judged."""
    if len(k) <= FEW_POINTS:
        return np.arange(len(k))
    return np.union1d(farthest_points(k, _PROBES), longest_wave(k))


def _change(coarse: BandTable, fine: BandTable) -> float:
    """The relative change of ω, or that of its derivatives over their slack, if that is more."""
    of_omega = relative_change(coarse.values, fine.values).max()
    return float(max(of_omega, _change_of_derivatives(coarse, fine) / _DERIVATIVE_SLACK))


def _change_of_derivatives(coarse: BandTable, fine: BandTable) -> float:
    """The change of the derivatives, if there are any, relative to each parameter's largest."""
    before = coarse.observed("derivatives")
    after = fine.observed("derivatives")
    if before is None or after is None:
        return 0.0
    sizes = np.nanmax(np.abs(after), axis=(0, 1), initial=0)
    changes = np.nanmax(np.abs(after - before), axis=(0, 1), initial=0)
    # A parameter that moves no band, such as a shift of the whole crystal, has only noise.
    matters = sizes > 2 * changes
    return float((changes[matters] / sizes[matters]).max(initial=0))
