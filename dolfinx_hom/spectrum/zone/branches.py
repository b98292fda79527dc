"""Following bands through crossings."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from ...arrays import Array


def follow_branches(k: Array, omega: Array, velocity: Array) -> Array:
    """For each point of a path, the sorted band that each smooth branch occupies.

    A branch goes on to the band that its value and group velocity predict best.
    """
    order = np.tile(np.arange(omega.shape[1]), (len(k), 1))
    known = velocity[0]
    for point, step in enumerate(np.diff(k, axis=0), start=1):
        before = known @ step
        after = velocity[point] @ step
        rise = omega[point] - omega[point - 1, order[point - 1]][:, None]
        # At a crossing itself a velocity is NaN, and the other end speaks alone.
        misfits = np.abs([rise - before[:, None], rise - after])
        order[point] = linear_sum_assignment(np.nansum(misfits**2, axis=0) + 1e-9 * rise**2)[1]
        reached = velocity[point, order[point]]
        known = np.where(np.isnan(reached), known, reached)
    return order
