"""Modes on the body itself: deformed if they are displacements, and in 3D in perspective."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from ..arrays import Array, distinct_rows
from ..geometry.lattices.matching import representatives
from ..operators.tessellation import Tessellation
from .cell import patch_outlines
from .perspective import VIEW, draw_triad, shading
from .style import grey

# The largest displacement is drawn as this share of the cell's size.
_SWING = 0.08
_ARROWS_PER_SIDE = 7


def widest_swing(patches: Tessellation, number: int) -> Array:
    """A vector field at the instant of its widest swing, over its largest size. It is complex."""
    u = patches.fields[..., number]
    u = u * np.exp(-0.5j * np.angle(np.nansum(u**2) + 1e-300))
    return np.asarray(u / (np.nan_to_num(np.linalg.norm(u, axis=-1)).max() or 1))


def deform(patches: Tessellation, u: Array) -> Array:
    """The points as a field of size 1 moves them. One that is no displacement leaves them.

    So does one on a plane section, which it would leave.
    """
    if not patches.physics.moves_points or u.shape[-1] > patches.points.shape[-1]:
        return patches.points
    return np.asarray(patches.points + _SWING * _size(patches) * u.real)


def draw_arrows(axes: Axes, patches: Tessellation, u: Array) -> None:
    """In 2D, a vector field of size 1 as arrows, at about even steps over the deformed body."""
    inside = np.ones(u.shape[:-1], bool) if patches.inside is None else patches.inside
    at_rest = patches.points[inside]
    extent = np.ptp(at_rest, axis=0)
    step = max(extent.prod() ** 0.5 / _ARROWS_PER_SIDE, extent.max() / (3 * _ARROWS_PER_SIDE))
    places = (at_rest - at_rest.min(axis=0)) / extent * np.ceil(extent / step) - 0.5
    misses = np.linalg.norm(places - np.rint(places), axis=1)
    nearest = np.unique(representatives(distinct_rows(np.rint(places) + 0.0)[1], misses))
    motion = u.real[inside][:, :2]
    nearest = nearest[(misses[nearest] < 0.3) & (np.linalg.norm(motion[nearest], axis=1) > 0.15)]
    axes.quiver(
        *deform(patches, u)[inside][nearest].T,
        *motion[nearest].T,
        angles="xy",
        units="xy",
        scale_units="xy",
        scale=1.15 / step,
        width=0.085 * step,
        pivot="mid",
        color="white",
        edgecolor="black",
        linewidth=0.25,
    )


def _size(patches: Tessellation) -> float:
    """The cell's width, or for a long supercell a few times its short side."""
    sides = np.ptp(patches.points, axis=(0, 1, 2))
    return float(min(sides.max(), 3 * np.sort(sides)[-2]))


def draw_rest_shape(axes: Axes, patches: Tessellation) -> None:
    """In 2D, the body at rest as a shadow."""
    shadow = list(patch_outlines(patches.points))
    axes.add_collection(PolyCollection(shadow, color=grey(0.15), zorder=0, rasterized=True))


def draw_surface(axes: Axes, points: Array, colours: Array) -> None:
    """The faces of a 3D body, with a colour (..., 4) at each of their points."""

    def quadrilaterals(a: Array) -> Array:
        corners = a[:, :-1, :-1], a[:, :-1, 1:], a[:, 1:, 1:], a[:, 1:, :-1]
        return np.stack(corners, axis=3).reshape(-1, 4, *a.shape[3:])

    faces = quadrilaterals(points)
    normals = np.cross(faces[:, 2] - faces[:, 0], faces[:, 3] - faces[:, 1])
    light = shading(normals / np.maximum(np.linalg.norm(normals, axis=1), 1e-300)[:, None])
    colours = quadrilaterals(colours).mean(axis=1)
    order = np.argsort(faces.mean(axis=1) @ VIEW[2])
    colours = (colours[:, :3] * light[:, None])[order]
    drawn = list(faces[order] @ VIEW[:2].T)
    axes.add_collection(PolyCollection(drawn, color=colours, linewidths=0.2, rasterized=True))
    draw_triad(axes, points, np.ptp(points, axis=(0, 1, 2)).max())
    axes.set_aspect("equal")
    axes.autoscale_view()
