"""A model's dispersion surfaces beside the true ones."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..arrays import Array, unit_vector
from ..errors import InputError
from ..homogenization.model import EffectiveModel, base_point_of, series_of, true_omega_nearby
from ..notation import Notation
from .style import (
    BLUE,
    GREEN,
    ORANGE,
    RED,
    Look,
    draw_curves,
    grey,
    legend_below,
    new_figure,
    new_label,
)


def plot_offsets(dimension: int, radius: float) -> Array:
    """Offsets (spokes, rings, d) on a disc in the x-y plane, or in 1D on both sides of k."""
    angles = np.linspace(0, 2 * np.pi, 3 if dimension == 1 else 25)
    spokes = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])[:, :dimension]
    return np.asarray(spokes[:, None] * np.linspace(0, radius, 9)[:, None])


def surface_comparison(
    q: Array, model: Array, true: Array, radius: float, title: str, notation: Notation | None = None
) -> Figure:
    """ω (spokes, rings, bands) at `plot_offsets`: both sets of surfaces, and a cut along x.

    The `radius` of validity is marked on each.
    """
    look = Look(notation or Notation())
    is_flat = q.shape[-1] == 1
    figure = new_figure(3.8 if is_flat else 5.8)
    figure.suptitle(title + (", at $q_z$ = 0" if q.shape[-1] == 3 else ""))
    grid = figure.add_gridspec(1 if is_flat else 2, 2)
    if not is_flat:
        limits = min(np.nanmin(model), true.min()), max(np.nanmax(model), true.max())
        for column, (name, omega) in enumerate(
            {"effective model": model, "Bloch bands": true}.items()
        ):
            space: Any = figure.add_subplot(grid[0, column], projection="3d")
            space.set_title(name, fontsize="medium", y=0.95)
            _draw_surfaces(space, q, omega, radius, look.notation)
            space.set_zlim(*map(look.notation.frequency, limits))
    axes = figure.add_subplot(grid[-1, :])
    back = len(q) // 2

    def cut(values: Array) -> Array:
        return np.concatenate([values[back, :0:-1], values[0]])

    _draw_cut(axes, cut(q)[:, 0], cut(model), cut(true), radius, "offset $q_x$", look)
    legend_below(figure, axes)
    return figure


def _draw_surfaces(space: Any, q: Array, omega: Array, radius: float, notation: Notation) -> None:
    """Some bands over a disc of offsets, on 3D axes. The cut below them has the scales."""
    heights = notation.frequency(omega)
    for band in range(heights.shape[-1]):
        colour = (BLUE, ORANGE, GREEN, RED)[band % 4]
        space.plot_surface(
            q[..., 0], q[..., 1], heights[..., band], color=colour, alpha=0.75, lw=0.2, ec="white"
        )
    if radius <= q[0, -1, 0]:
        rings = np.linalg.norm(q[0], axis=1)
        for sheet in np.moveaxis(heights, -1, 0):
            rim = [np.interp(radius, rings, spoke) for spoke in sheet]
            space.plot(*(q[:, -1, :2] * radius / rings[-1]).T, rim, "k--", lw=0.8, zorder=10)
    labels = {"x": "$q_x$", "y": "$q_y$", "z": notation.symbol}
    for name, label in labels.items():
        getattr(space, f"{name}axis").set_ticks([])
        getattr(space, f"set_{name}label")(label, labelpad=-14)
    space.view_init(elev=12)
    space.set_box_aspect(None, zoom=0.88)  # The layout leaves no room for labels in 3D.


def draw_model(axes: Axes, model: EffectiveModel, look: Look, direction: Any = None) -> None:
    """A model along a line through its point, by default along x, beside the true bands."""
    unit = (
        np.eye(len(model.k))[0]
        if direction is None
        else unit_vector(direction, len(model.k), "a direction")
    )
    zone_radius = base_point_of(model).zone_radius
    try:
        radius = model.validity_radius()
    except InputError:  # It was stored with another error or order.
        radius = model.stored.get("validity", {}).get("radius", np.nan)
    reach = np.clip(np.nan_to_num(1.5 * radius, nan=np.inf), 0.01 * zone_radius, 0.5 * zone_radius)
    t = np.linspace(-reach, reach, 33)
    k = model.k + np.outer(t, unit)
    order = 2 if model.kind != "isolated" or series_of(model).order > 2 else 0
    label = "offset $q_x$" if direction is None else f"offset along {unit.round(3).tolist()}"
    _draw_cut(axes, t, model.omega(k, order), true_omega_nearby(model, k), radius, label, look)


def _draw_cut(
    axes: Axes, t: Array, model: Array, true: Array | None, radius: float, label: str, look: Look
) -> None:
    notation = look.notation
    t = t * notation.per_wavenumber
    radius *= notation.per_wavenumber
    if true is not None:
        dots: dict[str, Any] = {"linestyle": "none", "marker": "o", "markersize": 3}
        dots |= {"color": grey(0.8), "label": new_label(axes, "Bloch bands")}
        draw_curves(axes, t, notation.frequency(true), dots)
    line = look.line(label=new_label(axes, "effective model"))
    draw_curves(axes, t, notation.frequency(model), line)
    if radius > 0 and not look.is_overlay:
        span = f"radius of validity, {radius:.3g}"
        axes.axvspan(-radius, radius, color=grey(0.08), zorder=0, label=span)
    axes.set(xlabel=notation.wavenumber_label(label), ylabel=notation.axis_label)
    axes.set_xlim(1.04 * t[0], 1.04 * t[-1])
