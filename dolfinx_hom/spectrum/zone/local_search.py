"""A trust-region search for a local maximum, from values and gradients that come in batches.

Each evaluation is an eigenproblem, so many searches advance together and share the ranks. That
rules out scipy's optimizers, which would also stop on the saddles at symmetry points.
"""

from collections.abc import Generator

import numpy as np

from ...arrays import Array, hermitian
from ...errors import ComputationError

# Takes a batch of positions (n, m), and is sent their values (n,) and gradients (n, m).
type Search = Generator[Array, tuple[Array, Array], tuple[Array, float]]

# A quadratic model is trusted if it errs by less than this share of its weakest curvature.
_TRUSTED_MISFIT = 0.25
_SHRINK = 4.0
_MOST_STEPS = 400


def maximize(start: Array, spacing: float, precision: float, length: float | None = None) -> Search:
    """Climb from `start` until no step gains `precision`. Return the position and the value.

    A stencil of gradients gives the Hessian, whose rising directions lead away from a saddle. On
    a cone or a ridge the quadratic model misfits, and the stencil shrinks until it no longer does.

    Args:
        start: The first position, (m,).
        spacing: The distance between the samples from which `start` was picked.
        precision: A change of the value that is too small to matter.
        length: If given, positions stay within [0, length].
    """
    low, high = (-np.inf, np.inf) if length is None else (0.0, length)
    position = start
    radius = spacing / _SHRINK  # The size of the stencil.
    reach = spacing  # The longest step that is trusted.
    frame = _turn(len(start))
    value = np.nan
    gradient = np.zeros(len(start))
    for _ in range(_MOST_STEPS):
        points = np.clip(position + radius * np.vstack([frame, -frame]), low, high)
        if np.isnan(value):
            values, gradients = yield np.vstack([position, points])
            value = values[0]
            gradient = gradients[0]
            values = values[1:]
            gradients = gradients[1:]
        else:
            values, gradients = yield points
        hessian, misfit = _fit(points - position, values - value, gradient, gradients)
        curvatures, axes = np.linalg.eigh(hessian)
        target = position + axes @ _best_step(gradient @ axes, curvatures, reach)
        step = np.clip(target, low, high) - position
        promised = step @ gradient + step @ hessian @ step / 2
        if promised > precision:
            there, slope = yield (position + step)[None]
            points = np.vstack([points, position + step])
            values = np.append(values, there)
            gradients = np.vstack([gradients, slope])
            if there[0] - value > promised / 2:  # The quadratic model has kept its promise.
                reach = min(2 * reach, 2 * spacing)
            else:
                reach = float(np.abs(step @ axes).max()) / _SHRINK
        best = values.argmax()
        gain = values[best] - value
        moved = float(np.linalg.norm(points[best] - position))
        if gain > 0:
            position = points[best]
            value = values[best]
            gradient = gradients[best]
        fits = misfit <= max(_TRUSTED_MISFIT * np.abs(curvatures).min() * radius**2 / 2, precision)
        if gain > precision:
            radius = min(radius, max(moved, radius / _SHRINK))
            reach = max(reach, moved)
            frame = axes.T
        elif (fits and promised <= precision) or radius < 1e-9 * spacing:
            return position, value
        else:
            # New directions, so that no rising one stays hidden between those of the stencil.
            radius = radius / _SHRINK
            frame = frame @ _turn(len(start))
    raise ComputationError("the search for the edge of a band does not settle")


def _fit(offsets: Array, rises: Array, gradient: Array, gradients: Array) -> tuple[Array, float]:
    """The Hessian that a stencil shows, and the largest error of the quadratic model on it."""
    hessian = hermitian(np.linalg.lstsq(offsets, gradients - gradient)[0])
    bends = offsets @ hessian
    of_values = np.abs(rises - (offsets * (gradient + bends / 2)).sum(axis=1))
    of_slopes = (
        np.linalg.norm(gradients - gradient - bends, axis=1) * np.linalg.norm(offsets, axis=1) / 2
    )
    return hessian, float((of_values + of_slopes).max())


def _best_step(slopes: Array, curvatures: Array, reach: float) -> Array:
    """Along each principal axis: to the top of the parabola, or else as far as is trusted."""
    inside = np.abs(slopes) < -curvatures * reach
    return np.where(inside, -slopes / np.where(inside, curvatures, 1), np.copysign(reach, slopes))


def _turn(dimension: int) -> Array:
    """A rotation by angles that no crystal's symmetry has."""
    rotation = np.eye(dimension)
    cos = np.cos(0.55)
    sin = np.sin(0.55)
    for axis in range(dimension - 1):
        rotation[axis : axis + 2] = np.array([[cos, sin], [-sin, cos]]) @ rotation[axis : axis + 2]
    return rotation
