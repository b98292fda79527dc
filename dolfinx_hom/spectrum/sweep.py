"""Choosing a discretisation and a route for a set of k-points, and checking the outcome."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..errors import ComputationError
from ..geometry.lattices.lattice import Lattice
from ..media.convergence import ErrorEstimator, relative_change, steps
from ..media.medium import Discretisation, Medium, Resolution
from ..operators.bloch import HIGH_CONTRAST, BlochOperator
from ..progress import report
from .band_table import BandSolver, BandTable
from .checkpoint import Checkpoint
from .direct_solver import DirectSolver
from .eigenmodes import Eigenmodes, solve_modes
from .equivalent_points import BandSymmetry
from .kpoints import spread
from .reduced_solver import ReducedSolver, solve_seed

# Up to this many points, full solves are as fast as building a basis.
_FEW_POINTS = 8
# Below this tolerance, residuals are too close to rounding to train a basis.
_FINEST_REDUCED = 1e-10
# Shares of the tolerance.
_MESH_SHARE, _BASIS_SHARE = 0.7, 0.3
# The mesh's error is known at one point. Elsewhere it may be this many times larger.
_ELSEWHERE = 2.0
# At this multiple of a far k over the root of the contrast, the acoustic branch is the lowest.
_LONG_WAVE = 0.3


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
        direct, distinct = self.direct, self.symmetry.reduce(k)[0]
        try:
            if self.reduced is None:
                tol = _BASIS_SHARE * max(direct.tol, 10 * _FINEST_REDUCED)
                probe = _probe_point(direct.operator.lattice, distinct)
                seed = solve_seed(direct.operator, probe, direct.bands, tol, thorough=True)
                self.reduced = ReducedSolver(seed, direct.bands, tol, direct.comm, Checkpoint(None))
            self.reduced.train(distinct)
        except ComputationError:
            self.close()
        return self.reduced or direct

    def close(self) -> None:
        """Free the reduced solver."""
        if self.reduced is not None:
            self.reduced.close()
            self.reduced = None


def sweep(
    medium: Medium, resolution: Resolution, k: Array, method: str, checkpoint: Checkpoint
) -> Sweep:
    """The bands at any wavevectors (points, d), to the tolerance. Collective."""
    suits = len(k) > _FEW_POINTS and resolution.tol >= _FINEST_REDUCED
    if medium.band_count is None and (method == "reduced" or (method == "auto" and suits)):
        if result := _reduced_sweep(medium, resolution, k, checkpoint):
            return result
        if method == "reduced":
            raise ComputationError(
                "the reduced basis fails its check on this cell: use the direct method"
            )
        report("the reduced basis fails its check, so every point is solved in full")
    return _direct_sweep(medium, resolution, k, checkpoint)


def _direct_sweep(
    medium: Medium, resolution: Resolution, k: Array, checkpoint: Checkpoint
) -> Sweep:
    probes = np.arange(len(k)) if len(k) <= _FEW_POINTS else _direct_probes(medium.lattice.fold(k))

    def probe(level: Discretisation) -> tuple[DirectSolver, BandTable]:
        tol = level.solver_tol(resolution)
        solver = DirectSolver(level.operator, resolution.bands, tol, medium.comm, checkpoint)
        return solver, BandSymmetry.of(level.operator).solve(solver.solve, k[probes])

    estimator = ErrorEstimator(medium, resolution.tol)
    for step in steps(medium, resolution, probe):
        solver, probed = step.fine
        change = relative_change(step.coarse[1].values, probed.values).max()
        if estimator.converged(change, step.fine_level, probed.bounds.max()):
            break
    symmetry = BandSymmetry.of(solver.operator)
    bands = BandTable(np.empty((len(k), *probed.table.shape[1:])))
    bands.table[probes] = probed.table
    if len(rest := np.setdiff1d(np.arange(len(k)), probes)):
        bands.table[rest] = symmetry.solve(solver.solve, k[rest]).table
    estimate = estimator.estimate + bands.bounds.max() - probed.bounds.max()
    return Sweep(bands, step.fine_level, symmetry, "direct", solver, None, float(estimate))


def _reduced_sweep(
    medium: Medium, resolution: Resolution, k: Array, checkpoint: Checkpoint
) -> Sweep | None:
    """Sweep with a reduced basis, and check it against a full solve. None if that fails."""
    bands, tol, lattice = resolution.bands, resolution.tol, medium.lattice
    if (mesh := _converge_mesh(medium, resolution, _probe_point(lattice, lattice.fold(k)))) is None:
        return None
    symmetry, solver = BandSymmetry.of(mesh.level.operator), None
    distinct = symmetry.reduce(k)[0]
    try:
        solver = ReducedSolver(mesh.seed, bands, _BASIS_SHARE * tol, medium.comm, checkpoint)
        solver.train(distinct)
        found = symmetry.solve(solver.solve, k)
        report("checking the sweep against a full solve")
        point = solver.least_trained(distinct)
        modes = solve_modes(mesh.finest, point, bands, tol)
        modes.expansion.release()
        miss = medium.comm.bcast(
            relative_change(solver.solve_scattered(point[None]).values[0], modes.values).max()
        )
    except ComputationError:
        miss = np.inf
    if solver and miss <= max(_MESH_SHARE * tol, mesh.estimate):
        estimate = max(mesh.estimate + found.bounds.max(), 1.3 * miss)
        direct = DirectSolver(mesh.level.operator, bands, tol, medium.comm, checkpoint)
        return Sweep(found, mesh.level, symmetry, "reduced", direct, solver, float(estimate))
    if solver:
        solver.close()
    return None


@dataclass(frozen=True, eq=False)
class _ConvergedMesh:
    """The level to sweep on, a full solve on it, its error, and the finest operator made."""

    level: Discretisation
    seed: Eigenmodes
    estimate: float
    finest: BlochOperator


def _converge_mesh(medium: Medium, resolution: Resolution, probe: Array) -> _ConvergedMesh | None:
    """Refine until the bands at one point settle. None if no level is large enough for a basis."""
    bands, estimator = resolution.bands, ErrorEstimator(medium, _MESH_SHARE * resolution.tol)
    solved: list[Discretisation] = []

    def solve(level: Discretisation) -> list[Eigenmodes] | None:
        if level.operator.dofs < 8 * (bands + 2):
            return None
        solved.append(level)
        # A lost copy of a repeated eigenvalue looks like a coarse mesh, so retries are thorough.
        modes = solve_seed(level.operator, probe, bands, resolution.tol, thorough=len(solved) > 2)
        found = [modes]
        if (contrast := level.operator.contrast) >= HIGH_CONTRAST:
            # Only near Γ do the bands feel a stiff matrix, and so the mesh's error in it.
            found.append(
                solve_modes(
                    level.operator, _LONG_WAVE * probe / contrast**0.5, bands, resolution.tol
                )
            )
        for modes in found:
            modes.expansion.release()
        return found

    found = None
    for step in steps(medium, replace(resolution, tol=estimator.tol / 2), solve):
        if step.coarse is None or step.fine is None:
            continue
        pairs = zip(step.coarse, step.fine, strict=True)
        change = medium.comm.bcast(
            max(relative_change(a.values, b.values)[:bands].max() for a, b in pairs)
        )
        done = estimator.converged(change, step.fine_level, step.fine[0].rounding[:bands].max())
        finest, coarse_error = (
            step.fine_level.operator,
            _ELSEWHERE * max(change, estimator.estimate),
        )
        if coarse_error <= estimator.tol and resolution.numerics.degree is None:
            found = _ConvergedMesh(step.coarse_level, step.coarse[0], coarse_error, finest)
        else:
            found = _ConvergedMesh(step.fine_level, step.fine[0], estimator.estimate, finest)
        if done:
            break
    return found


def _direct_probes(k: Array) -> Array:
    """The indices of a few points far apart, and of the longest wave."""
    lengths = np.linalg.norm(k, axis=1)
    return np.union1d(spread(k, 4), np.where(lengths > 0, lengths, np.inf).argmin())


def _probe_point(lattice: Lattice, k: Array) -> Array:
    """Far from Γ, where a mesh errs most, and off the symmetry lines, where eigenvalues repeat."""
    nudge = lattice.zone_radius * np.array([0.037, -0.023, 0.011])[: k.shape[1]]
    return np.asarray(0.96 * k[spread(k, 1)[0]] + nudge)
