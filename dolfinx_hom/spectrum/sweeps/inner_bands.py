"""The bands nearest a frequency, by shift and invert, or as the top of a reduced sweep."""

from dataclasses import replace

import numpy as np

from ... import limits
from ...arrays import Array
from ...errors import InputError
from ...media.medium import Medium
from ...media.resolution import Resolution
from ...notation import spoken
from ..eigensolves.eigenmodes import solve_modes
from ..points.checkpoint import Checkpoint
from ..points.observables import Observer
from ..reduced.seed import seed_point
from .direct_sweep import direct_sweep
from .sweep import give_up_reduced, suits_reduced, sweep
from .swept_bands import Sweep, nearest_bands

# Per this many points, one more band in a reduced basis is still cheaper than full solves.
_POINTS_PER_BAND = 1.5
# The bands of the rough solve that tells how many lie below the frequency.
_SAMPLE_BANDS = 12


def sweep_near(
    medium: Medium,
    resolution: Resolution,
    k: Array,
    method: str,
    checkpoint: Checkpoint,
    observers: list[Observer],
) -> Sweep:
    """The bands nearest `resolution.near`, at each of some wavevectors. Collective."""
    omega = resolution.near
    count = resolution.bands
    assert omega is not None
    if suits_reduced(medium, resolution, k, method):
        found = _sweep_from_below(medium, resolution, k, method, checkpoint, observers)
        if found is not None:
            return replace(found, bands=nearest_bands(found.bands, count, omega), near=omega)
        refusal = InputError(
            f"too many bands lie below {spoken().equation(omega)} for the reduced method"
        )
        give_up_reduced(medium, method, refusal)
    return replace(direct_sweep(medium, resolution, k, checkpoint, observers), near=omega)


def _sweep_from_below(
    medium: Medium,
    resolution: Resolution,
    k: Array,
    method: str,
    checkpoint: Checkpoint,
    observers: list[Observer],
) -> Sweep | None:
    """All bands from the lowest up to those that are wanted, or None if they are too many."""
    omega = resolution.near
    wanted = resolution.bands
    assert omega is not None
    if medium.is_exact:
        return None
    most: float = limits.BANDS
    if method != "reduced":
        most = min(len(k) / _POINTS_PER_BAND, most / 4)
    above = wanted // 2 + 2
    count = max(_bands_below(medium, resolution, omega, k) + above, wanted + 1)
    while count <= most:
        lowest = replace(resolution, bands=count, near=None)
        found = sweep(medium, lowest, k, method, checkpoint, observers)
        # They are enough if the top band lies beyond the wanted ones at every point.
        frequencies = np.sqrt(found.bands.values)
        farthest = np.sort(np.abs(frequencies - omega), axis=1)[:, wanted - 1]
        if (frequencies[:, -1] >= (omega + farthest) * (1 - 1e-14)).all():
            return found
        found.close()
        count += max(count // 4, above)
    return None


def _bands_below(medium: Medium, resolution: Resolution, omega: float, k: Array) -> int:
    """About how many bands lie below ω: as counted, or beyond the sample by Weyl's law."""
    operator = next(medium.discretisations(resolution)).operator
    point = seed_point(medium.lattice, medium.lattice.fold(k))
    count = min(_SAMPLE_BANDS, operator.dofs)
    modes = solve_modes(operator, point, count, tol=0.1, vector_error=1e-2, thorough=False)
    values = medium.comm.bcast(modes.values)
    growth = max(omega**2 / values[-1], 1) ** (medium.lattice.dimension / 2)
    return int(min(np.ceil((values < omega**2).sum() * growth), 10 * limits.BANDS))
