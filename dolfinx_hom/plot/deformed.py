"""Modes on the body itself: deformed if they are displacements, and in 3D in perspective."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from ..arrays import Array
from ..operators.tessellation import Tessellation
from .cell import patch_outlines
from .perspective import VIEW, draw_triad, shading

MOTION_COLOURS = "viridis"
# The largest displacement is drawn as this share of the cell's size.
_SWING = 0.08


def deform(patches: Tessellation, number: int) -> tuple[Array, Array]:
    """The points as a vector field moves them at its widest swing, and |u| over its largest.

    A field that is no displacement leaves the points where they are.
    """
    u = patches.fields[..., number]
    u = u * np.exp(-0.5j * np.angle((u**2).sum() + 1e-300))
    u /= np.linalg.norm(u, axis=-1).max() or 1
    if not patches.physics.moves_points:
        return patches.points, np.linalg.norm(u, axis=-1)
    size = np.ptp(patches.points, axis=(0, 1, 2)).max()
    return patches.points + _SWING * size * u.real, np.linalg.norm(u, axis=-1)


def draw_rest_shape(axes: Axes, patches: Tessellation) -> None:
    """In 2D, the body at rest as a shadow."""
    shadow = list(patch_outlines(patches.points))
    axes.add_collection(PolyCollection(shadow, color="0.88", zorder=0, rasterized=True))


def draw_surface(axes: Axes, points: Array, values: Array, signed: bool) -> None:
    """The faces of a 3D body with values in [−1, 1], or if not `signed` in [0, 1]."""

    def quadrilaterals(a: Array) -> Array:
        corners = a[:, :-1, :-1], a[:, :-1, 1:], a[:, 1:, 1:], a[:, 1:, :-1]
        return np.stack(corners, axis=3).reshape(-1, 4, *a.shape[3:])

    faces = quadrilaterals(points)
    shades = quadrilaterals(values).mean(axis=1)
    normals = np.cross(faces[:, 2] - faces[:, 0], faces[:, 3] - faces[:, 1])
    light = shading(normals / np.maximum(np.linalg.norm(normals, axis=1), 1e-300)[:, None])
    colours = colormaps["RdBu_r"]((shades + 1) / 2) if signed else colormaps[MOTION_COLOURS](shades)
    order = np.argsort(faces.mean(axis=1) @ VIEW[2])
    colours = (colours[:, :3] * light[:, None])[order]
    drawn = list(faces[order] @ VIEW[:2].T)
    axes.add_collection(PolyCollection(drawn, color=colours, linewidths=0.2, rasterized=True))
    draw_triad(axes, points, np.ptp(points, axis=(0, 1, 2)).max())
    axes.set_aspect("equal")
    axes.autoscale_view()
