"""A model's dispersion surfaces beside the true ones."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..arrays import Array, unit_vector
from ..errors import InputError
from ..homogenization.model import EffectiveModel, base_point_of, series_of, true_omega_nearby
from .style import BLUE, GREEN, ORANGE, RED, legend_below, new_figure


def plot_offsets(dimension: int, radius: float) -> Array:
    """Offsets (spokes, rings, d) on a disc in the x-y plane, or in 1D on both sides of k."""
    angles = np.linspace(0, 2 * np.pi, 3 if dimension == 1 else 25)
    spokes = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])[:, :dimension]
    return np.asarray(spokes[:, None] * np.linspace(0, radius, 9)[:, None])


def surface_comparison(q: Array, model: Array, true: Array, radius: float, title: str) -> Figure:
    """ω (spokes, rings, bands) at `plot_offsets`: both sets of surfaces, and a cut along x.

    The `radius` of validity is marked on each.
    """
    flat = q.shape[-1] == 1
    figure = new_figure(6.5 if flat else 13, 4.6)
    figure.suptitle(title + (", in the plane $q_z$ = 0" if q.shape[-1] == 3 else ""))
    limits = min(np.nanmin(model), true.min()), max(np.nanmax(model), true.max())
    for column, (name, omega) in enumerate(
        [] if flat else [("effective model", model), ("Bloch bands", true)]
    ):
        space: Any = figure.add_subplot(1, 3, column + 1, projection="3d", title=name)
        for band in range(omega.shape[-1]):
            colour = (BLUE, ORANGE, GREEN, RED)[band % 4]
            space.plot_surface(
                q[..., 0], q[..., 1], omega[..., band], color=colour, alpha=0.75, lw=0.2, ec="white"
            )
        if radius <= q[0, -1, 0]:
            rings = np.linalg.norm(q[0], axis=1)
            for sheet in np.moveaxis(omega, -1, 0):
                heights = [np.interp(radius, rings, spoke) for spoke in sheet]
                space.plot(*(q[:, -1, :2] * radius / rings[-1]).T, heights, "k--", lw=1, zorder=10)
        space.set(xlabel="$q_x$", ylabel="$q_y$", zlabel="frequency ω", zlim=limits)
        space.locator_params(nbins=4)
        space.ticklabel_format(scilimits=(-3, 4))  # Longer numbers would run into the labels.
        space.view_init(elev=12)
        space.set_box_aspect(None, zoom=0.92)
    axes = figure.add_subplot(1, *((1, 1) if flat else (3, 3)), title="cut along x")
    back = len(q) // 2

    def cut(values: Array) -> Array:
        return np.concatenate([values[back, :0:-1], values[0]])

    _draw_cut(axes, cut(q)[:, 0], cut(model), cut(true), radius, "offset $q_x$")
    legend_below(figure, axes)
    return figure


def draw_model(axes: Axes, model: EffectiveModel, direction: Any = None) -> None:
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
    _draw_cut(axes, t, model.omega(k, order), true_omega_nearby(model, k), radius, label)
    axes.legend(fontsize="small")


def _draw_cut(
    axes: Axes, t: Array, model: Array, true: Array | None, radius: float, label: str
) -> None:
    if true is not None:
        axes.plot(t, true, "o", color=BLUE, ms=3.5)[0].set_label("Bloch bands")
    axes.plot(t, model, color=RED)[0].set_label("effective model")
    if radius > 0:
        axes.axvspan(
            -radius, radius, color="0.92", zorder=0, label=f"radius of validity, {radius:.3g}"
        )
    axes.set(xlabel=label, ylabel="frequency ω", xlim=1.04 * t[[0, -1]])
