"""From a cell and frequencies to its complex wavenumbers."""

from dataclasses import replace
from typing import Any

import numpy as np

from .. import limits
from ..arrays import Array, finite_array, whole_number
from ..errors import InputError
from ..frequencies import angular_frequencies
from ..media.convergence import warn_if_short
from ..media.jobs import job
from ..media.medium import Medium
from ..media.requests import refuse_unpolarised_light, resolution_for
from ..media.resolution import Numerics
from ..ranges import clear_of_zero
from ..spectrum.waves import Waves
from .crossing import Crossing
from .frequency_range import FrequencyRange
from .wavenumbers import Wavenumbers

_DEFAULT_COUNT = 4
_DECIBELS_PER_NEPER = 20 / np.log(10)


@job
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
        omega: An angular frequency or a text such as "1.6kHz", or the two ends of a range.
        direction: A Cartesian direction across planes of the lattice. The default is that of the
            first reciprocal vector.
        transverse: The Cartesian part of the wavevector that is held fixed, at right angles to
            the direction. The default is zero.
        count: How many wavenumbers. The default is 4, and in 1D there is only one.
        points: How many frequencies in a range.
        tol: The error asked of k, relative to the larger of |k| and the zone's half width.
        numerics: Expert choices.
    """
    refuse_unpolarised_light(cell, "waves")
    omega = angular_frequencies(omega, "omega")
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

    rows = [(waves, _order(waves, found.error)[:count]) for waves in found.waves]
    ka = np.array([waves.ka[order] for waves, order in rows])
    shares = np.array([waves.polarisation[order] for waves, order in rows])
    if not np.ndim(omega):
        ka = ka[0]
        shares = shares[0]
    travels = _travel(ka, is_lossy=bool(cell.has_loss or cell.laws))
    shares[~travels] = np.nan
    return Waves(
        omega=omegas.reshape(ka.shape[:-1]),
        direction=crossing.direction,
        transverse=None if transverse is None else crossing.transverse,
        period=crossing.period,
        k=ka / crossing.period,
        attenuation=_DECIBELS_PER_NEPER * ka.imag,
        travels=travels,
        polarisation=shares if cell.physics.has_polarisation else None,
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
    return clear_of_zero(np.linspace(ends[0], ends[1], points))


def _order(waves: Wavenumbers, error: float) -> Array:
    """The waves' order: by rising decay, and where decays agree to their error, by falling Re k."""
    ka = waves.ka
    # A mesh that lacks the cell's symmetry parts equal decays by a share of themselves.
    blur = 2 * (waves.errors + min(error, 1e-3) * ka.imag)
    is_step = np.diff(ka.imag) > np.maximum(blur[1:], blur[:-1])
    ranks = np.append(0, np.cumsum(is_step))
    return np.lexsort([-ka.real, ranks])


def _travel(ka: Array, is_lossy: bool) -> Array:
    """Whether each wave travels: without decay, or in a lossy cell more than it decays.

    In a gap the phase stays near 0 or π, so it is measured from there.
    """
    turning = np.minimum(np.abs(ka.real), np.pi - np.abs(ka.real))
    return np.asarray((ka.imag == 0) | (is_lossy & (ka.imag < turning)))
