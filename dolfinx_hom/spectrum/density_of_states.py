"""The density of states, by linear interpolation over simplices of a grid."""

from itertools import permutations

import numpy as np

from ..arrays import Array


def count_states(omega: Array, levels: Array) -> Array:
    """The number of states per cell below each level, from ω on a grid (N, ..., N, bands)."""
    dimension = omega.ndim - 1
    counts = np.zeros(len(levels))
    routes = list(permutations(range(dimension)))
    for route in routes:
        corners = [omega]
        for axis in route:
            corners.append(np.roll(corners[-1], -1, axis))
        simplices = np.sort(np.stack(corners, axis=-1).reshape(-1, dimension + 1), axis=1)
        for index, level in enumerate(levels):
            below = simplices[:, -1] <= level
            cut = simplices[~below & (simplices[:, 0] < level)]
            counts[index] += below.sum() + _fraction_below(cut, level).sum()
    return counts / (len(routes) * omega[..., 0].size)


def _fraction_below(corners: Array, level: float) -> Array:
    """The share of each simplex below `level`, by the recurrence of B-splines."""
    if corners.shape[1] == 1:
        return (corners[:, 0] <= level).astype(float)
    span = np.maximum(corners[:, -1] - corners[:, 0], 1e-15 * level)
    weight = np.clip((level - corners[:, 0]) / span, 0, 1)
    return weight * _fraction_below(corners[:, :-1], level) + (1 - weight) * _fraction_below(
        corners[:, 1:], level
    )
