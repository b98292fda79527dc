"""Bands along a path, or at listed points."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure

from ..arrays import Array
from ..homogenization.model import EffectiveModel, series_of
from ..spectrum.bands import Bands
from .style import (
    BLUE,
    GREEN,
    NAVY,
    PALE_ORANGE,
    RED,
    frequency_axis,
    legend_below,
    new_figure,
    shade_gaps,
)

_POLARISED = (RED, BLUE, GREEN)
_LOCATED = (BLUE, RED, GREEN)
_BULK = "0.88"


def band_diagram(
    bands: Bands,
    title: str,
    models: Sequence[tuple[EffectiveModel, float]] = (),
    order: int = 2,
    branches: Array | None = None,
) -> Figure:
    """The bands with their gaps shaded, and each (model, radius of validity) drawn under them."""
    figure = new_figure()
    axes = figure.add_subplot(title=title)
    draw_bands(axes, bands, models, order, branches)
    legend_below(figure, axes)
    return figure


def draw_bands(
    axes: Axes,
    bands: Bands,
    models: Sequence[tuple[EffectiveModel, float]] = (),
    order: int = 2,
    branches: Array | None = None,
) -> None:
    """Draw the bands on given axes, with their gaps shaded and any models under them."""
    position, rows, style = _wavevector_axis(axes, bands)
    colour, label = (
        (NAVY, "Bloch bands")
        if branches is None
        else (None, "branches, followed through crossings")
    )
    omega = bands.omega if branches is None else branches
    if bands.location is not None and branches is None:
        _draw_located(axes, bands, position, style)
    elif bands.polarisation is not None and branches is None:
        _draw_polarised(axes, bands, position, style)
    else:
        axes.plot(position, omega[rows], style, lw=1.2, color=colour, zorder=3)[0].set_label(label)
    shade_gaps(axes, bands.gaps)
    fine = np.union1d(np.linspace(0, position[-1], 1500), position)
    k = np.column_stack([np.interp(fine, position, axis) for axis in bands.k[rows].T])
    for number, (model, radius) in enumerate(models):
        near = np.linalg.norm(k - model.k, axis=1) <= radius
        omega = np.full((len(k), len(model.bands)), np.nan)
        # The first release stored only the leading order of a model inside the zone.
        known = order if model.kind != "isolated" or series_of(model).order > 2 else 0
        omega[near] = model.omega(k[near], known).reshape(-1, len(model.bands))
        shown = np.array(model.bands) <= bands.omega.shape[1]
        # A pale halo under the bands, which leaves them in sight, and their colours apart.
        halo = PALE_ORANGE if bands.polarisation is None else "0.82"
        drawn = axes.plot(fine, omega[:, shown], color=halo, lw=5, solid_capstyle="butt", zorder=2)
        drawn[0].set_label("" if number else "effective models, where valid")
    frequency_axis(axes, 1.04 * bands.omega.max())
    if bands.near is not None:
        axes.axhline(bands.near, color="0.5", lw=0.8, ls="--", label="the frequency asked for")
        low = min(bands.omega.min(), bands.near)
        high = max(bands.omega.max(), bands.near)
        margin = 0.05 * (high - low) + 1e-3 * high
        axes.set_ylim(max(low - margin, 0), high + margin)


def _draw_polarised(axes: Axes, bands: Bands, position: Array, style: str) -> None:
    """Each band in a blend of three colours, by the shares of its kinetic energy."""
    assert bands.polarisation is not None
    shares = bands.polarisation.copy()
    beam = bands.lattice.dimension == 1
    if style == "-":  # Γ has no direction of its own.
        shares[~bands.lattice.fold(bands.k).any(axis=1)] = np.nan
    draw_coloured(axes, position, bands.omega, shares @ to_rgba_array(_POLARISED)[:, :3], style)
    names = "longitudinal", "transverse", "transverse" if beam else "out of plane"
    for name, colour, share in zip(names, _POLARISED, bands.polarisation.T, strict=True):
        if share.max() > 1e-3:
            axes.plot([], [], style, color=colour, label=name)


def _draw_located(axes: Axes, bands: Bands, position: Array, style: str) -> None:
    """A ribbon's bands over those of the bulk, in colour where one quarter holds most of a mode."""
    assert bands.location is not None
    assert bands.bulk is not None
    for number, (low, high) in enumerate(bands.bulk.transpose(1, 2, 0)):
        label = "" if number else "bands of the bulk"
        if style == "o":
            axes.vlines(position, low, high, color=_BULK, lw=14, label=label)
        else:
            axes.fill_between(position, low, high, color=_BULK, lw=0, label=label)
    # In a ribbon with a mirror line, an edge state lives at both walls.
    walls = bands.location * [1, 0, 1]
    at_both = np.clip((walls.sum(axis=2, keepdims=True) - 0.83) / 0.12, 0, 1) * walls
    grey = 0.55
    excess = np.clip(np.maximum((bands.location - 0.5) / 0.3, at_both), 0, 1)
    colours = grey + excess @ (to_rgba_array(_LOCATED)[:, :3] - grey)
    draw_coloured(axes, position, bands.omega, colours, style)
    axes.plot([], [], style, color=str(grey), label="spread out")
    names = "at the lower wall", "in the middle", "at the upper wall"
    for name, colour, share in zip(names, _LOCATED, excess.T, strict=True):
        if share.max() > 0.3:
            axes.plot([], [], style, color=colour, label=name)


def draw_coloured(axes: Axes, position: Array, omega: Array, colours: Array, style: str) -> None:
    """Bands in colours (points, bands, 3). Where one is NaN, a line has that of its other end."""
    points = np.stack(np.broadcast_arrays(position[:, None], omega), axis=-1)
    if style != "-":
        size = 30 if style == "o" else 8
        x, y = points.reshape(-1, 2).T
        axes.scatter(x, y, size, np.clip(colours.reshape(-1, 3), 0, 1), zorder=3)
        return
    segments = np.stack([points[:-1], points[1:]], axis=2).reshape(-1, 2, 2)
    blends = np.clip(np.nanmean([colours[:-1], colours[1:]], axis=0).reshape(-1, 3), 0, 1)
    axes.add_collection(
        LineCollection(list(segments), colors=blends, lw=1.7, capstyle="round", zorder=3)
    )


def speed_diagram(bands: Bands, title: str) -> Figure:
    """The size of each band's group velocity along the path."""
    figure = new_figure()
    axes = figure.subplots()
    position, rows, style = _wavevector_axis(axes, bands)
    for band, speed in enumerate(np.linalg.norm(bands.group_velocity[rows], axis=2).T, start=1):
        axes.plot(position, speed, style, lw=1.3, label=f"band {band}")
    axes.set(ylabel="group speed |∂ω/∂k|", title=title, ylim=(0, None))
    legend_below(figure, axes)
    return figure


def _wavevector_axis(axes: Axes, bands: Bands) -> tuple[Array, Array, str]:
    """Label the horizontal axis. Return places on it, the row shown at each, and a line style."""
    labels = bands.labels
    rows = np.arange(len(bands.k))
    axes.grid(axis="x", color="0.8", lw=0.8)
    if bands.grid is not None:
        steps = np.arange(-(bands.grid // 2), bands.grid // 2 + 1)
        axes.set_xticks(np.linspace(-0.5, 0.5, 5), ["−π/a", "−π/2a", "Γ", "π/2a", "π/a"])
        axes.set(xlim=(-0.5, 0.5), xlabel="wavenumber, for the period a")
        return steps / bands.grid, steps % bands.grid, "-"
    if bands.distance is None:
        position = rows.astype(float)
        every = range(0, len(rows), len(rows) // 8 + 1)
        labels = {
            i: labels.get(i, ", ".join(f"{x:.3g}" for x in bands.k_reduced[i])) for i in every
        }
    else:
        position = bands.distance
        axes.set_xlim(0, position[-1])
    names = {"G": "Γ", "-0.5": "−X"}
    axes.set_xticks(position[list(labels)], [names.get(name, name) for name in labels.values()])
    axes.set_xlabel("wavevector")
    # Near a frequency, bands come and go, and a line would join one to another.
    return position, rows, "o" if bands.distance is None else "-" if bands.near is None else "."
