"""The field in and around a slab."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..arrays import Array
from ..result import notation_of
from ..transmission.field_window import FieldWindow
from ..transmission.transmission import Transmission, swept_angle
from .style import VOID, legend_below, new_figure, short_ticks

# Colours end at this quantile of the field's size, so that one hot spot does not fade the rest.
_BRIGHTEST = 0.995
# From one colour bar to the next, as a share of the map's width.
_BAR_STEP = 0.26


def slab_field_figure(window: FieldWindow, results: list[Transmission], title: str) -> Figure:
    """One panel for each result, which has one incident wave and the window's points as probes."""
    height = 1.3
    if len(window.axes) > 1:
        height = float(np.clip(3.2 * np.ptp(window.axes[1]) / np.ptp(window.axes[0]), 0.5, 2.5))
    figure = new_figure(len(results) * (height + 0.45) + 1.0)
    figure.suptitle(title)
    panels = figure.subplots(len(results), sharex=True, squeeze=False)[:, 0]
    for axes, result in zip(panels, results, strict=True):
        assert result.u is not None
        _draw_field(axes, window, result.u.reshape(*window.shape, -1), notation_of(result).field)
        caption = notation_of(result).equation(result.omega[0], 4)
        if result.angle.any() and swept_angle(result) is None:
            caption += f", {result.angle[0]:.3g}°"
        axes.set_title(f"{caption}: T = {result.transmission[0]:.2g}", fontsize="medium")
        for face in window.faces:
            axes.axvline(face, color="black", linestyle="--", linewidth=0.7)
        short_ticks(axes)
    panels[-1].set_xlabel("distance along b₁")
    legend_below(figure, panels[0])
    return figure


def _draw_field(axes: Axes, window: FieldWindow, u: Array, symbol: str) -> None:
    """A curve in 1D, or else a map. In 3D that is of the window's middle plane."""
    if u.ndim == 2:
        axes.plot(window.axes[0], u[:, 0].real, label=f"Re {symbol}")
        axes.plot(window.axes[0], np.abs(u[:, 0]), label=f"|{symbol}|")
        axes.margins(x=0)
        return
    if u.ndim == 4:
        u = u[:, :, u.shape[2] // 2]
    if u.shape[2] > len(window.axes):  # The pressure of a fluid follows the displacement.
        is_fluid = u[..., -1] != 0
        _draw_map(axes, window, np.where(is_fluid, u[..., -1].real, np.nan), "Re p", True)
        if not is_fluid.all():
            sizes = np.where(is_fluid, np.nan, np.linalg.norm(u[..., :-1].real, axis=2))
            _draw_map(axes, window, sizes, "|Re u|", False)
    elif u.shape[2] > 1:
        _draw_map(axes, window, np.linalg.norm(u.real, axis=2), f"|Re {symbol}|", False)
    else:
        _draw_map(axes, window, u[..., 0].real, f"Re {symbol}", True)
    axes.set_aspect("equal" if np.ptp(window.axes[0]) < 8 * np.ptp(window.axes[1]) else "auto")


def _draw_map(axes: Axes, window: FieldWindow, values: Array, label: str, is_signed: bool) -> None:
    """A map with its colour bar. A second one on the same axes leaves the first visible at NaN."""
    if np.isnan(values).all():
        return
    is_second = bool(axes.collections)
    top = float(np.nanquantile(np.abs(values), _BRIGHTEST))
    colours = colormaps["RdBu_r" if is_signed else "viridis"]
    mesh = axes.pcolormesh(
        *window.axes[:2],
        values.T,
        cmap=colours if is_second else colours.with_extremes(bad=VOID),
        vmin=-top if is_signed else 0,
        vmax=top,
        shading="nearest",
        rasterized=True,
    )
    figure = axes.get_figure()
    assert figure is not None
    figure.colorbar(
        mesh, cax=axes.inset_axes((1.02 + _BAR_STEP * is_second, 0, 0.025, 1)), label=label
    )
