"""Bands along a path, or at listed points."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..arrays import Array
from ..homogenization.model import EffectiveModel, series_of
from ..spectrum.bands import Bands, branch_order, parity_along
from ..spectrum.zone.branches import along_branches
from .mode_colours import draw_coloured, draw_dots, mode_colours
from .path_axis import PathAxis, wavevector_axis
from .style import (
    PALE_ORANGE,
    Look,
    draw_curves,
    frequency_axis,
    grey,
    legend_below,
    new_figure,
    new_label,
    shade_gaps,
)

# Up to this many points of a path get dots of full size.
_ROOMY_POINTS = 40


def band_diagram(
    bands: Bands,
    title: str,
    models: Sequence[tuple[EffectiveModel, float]] = (),
    order: int = 2,
    follow: bool = False,
) -> Figure:
    """The bands with their gaps shaded, and each (model, radius of validity) drawn under them."""
    figure = new_figure(4.0)
    axes = figure.add_subplot(title=title)
    draw_bands(axes, bands, Look.of(bands), models, order, follow)
    legend_below(figure, axes)
    return figure


def draw_bands(
    axes: Axes,
    bands: Bands,
    look: Look,
    models: Sequence[tuple[EffectiveModel, float]] = (),
    order: int = 2,
    follow: bool = False,
) -> None:
    """Draw the bands on given axes, over their gaps, the bulk's bands and any models."""
    bands = bands.refined or bands
    axis = wavevector_axis(axes, bands, look)
    low = 0.0
    high = 1.04 * bands.omega.max()
    if bands.near is not None:
        low = min(bands.omega.min(), bands.near)
        high = max(bands.omega.max(), bands.near)
        margin = 0.05 * (high - low) + 1e-3 * high
        low = max(low - margin, 0)
        high += margin
    frequency_axis(axes, look, low, high)

    colour = _draw_modes(axes, bands, axis, look, follow)
    shade_gaps(axes, look, bands.gaps, bands.unresolved_gaps, colour)
    if bands.bulk is not None:
        _draw_bulk(axes, look.notation.frequency(bands.bulk), axis)
    # A pale halo under the bands leaves them in sight, and their colours apart.
    halo = grey(0.18) if colour is None else PALE_ORANGE
    for model, radius in models:
        _draw_model(axes, bands, axis, look, model, radius, order, halo)


def _draw_modes(axes: Axes, bands: Bands, axis: PathAxis, look: Look, follow: bool) -> Any:
    """Draw the bands themselves. Return their colour, or None if they have several."""
    position = axis.position
    heights = look.notation.frequency(bands.omega[axis.rows])
    size = rcParams["lines.markersize"] * 0.6 * min(1, _ROOMY_POINTS / len(position)) ** 0.5
    marks = axis.marks
    # Near a frequency, bands come and go, and a line would join one to another.
    if axis.is_joined and bands.near is not None and not follow:
        marks = {"linestyle": "none", "marker": "o", "markersize": size}
    columns = branch_order(bands) if follow else np.indices(heights.shape)[1]
    curves = along_branches(heights, columns)

    colours = None if look.is_plain else mode_colours(axes, bands, marks)
    if colours is None and follow and not look.is_plain:
        axes.plot(position, curves, **look.line(zorder=3))
        return None
    if colours is None:
        label = "_" if look.is_overlay else "Bloch bands"
        return draw_curves(axes, position, curves, look.line(label=label, zorder=3, **marks))

    if not marks:
        draw_coloured(axes, position[:, None], curves, along_branches(colours, columns), look)
    size = size if axis.is_joined else rcParams["lines.markersize"]
    mirror = parity_along(bands) if marks or bands.near is not None else None
    if marks or mirror:
        is_odd = mirror[1] < 0 if mirror else False
        draw_dots(axes, position[:, None], heights, colours, size, is_odd)
    if mirror:
        sample: dict[str, Any] = {"color": grey(0.7), "markersize": 4, "markeredgewidth": 0.7}
        axes.plot([], [], "o", label=f"even in {mirror[0]}", **sample)
        axes.plot([], [], "o", label=f"odd in {mirror[0]}", fillstyle="none", **sample)
    return None


def _draw_bulk(axes: Axes, ranges: Array, axis: PathAxis) -> None:
    """The projected bands (points, bands, 2) of the plain crystal, in grey."""
    for low, high in ranges.transpose(1, 2, 0):
        paint: dict[str, Any] = {"color": grey(0.12), "zorder": 0.5}
        label = new_label(axes, "bands of the bulk")
        if axis.is_joined:
            axes.fill_between(axis.position, low, high, lw=0, label=label, **paint)
        else:
            axes.vlines(axis.position, low, high, lw=14, label=label, **paint)


def _draw_model(
    axes: Axes,
    bands: Bands,
    axis: PathAxis,
    look: Look,
    model: EffectiveModel,
    radius: float,
    order: int,
    colour: Any,
) -> None:
    """A model's bands, as far from its point as it is valid."""
    position = axis.position
    fine = np.union1d(np.linspace(0, position[-1], 1500), position)
    k = np.column_stack([np.interp(fine, position, each) for each in bands.k[axis.rows].T])
    near = np.linalg.norm(k - model.k, axis=1) <= radius
    omega = np.full((len(k), len(model.bands)), np.nan)
    # The first release stored only the leading order of a model inside the zone.
    known = order if model.kind != "isolated" or series_of(model).order > 2 else 0
    omega[near] = model.omega(k[near], known).reshape(-1, len(model.bands))
    shown = np.array(model.bands) <= bands.omega.shape[1]
    label = new_label(axes, "effective models, where valid")
    halo = {"color": colour, "lw": 5, "solid_capstyle": "butt", "zorder": 2, "label": label}
    draw_curves(axes, fine, look.notation.frequency(omega[:, shown]), halo)
