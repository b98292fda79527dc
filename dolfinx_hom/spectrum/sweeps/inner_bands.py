"""The bands nearest a frequency, by shift and invert, or as the top of a reduced sweep."""

from dataclasses import replace

import numpy as np

from ... import limits
from ...arrays import Array
from ...errors import InputError
from ...media.medium import Medium, Resolution
from ...progress import announce
from ..eigensolves.eigenmodes import nearest_run, solve_modes
from ..points.band_table import BandTable
from ..points.checkpoint import Checkpoint
from ..points.observables import Observer
from ..reduced.mesh_convergence import seed_point
from .sweep import Sweep, suits_reduced, sweep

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
    found = None
    if method == "reduced" and medium.band_count is not None:
        announce("a chain's bands near a frequency are solved in full, with no reduced basis")
    elif suits_reduced(medium, resolution, k, method):
        found = _sweep_from_below(medium, resolution, k, method, checkpoint, observers)
        if found is None and method == "reduced":
            raise InputError(f"too many bands lie below ω = {omega:g} for the reduced method")
    if found is None:
        return sweep(medium, resolution, k, "direct", checkpoint, observers)
    rows = [row[nearest_run(row["value"], count, omega)] for row in found.bands.table]
    return replace(found, bands=BandTable(np.array(rows)))


def _sweep_from_below(
    medium: Medium,
    resolution: Resolution,
    k: Array,
    method: str,
    checkpoint: Checkpoint,
    observers: list[Observer],
) -> Sweep | None:
    """All bands up to those that are wanted, unless they are too many."""
    omega = resolution.near
    wanted = resolution.bands
    assert omega is not None
    most = limits.BANDS if method == "reduced" else min(len(k) / _POINTS_PER_BAND, limits.BANDS / 4)
    count = _bands_below(medium, resolution, omega, k) + wanted // 2 + 2
    while (count := max(count, wanted + 1)) <= most:
        found = sweep(
            medium, replace(resolution, bands=count, near=None), k, method, checkpoint, observers
        )
        frequencies = np.sqrt(found.bands.values)
        farthest = np.sort(np.abs(frequencies - omega), axis=1)[:, wanted - 1]
        if (frequencies[:, -1] >= (omega + farthest) * (1 - 1e-14)).all():
            return found
        found.close()
        count += max(count // 4, wanted // 2 + 2)
    return None


def _bands_below(medium: Medium, resolution: Resolution, omega: float, k: Array) -> int:
    """About how many bands lie below ω: as counted, or beyond the sample by Weyl's law."""
    operator = next(medium.discretisations(resolution)).operator
    point = seed_point(medium.lattice, medium.lattice.fold(k))
    count = _SAMPLE_BANDS
    modes = solve_modes(operator, point, min(count, operator.dofs), 0.1, 1e-2, thorough=False)
    modes.expansion.release()
    values = medium.comm.bcast(modes.values)
    growth = max(omega**2 / values[-1], 1) ** (medium.lattice.dimension / 2)
    return int(min(np.ceil((values < omega**2).sum() * growth), 10 * limits.BANDS))
