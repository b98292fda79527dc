"""A sweep by full solves: a few points choose the discretisation, and the rest follow on it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...media.convergence import ErrorEstimator, relative_change
from ...media.discretisation import Discretisation
from ...media.medium import Medium
from ...media.refinement import judge_fixed_degree, steps
from ...media.resolution import Resolution
from ..eigensolves.direct_solver import DirectSolver
from ..points.band_table import BandTable
from ..points.checkpoint import UNSAVED, Checkpoint
from ..points.equivalent_points import BandSymmetry
from ..points.kpoints import farthest_points, longest_wave
from ..points.observables import Observer
from .swept_bands import Sweep

# Up to this many points, full solves are as fast as building a basis, and all are refined.
FEW_POINTS = 8
# Of more, this many that lie far apart are refined, and the longest wave.
_PROBES = 4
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
    probes = _probe_rows(medium.lattice.fold(k))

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
    for step in steps(medium, resolution, probe, estimator):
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
    return Sweep(bands, step.discretisation, symmetry, "direct", solver, None, float(estimate))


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
