"""The exact Green's function at any frequency, where loss or a clamp makes every wave decay."""

from contextlib import ExitStack, closing
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..geometry.lattices.lattice import Lattice
from ..media.convergence import ErrorEstimator, steps
from ..media.medium import Discretisation, Medium, Resolution
from ..spectrum.kpoints import short_grid
from .bloch_integral import NARROW_MARGIN, Integral, converge_basis, field_distance, point_load
from .resolvent import Resolvent
from .zone_sum import ZoneSum

# Lines of the zone times the cube of the basis's size: a few minutes of work.
_MOST_WORK = 1e10
# Points per axis at which the slowest decay is looked for, by dimension.
_DECAY_GRID = {1: 60, 2: 16, 3: 6}
# In nepers per cell: a wave that decays more slowly than this has no loss at all.
_NO_DECAY = 1e-9
# The damping that is added to see how the decay grows with it.
_TRIAL_DAMPING = 1e-4


@dataclass(frozen=True, eq=False)
class _Level:
    """A trained resolvent, and its sum on a narrow grid, which is enough to compare levels."""

    resolvent: Resolvent
    zone_sum: ZoneSum
    narrow: Array
    truncation: float
    lines: Array


def integrate_damped(
    cell: Medium, resolution: Resolution, omega: float, damping: float, source: Array, points: Array
) -> Integral:
    """The Green's function at the frequency ω(1 + i·damping), to the tolerance. Collective."""
    tol, estimator = 0.15 * resolution.tol, ErrorEstimator(cell, 0.7 * resolution.tol)
    frequency, lattice = omega * (1 + 1j * damping), cell.lattice.compact
    with ExitStack() as cleanup:
        lines: Array | None = None

        def prepare(level: Discretisation) -> _Level:
            nonlocal lines
            operator, (load, home) = level.operator, point_load(level.operator, source)
            true = cell.true_operators(operator)(frequency)
            resolvent = Resolvent(operator, frequency, load, None, cell.comm, true)
            cleanup.callback(resolvent.basis.close)
            ranks, identity = operator.kpoint_comm(cell.comm), lattice.rotations[:1]
            zone_sum = ZoneSum(operator, points - home, ranks, source - home, identity, damped=True)
            cleanup.enter_context(closing(zone_sum))
            if lines is None:  # A rough basis tells at once whether the sum is within reach.
                trials = (
                    short_grid(lattice, _DECAY_GRID[lattice.dimension]) + 0.01 * lattice.zone_radius
                )
                resolvent.add(trials[:1])
                resolvent.train(trials, 1e-2)
                lines = cell.comm.bcast(_lines_needed(resolvent, lattice, trials, tol))
                _refuse_if_too_many(resolvent, lattice, trials, np.asarray(lines), tol, damping)
            found = converge_basis(
                resolvent, zone_sum, points[:0, : lattice.dimension], NARROW_MARGIN, tol, cell.comm
            )
            return _Level(resolvent, zone_sum, *found, np.asarray(lines))

        for step in steps(cell, resolution, prepare):
            change = field_distance(step.coarse.narrow, step.fine.narrow)
            if (
                estimator.converged(change, step.fine_level, 0.0)
                or estimator.estimate < step.fine.truncation
            ):
                break
        u, aliasing = _sum_in_full(cell, step.fine, tol)
    error, level = estimator.estimate + step.fine.truncation + aliasing, step.fine_level
    return Integral(u, error, 0.0, level.operator.dofs, level.obstacle)


def _decay_rates(resolvent: Resolvent, lattice: Lattice, k: Array, damping: float = 0.0) -> Array:
    """The slowest decay along each lattice vector, in nepers per cell."""
    within = 2 * np.pi / _DECAY_GRID[lattice.dimension]
    return np.array(
        [resolvent.decay_rate(k, b / (2 * np.pi), within, damping) for b in lattice.reciprocal]
    )


def _lines_needed(resolvent: Resolvent, lattice: Lattice, k: Array, tol: float) -> Array:
    """Along each axis, the cells over which the field falls to the tolerance."""
    return np.log(1 / tol) / np.maximum(_decay_rates(resolvent, lattice, k), 1e-300)


def _refuse_if_too_many(
    resolvent: Resolvent, lattice: Lattice, k: Array, lines: Array, tol: float, damping: float
) -> None:
    # The last axis is free, and a converged basis is a few times larger than this one.
    most = (_MOST_WORK / (2.5 * resolvent.size) ** 3) ** (1 / max(lattice.dimension - 1, 1))
    allowed = np.append(
        np.full(lattice.dimension - 1, max(most, 4 * NARROW_MARGIN)), np.log(1 / tol) / _NO_DECAY
    )
    if (short := lines > allowed).any():
        now, more = (
            _decay_rates(resolvent, lattice, k, extra)[short] for extra in (0, _TRIAL_DAMPING)
        )
        missing = (
            (np.log(1 / tol) / allowed[short] - now)
            / np.maximum(more - now, 1e-300)
            * _TRIAL_DAMPING
        )
        least = 1.25 * (damping + missing.max())
        raise InputError(
            f"waves last {lines[short].max() / np.log(1 / tol):.2g} cells at this frequency, too "
            f"many for the sum over the zone. The least damping that would do is {least:.2g}"
        )


def _sum_in_full(cell: Medium, level: _Level, tol: float) -> tuple[Array, float]:
    """The sum on a grid that is wide enough, and the error that the source's images leave."""
    if cell.lattice.dimension == 1:
        return level.narrow, 0.0
    reach = level.zone_sum.grid(0)
    counts = np.ceil((reach + np.maximum(level.lines, NARROW_MARGIN)) / 4).astype(int)
    counts[-1] = min(counts[-1], counts[:-1].max())  # It serves only if the last axis is not exact.
    sums = [level.zone_sum(level.resolvent, counts * factor) for factor in (1, 2)]
    for factor in (4, 8, 16):
        sums.append(level.zone_sum(level.resolvent, counts * factor))
        quarter, half = cell.comm.bcast([field_distance(u, sums[-1]) for u in sums[-3:-1]])
        # It falls exponentially once the images lie beyond the receivers, and else nothing is
        # known.
        beyond = (counts * factor > 6 * reach)[:-1].all()
        error = 3 * half * (min(half / max(quarter, 1e-300), 0.6) ** 2 if beyond else 1 / 3)
        if error <= tol:
            break
    return sums[-1], error
