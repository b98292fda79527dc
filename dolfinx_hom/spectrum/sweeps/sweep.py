"""Choosing a discretisation and a route for a set of k-points, and checking the outcome."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from ...errors import CompilerError, ComputationError
from ...media import safety
from ...media.convergence import ErrorEstimator, relative_change, steps
from ...media.medium import Discretisation, Medium, Resolution
from ...progress import announce, report
from ..eigensolves.direct_solver import DirectSolver
from ..eigensolves.long_waves import REDUCED_FROM, are_long
from ..points.band_table import BandSolver, BandTable
from ..points.checkpoint import UNSAVED, Checkpoint
from ..points.equivalent_points import BandSymmetry
from ..points.kpoints import spread
from ..points.observables import Observer
from ..reduced.mesh_convergence import BASIS_SHARE, converge_mesh, seed_point
from ..reduced.point_symmetry import find_symmetry
from ..reduced.reduced_solver import ReducedSolver, solve_seed

# Up to this many points, full solves are as fast as building a basis.
_FEW_POINTS = 8
# Below this tolerance, residuals are too close to rounding to train a basis.
_FINEST_REDUCED = 1e-10
# From this many distinct points on, finding the cell's symmetry costs less than it saves.
_MANY_POINTS = 150
# Derivatives are held to this multiple of the tolerance.
_RATE_SLACK = 100
# Until they meet that, a reduced sweep is repeated at these shares of the tolerance.
_TIGHTER = (1, 0.03)
# They are checked at this many points, of this many that lie far apart.
_RATE_PROBES = 2
_RATE_CANDIDATES = 8


@dataclass(eq=False)
class Sweep:
    """The bands at some wavevectors, and the solvers that can add more. The caller closes it.

    Attributes:
        bands: The bands.
        level: The discretisation.
        symmetry: Which wavevectors are equivalent.
        method: The route that gave the bands, "reduced" or "direct".
        direct: The solver that solves in full.
        reduced: The reduced solver, if there is one so far.
        error_estimate: The estimated relative error of ω.
    """

    bands: BandTable
    level: Discretisation
    symmetry: BandSymmetry
    method: str
    direct: DirectSolver
    reduced: ReducedSolver | None
    error_estimate: float

    def cheap_solver(self, k: Array) -> BandSolver:
        """A solver for many more points among these: a reduced one, unless it fails. Collective."""
        direct = self.direct
        distinct = self.symmetry.reduce(k)[0]
        distinct = distinct[~are_long(direct.operator, distinct, REDUCED_FROM)]
        if not len(distinct):
            return direct
        try:
            if self.reduced is None:
                tol = BASIS_SHARE * max(direct.tol, 10 * _FINEST_REDUCED)
                probe = seed_point(direct.operator.lattice, distinct)
                seed = solve_seed(direct.operator, probe, direct.bands, tol)
                self.reduced = ReducedSolver(seed, direct.bands, tol, direct.comm)
                self.reduced.observe(direct.observables)
            self.reduced.train(distinct)
            if self.reduced.misses_bands(distinct):
                self.close()
        except ComputationError:
            self.close()
        return self.reduced or direct

    def close(self) -> None:
        """Free the reduced solver."""
        if self.reduced is not None:
            self.reduced.close()
            self.reduced = None


def sweep(
    medium: Medium,
    resolution: Resolution,
    k: Array,
    method: str = "auto",
    checkpoint: Checkpoint = UNSAVED,
    observers: Sequence[Observer] = (),
) -> Sweep:
    """The bands at any wavevectors (points, d), to the tolerance. Collective.

    Near a frequency they are solved in full.
    """
    if resolution.near is None and suits_reduced(medium, resolution, k, method):
        cause = ""
        for share in _TIGHTER:
            tighter = replace(resolution, tol=max(share * resolution.tol, _FINEST_REDUCED))
            try:
                result = _reduced_sweep(medium, tighter, k, checkpoint, observers)
            except CompilerError:
                raise
            except ComputationError as error:
                result = None
                cause = f" ({error})"
            if result is None:
                break
            if _rates_hold(medium, resolution, k, result.bands, observers):
                return result
            report("the derivatives have not converged, so the sweep is refined")
            result.close()
        if method == "reduced" and medium.band_count is not None:
            announce("this chain is solved in full, since a reduced basis fails its check")
        elif method == "reduced":
            raise ComputationError(
                f"the reduced basis fails its check on this cell{cause}: use the direct method"
            )
        report("the reduced basis fails its check, so every point is solved in full")
    return _direct_sweep(medium, resolution, k, checkpoint, observers)


def suits_reduced(medium: Medium, resolution: Resolution, k: Array, method: str) -> bool:
    """Whether to try a reduced basis at these points."""
    pays = len(k) > _FEW_POINTS and resolution.tol >= _FINEST_REDUCED
    return method == "reduced" or (method == "auto" and pays and medium.band_count is None)


def _direct_sweep(
    medium: Medium,
    resolution: Resolution,
    k: Array,
    checkpoint: Checkpoint,
    observers: Sequence[Observer],
) -> Sweep:
    probes = np.arange(len(k)) if len(k) <= _FEW_POINTS else _direct_probes(medium.lattice.fold(k))

    def probe(level: Discretisation) -> tuple[DirectSolver, BandTable]:
        tol = level.solver_tol(resolution)
        observables = [o(level.operator) for o in observers]
        solver = DirectSolver(
            level.operator,
            resolution.bands,
            tol,
            medium.comm,
            checkpoint,
            resolution.near,
            observables,
        )
        return solver, BandSymmetry.of(level.operator).solve(solver.solve, k[probes])

    estimator = ErrorEstimator(medium, resolution.tol)
    for step in steps(medium, resolution, probe):
        solver, probed = step.fine
        change = relative_change(step.coarse[1].values, probed.values).max()
        change = max(change, _change_of_rates(step.coarse[1], probed) / _RATE_SLACK)
        if estimator.converged(change, step.fine_level, probed.bounds.max()):
            break
    symmetry = BandSymmetry.of(solver.operator)
    bands = BandTable(np.empty((len(k), resolution.bands), probed.table.dtype))
    bands.table[probes] = probed.table
    if len(rest := np.setdiff1d(np.arange(len(k)), probes)):
        bands.table[rest] = symmetry.solve(solver.solve, k[rest]).table
    estimate = estimator.estimate + bands.bounds.max() - probed.bounds.max()
    return Sweep(bands, step.fine_level, symmetry, "direct", solver, None, float(estimate))


def _reduced_sweep(
    medium: Medium,
    resolution: Resolution,
    k: Array,
    checkpoint: Checkpoint,
    observers: Sequence[Observer],
) -> Sweep | None:
    """Sweep with a reduced basis, and check it by a factorization. None if that fails."""
    tol = resolution.tol
    folded = medium.lattice.fold(k)
    lengths = np.linalg.norm(folded, axis=1) / medium.lattice.zone_radius
    bends = medium.elastic and medium.dimension > medium.lattice.dimension
    long = (lengths > 0) & (lengths < REDUCED_FROM) & bends
    if long.any() and not lengths[~long].any():
        return None
    with ExitStack() as on_failure:
        level, solver, estimate = converge_mesh(medium, resolution, folded[~long], checkpoint)
        on_failure.callback(solver.close)
        symmetry = BandSymmetry.of(solver.operator)
        distinct = symmetry.reduce(k[~long])[0]
        solver.train(distinct)
        solver.compress(distinct)
        report("checking the basis for missed bands")
        if (miss := medium.comm.bcast(solver.check(distinct))) > BASIS_SHARE * tol:
            return None
        observables = [observer(level.operator) for observer in observers]
        if len(distinct) > _MANY_POINTS and all(each.symmetric for each in observables):
            allowed = max(tol - estimate - BASIS_SHARE * tol, estimate / 2)
            symmetry, asymmetry = find_symmetry(solver, symmetry, distinct, allowed)
            estimate += asymmetry
        solver.observe(observables)
        direct = DirectSolver(
            level.operator, resolution.bands, tol, medium.comm, checkpoint, None, observables
        )
        routes = [(solver.solve, np.flatnonzero(~long)), (direct.solve, np.flatnonzero(long))]
        pieces = [symmetry.solve(solve, k[rows]).table for solve, rows in routes if len(rows)]
        bands = BandTable.gather([rows for _, rows in routes], pieces)
        estimate += max(bands.bounds.max(), safety.LAST_CHECK_ELSEWHERE * miss)
        on_failure.pop_all()
    return Sweep(bands, level, symmetry, "reduced", direct, solver, float(estimate))


def _rates_hold(
    medium: Medium,
    resolution: Resolution,
    k: Array,
    bands: BandTable,
    observers: Sequence[Observer],
) -> bool:
    """Whether a reduced sweep's derivatives, if any, are those that full solves converge to."""
    if (rates := bands.observed("derivatives")) is None:
        return True
    # Where bands nearly meet, their derivatives hang on how they mix.
    rows = spread(medium.lattice.fold(k), _RATE_CANDIDATES)
    values = bands.values[rows]
    gaps = np.diff(values, prepend=0).min(axis=1) / (values[:, -1] + np.finfo(float).tiny)
    rows = medium.comm.bcast(rows[np.argsort(-gaps)[:_RATE_PROBES]])
    solved = _direct_sweep(medium, resolution, k[rows], UNSAVED, observers).bands
    expected = bands.table.copy()
    expected["derivatives"][rows] = solved.observed("derivatives")
    # The top band is a spare one, whose partners are not known.
    wanted = slice(max(rates.shape[1] - 1, 1))
    change = _change_of_rates(BandTable(bands.table[:, wanted]), BandTable(expected[:, wanted]))
    return bool(medium.comm.bcast(change <= _RATE_SLACK * resolution.tol))


def _change_of_rates(coarse: BandTable, fine: BandTable) -> float:
    """The change of the derivatives, if there are any, relative to each parameter's largest."""
    before = coarse.observed("derivatives")
    after = fine.observed("derivatives")
    if before is None or after is None:
        return 0.0
    sizes = np.nanmax(np.abs(after), axis=(0, 1), initial=0)
    # A parameter that moves no band, such as a shift of the whole crystal, has only noise.
    moving = sizes > 2 * np.nanmax(np.abs(after - before), axis=(0, 1), initial=0)
    return float(np.nanmax(np.abs(after - before)[..., moving] / sizes[moving], initial=0))


def _direct_probes(k: Array) -> Array:
    """The indices of a few points far apart, and of the longest wave."""
    lengths = np.linalg.norm(k, axis=1)
    return np.union1d(spread(k, 4), np.where(lengths > 0, lengths, np.inf).argmin())
