"""Choosing a discretisation and a route for a set of k-points, and checking the outcome."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..arrays import Array
from ..errors import ComputationError
from ..geometry.lattices.lattice import Lattice
from ..media.convergence import ErrorEstimator, relative_change, steps
from ..media.medium import Medium, Resolution
from ..operators.bloch import BlochOperator
from ..parallel import share_out
from ..progress import report
from .band_table import BandSolver, BandTable
from .checkpoint import Checkpoint
from .direct_solver import DirectSolver, vector_tolerance
from .eigenmodes import solve_modes
from .kpoints import spread
from .reduced_solver import ReducedSolver, seed_points

_FEW_POINTS = 8
# Past this contrast of G, a stiff inclusion's field is too costly to write as a periodic factor.
_HIGH_CONTRAST = 1e3
# Shares of the tolerance.
_MESH_SHARE, _BASIS_SHARE = 0.7, 0.3


@dataclass(frozen=True, eq=False)
class Sweep:
    """The rows of a sweep, and the solver that can add more. The caller closes it."""

    rows: BandTable
    solver: BandSolver
    method: str
    error_estimate: float


def sweep(
    medium: Medium, resolution: Resolution, k: Array, method: str, checkpoint: Checkpoint
) -> Sweep:
    """The bands at any wavevectors (points, d), to the tolerance. Collective."""
    distinct, which, signs = distinct_points(medium.lattice, k)
    suits = (
        len(distinct) > _FEW_POINTS and medium.contrast < _HIGH_CONTRAST and resolution.tol >= 1e-10
    )
    result = None
    if medium.band_count is None and (method == "reduced" or (method == "auto" and suits)):
        result = _reduced_sweep(medium, resolution, distinct, checkpoint)
        if result is None and method == "reduced":
            raise ComputationError(
                "the reduced basis fails its check on this cell: use the direct method"
            )
    result = result or _direct_sweep(medium, resolution, distinct, checkpoint)
    return replace(result, rows=_restore(result.rows, which, signs))


def solve_anywhere(solver: BandSolver, k: Array) -> BandTable:
    """The rows at wavevectors that need not lie in the first zone. Collective."""
    distinct, which, signs = distinct_points(solver.operator.lattice, k)
    return _restore(solver.solve(distinct), which, signs)


def distinct_points(lattice: Lattice, k: Array) -> tuple[Array, Array, Array]:
    """Fold k into half of the first zone, since bands are periodic and even.

    Returns:
        The distinct points, each k's index among them, and −1 where it is the opposite one.
    """
    folded = lattice.fold(k)
    signs = np.where(folded @ np.pi ** -(3.0 * np.arange(lattice.dimension)) < 0, -1.0, 1.0)
    folded = signs[:, None] * folded + 0.0
    keys = np.round(folded / lattice.zone_radius, 13) + 0.0
    _, first, which = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return folded[first], which.ravel(), signs


def _restore(rows: BandTable, which: Array, signs: Array) -> BandTable:
    rows = BandTable(rows.table[which])
    rows.slopes[...] *= signs[:, None, None]
    return rows


def _direct_sweep(
    medium: Medium, resolution: Resolution, k: Array, checkpoint: Checkpoint
) -> Sweep:
    probes = np.arange(len(k)) if len(k) <= _FEW_POINTS else spread(k, 4)

    def probe(operator: BlochOperator) -> tuple[DirectSolver, BandTable]:
        splitting = 1e-10 if medium.band_count else resolution.tol
        solver = DirectSolver(operator, resolution.bands, splitting, medium.comm, checkpoint)
        return solver, solver.solve(k[probes])

    estimator = ErrorEstimator(medium, resolution.tol)
    for step in steps(medium, resolution, probe):
        solver, rows = step.fine
        if estimator.converged(
            relative_change(step.coarse[1].values, rows.values).max(), step.fine_level
        ):
            break
    table = np.empty((len(k), *rows.table.shape[1:]))
    table[probes] = rows.table
    if len(rest := np.setdiff1d(np.arange(len(k)), probes)):
        table[rest] = solver.solve(k[rest]).table
    return Sweep(BandTable(table), solver, "direct", estimator.estimate)


def _reduced_sweep(
    medium: Medium, resolution: Resolution, k: Array, checkpoint: Checkpoint
) -> Sweep | None:
    """Sweep with a reduced basis, between two full solves that check it. None if they do not."""
    bands, tol, comm = resolution.bands, resolution.tol, medium.comm
    # The mesh's error is largest far from Γ. Just off the symmetry lines, no eigenvalue repeats.
    nudge = medium.lattice.zone_radius * np.array([0.037, -0.023, 0.011])[: k.shape[1]]
    probe = 0.96 * k[spread(k, 1)[0]] + nudge
    # The basis is weakest at the point farthest from those that start it.
    weakest = spread(k, len(seed_points(medium.lattice, k)) + 1)[-1]

    def reduced(operator: BlochOperator) -> ReducedSolver:
        return ReducedSolver(operator, bands, _BASIS_SHARE * tol, comm, checkpoint)

    def in_full(operator: BlochOperator, job: tuple[Array, bool]) -> Array:
        def compute() -> Array:
            modes = solve_modes(
                operator, job[0], bands, 10 * vector_tolerance(tol), thorough=job[1]
            )
            modes.expansion.release()
            return modes.values

        return checkpoint.once(compute, operator, "reference", job[0], bands, tol)

    estimator, solver = ErrorEstimator(medium, _MESH_SHARE * tol), None
    for step in steps(
        medium, replace(resolution, tol=estimator.tol / 2), lambda operator: operator
    ):
        if min(step.coarse.dofs, step.fine.dofs) < 8 * (bands + 2):
            continue
        retrying, solver, kpoint_comm = (
            solver is not None,
            reduced(step.coarse),
            step.fine.kpoint_comm(comm),
        )
        # A second rank would idle, so it takes the final check now.
        jobs = [(probe, retrying), (k[weakest], True)][: kpoint_comm.size]
        expected, *checked = share_out(kpoint_comm, partial(in_full, step.fine), jobs)
        if expected[0] == 0:
            return None  # Loose parts have a rigid mode at every k.
        found = solver.full_solve(probe, retrying)[:bands]
        change = comm.bcast(relative_change(found, expected).max())
        if estimator.converged(change, step.fine_level):
            break
    if solver is None:
        return None
    # The coarser level will do if it has room to spare: its error is known at one point only.
    estimate = 2 * max(change, estimator.estimate)
    if estimate > estimator.tol or resolution.numerics.degree is not None:
        solver, estimate = reduced(step.fine), estimator.estimate
    try:
        rows = solver.solve(k)
        report("checking the sweep against a full solve")
        expected = checked[0] if checked else in_full(step.fine, (k[weakest], True))
        miss = comm.bcast(relative_change(rows.values[weakest], expected).max())
    except ComputationError:
        miss = np.inf
    if miss > max(estimator.tol, estimate):
        solver.close()
        report("the reduced basis fails its check, so every point is solved in full")
        return None
    return Sweep(rows, solver, "reduced", float(max(estimate + rows.bounds.max(), 1.3 * miss)))
