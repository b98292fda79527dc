"""Choosing the discretisation for a reduced sweep, with as few full solves as may be."""

from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...errors import ComputationError
from ...geometry.lattices.lattice import Lattice
from ...media import safety
from ...media.convergence import ErrorEstimator, relative_change
from ...media.medium import Discretisation, Medium, Resolution
from ...progress import report
from ..eigensolves.eigenmodes import Eigenmodes
from ..points.checkpoint import Checkpoint
from ..points.kpoints import spread
from .compression import MANY_BANDS
from .look_ahead import for_look_ahead
from .reduced_solver import Handover, ReducedSolver, solve_seed

# Shares of the tolerance.
MESH_SHARE = 0.7
BASIS_SHARE = 0.3
# A level with fewer unknowns per band than this has no room for a basis.
UNKNOWNS_PER_BAND = 8
# Many bands set the mesh by their wavelength alone, and one for this share of them resolves all.
_MANY_BANDS_SHARE = 0.55


def converge_mesh(
    medium: Medium, resolution: Resolution, k: Array, checkpoint: Checkpoint
) -> tuple[Discretisation, ReducedSolver, float]:
    """Refine until the bands at a few of these points settle. Collective.

    Where a level holds the fields of the one before, their residuals on it give the change, and
    it needs no eigensolve.

    Returns:
        The level to sweep on, a solver on it for the caller to close, and the level's error.
    """
    bands = resolution.bands
    tol = BASIS_SHARE * resolution.tol
    estimator = ErrorEstimator(medium, MESH_SHARE * resolution.tol)
    estimate = np.inf
    current: tuple[Discretisation, ReducedSolver] | None = None

    def start_solver(level: Discretisation, start: Eigenmodes | Handover | None) -> ReducedSolver:
        start = start or solve_seed(level.operator, seed_point(medium.lattice, k), bands, tol)
        return ReducedSolver(start, bands, tol, medium.comm, checkpoint)

    wanted = for_look_ahead(replace(resolution, tol=estimator.tol / 2), medium.dimension)
    if bands > MANY_BANDS and medium.dimension == 2:
        wanted = replace(wanted, bands=max(round(_MANY_BANDS_SHARE * bands), MANY_BANDS))
    for level in medium.discretisations(wanted):
        if level.exact:
            return level, start_solver(level, None), 0.0
        if level.operator.dofs < UNKNOWNS_PER_BAND * (bands + 2):
            continue
        report("solving with %s", level.operator.label)
        if current is None:
            current = level, start_solver(level, None)
            probes = current[1].probes(k)
            current[1].converge(probes)
            continue
        coarse = current[1]
        fine = None
        if start := coarse.hand_over(level.operator, probes):
            change = start.change
        else:
            fine = start_solver(level, None)
            fine.converge(probes)
            before, after = (solver.solve_scattered(probes).values for solver in (coarse, fine))
            change = relative_change(before, after).max()
        done = estimator.converged(change, level, 0.0)
        estimate = medium.comm.bcast(safety.MESH_ELSEWHERE * max(change, estimator.estimate))
        if estimate <= estimator.tol and resolution.numerics.degree is None:
            if start:
                start.ahead.close()
            elif fine:
                fine.close()
            break
        coarse.close()
        current = (level, fine or start_solver(level, start))
        estimate = estimator.estimate
        if not fine:
            current[1].converge(probes)
        if done:
            break
    if current is None or np.isinf(estimate):
        raise ComputationError("the mesh has too few unknowns for a reduced basis")
    return *current, float(estimate)


def seed_point(lattice: Lattice, k: Array) -> Array:
    """Far from Γ, and off the symmetry lines, where eigenvalues repeat."""
    nudge = lattice.zone_radius * np.array([0.037, -0.023, 0.011])[: k.shape[1]]
    return np.asarray(0.96 * k[spread(k, 1)[0]] + nudge)
