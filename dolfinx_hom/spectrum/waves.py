"""Complex wavenumbers at given frequencies: evanescent waves, and those of lossy materials."""

from contextlib import closing
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from .. import limits
from ..arrays import Array, finite_array, unit_vector, whole_number
from ..errors import InputError, show_point
from ..geometry.lattices.lattice import SAME_LENGTH, Lattice, integer_box
from ..media.convergence import ErrorEstimator, steps, warn_if_short
from ..media.medium import Discretisation, Medium, Numerics, Resolution
from ..parallel import share_out
from ..progress import report_count
from ..result import Result
from .complex_wavenumbers import WavenumberSolver

# The frequencies of a range at which the mesh is judged first.
_PROBES = 4
# Where k changes this many times faster than at those, it is judged too, at up to this many.
_STEEP, _MOST_STEEP = 2.0, 6
# Frequencies per piece of work. Each starts from its neighbour's roots.
_RUN = 10
# A range from ω = 0, where roots meet, starts at this share of its top.
_LOWEST = 1e-4


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Waves(Result):
    """Bloch waves exp(ik·direction·x − iωt) that decay, or carry energy, along `direction`.

    Attributes:
        omega: The angular frequency, or those of a range, (points,).
        direction: The unit vector.
        period: The spacing a of the lattice's planes across it. Re k lies in (−π/a, π/a].
        k: The wavenumbers of least decay, ascending in Im k, (count,) or (points, count).
        attenuation: For each, the decibels that the amplitude loses per period.
        dofs: The number of unknowns of the discretisation.
        error_estimate: The estimated error of k, relative to the larger of |k| and π/a.
    """

    omega: Array
    direction: Array
    period: float
    k: Array
    attenuation: Array
    dofs: int
    error_estimate: float

    def __repr__(self) -> str:
        return (
            f"<Waves: {self.k.shape[-1]} along {self.direction.round(4).tolist()} at "
            f"{self.omega.size} frequencies, error {self.error_estimate:.0e}>"
        )


def compute_waves(
    cell: Medium,
    *,
    omega: Any,
    direction: Any = None,
    count: int | None = None,
    points: int = 100,
    tol: float | None = None,
    numerics: Numerics | None = None,
) -> Waves:
    """The complex wavenumbers along a direction. Materials may be lossy or dispersive. Collective.

    Args:
        cell: A `Cell`, a `Chain`, or what `load` returns.
        omega: An angular frequency, or the two ends of a range.
        direction: A Cartesian direction across planes of the lattice. The default is that of the
            first reciprocal vector.
        count: How many wavenumbers. The default is 4, and in 1D there is only one.
        points: How many frequencies in a range.
        tol: The error asked of k, relative to the larger of |k| and the zone's half width.
        numerics: Expert choices.
    """
    omegas, half = _frequencies(omega, points), _half_period(cell.lattice, direction)
    count = (1 if cell.dimension == 1 else 4) if count is None else whole_number(count, "count")
    if cell.dimension == 1 and count > 1:
        raise InputError("in one dimension there is only one wave each way")
    limits.enforce("waves", count, limits.WAVES)
    if numerics and numerics.solver == "iterative":
        raise InputError("complex wavenumbers need a factorization, not the iterative solver")
    tuned = cell.tuned(omegas)
    resolution = replace(
        tuned.resolution(tol, min(2 * count, tuned.band_count or 2 * count), numerics),
        near=omegas[-1],
    )
    job, roots = (
        _Job(tuned, resolution, half, count, omegas),
        np.empty((len(omegas), count), complex),
    )

    probes = np.unique(np.linspace(len(omegas) - 1, 0, _PROBES + 1).round().astype(int)[:-1])
    roots[probes], level, error = job.converge(probes)
    if len(rest := np.setdiff1d(np.arange(len(omegas)), probes)):
        roots[rest] = [row[:count] for row in job.solve(level, rest, thorough=False)]
        # Next to a band edge, an error of the mesh moves k far more.
        rises = np.array([_distances(*pair).max() for pair in pairwise(roots)])
        slopes = np.maximum(np.append(rises, 0), np.append(0, rises))
        steep = np.argsort(-slopes)[:_MOST_STEEP]
        if len(steep := np.sort(steep[slopes[steep] > _STEEP * slopes[probes].max()])):
            roots[steep], _, steep_error = job.converge(steep)
            error = max(error, steep_error)
    warn_if_short(error, resolution.tol, "k", level.obstacle)
    length = float(np.linalg.norm(half))
    k = length * _tidy(roots, error).reshape(*(len(omegas),) * np.ndim(omega), count)
    return Waves(
        omega=omegas.reshape(k.shape[:-1]),
        direction=half / length + 0.0,
        period=np.pi / length,
        k=k,
        attenuation=20 / np.log(10) * k.imag * np.pi / length,
        dofs=level.operator.dofs,
        error_estimate=error,
    )


@dataclass(eq=False)
class _Job:
    """The roots at some of the frequencies, in units of the zone's half width. Collective."""

    cell: Medium
    resolution: Resolution
    half: Array
    count: int
    omegas: Array
    repeated: bool = False

    def solve(self, level: Discretisation, rows: Array, thorough: bool) -> list[Array]:
        operators = self.cell.true_operators(level.operator)
        ranks, found = level.operator.kpoint_comm(self.cell.comm), list[Array]()
        with closing(
            WavenumberSolver(operators, self.half, self.count, level.solver_tol(self.resolution))
        ) as solver:
            solver.repeated = self.repeated

            def solve_run(run: Array) -> list[Array]:
                roots: list[Array] = []
                for omega in self.omegas[run]:
                    roots.append(solver.solve(omega, thorough, roots[-1] if roots else None))
                return roots

            runs = np.array_split(rows, len(rows) if thorough else len(rows) // _RUN + 1)
            for start in range(0, len(runs), ranks.size):
                for roots in share_out(ranks, solve_run, runs[start : start + ranks.size]):
                    found += roots
                report_count("frequencies", len(found), len(rows))
            self.repeated = any(self.cell.comm.allgather(solver.repeated))
        return found

    def converge(self, rows: Array) -> tuple[Array, Discretisation, float]:
        """The roots on the last level, the coarsest level that will do, and its error."""
        estimator = ErrorEstimator(self.cell, self.resolution.tol)
        for step in steps(self.cell, self.resolution, lambda level: self.solve(level, rows, True)):
            fine = np.array([roots[: self.count] for roots in step.fine])
            change = max(_distances(*pair).max() for pair in zip(step.coarse, fine, strict=True))
            # The periodic factor of a wave spans exp(π Im t), and rounding grows with that.
            rounding = (
                1e-14 * np.exp(min(np.pi * fine.imag.max(), 30)) if step.fine_level.exact else 0
            )
            if estimator.converged(change, step.fine_level, rounding):
                break
        spare = (
            estimator.estimate + change < self.resolution.tol
            and not self.resolution.numerics.degree
        )
        level = step.coarse_level if spare else step.fine_level
        return fine, level, estimator.estimate + spare * change


def _distances(others: Array, roots: Array) -> Array:
    """For each root, the relative distance to the nearest of some others, across the zone too."""
    apart = roots[:, None] - others
    apart = np.hypot((apart.real + 1) % 2 - 1, apart.imag).min(axis=1)
    return np.asarray(apart / np.maximum(np.abs(roots), 1))


def _tidy(roots: Array, error: float) -> Array:
    """Re t in (−1, 1], and ties in Im t in the order of falling Re t."""
    noise = 3 * max(error, 1e-9) * np.maximum(np.abs(roots), 1)
    real = np.where(roots.real > 1, roots.real - 2, roots.real)
    real = np.where(np.abs(np.abs(real) - 1) < np.minimum(noise, 1e-2) / 3, 1, real)
    imaginary = np.where(roots.imag < 1e-11, 0, roots.imag)
    ranks = np.cumsum(np.diff(imaginary, axis=1, prepend=0) > np.minimum(noise, 1e-7), axis=1)
    return np.take_along_axis(real + 1j * imaginary, np.lexsort([-real, ranks]), axis=1)


def _frequencies(omega: Any, points: int) -> Array:
    ends = finite_array(omega, "omega")
    if (
        ends.shape not in ((), (2,))
        or ends.min() < 0
        or not ends.max()
        or (np.diff(ends.ravel()) <= 0).any()
    ):
        raise InputError(
            f"omega must be a positive number, or a range from low to high, got {omega!r}"
        )
    if not ends.ndim:
        return ends[None]
    limits.enforce("frequencies", whole_number(points, "points", 2), limits.STEPS)
    omegas = np.linspace(ends[0], ends[1], points)
    return np.where(omegas > 0, omegas, min(_LOWEST * ends[1], omegas[1] / 2))


def _half_period(lattice: Lattice, direction: Any) -> Array:
    """Half of the shortest reciprocal vector along a direction."""
    if direction is None:
        return np.asarray(lattice.reciprocal[0] / 2)
    unit = unit_vector(direction, lattice.dimension, "the direction")
    vectors = integer_box(lattice.dimension, 4)[1:] @ lattice.short_reciprocal
    lengths = np.linalg.norm(vectors, axis=1)
    misses = np.linalg.norm(vectors / lengths[:, None] - unit, axis=1)
    if misses.min() > SAME_LENGTH:
        nearest = vectors[(misses * lengths**2).argmin()]
        raise InputError(
            "the direction must be that of a short reciprocal vector, across planes of the "
            "lattice, or wavenumbers have no period. Try "
            f"{show_point((nearest / np.abs(nearest).max()).round(6))}"
        )
    return np.asarray(vectors[np.where(misses <= SAME_LENGTH, lengths, np.inf).argmin()] / 2)
