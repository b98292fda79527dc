"""A model's dispersion surfaces beside the true ones."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..arrays import Array
from .style import BLUE, GREEN, ORANGE, RED, legend_below, new_figure


def plot_offsets(dimension: int, radius: float) -> Array:
    """Offsets (spokes, rings, d) on a disc in the x-y plane, or in 1D on both sides of k."""
    angles = np.linspace(0, 2 * np.pi, 3 if dimension == 1 else 25)
    spokes = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])[:, :dimension]
    return np.asarray(spokes[:, None] * np.linspace(0, radius, 9)[:, None])


def surface_comparison(q: Array, model: Array, true: Array, title: str) -> Figure:
    """ω (spokes, rings, bands) at `plot_offsets`: both sets of surfaces, and a cut along x."""
    flat = q.shape[-1] == 1
    figure = new_figure(6.5 if flat else 13, 4.6)
    figure.suptitle(title)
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
        space.set(xlabel="$q_x$", ylabel="$q_y$", zlabel="frequency ω", zlim=limits)
        space.locator_params(nbins=4)
        space.view_init(elev=12)
        space.set_box_aspect(None, zoom=0.92)
    axes = figure.add_subplot(1, *((1, 1) if flat else (3, 3)), title="cut along x")
    back = len(q) // 2

    def cut(values: Array) -> Array:
        return np.concatenate([values[back, :0:-1], values[0]])

    axes.plot(cut(q)[:, 0], cut(true), "o", color=BLUE, ms=4)[0].set_label("Bloch bands")
    axes.plot(cut(q)[:, 0], cut(model), color=RED)[0].set_label("effective model")
    axes.set(xlabel="offset $q_x$", ylabel="frequency ω")
    legend_below(figure, axes)
    return figure
