"""A Green's function along a line, and over a window."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import Collection
from matplotlib.colors import ListedColormap, LogNorm, SymLogNorm
from matplotlib.figure import Figure
from matplotlib.transforms import Affine2D

from ..arrays import Array
from ..green.compute_green import GreenFunction
from .style import BLUE, GREEN, RED, VOID, Look, colour_bar, legend_below, new_figure, plane_axes

# The logarithmic panel ends at the error of u, and at the latest this far below its top.
_DYNAMIC_RANGE = 1e-8
_MOST_MASK_PIXELS = 2400
_DOTS: dict[str, Any] = {"linestyle": "none", "marker": "o"}


def shown_component(u: Array, axes: int) -> Array:
    """Values with this many axes of receivers. Of a tensor, its largest diagonal entry."""
    return u if u.ndim == axes else u[..., _strongest(u), _strongest(u)]


def component_name(u: Array, axes: int) -> str:
    """Words for a title that say which entry that is."""
    axis = "" if u.ndim == axes else "xyz"[_strongest(u)]
    return axis and f"; motion and force along {axis}"


def _strongest(u: Array) -> int:
    diagonal = np.nan_to_num(np.abs(np.einsum("...ii->...i", u)), posinf=0).reshape(-1, u.shape[-1])
    sizes = diagonal.sum(axis=0)
    return int(np.argmax(sizes >= 0.999 * sizes.max()))


def line_plot(
    position: Array,
    label: str,
    curves: dict[str, Array],
    title: str,
    joined: bool,
    error: float,
    field: str = "u",
) -> Figure:
    """u for each method, and below it |u| on a logarithmic scale, down to its relative `error`."""
    figure = new_figure(4.6)
    upper, lower = figure.subplots(2, sharex=True)
    values = np.array([np.where(np.isfinite(u), u, np.nan) for u in curves.values()])
    for name, u, colour in zip(curves, values, (BLUE, RED, GREEN), strict=False):
        style = ("-" if colour == BLUE else "--") if joined else ("o" if colour == BLUE else "x")
        upper.plot(position, u.real, style, color=colour, lw=1, label=name)
        lower.plot(position, np.abs(u), style, color=colour, lw=1)
    upper.set(ylabel=f"Re {field}" if np.nan_to_num(values.imag).any() else field)
    upper.set_title(title, fontsize="medium")
    lower.set(ylabel=f"|{field}|", xlabel=label)
    if top := np.nanmax(np.abs(values), initial=0):
        # At its nodes the field is all rounding, which would stretch the scale.
        typical = np.quantile(np.abs(values[np.abs(values) > _DYNAMIC_RANGE * top]), 0.05) / 10
        lower.set(
            yscale="log", ylim=(max(typical, min(error, 1e-3) * top, _DYNAMIC_RANGE * top), 2 * top)
        )
    legend_below(figure, upper)
    return figure


def field_map(
    points: Array,
    spanning: Array,
    fields: dict[str, Array],
    source: Array,
    voids: Array | None,
    title: str,
    field: str = "u",
) -> Figure:
    """u over a square window in the plane of two vectors, one panel per method.

    `voids` is a fine mask of the cell that has its corner at the source. They are drawn grey.
    """
    plane = plane_axes(spanning)
    side = round(len(points) ** 0.5)
    x, y = (plane @ points.T).reshape(2, side, side)
    figure = new_figure(3.1 * len(fields) + 0.7)
    figure.suptitle(title, fontsize="medium")
    part, label, colours = _map_scale(np.concatenate(list(fields.values())), field)
    panels = figure.subplots(len(fields), sharex=True, squeeze=False)[:, 0]
    for axes, (name, u) in zip(panels, fields.items(), strict=True):
        values = np.where(np.isfinite(u), part(u), np.nan).reshape(side, side)
        image = axes.pcolormesh(
            x,
            y,
            values if voids is None else _filled(values),
            rasterized=True,
            **colours,
        )
        if voids is not None:
            reach = np.abs((points - source) @ np.linalg.pinv(spanning)).max() * side / (side - 1)
            _draw_voids(axes, voids, spanning @ plane.T, plane @ source, float(reach))
        axes.plot(*plane @ source, "k+", ms=9)
        axes.set(aspect="equal", ylabel="y", title=name)
        colour_bar(axes, image, label)
    panels[-1].set_xlabel("x")
    return figure


def draw_green(axes: Axes, green: GreenFunction, look: Look) -> None:
    """A curve if the receivers lie on a line, and a map if they lie in a plane."""
    points = green.points.reshape(-1, len(green.source))
    shown = shown_component(green.u, green.points.ndim - 1)
    u: Array = np.where(np.isfinite(shown), shown.real, np.nan).ravel()
    _, widths, frame = np.linalg.svd(
        np.vstack([points - points[:1], 0 * green.source]), full_matrices=False
    )
    extent = int((widths > 1e-9 * widths[0]).sum())
    field = look.notation.field
    frequency = look.notation.equation(green.omega)
    axes.set_title(f"{frequency}, {green.method}{component_name(green.u, shown.ndim)}")
    if extent == 1:
        axis = int(np.abs(frame[0]).argmax())
        order = np.argsort(points[:, axis])
        axes.plot(points[order, axis], u[order], **look.line(**({} if len(u) > 20 else _DOTS)))
        axes.set(xlabel="xyz"[axis], ylabel=field)
    elif extent == 2 and np.isfinite(u).any():
        plane = plane_axes(frame[:2].round(12))
        x, y = plane @ points.T
        part, label, colours = _map_scale(shown.ravel(), field)
        colours = look.colours(**colours)
        u = np.where(np.isnan(u), np.nan, part(shown.ravel()))
        image: Collection
        if shown.ndim == 2 and min(shown.shape) > 1:
            x, y, u = (part.reshape(shown.shape) for part in (x, y, u))
            image = axes.pcolormesh(x, y, u, rasterized=True, **colours)
        else:
            image = axes.scatter(
                x,
                y,
                float(np.clip(6e4 / len(u), 1, 60)),
                u,
                marker="s",
                lw=0,
                **colours,
            )
        axes.plot(*plane @ green.source, **look.line(color="black", marker="+", markersize=9))
        axes.set(aspect="equal", xlabel="x", ylabel="y", facecolor=VOID)
        colour_bar(axes, image, label)
    else:
        axes.plot(np.linalg.norm(points - green.source, axis=1), u, **look.line(**_DOTS))
        axes.set(xlabel="distance from the source", ylabel=field)


def _map_scale(u: Array, field: str) -> tuple[Callable[[Array], Array], str, dict[str, Any]]:
    """What a map shows of u, its label and its colours. Beams show in |u| alone."""
    finite = u[np.isfinite(u)]
    if not finite.imag.any():
        label = f"Re {field}, on a signed log scale"
        return np.real, label, {"cmap": "RdBu_r", "norm": _signed_scale(u)}
    low, top = np.quantile(np.abs(finite), [0.02, 0.999])
    return (
        np.abs,
        f"|{field}|",
        {"cmap": "magma", "norm": LogNorm(max(low, _DYNAMIC_RANGE * top), top)},
    )


def _signed_scale(u: Array) -> SymLogNorm:
    typical, top = np.quantile(np.abs(u[np.isfinite(u)]), [0.3, 0.999])
    # A whole decade keeps the colour bar's ticks apart around zero.
    return SymLogNorm(
        10 ** np.floor(np.log10(max(typical, _DYNAMIC_RANGE * top))), vmin=-top, vmax=top
    )


def _filled(values: Array) -> Array:
    """Each missing pixel takes its nearest neighbour's value, up to the voids' true outline."""
    from scipy.ndimage import distance_transform_edt

    nearest = distance_transform_edt(np.isnan(values), return_distances=False, return_indices=True)
    return np.asarray(values[tuple(nearest)])


def _draw_voids(axes: Axes, voids: Array, spanning: Array, source: Array, reach: float) -> None:
    """Tile the mask over the window, which extends `reach` cells each way from the source."""
    pixels = int(min(2 * reach * len(voids), _MOST_MASK_PIXELS))
    index = ((np.arange(pixels) + 0.5) / pixels * 2 * reach - reach) % 1 * len(voids)
    mask = voids[np.ix_(index.astype(int), index.astype(int))].T
    limits = {"xlim": axes.get_xlim(), "ylim": axes.get_ylim()}
    transform = Affine2D.from_values(*spanning.ravel(), *source) + axes.transData
    colours = ListedColormap([(0.75, 0.75, 0.75, 0), (0.75, 0.75, 0.75, 1)])
    axes.imshow(
        mask,
        colours,
        vmin=0,
        vmax=1,
        origin="lower",
        extent=(-reach, reach) * 2,
        transform=transform,
        zorder=1.5,
    )
    axes.set(**limits)
