"""From a cell and frequencies to its complex wavenumbers."""

from dataclasses import replace
from typing import Any

import numpy as np

from .. import limits
from ..arrays import Array, finite_array, whole_number
from ..errors import InputError
from ..media.convergence import warn_if_short
from ..media.medium import Medium
from ..media.requests import resolution_for
from ..media.resolution import Numerics
from ..progress import one_job
from ..spectrum.waves import Waves
from .crossing import Crossing
from .frequency_range import FrequencyRange
from .wavenumbers import Wavenumbers

_DEFAULT_COUNT = 4
# A range from ω = 0, where waves of both directions meet, starts at this share of its top.
_LOWEST = 1e-4
_DECIBELS_PER_NEPER = 20 / np.log(10)


@one_job()
def compute_waves(
    cell: Medium,
    *,
    omega: Any,
    direction: Any = None,
    transverse: Any = None,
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
        transverse: The Cartesian part of the wavevector that is held fixed, at right angles to
            the direction. The default is zero.
        count: How many wavenumbers. The default is 4, and in 1D there is only one.
        points: How many frequencies in a range.
        tol: The error asked of k, relative to the larger of |k| and the zone's half width.
        numerics: Expert choices.
    """
    omegas = _frequencies(omega, points)
    crossing = Crossing.checked(cell.lattice, direction, transverse)
    count = _checked_count(cell, count)
    if numerics and numerics.solver == "iterative":
        raise InputError("complex wavenumbers need a factorization, not the iterative solver")
    tuned = cell.tuned(omegas)
    bands = min(2 * count, tuned.band_count)
    resolution = replace(resolution_for(tuned, tol, bands, numerics), near=omegas[-1])
    found = FrequencyRange(tuned, resolution, crossing, omegas, count).solve()
    warn_if_short(found.error, resolution.tol, "k", found.discretisation.obstacle)

    ka = np.array([_in_order(waves, found.error)[:count] for waves in found.waves])
    if not np.ndim(omega):
        ka = ka[0]
    return Waves(
        omega=omegas.reshape(ka.shape[:-1]),
        direction=crossing.direction,
        transverse=None if transverse is None else crossing.transverse,
        period=crossing.period,
        k=ka / crossing.period,
        attenuation=_DECIBELS_PER_NEPER * ka.imag,
        dofs=found.discretisation.operator.dofs,
        error_estimate=found.error,
    )


def _checked_count(cell: Medium, count: int | None) -> int:
    if count is None:
        return 1 if cell.dimension == 1 else _DEFAULT_COUNT
    count = whole_number(count, "count")
    if cell.dimension == 1 and count > 1:
        raise InputError("in one dimension there is only one wave each way")
    limits.enforce("waves", count, limits.WAVES)
    return count


def _frequencies(omega: Any, points: int) -> Array:
    ends = finite_array(omega, "omega")
    is_range = ends.shape == (2,) and 0 <= ends[0] < ends[1]
    if not (is_range or (ends.shape == () and ends > 0)):
        raise InputError(
            f"omega must be a positive number, or a range from low to high, got {omega!r}"
        )
    if not is_range:
        return ends[None]
    limits.enforce("frequencies", whole_number(points, "points", 2), limits.STEPS)
    omegas = np.linspace(ends[0], ends[1], points)
    return np.where(omegas > 0, omegas, min(_LOWEST * ends[1], omegas[1] / 2))


def _in_order(waves: Wavenumbers, error: float) -> Array:
    """The values of ka by rising decay, and where decays agree to their error, by falling Re k."""
    ka = waves.ka
    # A mesh that lacks the cell's symmetry parts equal decays by a share of themselves.
    blur = 2 * (waves.errors + min(error, 1e-3) * ka.imag)
    is_step = np.diff(ka.imag) > np.maximum(blur[1:], blur[:-1])
    ranks = np.append(0, np.cumsum(is_step))
    return np.asarray(ka[np.lexsort([-ka.real, ranks])])
