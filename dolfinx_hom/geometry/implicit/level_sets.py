"""Solids as the points where smooth periodic functions are negative, and their surfaces."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Array

# Takes points (n, d), and gives a value for each. Its zeros are a smooth surface.
type LevelSet = Callable[[Array], Array]

# The step of differences, as a share of the cell's size.
_STEP = 1e-6
_BISECTIONS = 44
_NEWTON_STEPS = 12
_CONVERGED = 1e-13
# Surfaces that meet at a smaller angle than this count as one.
_PARALLEL = 1e-3


@dataclass(frozen=True, eq=False)
class Combination:
    """The union or the intersection of some solids. Sharp edges lie where their surfaces meet."""

    is_union: bool
    parts: tuple["Solid", ...]


type Solid = LevelSet | Combination


def level_sets_of(solid: Solid) -> list[LevelSet]:
    """The smooth functions that a solid is made of."""
    if isinstance(solid, Combination):
        return [level_set for part in solid.parts for level_set in level_sets_of(part)]
    return [solid]


def combine(solid: Solid, values: Iterator[Array]) -> Array:
    """A value that is negative in a solid, from one for each of its `level_sets_of` in turn."""
    if not isinstance(solid, Combination):
        return next(values)
    parts = [combine(part, values) for part in solid.parts]
    return np.asarray(np.min(parts, axis=0) if solid.is_union else np.max(parts, axis=0))


def gradient(level_set: LevelSet, x: Array, length: float) -> Array:
    """The gradient at points (n, d) of a cell of this size, by central differences."""
    steps = _STEP * length * np.eye(x.shape[1])
    differences = [level_set(x + step) - level_set(x - step) for step in steps]
    return np.column_stack(differences) / (2 * _STEP * length)


def distance(level_set: LevelSet, x: Array, length: float) -> Array:
    """The signed distance from the surface, to first order. It is at most the cell's size."""
    values = level_set(x)
    slopes = np.linalg.norm(gradient(level_set, x, length), axis=1)
    return np.asarray(values / np.maximum(slopes, np.abs(values) / length + 1e-300))


def crossing(level_set: LevelSet, start: Array, end: Array) -> Array:
    """Where it changes sign between pairs of points (n, d), by bisection."""
    starts_inside = level_set(start) < 0
    for _ in range(_BISECTIONS):
        middle = (start + end) / 2
        is_beyond = ((level_set(middle) < 0) == starts_inside)[:, None]
        start = np.where(is_beyond, middle, start)
        end = np.where(is_beyond, end, middle)
    return np.asarray((start + end) / 2)


def project(
    level_sets: Sequence[LevelSet],
    x: Array,
    is_on: Array,
    reach: Array,
    length: float,
    freedom: Array | None = None,
) -> Array:
    """Move points onto surfaces by the shortest Newton steps.

    Args:
        level_sets: The surfaces.
        x: The points, (n, d).
        is_on: Which of the surfaces each must lie on, (n, surfaces).
        reach: How far each may move.
        length: The cell's size.
        freedom: The projector onto the directions in which each may move, (n, d, d).
    """
    start = x
    x = x.copy()
    active = np.flatnonzero(is_on.any(axis=1))
    for _ in range(_NEWTON_STEPS):
        # The normal equations of the shortest step that makes every linearized function vanish.
        matrix = np.zeros((len(active), x.shape[1], x.shape[1]))
        load = np.zeros((len(active), x.shape[1]))
        for number in np.flatnonzero(is_on[active].any(axis=0)).tolist():
            own = is_on[active, number]
            points = x[active[own]]
            slopes = gradient(level_sets[number], points, length)
            sizes = np.linalg.norm(slopes, axis=1, keepdims=True)
            sizes[sizes == 0] = np.inf
            normals = slopes / sizes
            if freedom is not None:
                normals = np.vecdot(freedom[active[own]], normals[:, None])
            matrix[own] += normals[:, :, None] * normals[:, None]
            load[own] -= normals * level_sets[number](points)[:, None] / sizes
        step = np.vecdot(np.linalg.pinv(matrix, _PARALLEL**2, hermitian=True), load[:, None])
        moves = x[active] + step - start[active]
        excess = np.maximum(np.linalg.norm(moves, axis=1) / reach[active], 1)
        x[active] = start[active] + moves / excess[:, None]
        active = active[np.abs(step).max(axis=1) > _CONVERGED * length]
        if not len(active):
            break
    return x
