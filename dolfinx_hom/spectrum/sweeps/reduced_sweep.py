"""A sweep on a reduced basis, which one factorization checks."""

from collections.abc import Sequence
from contextlib import ExitStack

import numpy as np

from ...arrays import Array
from ...errors import ConvergenceError
from ...media import safety
from ...media.medium import Medium
from ...media.resolution import Resolution
from ...progress import report
from ..eigensolves.direct_solver import DirectSolver
from ..eigensolves.long_waves import REDUCED_FROM
from ..points.band_table import BandTable
from ..points.checkpoint import Checkpoint
from ..points.equivalent_points import BandSymmetry
from ..points.error_profile import ErrorProfile
from ..points.observables import Observer
from ..reduced.mesh_convergence import basis_tol, converge_mesh
from ..reduced.point_symmetry import find_symmetry
from .swept_bands import Sweep

# From this many distinct points on, finding the cell's symmetry costs less than it saves.
_MANY_POINTS = 150


def reduced_sweep(
    medium: Medium,
    resolution: Resolution,
    k: Array,
    checkpoint: Checkpoint,
    observers: Sequence[Observer],
) -> Sweep:
    """The lowest bands at wavevectors (points, d). Collective.

    Raises:
        ConvergenceError: If the basis cannot be trained, or fails its check.
    """
    tol = resolution.tol
    folded = medium.lattice.fold(k)
    # Waves that are too long for a basis are solved in full, on the same discretisation.
    is_long = medium.long_waves.are_drowned(folded, REDUCED_FROM)
    if is_long.any() and not folded[~is_long].any():
        raise ConvergenceError("all its waves are too long")

    mesh = converge_mesh(medium, resolution, folded[~is_long], checkpoint)
    solver = mesh.solver
    operator = solver.operator
    errors = mesh.errors
    estimate = medium.comm.bcast(errors.largest)
    with ExitStack() as on_failure:
        on_failure.callback(solver.close)
        symmetry = BandSymmetry.of(operator)
        distinct = symmetry.reduce(k[~is_long]).distinct
        solver.train(distinct)
        solver.compress(distinct)

        report("checking the basis for missed bands")
        checked_error = medium.comm.bcast(solver.check(distinct))
        if checked_error > basis_tol(tol):
            raise ConvergenceError("a full solve finds a band that it lacks or has wrong")

        observables = [observer(operator) for observer in observers]
        if len(distinct) > _MANY_POINTS and all(each.symmetric for each in observables):
            allowed = max(tol - estimate - basis_tol(tol), estimate / 2)
            symmetry, asymmetry = find_symmetry(solver, symmetry, distinct, allowed)
            estimate += asymmetry
            errors = ErrorProfile(errors.values, errors.errors + asymmetry)

        solver.observe(observables)
        direct = DirectSolver(
            operator, resolution.bands, tol, medium.comm, checkpoint, observables=observables
        )
        pieces = [(np.flatnonzero(~is_long), symmetry.solve(solver.train_and_solve, k[~is_long]))]
        if is_long.any():
            pieces.append((np.flatnonzero(is_long), symmetry.solve(direct.solve, k[is_long])))
        bands = BandTable.gather(pieces)
        estimate += max(bands.bounds.max(), safety.LAST_CHECK_ELSEWHERE * checked_error)
        on_failure.pop_all()
    return Sweep(
        bands, mesh.discretisation, symmetry, "reduced", direct, solver, float(estimate), errors
    )
