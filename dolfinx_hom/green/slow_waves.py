"""The waves that outlast all others at a damped frequency, and the lines that a sum needs for them.

Only a line or two of the zone are looked at. So this plans the sum, whose error is then measured.
"""

from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..geometry.lattices.lattice import Lattice
from ..operators.bloch import BlochOperator
from ..scattering.crossing import Crossing
from ..scattering.wave_solver import WavenumberSolver
from .line_grid import LineGrid, convergence_rate

# A decay is tiny beside its wavenumber, so that must be found precisely.
_PRECISION = 1e-10
# In nepers per cell. A wave that decays faster than this makes no peak in the zone.
_SLOW = 0.3
_SQUEEZES = np.geomspace(1, 1e-5, 51)
# The lines are crowded only if that saves this factor, since an even grid suits any other wave.
_WORTH_SQUEEZING = 2
# The dampings that are tried, to name one that would do.
_MORE_DAMPING = np.geomspace(1e-12, 1, 241)
# That one needs this share of the lines that are allowed, since its waves are only predicted.
_MARGIN = 0.7


@dataclass(frozen=True, eq=False)
class SlowWaves:
    """The waves of least decay along one axis of the zone.

    Attributes:
        poles: Their complex reduced coordinates along that axis, times 2π.
        rates: How much the decay of each grows with the damping.
        wavevectors: The real parts of their wavevectors, (waves, d).
    """

    poles: Array
    rates: Array
    wavevectors: Array

    @property
    def peaks(self) -> Array:
        """The wavevectors at which they make the integrand peak."""
        return np.asarray(self.wavevectors[self.poles.imag < _SLOW])

    def lines(self, squeeze: float, reach: int, tol: float) -> float:
        """How many lines the sum needs, for receivers up to `reach` cells away."""
        rate = max(convergence_rate(self.poles, squeeze), np.finfo(float).eps)
        return float(reach / squeeze + np.log(1 / tol) / rate)

    def best_squeeze(self, reach: int, tol: float) -> float:
        """The ε with which that is least."""
        lines = np.array([self.lines(squeeze, reach, tol) for squeeze in _SQUEEZES])
        pays = _WORTH_SQUEEZING * lines.min() < lines[0]
        return float(_SQUEEZES[lines.argmin()]) if pays else 1.0

    def more_damped(self, damping: float) -> "SlowWaves":
        """The waves with some more damping, to first order."""
        return replace(self, poles=self.poles + 1j * damping * self.rates)


def find_slow_waves(operator: BlochOperator, frequency: complex) -> list[SlowWaves]:
    """The slowest waves along each axis but the last, with the true materials. Collective."""
    lattice = operator.lattice.compact
    return [_along(operator, frequency, lattice, axis) for axis in range(lattice.dimension - 1)]


def plan_lines(
    waves: list[SlowWaves], reaches: Array, tol: float, may_squeeze: bool
) -> tuple[Array, Array]:
    """For each axis the lines that the sum needs, which may be too many to count, and their ε."""
    axes = list(zip(waves, reaches, strict=True))
    squeezes = [axis.best_squeeze(reach, tol) if may_squeeze else 1.0 for axis, reach in axes]
    lines = [axis.lines(e, reach, tol) for (axis, reach), e in zip(axes, squeezes, strict=True)]
    return np.array(lines), np.array(squeezes)


def affordable_grid(
    waves: list[SlowWaves],
    reaches: Array,
    tol: float,
    may_squeeze: bool,
    most_lines: float,
    damping: float,
) -> LineGrid:
    """The grid that the sum needs. If it has too many lines, name a damping that would do."""
    lines, squeezes = plan_lines(waves, reaches, tol, may_squeeze)
    # No damping makes up for far receivers, so only the lines beyond theirs are limited.
    most_lines += np.prod(2.0 * reaches)
    if lines.prod() <= most_lines:
        return LineGrid(np.ceil(lines).astype(int), squeezes)
    for more in _MORE_DAMPING:
        damped = [axis.more_damped(more) for axis in waves]
        if plan_lines(damped, reaches, tol, may_squeeze)[0].prod() <= _MARGIN * most_lines:
            break
    decay = min(axis.poles.imag.min(initial=np.inf) for axis in waves)
    length = f"{1 / decay:.2g} cells" if decay else "without end"
    raise InputError(
        f"waves last {length} at this frequency, too long for the sum over the zone. "
        f"The least damping that would do is {damping + more:.2g}"
    )


def _along(operator: BlochOperator, frequency: complex, lattice: Lattice, axis: int) -> SlowWaves:
    """The waves on the axis itself, and in 2D also on the zone's edge beside it."""
    origins = [np.zeros(lattice.dimension)]
    if lattice.dimension == 2:
        origins.append(lattice.reciprocal[1 - axis] / 2)
    poles = []
    rates = []
    wavevectors = []
    for origin in origins:
        crossing = Crossing.through(origin, lattice.reciprocal[axis])
        with closing(WavenumberSolver(operator, lambda _: operator, crossing)) as solver:
            found = solver.solve(frequency, operator.components, _PRECISION)
        poles.append(found.ka + crossing.transverse @ lattice.vectors[axis])
        rates.append(found.rates)
        along = np.outer(found.ka.real / crossing.period, crossing.direction)
        wavevectors.append(crossing.transverse + along)
    return SlowWaves(np.concatenate(poles), np.concatenate(rates), np.vstack(wavevectors))
