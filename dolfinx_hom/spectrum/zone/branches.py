"""Following bands through crossings."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from ...arrays import Array

# A branch may miss what its slopes predict by this share of the steepest rise.
_SLACK = 0.05
# The cost of ending a branch and starting another. Any link that is allowed costs less.
_NO_LINK = 10.0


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


def follow_passing_branches(
    k: Array, omega: Array, velocity: Array, parities: list[Array]
) -> Array:
    """The same for the bands near a frequency, whose branches come and go.

    Returns:
        For each point and each branch, the column of `omega` that it is in, or else −1.
    """
    count = omega.shape[1]
    steps = np.diff(k, axis=0)
    before = np.vecdot(velocity[:-1], steps[:, None])
    after = np.vecdot(velocity[1:], steps[:, None])
    speeds = np.nan_to_num(np.abs([before, after])) / np.linalg.norm(steps, axis=1)[:, None]
    # Flat bands have no speed to go by, so the range of all the bands sets a least one.
    fastest = max(speeds.max(), np.ptp(omega) / np.linalg.norm(steps, axis=1).sum(), 1e-300)

    branch_of = np.empty(omega.shape, dtype=int)
    branch_of[0] = np.arange(count)
    for point, step in enumerate(steps):
        rise = omega[point + 1] - omega[point, :, None]
        costs = _link_costs(rise, before[point], after[point], fastest * np.linalg.norm(step))
        for parity in parities:
            costs[np.outer(parity[point], parity[point + 1]) < 0] = _NO_LINK
        old, new = linear_sum_assignment(np.minimum(costs, _NO_LINK))
        is_link = costs[old, new] < _NO_LINK
        branch_of[point + 1, new[is_link]] = branch_of[point, old[is_link]]
        fresh = np.sort(new[~is_link])
        branch_of[point + 1, fresh] = branch_of[: point + 1].max() + 1 + np.arange(len(fresh))

    order = np.full((len(k), branch_of.max() + 1), -1)
    np.put_along_axis(order, branch_of, np.arange(count), axis=1)
    return order


def along_branches(values: Array, order: Array) -> Array:
    """Values (points, bands, ...) as (points, branches, ...), with NaN where a branch is absent."""
    found = values[np.arange(len(order))[:, None], order]
    found[order < 0] = np.nan
    return np.asarray(found)


def _link_costs(rise: Array, before: Array, after: Array, steepest: float) -> Array:
    """How badly each mode (rows) goes on to each at the next point (columns).

    `before` and `after` are the rises that their slopes predict, and `steepest` the largest one.
    """
    ends = np.array(np.broadcast_arrays(before[:, None], after))
    # A smooth branch rises by no more than its two tangents do. At a kink, any slope may hold.
    low = np.nan_to_num(ends, nan=-steepest).min(axis=0)
    high = np.nan_to_num(ends, nan=steepest).max(axis=0)
    outside = np.abs(rise - np.clip(rise, low, high))
    slack = _SLACK * steepest + (high - low) / 2
    misfit = np.nansum((rise - ends) ** 2, axis=0) + 1e-3 * rise**2
    return np.where(outside < slack, misfit / steepest**2 + (outside / slack) ** 2, _NO_LINK)
