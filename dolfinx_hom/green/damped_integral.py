"""The exact Green's function at any frequency, where loss or a clamp makes every wave decay."""

from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..arrays import Array
from ..media.convergence import PointwiseEstimator
from ..media.discretisation import Discretisation
from ..media.medium import Medium
from ..media.refinement import steps
from ..media.resolution import Resolution
from .bloch_integral import (
    MESH_SHARE,
    NARROW_MARGIN,
    SUM_SHARE,
    Integral,
    converge_basis,
    field_distance,
    point_load,
    trial_points,
)
from .line_grid import LineGrid
from .line_sum import suits_lines
from .resolvent import Resolvent
from .slow_waves import SlowWaves, affordable_grid, find_slow_waves
from .zone_sum import ZoneSum

# Lines of the zone times the cube of the basis's size: a few minutes of work.
_MOST_WORK = 1e11
# What else a line costs, as so many more vectors in the basis.
_OVERHEAD = 50
_FEW_LINES = 3
# A basis that is trained this roughly tells whether the sum is within reach.
_ROUGH_BASIS = 1e-2
# A converged basis is about this many times larger.
_BASIS_GROWTH = 2.5
# The planned grid is doubled at most this often, and only while the work is in reach.
_MOST_DOUBLINGS = 8


@dataclass(frozen=True, eq=False)
class _Plan:
    """The grid that the sum is expected to need, and the wavevectors at which it peaks."""

    grid: LineGrid
    peaks: Array


@dataclass(frozen=True, eq=False)
class _Trained:
    """A trained resolvent, and its sum on a narrow grid, which is enough to compare levels."""

    resolvent: Resolvent
    zone_sum: ZoneSum
    narrow: Array
    truncation: float
    rounding: float


def integrate_damped(
    cell: Medium, resolution: Resolution, omega: float, damping: float, source: Array, points: Array
) -> Integral:
    """The Green's function at the frequency ω(1 + i·damping), to the tolerance. Collective."""
    tol = SUM_SHARE * resolution.tol
    estimator = PointwiseEstimator(cell, MESH_SHARE * resolution.tol)
    frequency = omega * (1 + 1j * damping)
    plan: _Plan | None = None
    with ExitStack() as cleanup:

        def prepare(discretisation: Discretisation) -> _Trained:
            nonlocal plan
            operator = discretisation.operator
            load, home = point_load(operator, source)
            true = cell.true_operators(operator)(frequency)
            resolvent = Resolvent(operator, frequency, load, None, cell.comm, true)
            cleanup.callback(resolvent.basis.close)
            ranks = operator.kpoint_comm(cell.comm)
            identity = cell.lattice.rotations[:1]
            zone_sum = ZoneSum(operator, points - home, ranks, source - home, identity, damped=True)
            cleanup.enter_context(closing(zone_sum))
            if plan is None:
                waves = cell.comm.bcast(find_slow_waves(true, frequency))
                plan = _plan(resolvent, zone_sum, waves, tol, damping)
            narrow, truncation = converge_basis(
                resolvent, zone_sum, plan.peaks, NARROW_MARGIN, tol, cell.comm
            )
            return _Trained(resolvent, zone_sum, narrow, truncation, _rounding(resolvent, zone_sum))

        for step in steps(cell, resolution, prepare, estimator):
            change = field_distance(step.coarse.narrow, step.fine.narrow)
            if estimator.converged(change, step.discretisation, step.fine.rounding):
                break
            if estimator.estimate < step.fine.truncation:  # The mesh is not what limits it.
                break
        assert plan is not None
        u, aliasing = _sum_in_full(cell, step.fine, plan.grid, tol)
    error = estimator.estimate + step.fine.truncation + aliasing
    finest = step.discretisation
    return Integral(u, error, step.fine.rounding, finest.operator.dofs, finest.obstacle)


def _plan(
    resolvent: Resolvent, zone_sum: ZoneSum, waves: list[SlowWaves], tol: float, damping: float
) -> _Plan:
    """The plan for a sum, unless it is out of reach. Collective."""
    lattice = resolvent.basis.operator.lattice.compact
    peaks = np.vstack([np.zeros((0, lattice.dimension)), *(axis.peaks for axis in waves)])
    trials = trial_points(lattice, peaks)
    resolvent.add(trials[:1])
    resolvent.train(trials, _ROUGH_BASIS)
    grid = affordable_grid(
        waves,
        zone_sum.grid(0)[:-1],
        tol,
        may_squeeze=suits_lines(resolvent, lattice),
        most_lines=_most_lines(_BASIS_GROWTH * resolvent.size),
        damping=damping,
    )
    return _Plan(grid, peaks)


def _rounding(resolvent: Resolvent, zone_sum: ZoneSum) -> float:
    """The share by which rounding may move a sum. A few lines show it, with Γ among them."""
    counts = np.full_like(zone_sum.grid(0), _FEW_LINES)
    even = np.ones(len(counts) - 1)
    with resolvent.rounded_otherwise():
        rounded = zone_sum(resolvent, counts, even)
    return field_distance(rounded, zone_sum(resolvent, counts, even))


def _most_lines(size: float) -> float:
    return float(_MOST_WORK / (size + _OVERHEAD) ** 3)


def _sum_in_full(
    cell: Medium, trained: _Trained, planned: LineGrid, tol: float
) -> tuple[Array, float]:
    """The sum on a grid that is wide enough, and the error that the source's images leave."""
    dimension = cell.lattice.dimension
    if dimension == 1 and suits_lines(trained.resolvent, cell.lattice):
        return trained.narrow, 0.0
    reach = trained.zone_sum.grid(0)
    # The count along the last axis serves only if that cannot be summed exactly.
    counts = np.append(planned.counts, planned.counts.max(initial=0))
    counts = np.maximum(counts, reach + NARROW_MARGIN) // 4 + 1
    sum_on = partial(trained.zone_sum, trained.resolvent, squeezes=planned.squeezes)
    sums = [sum_on(counts), sum_on(2 * counts)]
    counts = 2 * counts
    for _ in range(_MOST_DOUBLINGS):
        counts = 2 * counts
        sums = [*sums[-2:], sum_on(counts)]
        quarter, half = cell.comm.bcast([field_distance(u, sums[-1]) for u in sums[:2]])
        # The error falls exponentially, but only once the images lie beyond the receivers.
        is_beyond = (counts[:-1] * planned.squeezes > 6 * reach[:-1]).all()
        ratio = half / max(quarter, np.finfo(float).tiny)
        error = half * (min(10 * ratio**2, 3) if is_beyond else 1)
        affordable = max(_most_lines(trained.resolvent.size), planned.counts.prod())
        if error <= tol or counts[:-1].prod() > 1.5 * affordable:
            break
    return sums[-1], error
