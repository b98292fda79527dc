"""The density of states, by linear interpolation over the simplices of a fine grid."""

from itertools import permutations

import numpy as np

from ...arrays import Array
from .band_surfaces import BandSurfaces

# Points per axis of the fine grid, by dimension.
_FINE_GRID = {1: 4096, 2: 192, 3: 36}


def density_with_error(surfaces: BandSurfaces, levels: Array) -> tuple[Array, Array]:
    """The states per cell and per unit of ω between successive levels, and an error for each."""
    fine = max(_FINE_GRID[len(surfaces.basis)] // surfaces.count, 1) * surfaces.count
    density = _density(surfaces, fine, levels)
    # The rough twin has both half the data and half the simplices.
    misses = np.pad(
        np.abs(_density(surfaces.rougher(), fine // 2, levels) - density), 2, mode="edge"
    )
    # In one bin the two may agree by chance. And neither sees into the cells around Γ, where in a
    # stiff matrix one band crosses all frequencies.
    unseen = (2 / surfaces.count) ** len(surfaces.basis) / levels[-1] * (len(surfaces.basis) > 1)
    return density, np.lib.stride_tricks.sliding_window_view(misses, 5).max(axis=1) + unseen


def _density(surfaces: BandSurfaces, fine: int, levels: Array) -> Array:
    fractions = np.moveaxis(np.indices((fine,) * len(surfaces.basis)), 0, -1) / fine
    bands = range(surfaces.values.shape[-1])
    counts = sum(count_states(surfaces.omega(fractions, band)[..., None], levels) for band in bands)
    return np.diff(counts) / np.diff(levels)


def count_states(omega: Array, levels: Array) -> Array:
    """The states per cell below each ascending level, from ω on a grid (N, ..., N, bands)."""
    dimension = omega.ndim - 1
    counts = np.zeros(len(levels))
    routes = list(permutations(range(dimension)))
    for route in routes:
        corners = [omega]
        for axis in route:
            corners.append(np.roll(corners[-1], -1, axis))
        simplices = np.sort(np.stack(corners, axis=-1).reshape(-1, dimension + 1), axis=1)
        first = np.searchsorted(levels, simplices[:, 0], "right")
        whole = np.searchsorted(levels, simplices[:, -1])
        counts += np.cumsum(np.bincount(whole, minlength=len(levels) + 1))[:-1]
        while len(cut := np.flatnonzero(first < whole)):
            simplices = simplices[cut]
            first = first[cut]
            whole = whole[cut]
            counts += np.bincount(first, _fraction_below(simplices, levels[first]), len(levels))
            first = first + 1
    return counts / (len(routes) * omega[..., 0].size)


def _fraction_below(corners: Array, level: Array) -> Array:
    """The share of each simplex below its level, by the recurrence of B-splines."""
    if corners.shape[1] == 1:
        return (corners[:, 0] <= level).astype(float)
    span = np.maximum(corners[:, -1] - corners[:, 0], 1e-15 * level)
    weight = np.clip((level - corners[:, 0]) / span, 0, 1)
    return weight * _fraction_below(corners[:, :-1], level) + (1 - weight) * _fraction_below(
        corners[:, 1:], level
    )
