"""Bands along a path, or at listed points."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..arrays import Array
from ..homogenization.model import EffectiveModel
from ..spectrum.bands import Bands
from .style import BLUE, RED, frequency_axis, legend_below, new_figure, shade_gaps


def band_diagram(
    bands: Bands,
    title: str,
    models: Sequence[tuple[EffectiveModel, float]] = (),
    order: int = 2,
    branches: Array | None = None,
) -> Figure:
    """The bands with their gaps shaded, and each (model, radius of validity) drawn over them."""
    figure = new_figure()
    axes = figure.subplots()
    position = _path_axis(axes, bands)
    style = "o" if bands.distance is None else "-"
    lines = axes.plot(
        position,
        bands.omega if branches is None else branches,
        style,
        lw=1.3,
        color=BLUE if branches is None else None,
    )
    lines[0].set_label(
        "Bloch bands" if branches is None else "branches, followed through crossings"
    )
    shade_gaps(axes, bands.gaps)
    fine = np.union1d(np.linspace(0, position[-1], 1500), position)
    k = np.column_stack([np.interp(fine, position, axis) for axis in bands.k.T])
    for number, (model, radius) in enumerate(models):
        near = np.linalg.norm(k - model.k, axis=1) <= radius
        omega = np.full((len(k), len(model.bands)), np.nan)
        omega[near] = model.omega(k[near], order).reshape(-1, len(model.bands))
        shown = np.array(model.bands) <= bands.omega.shape[1]
        drawn = axes.plot(fine, omega[:, shown], color=RED, lw=4, alpha=0.45, solid_capstyle="butt")
        drawn[0].set_label("" if number else "effective models, where valid")
    frequency_axis(axes, 1.04 * bands.omega.max())
    axes.set_title(title)
    legend_below(figure, axes)
    return figure


def speed_diagram(bands: Bands, title: str) -> Figure:
    """The size of each band's group velocity along the path."""
    figure = new_figure()
    axes = figure.subplots()
    position = _path_axis(axes, bands)
    for band, speed in enumerate(np.linalg.norm(bands.group_velocity, axis=2).T, start=1):
        axes.plot(
            position, speed, "o" if bands.distance is None else "-", lw=1.3, label=f"band {band}"
        )
    axes.set(ylabel="group speed |∂ω/∂k|", title=title, ylim=(0, None))
    legend_below(figure, axes)
    return figure


def _path_axis(axes: Axes, bands: Bands) -> Array:
    """Label the horizontal axis, and return each point's place on it."""
    labels = bands.labels
    if bands.distance is None:
        position = np.arange(len(bands.k), dtype=float)
        every = range(0, len(position), len(position) // 8 + 1)
        labels = {
            i: labels.get(i, ", ".join(f"{x:.3g}" for x in bands.k_reduced[i])) for i in every
        }
    else:
        position = bands.distance
        axes.set_xlim(0, position[-1])
    axes.set_xticks(
        position[list(labels)], ["Γ" if name == "G" else name for name in labels.values()]
    )
    axes.grid(axis="x", color="0.8", lw=0.8)
    axes.set_xlabel("wavevector")
    return position
