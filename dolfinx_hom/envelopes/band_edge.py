"""What the shape of a model's branches allows: walls, a point source, or waves that leave."""

import numpy as np

from ..arrays import Array, hermitian
from ..homogenization.model import EffectiveModel, base_point_of, series_of
from ..homogenization.series import sample_directions

# The offsets at which branches are sampled, as shares of the zone's radius.
_RADII = np.geomspace(1e-5, 0.3, 200)
# A slope is none if the curvature outgrows it within this share of the zone's radius.
_NO_SLOPE = 1e-3


def edge_side(model: EffectiveModel, axes: int) -> int:
    """1 if all branches curve upward along the first axes, −1 if all curve down, and else 0."""
    q = _NO_SLOPE * base_point_of(model).zone_radius * _directions(model, axes)
    shifts = np.linalg.eigvalsh(hermitian(series_of(model).degrees(1, 2)(q)))
    return int((shifts > 0).all()) - int((shifts < 0).all())


def wavenumbers_at(model: EffectiveModel, distance: float, axes: int) -> Array:
    """For some directions along the first axes, the offset at which λ has moved this far."""
    radii, branches = _branches(model, axes)
    moved = np.abs(branches - model.eigenvalues).max(axis=2)
    passed = np.minimum((moved < distance).sum(axis=0), len(radii) - 1)
    return np.asarray(radii[passed] * bool(distance))


def crossings(model: EffectiveModel, eigenvalue: float, axes: int) -> Array:
    """For some directions along the first axes, how many branches reach a λ near the base point."""
    _, branches = _branches(model, axes)
    is_above = branches > eigenvalue
    return np.asarray((is_above != is_above[0]).any(axis=0).sum(axis=1))


def _branches(model: EffectiveModel, axes: int) -> tuple[Array, Array]:
    """Some radii, and λ (radii, directions, Q) to the second degree in the offset."""
    radii = base_point_of(model).zone_radius * _RADII
    q = radii[:, None, None] * _directions(model, axes)
    H = np.diag(model.eigenvalues) + series_of(model).degrees(1, 2)(q)
    return radii, np.linalg.eigvalsh(hermitian(H))


def _directions(model: EffectiveModel, axes: int) -> Array:
    half = sample_directions(axes)
    return np.pad(np.vstack([half, -half]), [(0, 0), (0, len(model.k) - axes)])
