"""Splitting edges of straight simplices, many at once, so that neighbours still fit together."""

from itertools import combinations

import numpy as np

from ...arrays import Array


def simplex_edges(vertices: int) -> Array:
    """The two ends of each edge of a simplex, (edges, 2)."""
    return np.array(list(combinations(range(vertices), 2)))


def split_edges(order: Array, shares: Array) -> tuple[Array, Array]:
    """Split some edges of simplices. Both arguments have a column for each of `simplex_edges`.

    Args:
        order: When each edge is split, or infinity if it stays whole. Two simplices that take
            their common edges in one order split their common face alike.
        shares: How far from its first end each edge is split.

    Returns:
        The vertices of each piece as weights of its parent's, (pieces, vertices, vertices), and
        the index of that parent.
    """
    count = round((1 + np.sqrt(1 + 8 * order.shape[1])) / 2)
    edges = simplex_edges(count)
    touches = (edges[:, :, None] == np.arange(count)).any(axis=1)
    parents = np.arange(len(order))
    weights = np.tile(np.eye(count), (len(order), 1, 1))
    done = []
    while len(parents):
        is_whole = np.isinf(order).all(axis=1)
        done.append((weights[is_whole], parents[is_whole]))
        weights = weights[~is_whole]
        parents = parents[~is_whole]
        order = order[~is_whole]

        rows = np.arange(len(parents))
        edge = order.argmin(axis=1)
        first, second = edges[edge].T
        share = shares[parents, edge][:, None]
        middle = (1 - share) * weights[rows, first] + share * weights[rows, second]
        halves = []
        orders = []
        for end in (first, second):
            halves.append(weights.copy())
            halves[-1][rows, end] = middle
            orders.append(np.where(touches[:, end].T, np.inf, order))
        weights = np.concatenate(halves)
        order = np.concatenate(orders)
        parents = np.tile(parents, 2)
    if not done:
        return weights, parents
    return np.concatenate([part[0] for part in done]), np.concatenate([part[1] for part in done])


def split_at_zero(values: Array) -> tuple[Array, Array]:
    """Split simplices where a linear function with these vertex values vanishes, as above."""
    first, second = values[:, simplex_edges(values.shape[1])].transpose(2, 0, 1)
    crosses = first * second < 0
    shares = first / np.where(crosses, first - second, 1)
    return split_edges(np.where(crosses, 0.0, np.inf), shares)


def inherit_facets(values: Array, weights: Array, parents: Array) -> Array:
    """For each facet of some pieces, the value of the parent's facet that it lies in, or 0."""
    inherited = np.zeros(weights.shape[:2], dtype=values.dtype)
    for facet in range(weights.shape[1]):
        # Facet i lies opposite vertex i, where that vertex has no weight.
        lies_in = ~np.delete(weights, facet, axis=1).any(axis=1)
        inherited[:, facet] = (values[parents] * lies_in).sum(axis=1)
    return inherited
