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
    # The error is the distance from a density with half the data and half the simplices. In one
    # bin the two may agree by chance, so the two bins on each side count too.
    misses = np.abs(_density(surfaces.rougher(), fine // 2, levels) - density)
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(misses, 2, mode="edge"), 5)
    errors = windows.max(axis=1)
    # Neither sees into the cells around Γ, where in a stiff matrix one band crosses all others.
    dimension = len(surfaces.basis)
    if dimension > 1:
        errors += (2 / surfaces.count) ** dimension / levels[-1]
    return density, errors


def _density(surfaces: BandSurfaces, fine: int, levels: Array) -> Array:
    fractions = np.moveaxis(np.indices((fine,) * len(surfaces.basis)), 0, -1) / fine
    bands = range(surfaces.values.shape[-1])
    counts = sum(count_states(surfaces.omega(fractions, band)[..., None], levels) for band in bands)
    return np.diff(counts) / np.diff(levels)


def count_states(omega: Array, levels: Array) -> Array:
    """The states per cell below each ascending level, from ω on a grid (N, ..., N, bands)."""
    dimension = omega.ndim - 1
    counts = np.zeros(len(levels))
    # Each order of the axes is a route along the edges of a cube, and the corners of one simplex.
    routes = list(permutations(range(dimension)))
    for route in routes:
        corners = [omega]
        for axis in route:
            corners.append(np.roll(corners[-1], -1, axis))
        simplices = np.sort(np.stack(corners, axis=-1).reshape(-1, dimension + 1), axis=1)
        # A simplex counts in part from the level `first` on, and in full from `whole` on.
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
    without_last = _fraction_below(corners[:, :-1], level)
    without_first = _fraction_below(corners[:, 1:], level)
    return np.asarray(weight * without_last + (1 - weight) * without_first)
