"""A Green's function along a line, and over a window."""

import numpy as np
from matplotlib.colors import SymLogNorm
from matplotlib.figure import Figure

from ..arrays import Array
from .style import BLUE, GREEN, RED, legend_below, new_figure, plane_axes


def line_plot(
    position: Array, label: str, curves: dict[str, Array], title: str, joined: bool
) -> Figure:
    """u for each method, and below it |u| on a logarithmic scale."""
    figure = new_figure(7.5, 5.6)
    upper, lower = figure.subplots(2, sharex=True)
    for (name, u), colour in zip(curves.items(), (BLUE, RED, GREEN), strict=False):
        values = np.where(np.isfinite(u), u.real, np.nan)
        style = ("-" if colour == BLUE else "--") if joined else ("o" if colour == BLUE else "x")
        upper.plot(position, values, style, color=colour, lw=1, label=name)
        lower.plot(position, np.abs(values), style, color=colour, lw=1)
    upper.set(ylabel="u", title=title)
    lower.set(
        ylabel="|u|",
        xlabel=label,
        yscale="log" if np.nanmax(np.abs(values), initial=0) else "linear",
    )
    legend_below(figure, upper)
    return figure


def field_map(
    points: Array, spanning: Array, fields: dict[str, Array], source: Array, title: str
) -> Figure:
    """u over a square window in the plane of two vectors, one panel per method. Voids are grey."""
    plane, side = plane_axes(spanning), round(len(points) ** 0.5)
    x, y = (plane @ points.T).reshape(2, side, side)
    figure = new_figure(5.2 * len(fields) + 1, 5.2)
    figure.suptitle(title)
    sizes = np.abs(np.concatenate([u[np.isfinite(u)] for u in fields.values()]))
    typical, top = np.quantile(sizes, [0.3, 0.999])
    # A whole decade keeps the colour bar's ticks apart around zero.
    linear_below = 10 ** np.floor(np.log10(max(typical, 1e-8 * top)))
    norm = SymLogNorm(linear_below, vmin=-top, vmax=top)
    panels = figure.subplots(1, len(fields), sharey=True, squeeze=False)[0]
    for axes, (name, u) in zip(panels, fields.items(), strict=True):
        values = np.ma.masked_invalid(u.real).reshape(side, side)
        image = axes.pcolormesh(x, y, values, cmap="RdBu_r", norm=norm, rasterized=True)
        axes.plot(*plane @ source, "k+", ms=9)
        axes.set(aspect="equal", xlabel="x", title=name, facecolor="0.75")
    panels[0].set_ylabel("y")
    figure.colorbar(image, ax=panels, shrink=0.85, label="u, on a signed logarithmic scale")
    return figure
