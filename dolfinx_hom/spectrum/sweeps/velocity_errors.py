"""The error of each mode's group velocity, from the error of its frequency.

The error of ∇ω is the gradient of the error of ω. That varies with k as the mode does: slowly along
a lone band, and quickly where it mixes with another.
"""

import numpy as np

from ...arrays import Array
from ...media import safety
from ...media.medium import Medium
from ..points.band_table import BandTable
from ..points.error_profile import ErrorProfile


def velocity_errors(
    medium: Medium, bands: BandTable, mesh_errors: ErrorProfile, parity: dict[str, Array] | None
) -> Array:
    """The error of each velocity as a speed, (points, bands). It is NaN where there is none."""
    omega = np.where(bands.omega > 0, bands.omega, np.nan)
    # Each copy in a supercell has about the same error, so moving a mode among them changes little.
    crystal = medium.supercell.crystal if medium.supercell else medium
    by_mesh = mesh_errors.at(bands.values)
    variation = safety.MESH_VARIATION * by_mesh / crystal.lattice.zone_radius
    variation += safety.BASIS_VARIATION * bands.bounds / medium.lattice.zone_radius
    by_mixing = ((by_mesh + bands.bounds) / (2 * omega))[..., None] * bands.sensitivities

    # A mode with a parity does not move across the mirror, so that component is its own error.
    for axis, name in enumerate("xyz"[: medium.lattice.dimension]):
        if parity and name in parity:
            is_still = np.isfinite(parity[name])
            by_mixing[is_still, axis] = np.abs(bands.velocities[is_still, axis])

    errors = omega * variation + np.linalg.norm(np.nan_to_num(by_mixing), axis=2)
    return np.where(np.isnan(bands.velocities).all(axis=2), np.nan, errors)
