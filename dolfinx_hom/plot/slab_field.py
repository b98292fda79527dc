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
    is_vector = u.shape[2] > 1
    values = np.linalg.norm(u.real, axis=2) if is_vector else u[..., 0].real
    top = float(np.nanquantile(np.abs(values), _BRIGHTEST))
    mesh = axes.pcolormesh(
        *window.axes[:2],
        values.T,
        cmap=colormaps["viridis" if is_vector else "RdBu_r"].with_extremes(bad=VOID),
        vmin=0 if is_vector else -top,
        vmax=top,
        shading="nearest",
        rasterized=True,
    )
    axes.set_aspect("equal" if np.ptp(window.axes[0]) < 8 * np.ptp(window.axes[1]) else "auto")
    figure = axes.get_figure()
    assert figure is not None
    label = f"|Re {symbol}|" if is_vector else f"Re {symbol}"
    figure.colorbar(mesh, cax=axes.inset_axes((1.02, 0, 0.025, 1)), label=label)
